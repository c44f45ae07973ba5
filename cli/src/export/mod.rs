//! `frontdesk export`

mod perfetto;
mod shiviz;

use std::io;

use clap::{Args, ValueEnum};

use crate::error::Error;
use crate::input::{Input, progress};
use crate::output::Output;
use crate::timeline::Timeline;

#[derive(Args)]
pub(crate) struct Flags {
    #[command(flatten)]
    input: Input,
    /// The tool or format to write for.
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
    /// Log format 1, with one JSON object on each line.
    Jsonl,
}

pub(crate) fn run(Flags { input, to, output }: &Flags) -> Result<(), Error> {
    output.spare(input, &[])?;
    let read = || input.read().map(|log| (log, progress("exporting", None), Timeline::new(log)));
    match to {
        Format::Jsonl => {
            // It is written as it is read. If reading fails, so does writing, which leaves no file.
            let mut unread = Ok(());
            let written = output.write(&mut |out| {
                input.export(out).unwrap_or_else(|error| {
                    unread = Err(error);
                    Err(io::ErrorKind::InvalidData.into())
                })
            });
            unread.and(written)
        }
        Format::Perfetto => {
            let (log, _progress, timeline) = read()?;
            output.write(&mut |out| perfetto::write(out, log, &timeline))
        }
        Format::Shiviz => {
            let (log, progress, timeline) = read()?;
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
