//! A serializer's desk, which is [small](SmallDesk) until it has to be whole.
//!
//! Many locks never see two requests at once, and those need no queues, records or alarm. A desk that has
//! grown stays whole. It is locked before anyone else can find it, so the input that made it grow ends
//! before the next begins.

use std::panic::Location;
use std::sync::{Arc, OnceLock};
use std::task::Waker;

use frontdesk_runtime::System;
#[cfg(feature = "console")]
use frontdesk_runtime::plumbing::Glance;
use frontdesk_runtime::plumbing::{Inspect, Minted, SystemExt};
use frontdesk_runtime::snapshot::SerializerSnapshot;
use frontdesk_trace::{Id, Name, Tracer};

use super::guard::Mode;
use super::host::{Futures, Input, Locked, Progress, Shared};
use crate::desk::record::{Key, Origin, Payload};
use crate::desk::small::{MEMBER, SmallDesk};
use crate::policy::{Outcome, Policy};
use crate::sync::{Mutex, MutexGuard};

pub(super) struct LazyDesk<P: Policy> {
    pub(super) id: Id,
    pub(super) name: Name,
    /// The one that it was made in, and that lists it.
    pub(super) system: Option<System>,
    tracer: Tracer,
    /// `None` once it is whole.
    small: Mutex<Option<SmallDesk<P>>>,
    whole: OnceLock<Arc<Shared<P>>>,
}

impl<P: Policy> LazyDesk<P> {
    pub(super) fn new(id: Id, name: Name, tracer: Tracer, policy: P) -> Self {
        let small = Mutex::new(Some(SmallDesk::new(policy)));
        LazyDesk { id, name, system: System::current(), tracer, small, whole: OnceLock::new() }
    }

    /// The desk, if it has grown.
    #[inline(always)]
    pub(super) fn if_whole(&self) -> Option<&Arc<Shared<P>>> {
        self.whole.get()
    }

    #[inline]
    pub(super) fn whole(&self) -> &Arc<Shared<P>> {
        self.if_whole().unwrap_or_else(|| {
            self.grow(self.small.lock(), |_, _| ());
            self.if_whole().expect("it has grown")
        })
    }

    /// Makes it whole, and gives `then` the first use of its lock. If it is whole, this does nothing.
    #[cold]
    fn grow<R>(
        &self,
        mut small: MutexGuard<'_, Option<SmallDesk<P>>>,
        then: impl FnOnce(&Arc<Shared<P>>, Locked<'_, P>) -> R,
    ) -> Option<R> {
        let (name, tracer) = (self.name.clone(), self.tracer.clone());
        let desk = small.take()?.into_desk(self.id, name.clone(), tracer.clone());
        let shared = Shared::new(desk, None, Futures { system: self.system.clone(), tracer, name });
        let state = shared.lock();
        self.whole.get_or_init(|| shared.clone());
        drop(small);
        Some(then(&shared, state))
    }

    #[inline(always)]
    fn is_quiet(&self, desk: &SmallDesk<P>) -> bool {
        desk.is_quiet() && !self.tracer.is_on()
    }

    /// See [`Shared::enter`].
    #[inline(always)]
    pub(super) fn enter<K: Mode>(
        &self,
        id: Minted,
        location: Option<&'static Location<'static>>,
        payload: Payload<P::Request>,
        waker: Option<&Waker>,
    ) -> Progress<P::Grant> {
        if self.if_whole().is_none() {
            let mut small = self.small.lock();
            if let Some(desk) = small.as_mut().filter(|it| it.is_vacant() && self.is_quiet(it)) {
                let rest = match desk.enter(Origin { id, location }, K::LOAN, payload) {
                    Ok(grant) => return Progress::Admitted(MEMBER, grant),
                    Err(rest) => rest,
                };
                let progress = self.grow(small, move |shared, state| {
                    let origin = Origin { id, location };
                    Input::quiet(shared, state).finish_entry(origin, K::LOAN, rest, waker)
                });
                return progress.expect("it was small");
            }
        }
        self.whole().enter::<K>(id, location, payload, waker)
    }

    /// A guard was dropped.
    #[inline]
    pub(super) fn leave(&self, key: Key, grant: &mut Option<P::Grant>, outcome: Option<Outcome>) {
        match self.if_whole() {
            Some(shared) => shared.leave(key, grant, outcome),
            None => self.leave_small(grant, outcome),
        }
    }

    #[inline(never)]
    fn leave_small(&self, grant: &mut Option<P::Grant>, outcome: Option<Outcome>) {
        let mut small = self.small.lock();
        let desk = small.as_mut().filter(|desk| self.is_quiet(desk));
        let Some((desk, grant)) = desk.and_then(|desk| Some((desk, grant.take()?))) else {
            drop(small);
            return self.whole().leave(MEMBER, grant, outcome);
        };
        let (_payload, failure) = desk.leave(grant, outcome);
        match failure {
            None => drop(small),
            _ => _ = self.grow(small, |shared, state| shared.finish_departure(state, failure)),
        }
    }
}

impl<P: Policy> Inspect for LazyDesk<P> {
    fn inspect(&self) -> SerializerSnapshot {
        let small =
            self.small.lock().as_ref().map(|desk| desk.snapshot(self.id, self.name.clone()));
        small.unwrap_or_else(|| self.whole().inspect())
    }

    #[cfg(feature = "console")]
    fn glance(&self) -> Option<Glance> {
        let Some(small) = self.small.try_lock_for(Glance::PATIENCE) else {
            return Some(Glance::locked(self.name.clone()));
        };
        let glance = small.as_ref().map(|desk| desk.glance(self.id, self.name.clone()));
        drop(small);
        glance.or_else(|| self.whole().glance())
    }

    fn let_go(self: Arc<Self>) {
        self.whole().clone().let_go();
    }
}

impl<P: Policy> Drop for LazyDesk<P> {
    fn drop(&mut self) {
        self.system.iter().for_each(System::delist);
    }
}
