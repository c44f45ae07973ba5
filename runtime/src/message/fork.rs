//! Splits a continuation into branches, and joins their replies.

use std::sync::Arc;

use frontdesk_trace::{Event, Id, Kind, Tracer};
use parking_lot::Mutex;

use super::{Continuation, Flag, Loss};
use crate::System;
use crate::activity::{self, OpenScope, Scope, current_tracer};
use crate::complaint::{Complaint, wake};
use crate::steer::Held;

impl<T: Send + 'static> Continuation<Vec<T>> {
    /// Splits this continuation into `count` branches.
    ///
    /// When all have been resumed, this one is resumed with their replies in the order of the
    /// branches. The first complaint is passed on at once. The other branches are then no longer
    /// [wanted](Self::is_wanted), and their replies are dropped.
    pub fn fork(self, count: usize) -> Vec<Continuation<T>> {
        if count == 0 {
            self.resume(Vec::new());
            return Vec::new();
        }
        let slots: Vec<Option<T>> = (0..count).map(|_| None).collect();
        let join = Join::new(self, count, slots, |slots| slots.into_iter().collect());
        (0..count).map(|index| join.branch(index, |slots, index| &mut slots[index])).collect()
    }
}

impl<A: Send + 'static, B: Send + 'static> Continuation<(A, B)> {
    /// Like [`fork`](Continuation::fork), for two branches whose replies differ in type.
    pub fn fork_pair(self) -> (Continuation<A>, Continuation<B>) {
        let join = Join::new(self, 2, (None, None), |(a, b)| a.zip(b));
        (join.branch(0, |slots, _| &mut slots.0), join.branch(1, |slots, _| &mut slots.1))
    }
}

struct Join<Slots, R: Send + 'static> {
    id: Id,
    tracer: Tracer,
    /// Only in a replay.
    replayed: Option<System>,
    branches: usize,
    /// It is raised once a complaint has been passed on.
    decided: Flag,
    assemble: fn(Slots) -> Option<R>,
    progress: Mutex<Progress<Slots, R>>,
}

struct Progress<Slots, R: Send + 'static> {
    arrived: usize,
    /// `None` once a branch has completed the join.
    open: Option<(Slots, Continuation<R>)>,
}

impl<Slots: Send + 'static, R: Send + 'static> Join<Slots, R> {
    fn new(
        whole: Continuation<R>,
        branches: usize,
        slots: Slots,
        assemble: fn(Slots) -> Option<R>,
    ) -> Arc<Self> {
        let decided = Flag::under(whole.interest());
        let progress = Mutex::new(Progress { arrived: 0, open: Some((slots, whole)) });
        let (id, tracer) = (activity::mint(), current_tracer());
        let replayed = System::current().filter(|system| system.script().is_some());
        Arc::new(Join { id, tracer, replayed, branches, decided, assemble, progress })
    }

    fn branch<T: Send + 'static>(
        self: &Arc<Self>,
        index: usize,
        slot: fn(&mut Slots, usize) -> &mut Option<T>,
    ) -> Continuation<T> {
        let (join, scope) = (self.clone(), Scope::child());
        Continuation::link_for(self.decided.interest(), move |outcome| {
            let (id, scope) = (scope.id, OpenScope::begin(scope, Kind::Continuation, None));
            let system = join.replayed.clone();
            let Some(script) = system.as_ref().and_then(System::script) else {
                return scope.run(|| join.arrive(index, slot, outcome));
            };
            let watched = join.clone();
            let arrived = Arc::new(move || watched.progress.lock().arrived as u64);
            let arrive = move || scope.run(|| join.arrive(index, slot, outcome));
            script.hold(Held::Arrival(id, arrived), Box::new(arrive));
        })
    }

    /// The one place that decides which branch completes the join.
    fn arrive<T>(
        &self,
        index: usize,
        slot: fn(&mut Slots, usize) -> &mut Option<T>,
        outcome: Result<T, Complaint>,
    ) {
        let complaint = outcome.as_ref().err().cloned();
        let mut reply = outcome.ok();

        let mut progress = self.progress.lock();
        progress.arrived += 1;
        let arrived = progress.arrived;
        if let Some((slots, _)) = &mut progress.open {
            *slot(slots, index) = reply.take();
        }
        let completed = progress.open.take_if(|_| complaint.is_some() || arrived == self.branches);
        drop(progress);

        activity::record(&self.tracer, || Event::Arrive {
            at: self.id,
            seq: arrived as u64,
            branch: index as u64,
            completes: completed.is_some(),
        });
        if let Some((slots, whole)) = completed {
            if complaint.is_some() {
                wake(self.decided.raise(Loss::Cancelled));
            }
            whole.finish(match complaint {
                Some(complaint) => Err(complaint),
                None => Ok((self.assemble)(slots).expect("every branch has replied")),
            });
        }
    }
}
