//! `frontdesk export`

mod perfetto;
mod shiviz;

use clap::{Args, ValueEnum};

use crate::error::Error;
use crate::input::{Input, progress};
use crate::output::Output;
use crate::timeline::Timeline;

#[derive(Args)]
pub(crate) struct Flags {
    #[command(flatten)]
    input: Input,
    /// The tool to write for.
    #[arg(long, value_name = "FORMAT")]
    to: Format,
    #[command(flatten)]
    output: Output,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    /// The JSON of Perfetto and of Chrome's trace viewer.
    Perfetto,
    /// Vector clocks, in a file that ShiViz takes as it is.
    Shiviz,
}

pub(crate) fn run(Flags { input, to, output }: &Flags) -> Result<(), Error> {
    output.spare(input, &[])?;
    let log = input.read()?;
    let progress = progress("exporting", None);
    let timeline = Timeline::new(log);
    match to {
        Format::Perfetto => output.write(&mut |out| perfetto::write(out, log, &timeline)),
        Format::Shiviz => {
            let hosts = shiviz::hosts(log, &timeline).map_err(|problem| input.blame(problem))?;
            if hosts.is_folded {
                progress.suspend(|| {
                    input.warn(
                        "each lane is one host, so its concurrent events are shown in an order",
                    )
                });
            }
            output.write(&mut |out| shiviz::write(out, log, &timeline, &hosts))
        }
    }
}
