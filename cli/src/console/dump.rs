//! `frontdesk dump`

use std::path::PathBuf;

use clap::Args;
use frontdesk_trace::plumbing::Escaped;

use super::client::Client;
use crate::error::{Error, Problem};
use crate::output::print;

#[derive(Args)]
pub(crate) struct Flags {
    /// The socket of the service's console.
    socket: PathBuf,
}

pub(crate) fn run(Flags { socket }: &Flags) -> Result<(), Error> {
    let saved = Client::connect(socket).and_then(|mut client| client.save());
    let folder = saved.map_err(|trouble| Problem::from(trouble).of(socket))?;
    print(&mut |out| writeln!(out, "{}", Escaped(&folder.to_string_lossy())))
}
