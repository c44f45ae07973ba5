//! The two lines of a channel, and the values that are between them.
//!
//! Wakers are called, values dropped and events emitted only after unlocking.

use std::any::type_name;
use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::task::Waker;

use frontdesk_runtime::System;
use frontdesk_runtime::plumbing::{InspectChannel, Lines, Minted, OpenScope, SystemExt, wake};
use frontdesk_trace::{Event, Id, Name};

use crate::line::{Found, Line, Party, Ticket, WaitMode};
use crate::port::{Attempt, Payload, Source};
use crate::site::{Role, Site};
use crate::sync::{Mutex, MutexGuard};

/// How many values that were given back a channel keeps room for.
const KEPT_RETURNS: usize = 16;

pub(crate) struct Channel<T> {
    pub(crate) site: Site,
    state: Mutex<State<T>>,
    /// In a replay, the values that the log says were sent, by their senders.
    pub(crate) in_transit: parking_lot::Mutex<BTreeMap<Id, T>>,
}

struct State<T> {
    outputs: Line<Payload<T>>,
    /// An input's load is what it has been handed.
    inputs: Line<Sent<T>>,
    /// How many inputs have one.
    handed: usize,
    /// In the order sent. No input waits while there is one.
    returns: VecDeque<Return<T>>,
    has_senders: bool,
    seq: u64,
}

/// A value whose send has ended.
struct Sent<T> {
    value: T,
    sender: Minted,
    /// The `seq` before its rendezvous.
    after: u64,
}

/// A value whose input was dropped.
struct Return<T> {
    sent: Sent<T>,
    from: Id,
}

impl<T> State<T> {
    fn hand(&mut self, input: usize, sent: Sent<T>) {
        self.handed += 1;
        self.inputs.hand(input, sent);
    }
}

impl<T> Channel<T> {
    pub(crate) fn new(name: Name) -> Arc<Self> {
        let state = State {
            outputs: Line::new(),
            inputs: Line::new(),
            handed: 0,
            returns: VecDeque::new(),
            has_senders: true,
            seq: 0,
        };
        let (site, in_transit) = (Site::new(name), parking_lot::Mutex::default());
        Arc::new(Channel { site, state: Mutex::new(state), in_transit })
    }

    /// Unlocks after a change that may leave nothing to receive. While an input has a value that
    /// it may yet give back, the others go on waiting.
    fn review(&self, state: MutexGuard<'_, State<T>>) {
        if !state.has_senders && state.handed == 0 && state.returns.is_empty() {
            self.close_inputs(state);
        }
    }

    #[cold]
    fn close_inputs(&self, mut state: MutexGuard<'_, State<T>>) {
        // Each of those who are woken comes here again.
        if self.site.is_closed(Role::Input) {
            return;
        }
        self.site.close(Role::Input);
        let wakers = state.inputs.take_wakers();
        drop(state);
        wakers.into_iter().for_each(wake);
    }

    /// Brings an output guard to the channel.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn put(
        &self,
        sender: Party<'_>,
        mode: WaitMode<'_>,
        source: &mut impl Source<T>,
    ) -> Attempt {
        let mut state = self.state.lock();
        match state.inputs.commit(self.site.front(Role::Input), sender.guard, mode) {
            Found::Partner(input, waker) => {
                let (value, after) = (source.lend().open(), state.seq);
                state.hand(input, Sent { value, sender: *sender.txn, after });
                self.met(state, waker, |state| {
                    self.rendezvous(state.seq, sender, state.inputs.party(input))
                })
            }
            Found::Preempted => Attempt::Preempted,
            Found::Nobody if self.site.is_closed(Role::Output) => Attempt::Closed,
            Found::Nobody => {
                let front = self.site.front(Role::Output);
                state.outputs.join(front, sender, mode, || Some(source.lend())).into()
            }
        }
    }

    /// Brings an input guard to the channel. `slot` is empty.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn get(
        &self,
        receiver: Party<'_>,
        mode: WaitMode<'_>,
        slot: &mut Option<T>,
    ) -> Attempt {
        let mut state = self.state.lock();
        if !state.returns.is_empty() {
            if !mode.decide(receiver.guard) {
                return Attempt::Preempted;
            }
            *slot = Some(self.take_return(state, receiver));
            return Attempt::Met;
        }
        match state.outputs.commit(self.site.front(Role::Output), receiver.guard, mode) {
            Found::Partner(output, waker) => {
                *slot = state.outputs.vacate(output).map(Payload::open);
                self.met(state, waker, |state| {
                    self.rendezvous(state.seq, state.outputs.party(output), receiver)
                })
            }
            Found::Preempted => Attempt::Preempted,
            Found::Nobody if self.site.is_closed(Role::Input) => Attempt::Closed,
            Found::Nobody => {
                state.inputs.join(self.site.front(Role::Input), receiver, mode, || None).into()
            }
        }
    }

    /// Ends a critical section in which a value has changed hands.
    #[inline(always)]
    fn met(
        &self,
        mut state: MutexGuard<'_, State<T>>,
        partner: Option<Waker>,
        event: impl FnOnce(&State<T>) -> Event,
    ) -> Attempt {
        state.seq += 1;
        if self.site.tracer.is_on() {
            let event = event(&state);
            state.outputs.trim();
            drop(state);
            self.site.emit(&event);
        } else {
            state.outputs.trim();
            drop(state);
        }
        if let Some(partner) = partner {
            wake(partner);
        }
        Attempt::Met
    }

    #[cold]
    fn rendezvous(&self, seq: u64, sender: Party<'_>, receiver: Party<'_>) -> Event {
        Event::Rendezvous {
            at: self.site.id,
            seq,
            sender: sender.txn.id(),
            sender_guard: sender.guard as u64,
            receiver: receiver.txn.id(),
            receiver_guard: receiver.guard as u64,
        }
    }

    fn pass_on(
        &self,
        seq: u64,
        sender: Minted,
        from: Id,
        Party { txn, guard }: Party<'_>,
    ) -> Event {
        let (at, sender) = (self.site.id, sender.id());
        Event::PassOn { at, seq, sender, from, receiver: txn.id(), receiver_guard: guard as u64 }
    }

    #[cold]
    fn take_return(&self, mut state: MutexGuard<'_, State<T>>, receiver: Party<'_>) -> T {
        let Return { sent, from } = state.returns.pop_front().expect("a value was given back");
        self.site.show_returns(!state.returns.is_empty());
        if state.returns.is_empty() {
            state.returns.shrink_to(KEPT_RETURNS);
        }
        state.seq += 1;
        let event = self.pass_on(state.seq, sent.sender, from, receiver);
        self.review(state);
        self.site.emit(&event);
        sent.value
    }

    /// Has `waker` woken for a lone offer, unless that has met or never can. Says whether it waits.
    pub(crate) fn listen(&self, role: Role, ticket: Ticket, waker: &Waker) -> bool {
        let mut state = self.state.lock();
        let kept = match role {
            Role::Input => state.inputs.waker(ticket),
            Role::Output => state.outputs.waker(ticket),
        };
        let Some(kept) = kept.filter(|_| !self.site.is_closed(role)) else { return false };
        if !kept.as_ref().is_some_and(|kept| kept.will_wake(waker)) {
            let _old = kept.replace(waker.clone());
            drop(state);
        }
        true
    }

    /// Takes an output's offer back, and gives its value unless that has been taken.
    pub(crate) fn withdraw_output(&self, ticket: Ticket) -> Option<Payload<T>> {
        let (payload, _waker) =
            self.state.lock().outputs.withdraw(self.site.front(Role::Output), ticket);
        payload
    }

    /// Takes an input's offer back, with what it has been handed.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(crate) fn collect(&self, ticket: Ticket) -> Option<T> {
        let mut state = self.state.lock();
        let (sent, _waker) = state.inputs.withdraw(self.site.front(Role::Input), ticket);
        state.handed -= usize::from(sent.is_some());
        self.review(state);
        sent.map(|sent| sent.value)
    }

    /// Takes back the offer of the input `from`, which is dropped. Says whether it had been handed a
    /// value, which goes to the next.
    pub(crate) fn abandon(&self, ticket: Ticket, from: Id) -> bool {
        let (mut state, front) = (self.state.lock(), self.site.front(Role::Input));
        let (sent, _waker) = state.inputs.withdraw(front, ticket);
        let Some(sent) = sent else {
            drop(state);
            return false;
        };
        state.handed -= 1;
        if let Found::Partner(input, waker) = state.inputs.commit(front, 0, WaitMode::Passing) {
            let sender = sent.sender;
            state.hand(input, sent);
            self.met(state, waker, |state| {
                self.pass_on(state.seq, sender, from, state.inputs.party(input))
            });
        } else {
            let place = state.returns.partition_point(|other| other.sent.after < sent.after);
            state.returns.insert(place, Return { sent, from });
            self.site.show_returns(true);
            drop(state);
        }
        true
    }

    /// The last end of a side has been dropped, so that side has no offers.
    #[cold]
    pub(crate) fn disconnect(&self, role: Role) {
        let mut state = self.state.lock();
        if role == Role::Output {
            state.has_senders = false;
            return self.review(state);
        }
        self.site.close(Role::Output);
        let (wakers, returns) = (state.outputs.take_wakers(), std::mem::take(&mut state.returns));
        let first = state.seq + 1;
        state.seq += returns.len() as u64;
        drop(state);
        wakers.into_iter().for_each(wake);
        for (seq, Return { sent, from }) in (first..).zip(returns) {
            self.discard(seq, sent.sender.id(), from, Some(sent.value));
        }
    }

    /// Makes a dead letter of the value of `sender`.
    pub(crate) fn discard(&self, seq: u64, sender: Id, from: Id, value: Option<T>) {
        let Site { id, name, system, .. } = &self.site;
        self.site.emit(&Event::Discard { at: *id, seq, sender, from });
        if let Some(system) = system.clone().or_else(System::current) {
            system.report_discard(sender, *id, name, type_name::<T>());
        }
        // Who drops the last receiver is a matter of timing, and the value's drop may have events.
        if let Some(system) = system {
            OpenScope::of(sender, system).run(|| drop(value));
        }
    }
}

impl<T: Send> InspectChannel for Channel<T> {
    fn lines(&self, limit: usize) -> Lines {
        let (id, name, state) = (self.site.id, self.site.name.clone(), self.state.lock());
        let (senders, receivers) = (state.outputs.waiting(limit), state.inputs.waiting(limit));
        Lines { id, name, transfers: state.seq, senders, receivers }
    }
}
