//! 8.4: Lipton's solution, whose up/down steps test and change several variables at once.

use frontdesk::policies::Conditional;
use frontdesk::{Access, Address, Complaint, Serializer, System};

use super::{Operation, Program, spawn};
use crate::greif::data_base::Records;

/// Writer priority from up/down. A write is announced in step 4.
///
/// Lipton does not say which step goes next. Here it is the earliest whose test holds: the fair
/// up/down of 8.5, which lacks the race of 8.4.
pub fn lipton(system: &System, data_base: Address<Records>) -> Address<Records> {
    let variables = Conditional::new(Variables::default());
    spawn(system, UpDown(Serializer::bare("up/down", variables)), data_base)
}

#[derive(Default)]
struct Variables {
    /// Readers inside.
    a: u32,
    /// Writers inside.
    b: u32,
    /// Writers that wait or are inside.
    s: u32,
}

struct UpDown(Serializer<(), Conditional<Variables>>);

impl Program for UpDown {
    type Pass<'a> = ();

    async fn check_in(&self, operation: Operation) -> Result<(), Complaint> {
        match operation.access {
            Access::Read => self.0.when(|v| v.s == 0 && v.b == 0).label("1").await?.a += 1,
            Access::Write => {
                let mut variables = self.0.when(|_| true).label("4").await?;
                variables.s += 1;
                operation.announce();
                drop(variables);
                self.0.when(|v| v.a == 0 && v.b == 0).label("5").await?.b += 1;
            }
        }
        Ok(())
    }

    async fn check_out(&self, access: Access, (): ()) -> Result<(), Complaint> {
        match access {
            Access::Read => self.0.when(|_| true).label("3").await?.a -= 1,
            Access::Write => {
                self.0.when(|_| true).label("7").await?.b -= 1;
                self.0.when(|_| true).label("8").await?.s -= 1;
            }
        }
        Ok(())
    }
}
