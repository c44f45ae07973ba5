//! What the desk knows of one request.

use std::panic::Location;

use frontdesk_runtime::Complaint;
use frontdesk_trace::{Id, Name};

use crate::policy::step::Wait;
use crate::policy::{Crowd, Description, Policy};

/// A request's index in the desk, from entry until its record is removed. Keys are reused.
pub(crate) type Key = usize;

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

/// A request as it comes to the desk. It holds users' values, so drop it with no lock held.
pub(crate) struct Entrant<R> {
    pub(crate) request: R,
    pub(crate) id: Id,
    pub(crate) loan: Loan,
    pub(crate) label: Option<Name>,
    pub(crate) owner: Option<Id>,
    pub(crate) location: Option<&'static Location<'static>>,
}

impl<R: Description> Entrant<R> {
    pub(crate) fn op(&self) -> &'static str {
        self.request.op().unwrap_or(match self.loan {
            Loan::Nothing => "use",
            Loan::Shared => "read",
            Loan::Exclusive => "write",
        })
    }
}

pub(crate) struct Record<P: Policy> {
    pub(crate) entrant: Entrant<P::Request>,
    pub(crate) stage: Stage<P>,
    /// The neighbours in a FIFO queue or a crowd. In a priority queue, `before` is the record's
    /// position in the heap.
    pub(super) before: Key,
    pub(super) after: Key,
}

pub(crate) enum Stage<P: Policy> {
    Possessing,
    /// `since` is the number of its `guarantee` event.
    Waiting {
        wait: Wait<P>,
        since: u64,
    },
    /// The grant stays here until the request's owner collects it.
    Inside {
        crowd: Crowd,
        grant: Option<P::Grant>,
    },
    /// It was refused, or with `None` answered by the policy. Its owner has yet to learn that.
    Exited(Option<Complaint>),
}

impl<P: Policy> Record<P> {
    #[inline]
    pub(crate) fn waiting(&self) -> Option<(&Wait<P>, u64)> {
        match &self.stage {
            Stage::Waiting { wait, since } => Some((wait, *since)),
            _ => None,
        }
    }
}
