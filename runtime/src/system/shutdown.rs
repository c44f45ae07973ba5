//! Ends all the actors of a system, in order and in time.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use frontdesk_trace::Name;

use super::System;
use crate::activity::{budget, in_time, needs_others, recorded_wait};
use crate::life::{
    Core, Exit, Life, POLL_INTERVAL, ShutdownPlace, Signal, before_interruption, ended,
};
use crate::steer::{Choice, Step};

/// How long a shutdown waits for those it has killed. Only code that blocks takes any of it.
const AFTER_KILL: Duration = Duration::from_millis(100);

/// Some actors did not end by themselves within a [shutdown](System::shutdown)'s limit, or their
/// own grace, or were children that had mail left and could not be started again.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{} actors did not shut down in time, among them {:?}", .actors.len(), .actors[0])]
pub struct Overdue {
    actors: Vec<Name>,
}

impl Overdue {
    /// Their names, newest first.
    pub fn actors(&self) -> &[Name] {
        &self.actors
    }
}

impl System {
    /// Ends every actor, one after another, in the reverse of the order in which they were spawned.
    ///
    /// Each is [drained](crate::Address::drain), and ends with [`Exit::Shutdown`]. A supervisor's
    /// children end in its turn. Actors that are spawned meanwhile are ended too; tasks are not.
    /// If that takes more than 10 ms, every serializer's policy is told to let go what it holds back.
    ///
    /// Those that are left after nine tenths of `limit` are interrupted, in the same order: their
    /// mail complains, and their stop hooks run with [`Exit::Overdue`]. Halfway through that last
    /// tenth, all the rest are interrupted at once. Any that are left at `limit` are killed. So do
    /// not await this in a handler, which would wait for itself.
    ///
    /// # Errors
    ///
    /// If any actor had to be interrupted, or a child that had mail left could not be started again.
    ///
    /// # Panics
    ///
    /// If the tokio runtime was built without timers.
    ///
    /// # Cancel safety
    ///
    /// The actor whose turn it was goes on draining, and older ones go on running.
    pub async fn shutdown(&self, limit: Duration) -> Result<(), Overdue> {
        needs_others("shuts its system down");
        recorded_wait(self.end_all(limit)).await
    }

    async fn end_all(&self, limit: Duration) -> Result<(), Overdue> {
        let (patience, deadline) = (self.sleep(before_interruption(limit)), self.sleep(limit));
        let last_call = self.sleep(limit - limit / 20);
        budget::turn().await;
        let (mut children, mut late) = (Vec::new(), Vec::new());
        let held_up = self.sleep(POLL_INTERVAL.min(limit / 2));
        let patience = async {
            // The actor whose turn it is may be waiting in a serializer around an older one.
            held_up.await;
            self.roster().tell_serializers_to_let_go();
            patience.await;
        };
        if !in_time(self.drain_all(&mut children), patience).await {
            late = self.living().await;
        }
        // A child can outstay its own grace well within the limit.
        children.retain(|child| child.has_ended_badly());
        let children = self.observe_actors(children).await;
        let actors: Vec<_> =
            late.iter().chain(&children).rev().map(|actor| actor.site.name.clone()).collect();
        if !late.is_empty() && !in_time(self.interrupt_all(last_call), deadline).await {
            in_time(self.kill_all(), self.sleep(AFTER_KILL)).await;
        }
        if actors.is_empty() { Ok(()) } else { Err(Overdue { actors }) }
    }

    async fn living(&self) -> Vec<Arc<Core>> {
        self.observe_actors(self.roster().actors()).await
    }

    /// Records a list of actors, or gives the one that was recorded.
    async fn observe_actors(&self, seen: Vec<Arc<Core>>) -> Vec<Arc<Core>> {
        let (mut seen, mut list) = (seen.into_iter(), Vec::new());
        loop {
            let mut actor = None;
            let mut find = |id| {
                actor = self.roster().past_actor(id);
                actor.is_some()
            };
            if poll_fn(|cx| self.poll_step(Step::Pick(Choice::Actor, &mut find), cx))
                .await
                .is_none()
            {
                actor = seen.next();
            }
            self.record_choice(Choice::Actor, actor.as_ref().map(|actor| actor.site.id));
            let Some(actor) = actor else { return list };
            list.push(actor);
        }
    }

    /// Adds the supervisors' children to `children`.
    async fn drain_all(&self, children: &mut Vec<Arc<Core>>) {
        while let actors @ [.., last] = &self.living().await[..] {
            children.retain(|child| child.has_ended_badly());
            children.extend(actors.iter().filter(|actor| actor.has_parent).cloned());
            let mut turns = Vec::from_iter(actors.iter().rev().filter(|actor| !actor.has_parent));
            turns.sort_by_cached_key(|actor| actor.place_in_shutdown());
            for actor in
                turns.iter().take_while(|it| it.place_in_shutdown() == ShutdownPlace::First)
            {
                actor.signal(Signal::Drain { for_shutdown: true });
            }
            for actor in turns {
                actor.signal(Signal::Drain { for_shutdown: true });
                ended(&**actor).await;
            }
            // A child that has outlived its supervisor has been told to end.
            ended(&**last).await;
        }
    }

    /// One after another until `last_call`, so that a stop hook can still ask an older actor. Then
    /// all at once, so that one which is stuck costs no other its hook.
    async fn interrupt_all(&self, last_call: impl Future) {
        let interrupt = |actor: &Core| {
            actor.signal(Signal::Close(Exit::Shutdown));
            actor.signal(Signal::Interrupt(Exit::Overdue));
        };
        let (mut last_call, mut is_late) = (pin!(last_call), false);
        while let mut actors @ [_, ..] = &self.living().await[..] {
            let mut slow = None;
            while let (false, [older @ .., actor]) = (is_late, actors) {
                interrupt(actor);
                is_late = !in_time(ended(&**actor), &mut last_call).await;
                (actors, slow) = (older, is_late.then_some(actor));
            }
            // A supervisor that is interrupted kills its children, so it waits for their end.
            actors.iter().rev().filter(|actor| !actor.is_parent).for_each(|at| interrupt(at));
            if let Some(slow) = slow {
                ended(&**slow).await;
            }
            for actor in actors.iter().rev() {
                if actor.is_parent {
                    interrupt(actor);
                }
                ended(&**actor).await;
            }
        }
    }

    async fn kill_all(&self) {
        let actors = self.living().await;
        for actor in actors.iter().rev() {
            actor.signal(Signal::Close(Exit::Shutdown));
            actor.signal(Signal::Kill);
        }
        for actor in &actors {
            ended(&**actor).await;
        }
    }
}
