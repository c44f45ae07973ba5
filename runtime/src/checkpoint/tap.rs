//! Records what an actor needs in order to be replayed alone, and reports what would keep it from that.

use std::any::Any;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use frontdesk_trace::plumbing::{Private, epoch, parts_of};
use frontdesk_trace::{Event, Id};

use super::codec::Coded;
use super::{Asks, Checkpoint, Saved, what, write};
use crate::activity::NEEDS_OTHERS;
use crate::actor::{BodyOf, Context, Tap};
use crate::address::{Address, OUTCOMES, Outcomes};
use crate::life::{Core, running};
use crate::system::Hazard;

/// What is saved with a state: whether it has a parent, whether it fails on what is unheard, and its key's address.
pub(super) type Header<P> = (bool, bool, Option<Address<P>>);

/// The epoch from which the next checkpoint is due.
#[derive(Clone, Copy)]
pub(super) struct Recording<'a>(pub(super) &'a AtomicU64);

impl<A: Checkpoint> Tap<A> for Recording<'_>
where
    BodyOf<A>: Saved,
{
    fn received(self, actor: &A, cx: &Context<A>, body: &BodyOf<A>) -> bool {
        let (core, system, msg) = (cx.cell.core(), cx.system(), cx.msg());
        if !system.tracer().is_on() || !system.tracer().has_recorder() {
            self.0.store(0, Relaxed);
            return false;
        }
        let now = u64::from(epoch());
        if now >= self.0.load(Relaxed) {
            self.0.store(now + u64::from(A::EVERY.max(1)), Relaxed);
            let key = core.is_keyed.then(|| cx.address());
            let header: Header<A::Protocol> = (core.has_parent, core.fails_on_unheard, key);
            save(core, what::STATE, msg, |bytes| write(system, &(header, actor), bytes));
        }
        save(core, what::MESSAGE, msg, |bytes| body.save(&core.site, msg, bytes));
        true
    }

    async fn around(is_recorded: bool, handler: impl Future<Output = ()> + Send) {
        if !is_recorded {
            return handler.await;
        }
        with_outcomes::<A::Asks>(handler).await;
    }
}

/// Runs a handler whose asks are recorded or replayed.
pub(super) async fn with_outcomes<K: Asks>(handler: impl Future<Output = ()>) {
    let mut handler = pin!(handler);
    poll_fn(|cx| {
        NEEDS_OTHERS.set(None);
        OUTCOMES.set(Some(Outcomes { record: record_outcome::<K>, restore: K::restore }));
        // The handler may panic.
        scopeguard::defer! {
            OUTCOMES.set(None);
            NEEDS_OTHERS.take().and_then(|deed| running::with(|actor| refuse(actor, deed, "")));
        }
        handler.as_mut().poll(cx)
    })
    .await;
}

fn record_outcome<K: Asks>(req: Id, message_type: &str, outcome: &dyn Any) {
    let Some(actor) = running::with(Clone::clone) else { return };
    let mut bytes = Vec::new();
    match K::save(&actor.site.system, outcome, &mut bytes) {
        Some(saved) => save(&actor, what::OUTCOME, req, |all| saved.map(|()| *all = bytes)),
        None => refuse(&actor, &format!("asks {message_type}, which is not among its `Asks`"), ""),
    }
}

fn save(actor: &Core, what: &'static str, of: Id, write: impl FnOnce(&mut Vec<u8>) -> Coded<()>) {
    let mut bytes = Vec::with_capacity(128);
    match write(&mut bytes) {
        Ok(()) => emit(actor, what, of, &bytes),
        Err(why) => {
            refuse(actor, &format!("has a {what} that cannot be serialized"), &format!(" ({why})"))
        }
    }
}

/// The message in hand cannot be replayed alone, since the actor does this. The `detail` may quote its state, so only
/// the log has that.
#[cold]
fn refuse(actor: &Core, deed: &str, detail: &str) {
    if let Some(msg) = actor.last_message() {
        emit(actor, what::REFUSAL, msg, [deed, detail].concat().as_bytes());
    }
    let what = format!("{deed}, and so cannot be replayed alone");
    actor.site.system.report_hazard(Hazard::of_actor(actor, what.into()));
}

fn emit(actor: &Core, what: &'static str, of: Id, bytes: &[u8]) {
    for (part, (data, more)) in (0..).zip(parts_of(bytes)) {
        let (data, more) = (Private(data), more.then_some(true));
        let event = Event::Contents { actor: actor.site.id, what, of, part, data, more };
        actor.site.tracer().emit_private(&event, what == what::STATE);
    }
}
