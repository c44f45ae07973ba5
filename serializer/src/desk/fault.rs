//! Noticing that a policy has gone wrong.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};

use frontdesk_runtime::Cause;
use frontdesk_runtime::plumbing::panic_text;
use frontdesk_trace::{Discipline, Name};

use crate::policy::step::Wait;
use crate::policy::{Crowd, Policy};

/// What is wrong with the policy. It is boxed so that a result stays in registers.
pub(crate) struct Fault(Box<Name>);

impl Fault {
    #[cold]
    pub(super) fn new(what: impl Into<Name>) -> Fault {
        Fault(Box::new(what.into()))
    }

    #[cold]
    fn panic(payload: Box<dyn Any + Send>) -> Fault {
        Fault::new(format!("it panicked: {}", panic_text(payload)))
    }

    pub(super) fn into_cause(self) -> Cause {
        Cause::FaultyPolicy(*self.0)
    }
}

/// Runs the policy's own code.
#[inline(always)]
pub(super) fn attempt<R>(code: impl FnOnce() -> R) -> Result<R, Fault> {
    catch_unwind(AssertUnwindSafe(code)).map_err(Fault::panic)
}

pub(super) fn check_wait<P: Policy>(wait: &Wait<P>) -> Result<(), Fault> {
    if wait.queue.index() >= P::LAYOUT.queues.len() {
        Err(Fault::new("it used a queue of another layout"))
    } else if wait.priority != 0 && !P::LAYOUT.is(wait.queue, Discipline::Priority) {
        Err(Fault::new("it gave a priority outside a priority queue"))
    } else {
        Ok(())
    }
}

pub(super) fn check_crowd<P: Policy>(crowd: Crowd) -> Result<Crowd, Fault> {
    if crowd.index() >= P::LAYOUT.crowds.len() {
        return Err(Fault::new("it used a crowd of another layout"));
    }
    Ok(crowd)
}
