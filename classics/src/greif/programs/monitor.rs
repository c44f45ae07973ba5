//! Figures 6.2 and 6.3: writer priority, by a monitor.

use frontdesk::{Access, Address, Complaint, System};

use super::{Operation, Program, spawn};
use crate::greif::Monitor;
use crate::greif::data_base::Records;

/// Which text of the [`monitor`] program runs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Listing {
    /// The one that the thesis's prose describes. Only this one is sound.
    #[default]
    Corrected,
    /// `startwrite` waits on `readcount > 0 ∧ busy`, for `∨`. A write gets in beside others.
    Figure62AsPrinted,
    /// `write` ends with `endread`. Nobody gets in after the first write.
    Figure63AsPrinted,
}

/// The writer-priority monitor. A write is announced once it is inside `startwrite`.
pub fn monitor(system: &System, listing: Listing, data_base: Address<Records>) -> Address<Records> {
    let monitor = Monitor::new(system, "writer priority", Counts::default());
    spawn(system, WriterPriority { monitor, listing }, data_base)
}

#[derive(Default)]
struct Counts {
    readcount: i64,
    writecount: i64,
    busy: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Waiting {
    Readers,
    Writers,
}

struct WriterPriority {
    monitor: Monitor<Counts, Waiting>,
    listing: Listing,
}

impl Program for WriterPriority {
    type Pass<'a> = ();

    async fn check_in(&self, operation: Operation) -> Result<(), Complaint> {
        let mut inside = self.monitor.enter().await?;
        match operation.access {
            Access::Read => {
                if inside.writecount > 0 {
                    inside = inside.wait(Waiting::Readers).await?;
                }
                inside.readcount += 1;
                inside.signal(Waiting::Readers);
            }
            Access::Write => {
                inside.writecount += 1;
                operation.announce();
                let must_wait = match self.listing {
                    Listing::Figure62AsPrinted => inside.readcount > 0 && inside.busy,
                    _ => inside.readcount > 0 || inside.busy,
                };
                if must_wait {
                    inside = inside.wait(Waiting::Writers).await?;
                }
                inside.busy = true;
            }
        }
        Ok(())
    }

    async fn check_out(&self, access: Access, (): ()) -> Result<(), Complaint> {
        let mut inside = self.monitor.enter().await?;
        if access == Access::Read || self.listing == Listing::Figure63AsPrinted {
            inside.readcount -= 1;
            if inside.readcount == 0 {
                inside.signal(Waiting::Writers);
            }
        } else {
            inside.busy = false;
            inside.writecount -= 1;
            let next = if inside.writecount == 0 { Waiting::Readers } else { Waiting::Writers };
            inside.signal(next);
        }
        Ok(())
    }
}
