//! An actor's life, and all else that it shares with those who know it.
//!
//! `machine` decides how a life goes on. `cell` keeps that and the mailbox under one lock, `steps` gives
//! it its inputs, and `status` tells others of them. `refs` counts what keeps it alive, and `waits` lists
//! whom it awaits. `checks` has what a few see to before each message, `overlap` counts a concurrent actor's handlers, `pulse` has what the console shows, `keyed`
//! what only a family needs, and `term` and `spawned` what only the owner of a name does. An address sees only a [`Life`].
//!
//! It may use the rooms up to `mailbox`.

mod cell;
mod checks;
mod exit;
mod keyed;
mod machine;
#[cfg(test)]
mod machine_tests;
mod openings;
mod overlap;
#[cfg(feature = "console")]
mod pulse;
mod refs;
pub(crate) mod running;
pub(crate) mod spawned;
mod status;
mod steered;
mod steps;
mod term;
mod timers;
mod urgent;
mod waits;

use std::sync::{Arc, Weak};

use frontdesk_trace::Event;
use tokio::sync::futures::OwnedNotified;

pub use self::cell::Core;
use self::cell::wake;
pub(crate) use self::cell::{ActorCell, Settings, State};
pub use self::exit::{Crash, Exit, UnheardFailure};
pub(crate) use self::keyed::{Census, Members};
use self::machine::Input;
pub use self::machine::{Lifecycle, Phase, Signal};
pub(crate) use self::overlap::Receipt;
#[cfg(feature = "console")]
pub(crate) use self::pulse::Work;
pub use self::refs::{KeepAlive, RefCounts};
pub use self::running::is_users_actor;
pub use self::spawned::spawned_by;
use self::status::Rare;
pub use self::status::ShutdownPlace;
pub(crate) use self::status::through_core;
pub(crate) use self::steps::{Parent, Stopping};
pub use self::term::Term;
pub(crate) use self::timers::{InLine, Timers};
pub(crate) use self::waits::{Awaited, Dependencies, POLL_INTERVAL, Wait, before_interruption};
use crate::activity::{Fact, budget, needs_others, survey};
use crate::complaint::{Cause, Complaint};
use crate::message::Site;
use crate::steer::{Choice, Step};

/// What an address needs of the life behind it, which may be that of one actor or of several.
pub trait Life: Send + Sync {
    /// Who it is.
    fn site(&self) -> &Site;

    /// How far it is now.
    fn state(&self) -> Lifecycle;

    /// Whether it takes no more mail. This runs none of the user's code, as dropping a state may.
    fn is_closed(&self) -> bool;

    /// Ends at the first change after this call.
    fn changed(&self) -> OwnedNotified;

    /// Tells it to end: to drain, to stop or to be killed.
    fn signal(&self, signal: Signal);

    /// From now on, a handler's panic ends the run.
    fn link(&self);

    /// The report that a link passes on.
    fn crash(&self, exit: Exit) -> Crash;

    /// What keeps it from ending once it has run out of mail.
    fn refs(&self) -> &RefCounts;

    /// The last of those that matter has gone.
    fn deserted(&self);

    /// Tells `watcher` when it drains, and once it takes no more mail. That may be at once.
    fn watch(&self, watcher: Weak<dyn Watcher>);

    /// A watcher calls this as it is dropped, so that its memory is freed.
    fn unwatch(&self);

    /// The actors that a caller may be waiting for.
    fn actors(self: Arc<Self>) -> Vec<Arc<Core>>;

    /// Gives up a reason for it to wait for mail, which was [retained](RefCounts::retain).
    fn release(&self, reason: KeepAlive) {
        if self.refs().release(reason) {
            self.deserted();
        }
    }

    /// Whether a new sender would be turned away.
    fn turns_away(&self) -> bool {
        self.refs().is_draining() || self.is_closed()
    }

    /// What mail is turned away with: the reason if it never started, or else `Stopped`.
    #[cold]
    fn refusal(&self) -> Complaint {
        let state = self.state();
        match state.exit() {
            Some(Exit::Failed(why) | Exit::Panicked(why)) if !state.has_started() => why.clone(),
            _ => self.site().complaint(Cause::Stopped),
        }
    }
}

/// Something that depends on a life.
pub trait Watcher: Send + Sync {
    /// It takes no more mail.
    fn stopped(self: Arc<Self>);

    /// It takes only the mail that is owed to it. A race may bring this after `stopped`.
    fn draining(self: Arc<Self>) {}
}

/// Waits until `holds`, and gives the state in which it did. This is not recorded.
pub(crate) async fn until(
    life: &(impl Life + ?Sized),
    holds: impl Fn(&Lifecycle) -> bool,
) -> Lifecycle {
    let mut changed = None;
    loop {
        if let Some(state) = Some(life.state()).filter(&holds) {
            return state;
        }
        match changed.take() {
            // Boxed, so that it does not count towards the size of every actor's task.
            None => changed = Some(Box::pin(life.changed())),
            Some(changed) => changed.await,
        }
    }
}

/// The same, recorded as `choice`.
pub(crate) async fn reached(
    life: &(impl Life + ?Sized),
    choice: Choice,
    holds: impl Fn(&Lifecycle) -> bool,
) {
    let Site { id, system, .. } = life.site();
    system.await_choice(choice, *id, until(life, holds)).await;
}

/// Waits for the end of a life, and says why it came.
///
/// # Cancel safety
///
/// It only watches.
pub async fn ended(life: &(impl Life + ?Sized)) -> Exit {
    let site @ Site { id, system, .. } = life.site();
    needs_others("awaits an actor's end");
    budget::turn().await;
    system.step(|| Step::End(*id)).await;
    let last =
        survey::during(|| Fact::End(*id), until(life, |state| state.phase() == Phase::Ended)).await;
    site.record(|| Event::Await { child: *id });
    last.exit().cloned().unwrap_or(Exit::Shutdown)
}
