//! Who is running: the source of ids, and of each event's place in activator order.
//!
//! An activity is sequential: a handler's activation, a continuation, a task, a branch or a root
//! scope. It keeps two counts. Ids come from the count of things it made, which depends only on
//! its own code. Events are numbered apart from that, because tracing may be off, and because a
//! value can be dropped, and so cause an event, in whichever activity happens to hold it last.

use std::cell::Cell;

use frontdesk_trace::{Event, Id, Stamp, Tracer};

/// The identity and counts of one sequential activity.
#[derive(Clone, Copy, Debug)]
pub struct Activity {
    /// `None` until a thread first makes something outside any activity.
    id: Option<Id>,
    system: Option<Id>,
    made: u64,
    events: u64,
}

thread_local! {
    static CURRENT: Cell<Activity> =
        const { Cell::new(Activity { id: None, system: None, made: 0, events: 0 }) };
}

impl Activity {
    /// An activity that has done nothing yet.
    #[inline]
    pub fn new(id: Id, system: Option<Id>) -> Activity {
        Activity { id: Some(id), system, made: 0, events: 0 }
    }

    /// Runs `work` as this activity.
    #[inline]
    pub fn enter<R>(&mut self, work: impl FnOnce() -> R) -> R {
        struct Entered<'a>(&'a mut Activity);

        impl Drop for Entered<'_> {
            #[inline]
            fn drop(&mut self) {
                *self.0 = CURRENT.replace(*self.0);
            }
        }

        *self = CURRENT.replace(*self);
        let _entered = Entered(self);
        work()
    }

    /// Takes the place of the running activity, as an actor's task does for each message.
    #[inline]
    pub(crate) fn take_over(self) {
        CURRENT.set(self);
    }
}

/// An id that has been minted but not yet hashed. Most requests for a guard never need it to be.
#[derive(Clone, Copy, Debug)]
pub struct Minted {
    creator: Id,
    /// 0 where `creator` is the id itself.
    count: u64,
    in_system: bool,
}

impl Minted {
    /// The next thing that the running activity makes.
    #[inline]
    pub fn next() -> Minted {
        #[cold]
        fn begin_foreign() -> Id {
            let id = Id::foreign();
            CURRENT.set(Activity::new(id, None));
            id
        }

        let creator = CURRENT.get().id.unwrap_or_else(begin_foreign);
        CURRENT.with(|current| {
            current.update(|activity| Activity { made: activity.made + 1, ..activity });
            let Activity { made, system, .. } = current.get();
            Minted { creator, count: made, in_system: system.is_some() }
        })
    }

    /// The id.
    #[inline]
    pub fn id(self) -> Id {
        if self.count == 0 { self.creator } else { self.creator.child(self.count) }
    }

    /// The activity that made it, unless that was a plain tokio task.
    pub fn owner(self) -> Option<Id> {
        self.in_system.then_some(self.creator)
    }
}

impl From<Id> for Minted {
    fn from(id: Id) -> Minted {
        Minted { creator: id, count: 0, in_system: false }
    }
}

/// The id of the next thing that the running activity makes.
#[inline]
pub fn mint() -> Id {
    Minted::next().id()
}

/// Numbers an event of the running activity, if that belongs to the tracer's system.
pub fn stamp(tracer: &Tracer) -> Option<Stamp> {
    let mut activity = CURRENT.get();
    let by =
        activity.id.filter(|_| activity.system.is_some() && activity.system == tracer.system())?;
    activity.events += 1;
    CURRENT.set(activity);
    Some(Stamp { by, n: activity.events })
}

/// Emits an event of the running activity.
#[inline]
pub fn record(tracer: &Tracer, event: impl FnOnce() -> Event) {
    #[cold]
    fn emit(tracer: &Tracer, event: impl FnOnce() -> Event) {
        tracer.emit(stamp(tracer), &event());
    }

    if tracer.is_on() {
        emit(tracer, event);
    }
}
