//! Finds each event's direct causes, by the rules of `docs/log-format.md`.
//!
//! A cause may be absent in two ways. One that an event names, by a number or an id, leaves a gap.
//! One that only the axioms promise is taken to be lost, unless the log's last line vouches that
//! nothing is. Then it is left for the check of the axioms to miss.
//!
//! In a window, a cause may also be from before it, which is no loss. Near an end after which the run went on,
//! it may not have been written yet. Its effects are then left out, and that is no loss either.

use hashbrown::HashMap;

use super::groups::Groups;
use super::request::is_possession;
use super::store::{Ix, Record, Store};
use super::symbols::Sym;
use super::transaction::Transaction;
use super::{EventKind as Is, Loss, ReadError, Value};
use crate::Kind;

/// How many gaps are named.
pub(super) const MAX_GAPS: usize = 5;

pub(super) struct Links {
    /// Each event with one of its causes.
    pub(super) edges: Vec<(Ix, Ix)>,
    /// Events with a cause that is not in the log.
    pub(super) orphans: Vec<Ix>,
    pub(super) gaps: Vec<Loss>,
    /// Each `inbound` with its `outbound`. If that is lost, the other is an input like any other.
    pub(super) crossings: Vec<(Ix, Ix)>,
    /// Some edges may be missing, because they pass through events from before a window.
    pub(super) is_blurred: bool,
}

/// What the log itself says about whether events are missing.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Claim {
    Whole,
    Partial,
    Unknown,
}

/// The events that an id may have one of.
#[derive(Clone, Copy, Default)]
struct Known {
    spawn: Option<Ix>,
    send: Option<Ix>,
    /// Of a message, or the `discard` of a channel's value.
    receive: Option<Ix>,
    /// The `done` of the activity, or else its last event.
    last: Option<Ix>,
    ending: Option<Ix>,
}

struct Linker<'a> {
    store: &'a Store,
    known: Vec<Known>,
    links: Links,
    /// Events that lack a cause which the axioms promise.
    doubtful: Vec<Ix>,
}

pub(super) fn link(store: &Store, claim: Claim) -> Result<Links, ReadError> {
    let links = Links {
        edges: Vec::new(),
        orphans: Vec::new(),
        gaps: Vec::new(),
        crossings: crossings(store),
        is_blurred: false,
    };
    let known = vec![Known::default(); store.symbols.len()];
    let mut linker = Linker { store, known, links, doubtful: Vec::new() };

    // A number that is doubled says more than an id that is.
    let learned = linker.learn();
    let activities = linker.chains(Sym::N, |ix| Some((store[ix].by?, store[ix].n)))?;
    let places = linker.chains(Sym::SEQ, |ix| Some((store[ix].place()?, store[ix].seq)))?;
    linker.chains(Sym::TURN, |ix| store.turn(ix))?;
    learned?;
    linker.learn_ends(&activities);
    activities.iter().for_each(|activity| linker.origin(activity[0]));
    places.iter().for_each(|place| linker.handlers(place));
    store.iter().for_each(|(ix, record)| linker.named_causes(ix, record, &places));
    linker.earlier_handlers(&places);
    linker.streamed_items();
    drop((activities, places));

    let mut requests = linker.group(|ix| store[ix].req);
    requests.sort_each(|ix| (store[ix].seq, store[ix].n));
    requests.iter().for_each(|request| linker.request(request));
    Transaction::all(store, 0..store.records.len() as Ix)
        .iter()
        .for_each(|(_, txn)| linker.transaction(txn));

    let Linker { mut links, doubtful, .. } = linker;
    if let (Claim::Unknown, Some(&first), []) = (claim, doubtful.iter().min(), &links.gaps[..]) {
        let (line, missing) = (store[first].line as usize, "an event before this one".into());
        links.gaps.push(Loss::Gap { line, missing });
    }
    if claim == Claim::Partial || !links.gaps.is_empty() {
        links.orphans.extend(doubtful);
    } else {
        links.orphans.extend(doubtful.into_iter().filter(|&ix| store[ix].marks.is_late));
    }
    Ok(links)
}

fn crossings(store: &Store) -> Vec<(Ix, Ix)> {
    let packets = |kind| {
        let events = store.iter().filter(move |(_, record)| record.kind == kind);
        events.filter_map(|(ix, _)| Some((store.sym(ix, Sym::PACKET)?, ix)))
    };
    let sent: HashMap<Sym, Ix> = packets(Is::Outbound).collect();
    packets(Is::Inbound).filter_map(|(packet, ix)| Some((ix, *sent.get(&packet)?))).collect()
}

/// Orders events without regard to their lines, and as their numbers do where those can be
/// compared.
fn rank(store: &Store, ix: Ix) -> impl Ord {
    let Record { seq, n, at, by, name, .. } = store[ix];
    (seq, n, [at, by, Some(name)].map(|sym| sym.map(|sym| store.symbols.text(sym))))
}

impl Linker<'_> {
    fn group(&self, key: impl Fn(Ix) -> Option<Sym> + Copy) -> Groups {
        let keyed = self.store.iter().filter_map(move |(ix, _)| Some((key(ix)?.index(), ix)));
        Groups::new(self.store.symbols.len(), keyed)
    }

    fn known(&self, id: Option<Sym>) -> Known {
        id.map(|id| self.known[id.index()]).unwrap_or_default()
    }

    fn show(&self, id: Option<Sym>) -> Value<'_> {
        Value::Text(id.map_or("", |id| self.store.symbols.text(id)))
    }

    fn edge(&mut self, cause: Option<Ix>, effect: Ix) {
        let is_restated = |ix: Ix| self.store[ix].marks.is_restated;
        let cause = cause.filter(|&cause| is_restated(cause) || !is_restated(effect));
        self.links.edges.extend(cause.map(|cause| (effect, cause)));
    }

    /// Whether the causes of an event may be from before a window.
    fn is_open(&self, ix: Ix) -> bool {
        self.store[ix].marks.has_open_start
    }

    /// The event, unless it is restated.
    fn real(&self, ix: Option<Ix>) -> Option<Ix> {
        ix.filter(|&ix| !self.store[ix].marks.is_restated)
    }

    /// [`promised`](Self::promised), if the cause would be in the log.
    fn promised_if(&mut self, is_due: bool, cause: Option<Ix>, effect: Ix) {
        if is_due { self.promised(cause, effect) } else { self.edge(cause, effect) }
    }

    /// [`named`](Self::named), for a cause that may be any time earlier.
    fn named_or_earlier(
        &mut self,
        cause: Option<Ix>,
        effect: Ix,
        missing: impl FnOnce(&Self) -> String,
    ) {
        if self.is_open(effect) {
            self.edge(cause, effect)
        } else {
            self.named(cause, effect, missing)
        }
    }

    /// The number that the place of a window's event had reached before it. Only a serializer has to say.
    fn reached_earlier(&self, field: Sym, ix: Ix) -> Option<u64> {
        let Record { kind, at, .. } = self.store[ix];
        let is_at_desk = is_possession(kind)
            || matches!(
                kind,
                Is::Close | Is::Withdraw | Is::Dismiss | Is::Tick | Is::Adjust | Is::Drain
            );
        let spawn = self.known(at).spawn.filter(|&spawn| self.store[spawn].marks.is_restated);
        let said = |key| spawn.and_then(|spawn| self.store.integer(spawn, key)).unwrap_or(0) as u64;
        match field {
            _ if !self.is_open(ix) => Some(0),
            Sym::SEQ if is_at_desk => Some(said(Sym::AFTER)),
            Sym::TURN if is_at_desk => Some(said(Sym::TURN)),
            _ => None,
        }
    }

    fn promised(&mut self, cause: Option<Ix>, effect: Ix) {
        self.edge(cause, effect);
        self.doubtful.extend(cause.is_none().then_some(effect));
    }

    fn named(&mut self, cause: Option<Ix>, effect: Ix, missing: impl FnOnce(&Self) -> String) {
        self.edge(cause, effect);
        if cause.is_none() {
            self.links.orphans.push(effect);
            if self.links.gaps.len() < MAX_GAPS && !self.store[effect].marks.is_late {
                let (line, missing) = (self.store[effect].line as usize, missing(self));
                self.links.gaps.push(Loss::Gap { line, missing });
            }
        }
    }

    fn duplicate(&self, first: Ix, second: Ix, what: String) -> ReadError {
        let [first, line] = [first, second].map(|ix| self.store[ix].line as usize);
        ReadError::Duplicate { line, first, what }
    }

    /// Links the events of each owner by their numbers, and gives them in that order.
    fn chains(
        &mut self,
        field: Sym,
        place: impl Fn(Ix) -> Option<(Sym, u64)> + Copy,
    ) -> Result<Groups, ReadError> {
        let store = self.store;
        let owner = move |ix: Ix| place(ix).filter(|_| !store[ix].marks.is_restated).map(|it| it.0);
        let (number, name) =
            (|ix| place(ix).map_or(0, |(_, number)| number), store.symbols.text(field));
        let mut chains = self.group(owner);
        chains.sort_each(number);
        for chain in chains.iter() {
            let (owner, mut previous) = (owner(chain[0]), None::<Ix>);
            let said = self.reached_earlier(field, chain[0]);
            let mut reached = said.unwrap_or(number(chain[0]) - 1);
            for &ix in chain {
                let number = number(ix);
                if let (Some(first), true) = (previous, number == reached) {
                    let what = format!("{name} {number} of {}", self.show(owner));
                    return Err(self.duplicate(first, ix, what));
                }
                let is_next = number - 1 == reached;
                // What lies between was written a moment before the window began.
                let straddles =
                    said.is_none() && previous.is_some_and(|it| store[it].marks.is_early);
                self.links.is_blurred |= straddles && !is_next;
                match is_next || straddles {
                    true => self.edge(previous, ix),
                    false => self.named(None, ix, |this| {
                        format!("{name} {} of {}", reached.saturating_add(1), this.show(owner))
                    }),
                }
                (previous, reached) = (Some(ix), number);
            }
        }
        Ok(chains)
    }

    fn learn(&mut self) -> Result<(), ReadError> {
        let store = self.store;
        for (ix, record) in store.iter() {
            let id = match record.kind {
                Is::Spawn => store.sym(ix, Sym::CHILD),
                Is::Discard => store.sym(ix, Sym::SENDER),
                Is::Send | Is::Receive => record.msg,
                Is::Reply | Is::Complaint => record.req,
                _ => None,
            };
            let Some(known) = id.map(|id| &mut self.known[id.index()]) else { continue };
            // A second receipt or ending is the program's fault, and not the log's.
            let keep_earliest = |kept: &mut Option<Ix>| {
                *kept =
                    Some(kept.filter(|&kept| rank(store, kept) <= rank(store, ix)).unwrap_or(ix));
                (None, "")
            };
            let (first, what) = match record.kind {
                Is::Spawn => (known.spawn.replace(ix), "spawn"),
                Is::Send => (known.send.replace(ix), "send"),
                Is::Receive | Is::Discard => keep_earliest(&mut known.receive),
                _ => keep_earliest(&mut known.ending),
            };
            if let Some(first) = first {
                return Err(self.duplicate(first, ix, format!("the {what} of {}", self.show(id))));
            }
        }
        Ok(())
    }

    fn learn_ends(&mut self, activities: &Groups) {
        let store = self.store;
        for activity in activities.iter() {
            let done = activity.iter().rfind(|&&ix| store[ix].kind == Is::Done);
            if let Some(by) = store[activity[0]].by {
                self.known[by.index()].last = done.or(activity.last()).copied();
            }
        }
    }

    /// Links an activity's first event to what began the activity.
    fn origin(&mut self, first: Ix) {
        let Record { by, kind, .. } = self.store[first];
        let Known { spawn, send, receive, .. } = self.known(by);
        self.named_or_earlier(receive.or(send).or(spawn), first, |this| {
            format!("the spawn or send that begins {}", this.show(by))
        });
        // Only mail that an actor never takes has an activity without a receipt.
        if self.real(send).is_some()
            && !matches!(kind, Is::Request | Is::DeadLetter | Is::Complaint | Is::Outbound)
        {
            self.doubtful.extend(receive.is_none().then_some(first));
        }
    }

    /// Makes the end of activity `id` a cause of `effect`.
    fn after_end_of(&mut self, id: Option<Sym>, effect: Ix) {
        let last = self.known(id).last;
        self.edge(last, effect);
        // A handler that the runtime drops has no `done`, and then its actor stops.
        let is_done = last.is_some_and(|last| self.store[last].kind == Is::Done);
        if !is_done && self.store[effect].kind != Is::Stop {
            self.doubtful.push(effect);
        }
    }

    /// Links a place to its spawn, and an actor's handlers to what waits for them.
    fn handlers(&mut self, place: &[Ix]) {
        let spawn = self.known(self.store[place[0]].at).spawn;
        self.edge(spawn, place[0]);
        let overlaps = match spawn.and_then(|spawn| self.store.spawned(spawn)) {
            Some(Kind::Actor | Kind::Supervisor | Kind::Family) => false,
            Some(Kind::ConcurrentActor) => true,
            _ => return,
        };
        let mut running = Vec::new();
        for &ix in place {
            let Record { kind, msg, .. } = self.store[ix];
            if !(overlaps && kind == Is::Receive) {
                running.drain(..).for_each(|msg| self.after_end_of(msg, ix));
            }
            if kind == Is::Receive {
                running.push(msg);
            }
        }
    }

    /// Links the handlers that began before a window to what waits for them.
    fn earlier_handlers(&mut self, places: &Groups) {
        let (store, mut waiting) = (self.store, HashMap::new());
        for (ix, record) in store.iter().filter(|(_, record)| record.marks.is_restated) {
            let actor =
                if record.kind == Is::Spawn { store.sym(ix, Sym::CHILD) } else { record.at };
            let (Some(actor), Is::Spawn | Is::Receive) = (actor, record.kind) else { continue };
            let kind = self.known[actor.index()].spawn.and_then(|spawn| store.spawned(spawn));
            let overlaps = kind == Some(Kind::ConcurrentActor);
            let waits = |&next: &Ix| !overlaps || store[next].kind != Is::Receive;
            let first = || places.get(actor.index()).iter().copied().find(waits);
            let Some(next) = *waiting.entry(actor).or_insert_with(first) else { continue };
            // Such an actor does not know which its handlers are.
            self.links.is_blurred |= overlaps;
            self.edge(self.known(record.msg).last, next);
        }
    }

    /// Links the `take` of each item of a streamed reply to its `feed`.
    fn streamed_items(&mut self) {
        let store = self.store;
        let choices = |word, value| {
            let all = store.iter().filter(|(_, record)| record.kind == Is::Choice);
            all.filter_map(move |(ix, _)| {
                let is_it = store.symbols.text(store.sym(ix, Sym::WHAT)?) == word
                    && store.integer(ix, Sym::VALUE) == value;
                Some((store.sym(ix, Sym::ID).filter(|_| is_it)?, ix))
            })
        };
        let fed: HashMap<Sym, Ix> = choices("feed", None).collect();
        for (item, take) in choices("take", Some(1)) {
            self.promised_if(!self.is_open(take), fed.get(&item).copied(), take);
        }
    }

    fn named_causes(&mut self, ix: Ix, record: &Record, places: &Groups) {
        let (store, msg) = (self.store, record.msg);
        match record.kind {
            Is::Receive | Is::Request | Is::Full | Is::DeadLetter | Is::Outbound | Is::Verdict
                if msg.is_some() =>
            {
                self.named_or_earlier(self.known(msg).send, ix, |this| {
                    format!("the send of message {}", this.show(msg))
                });
            }
            Is::Await => {
                let child = store.sym(ix, Sym::CHILD);
                if self.real(self.known(child).spawn).is_some() {
                    self.after_end_of(child, ix);
                } else if self.is_open(ix) {
                    self.edge(self.known(child).last, ix);
                }
            }
            Is::Resume => {
                let Known { send, ending, .. } = self.known(record.req);
                self.promised_if(!self.is_open(ix) || self.real(send).is_some(), ending, ix);
            }
            Is::ResourceReply if self.real(self.known(msg).send).is_some() => {
                self.promised(self.known(msg).ending, ix);
                self.after_end_of(msg, ix);
            }
            Is::ResourceReply if self.is_open(ix) => {
                let Known { ending, last, .. } = self.known(msg);
                [ending, last].into_iter().for_each(|cause| self.edge(cause, ix));
            }
            Is::Close
            | Is::Withdraw
            | Is::Dismiss
            | Is::Tick
            | Is::Adjust
            | Is::Drain
            | Is::RunOut => {
                let place = record.at.map_or(&[][..], |at| places.get(at.index()));
                let after = store.integer(ix, Sym::AFTER).unwrap_or(0) as u64;
                let next = place.partition_point(|&other| store[other].seq <= after);
                let previous = place[..next].last().filter(|&&other| store[other].seq == after);
                let earlier =
                    self.reached_earlier(Sym::SEQ, ix).unwrap_or(if next == 0 { after } else { 0 });
                match after {
                    _ if after == earlier => self.edge(self.known(record.at).spawn, ix),
                    _ => self.named(previous.copied(), ix, |this| {
                        format!("seq {after} of {}", this.show(record.at))
                    }),
                }
                place.get(next).into_iter().for_each(|&next| self.edge(Some(ix), next));
            }
            _ => {}
        }
    }

    /// Links the events of one request. Those of a kind are in their order.
    fn request(&mut self, events: &[Ix]) {
        let store = self.store;
        let all = |kind| events.iter().copied().filter(move |&ix| store[ix].kind == kind);
        let [request, entry, exit] =
            [Is::Request, Is::Entry, Is::Exit].map(|kind| all(kind).next());
        if let Some(entry) = entry {
            self.promised_if(self.real(Some(entry)).is_some(), request, entry);
        }
        let req = store[events[0]].req;
        if let Some(ending) = self.known(req).ending {
            all(Is::Send).for_each(|send| self.edge(Some(send), ending));
            if request.or(entry).is_some() {
                self.promised(exit, ending);
            } else if all(Is::Send).next().is_none() {
                self.named_or_earlier(None, ending, |this| {
                    format!("the start of request {}", this.show(req))
                });
            }
        }
        let relays = || all(Is::ResourceRequest).chain(all(Is::ResourceReply));
        let is_message = request
            .into_iter()
            .chain(relays().filter(|_| request.is_none() && self.is_open(events[0])))
            .any(|ix| store[ix].msg.is_some());
        if request.is_some() || !self.is_open(events[0]) {
            self.uses(events, is_message, true);
        } else if store.first_joins(events).count() <= 1 {
            self.uses(events, is_message, self.real(store.first_joins(events).next()).is_some());
        } else {
            // There is no telling which of its times at the resource began before the window.
            self.links.is_blurred = true;
        }
    }

    /// Links a transaction's offers, its meeting, its end, and what became of a value that it left.
    fn transaction(&mut self, txn: &Transaction) {
        let end = txn.conclusions.iter().copied().min_by_key(|&ix| rank(self.store, ix));
        let (store, is_seen) = (self.store, txn.is_seen_from(self.store, i64::MAX));
        for part in &txn.meetings {
            self.promised_if(txn.is_seen_from(store, part.guard), txn.offer(part.guard), part.ix);
        }
        txn.sequels.iter().for_each(|&sequel| self.promised_if(is_seen, end, sequel));
        let Some(end) = end else { return };
        txn.offers().for_each(|offer| self.edge(Some(offer), end));
        txn.meetings.iter().for_each(|part| self.edge(Some(part.ix), end));
        if is_seen && txn.meetings.is_empty() && self.store.has_sent(end).is_some() {
            self.doubtful.push(end);
        }
    }

    /// Links each time that a request has the resource to its time in a crowd. Unless that `is_seen`
    /// from its beginning, any of its events may be missing.
    fn uses(&mut self, events: &[Ix], is_message: bool, is_seen: bool) {
        let store = self.store;
        let (beside, numbered) = events.split_at(events.partition_point(|&ix| store[ix].seq == 0));
        let all = |kind| beside.iter().copied().filter(move |&ix| store[ix].kind == kind);
        let (mut starts, mut ends) = (all(Is::ResourceRequest), all(Is::ResourceReply));
        let (mut start, mut end) = (None, None);
        for (place, &ix) in numbered.iter().enumerate() {
            match store[ix].kind {
                Is::JoinCrowd if !store.is_first_join(&numbered[..=place]) => {
                    end.into_iter().for_each(|end| self.edge(Some(ix), end))
                }
                Is::JoinCrowd => {
                    (start, end) = (starts.next(), ends.next());
                    start.into_iter().for_each(|start| self.edge(Some(ix), start));
                    // A guard can move to another activity, which a message's call cannot.
                    end.into_iter()
                        .filter(|_| !is_message)
                        .for_each(|end| self.promised_if(is_seen, start, end));
                }
                Is::LeaveCrowd if store.downgrades_next(&numbered[place + 1..]) => {
                    self.promised_if(is_seen, start, ix)
                }
                // A waiter that is dropped before it notices its turn never has the resource.
                Is::LeaveCrowd if is_message || start.or(end).is_some() => {
                    self.promised_if(is_seen || start.is_some(), end, ix)
                }
                _ => {}
            }
        }
        self.doubtful.extend(starts.chain(ends).filter(|_| is_seen));
    }
}
