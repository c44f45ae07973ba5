//! A store that checks fences: a counter in a file that all the nodes append to.
//!
//! It takes no lock, since a process that is paused would keep that. A line counts unless an earlier one has a higher
//! fence, so a writer appends its own and then reads up to it.

use std::fs::{File, OpenOptions};
use std::io::{self, BufRead, BufReader, Write};
use std::path::PathBuf;
use std::time::SystemTime;

use frontdesk::remote::{Fence, FencedOff, Fencing};
use frontdesk::{Access, System};
use serde::{Deserialize, Serialize};

/// A line.
#[derive(Serialize, Deserialize, PartialEq)]
pub(crate) struct Entry {
    pub(crate) fence: Fence,
    pub(crate) node: String,
    /// When its writer began on it, by the machine's clock.
    pub(crate) time: SystemTime,
    /// The counter's new value and whose request that was, unless the writer only shows itself.
    pub(crate) write: Option<(u64, String)>,
}

pub(crate) struct Journal {
    path: PathBuf,
    lines: Option<BufReader<File>>,
    fencing: Fencing,
    value: u64,
}

impl Journal {
    pub(crate) fn new(path: PathBuf) -> Journal {
        Journal { path, lines: None, fencing: Fencing::new(), value: 0 }
    }

    /// Gives the counter's value after `entry`, unless that is refused.
    pub(crate) async fn append(
        &mut self,
        system: &System,
        entry: Entry,
    ) -> io::Result<Result<u64, FencedOff>> {
        system.io("journal", async { self.append_now(&entry) }).await
    }

    fn append_now(&mut self, own: &Entry) -> io::Result<Result<u64, FencedOff>> {
        let mut file = OpenOptions::new().create(true).append(true).open(&self.path)?;
        file.write_all((serde_json::to_string(own)? + "\n").as_bytes())?;
        let lines = match &mut self.lines {
            Some(lines) => lines,
            none => none.insert(BufReader::new(File::open(&self.path)?)),
        };
        for line in lines.lines() {
            let entry: Entry = serde_json::from_str(&line?)?;
            let verdict = self.fencing.admit(Access::Write, entry.fence);
            if let (Ok(()), Some((value, _))) = (verdict, &entry.write) {
                self.value = *value;
            }
            if entry == *own {
                return Ok(verdict.map(|()| self.value));
            }
        }
        Err(io::Error::other("the journal has been cut short"))
    }
}
