//! An actor that a replay has made of a checkpoint, and hands its messages one by one.

use std::sync::Arc;

use frontdesk_trace::{Id, Kind, Name};

use super::codec::Coded;
use super::stand_in::{Kin, far_off};
use super::{Checkpoint, Checkpointed, Header, Saved, read, with_outcomes};
use crate::System;
use crate::actor::{ActorTask, BodyOf, Guarded, Runner, Serve, Spawnable, finish};
use crate::life::{ActorCell, Exit, Settings};
use crate::message::{Body, Head, Site, Spanned};
use crate::util::impl_debug;

/// It has no task, and none of its hooks runs.
pub struct Rebuilt<A: Checkpoint>(Runner<A>);

impl<A: Checkpoint> Rebuilt<A> {
    /// Makes it of the bytes of its `state`.
    pub fn new(system: &System, id: Id, name: Name, state: &[u8]) -> Coded<Self> {
        let (header, actor): (Header<A::Protocol>, A) = read(system, state)?;
        let (has_parent, fails_on_unheard, key) = header;
        let (is_keyed, is_users, capacity) = (key.is_some(), true, usize::MAX);
        let settings = Settings {
            has_parent,
            fails_on_unheard,
            is_keyed,
            is_users,
            capacity,
            ..Settings::default()
        };
        let site = Site::unrecorded(id, name, Kind::Actor, system.clone());
        let mut runner = Runner::new(Arc::new(ActorCell::new(site, settings)), Some(actor));
        key.into_iter().for_each(|key| runner.cx.set_key(Arc::new(Kin(key))));
        Ok(Rebuilt(runner))
    }

    /// Its state as it is now.
    pub fn state(&self) -> &A {
        self.0.actor.as_ref().expect("it has its state")
    }

    /// Also gives why its own code has ended its run, if it has.
    pub fn into_state(mut self) -> (A, Option<Exit>) {
        (self.0.actor.take().expect("it has its state"), self.0.core().exit())
    }
}

/// An actor that can be spawned as `checkpointed`. Every such actor implements this, which is needed only as a bound.
pub trait Replayable<How>: Checkpoint + Spawnable<How, Checkpointed> {
    /// Runs the handler of the message with these bytes, which was the actor's event `seq`.
    #[doc(hidden)]
    fn handle_again(
        actor: &mut Rebuilt<Self>,
        place: (Id, u64),
        bytes: &[u8],
    ) -> impl Future<Output = Coded<()>>;
}

impl<A: Checkpoint + Serve<BodyOf<A>, How>, How> Replayable<How> for A
where
    BodyOf<A>: Saved,
{
    async fn handle_again(
        actor: &mut Rebuilt<A>,
        (msg, seq): (Id, u64),
        bytes: &[u8],
    ) -> Coded<()> {
        let Rebuilt(Runner { actor: Some(actor), cx }) = actor else { return Ok(()) };
        let (cell, (body, has_deadline)) =
            (cx.cell.clone(), BodyOf::<A>::restore(&cx.cell.site, msg, bytes)?);
        let handle = async {
            let (name, core) = (body.type_name(), cx.cell.clone());
            cx.seq = seq;
            let span = cx.begin(Head::with(msg, None).until(has_deadline.then(far_off)), &body);
            let handler = async {
                match cx.is_late() {
                    true => cx.skip(body),
                    false => {
                        with_outcomes::<A::Asks>(Spanned::new(span, actor.serve(body, cx))).await
                    }
                }
            };
            let outcome = Guarded::new(core.core(), handler).await;
            finish(cx, outcome, Some(name));
        };
        ActorTask::new(cell.core(), cell.clone(), msg, handle).await;
        Ok(())
    }
}

impl_debug!([A: Checkpoint] Rebuilt<A>, |it| (it.0));
