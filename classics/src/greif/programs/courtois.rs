//! Figure 8.1: the second solution of Courtois, Heymans and Parnas (1971).

use frontdesk::{Access, Address, Complaint, System};

use super::{Operation, Program, spawn};
use crate::greif::data_base::Records;
use crate::greif::{Cell, Semaphore};

/// Writer priority from five unfair semaphores.
///
/// A write is announced once it or an earlier one holds `r`. Until then it can be passed by a read
/// that arrived later (8.3).
pub fn courtois(system: &System, data_base: Address<Records>) -> Address<Records> {
    let [mutex1, mutex2, mutex3, w, r] =
        ["mutex 1", "mutex 2", "mutex 3", "w", "r"].map(|name| Semaphore::unfair(system, name));
    let [readcount, writecount] =
        ["readcount", "writecount"].map(|name| Cell::new(system, name, 0));
    spawn(system, Courtois { readcount, writecount, mutex1, mutex2, mutex3, w, r }, data_base)
}

struct Courtois {
    readcount: Cell<i64>,
    writecount: Cell<i64>,
    mutex1: Semaphore,
    mutex2: Semaphore,
    /// Keeps all readers but one away from `r`.
    mutex3: Semaphore,
    /// Locked while anyone is in the data base.
    w: Semaphore,
    /// Locked while writers claim it.
    r: Semaphore,
}

/// `count := count + by`. It is a query and an update, so that only the semaphores protect it.
async fn add(count: &Cell<i64>, by: i64) -> Result<i64, Complaint> {
    let sum = count.contents().await? + by;
    count.update(sum).await?;
    Ok(sum)
}

impl Program for Courtois {
    type Pass<'a> = ();

    async fn check_in(&self, operation: Operation) -> Result<(), Complaint> {
        match operation.access {
            Access::Read => {
                self.mutex3.p().await?;
                self.r.p().await?;
                self.mutex1.p().await?;
                if add(&self.readcount, 1).await? == 1 {
                    self.w.p().await?;
                }
                self.mutex1.v().await?;
                self.r.v().await?;
                self.mutex3.v().await
            }
            Access::Write => {
                self.mutex2.p().await?;
                if add(&self.writecount, 1).await? == 1 {
                    self.r.p().await?;
                }
                operation.announce();
                self.mutex2.v().await?;
                self.w.p().await
            }
        }
    }

    async fn check_out(&self, access: Access, (): ()) -> Result<(), Complaint> {
        match access {
            Access::Read => {
                self.mutex1.p().await?;
                if add(&self.readcount, -1).await? == 0 {
                    self.w.v().await?;
                }
                self.mutex1.v().await
            }
            Access::Write => {
                self.w.v().await?;
                self.mutex2.p().await?;
                if add(&self.writecount, -1).await? == 0 {
                    self.r.v().await?;
                }
                self.mutex2.v().await
            }
        }
    }
}
