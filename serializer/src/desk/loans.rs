//! Counts the references to the value that are out. The guards' safety rests on this alone.

use super::fault::attempt;
use crate::policy::Description;

/// Which reference to the value a request is lent while it is in a crowd. The number is what the
/// loan adds to [`Loans`], so that counting needs no branch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(i8)]
pub enum Loan {
    /// None: the resource is kept elsewhere.
    Nothing = 0,
    /// `&T`.
    Shared = 1,
    /// `&mut T`.
    Exclusive = -1,
}

impl Loan {
    /// The class of a request that has this loan, in logs and snapshots.
    pub(super) fn op(self, request: &impl Description) -> &'static str {
        attempt(|| request.op()).ok().flatten().unwrap_or(match self {
            Loan::Nothing => "use",
            Loan::Shared => "read",
            Loan::Exclusive => "write",
        })
    }
}

#[derive(Default)]
pub(super) struct Loans {
    /// How many `&T` are out, or -1 while `&mut T` is. A desk has fewer than 2^31 records.
    out: i32,
    /// How many there have been, which is one for each admission. It wraps.
    #[cfg(feature = "console")]
    pub(super) made: u32,
}

impl Loans {
    /// Counts the loan, unless it would alias another.
    #[must_use]
    pub(super) fn lend(&mut self, loan: Loan) -> bool {
        let free = self.out == 0 || loan == Loan::Nothing || (loan == Loan::Shared && self.out > 0);
        if free {
            self.out += loan as i32;
            #[cfg(feature = "console")]
            {
                self.made = self.made.wrapping_add(1);
            }
        }
        free
    }

    pub(super) fn give_back(&mut self, loan: Loan) {
        self.out -= loan as i32;
    }

    /// The exclusive loan becomes a shared one.
    pub(super) fn downgrade(&mut self) {
        self.out = 1;
    }
}
