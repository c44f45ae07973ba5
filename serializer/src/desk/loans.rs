//! Counts the references to the value that are out. The guards' safety rests on this alone.

/// Which reference to the value a request is lent while it is in a crowd.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Loan {
    /// None: the resource is kept elsewhere.
    Nothing,
    /// `&T`.
    Shared,
    /// `&mut T`.
    Exclusive,
}

/// How many `&T` are out, or `EXCLUSIVE`. There are fewer records than that, so it cannot be
/// reached by counting.
#[derive(Default)]
pub(super) struct Loans(u64);

const EXCLUSIVE: u64 = u64::MAX;

impl Loans {
    /// Counts the loan, unless it would alias another.
    #[inline(always)]
    #[must_use]
    pub(super) fn lend(&mut self, loan: Loan) -> bool {
        match loan {
            Loan::Nothing => {}
            Loan::Shared if self.0 != EXCLUSIVE => self.0 += 1,
            Loan::Exclusive if self.0 == 0 => self.0 = EXCLUSIVE,
            _ => return false,
        }
        true
    }

    #[inline(always)]
    pub(super) fn give_back(&mut self, loan: Loan) {
        match loan {
            Loan::Nothing => {}
            Loan::Shared => self.0 -= 1,
            Loan::Exclusive => self.0 = 0,
        }
    }

    /// The exclusive loan becomes a shared one.
    pub(super) fn downgrade(&mut self) {
        self.0 = 1;
    }
}
