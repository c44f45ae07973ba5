//! The messages that one actor can be replayed with, and which events of their handlers it has when it is alone.

use std::collections::BTreeSet;

use frontdesk_runtime::plumbing::{Choice, what};
use frontdesk_trace::log::{EventKind as Is, Log};
use frontdesk_trace::plumbing::{Escaped, IdExt, bytes_of};
use frontdesk_trace::{Id, Name};
use rustc_hash::{FxHashMap, FxHashSet};

use super::ReplayError;
use super::index::Logged;

/// One run's receipts in a row, from a checkpoint on.
pub(super) struct Stretch {
    pub(super) actor: Id,
    pub(super) name: Name,
    /// There is at least one.
    pub(super) receipts: Vec<Receipt>,
    contents: Contents,
}

#[derive(Clone, Copy)]
pub(super) struct Receipt {
    pub(super) index: usize,
    pub(super) msg: Id,
    pub(super) seq: u64,
}

/// By what it is and whose: the events of its parts, in their order, if all are there.
struct Contents(FxHashMap<(&'static str, Id), Vec<usize>>);

impl Contents {
    fn of(log: &Log, actors: &FxHashSet<Id>) -> Contents {
        let mut all = FxHashMap::<_, Vec<_>>::default();
        for event in events(log, Is::Contents)
            .filter(|it| it.id("actor").is_some_and(|it| actors.contains(&it)))
        {
            let words = [what::STATE, what::MESSAGE, what::OUTCOME, what::REFUSAL];
            let word = words.into_iter().find(|&word| event.text("what") == Some(word));
            word.zip(event.id("of"))
                .into_iter()
                .for_each(|key| all.entry(key).or_default().push(event.index()));
        }
        let event = |index: usize| Logged(log.event(index).expect("it was listed"));
        all.retain(|&(word, _), parts| {
            parts.sort_by_key(|&index| event(index).number("part"));
            // A handler may have several, of which one will do.
            parts.truncate(if word == what::REFUSAL { 1 } else { usize::MAX });
            let is_in_place = |(place, &index): (usize, _)| {
                let part = event(index);
                part.number("part") == Some(place as u64)
                    && part.flag("more") == (place + 1 < parts.len())
            };
            word == what::REFUSAL || parts.iter().enumerate().all(is_in_place)
        });
        Contents(all)
    }

    fn has(&self, word: &'static str, of: Id) -> bool {
        self.0.contains_key(&(word, of))
    }

    fn bytes(&self, log: &Log, word: &'static str, of: Id) -> Option<Vec<u8>> {
        let parts =
            self.0.get(&(word, of))?.iter().filter_map(|&index| log.event(index)?.text("data"));
        Some(parts.flat_map(bytes_of).collect())
    }
}

fn events(log: &Log, kind: Is) -> impl Iterator<Item = Logged<'_>> {
    log.events().filter(move |event| event.kind() == kind && !event.is_restated()).map(Logged)
}

/// An actor's receipts since its last hook, as far as the log has been read.
#[derive(Default)]
struct Progress {
    /// It is empty unless it begins at a checkpoint.
    receipts: Vec<Receipt>,
    /// Why the last did not go on.
    obstacle: Option<(usize, String)>,
}

impl Stretch {
    /// That of the last crash of any actor that goes by `name`, or else their last.
    pub(super) fn find(log: &Log, name: &str) -> Result<Stretch, ReplayError> {
        let saved: BTreeSet<_> =
            events(log, Is::Contents).filter_map(|event| event.0.text("actor")).collect();
        let named = saved.iter().filter(|id| log.goes_by(id, name));
        let actors: FxHashSet<_> = named.filter_map(|id| Id::parse(id)).collect();
        let contents = Contents::of(log, &actors);
        let panicked: FxHashSet<_> = events(log, Is::Done)
            .filter(|done| done.text("panic").is_some())
            .filter_map(|done| done.id("by"))
            .collect();

        // Receipts are only added to a stretch, so one that has ended is kept whole, and a crash is a length of it.
        let (mut open, mut ended) = (FxHashMap::<Id, Progress>::default(), FxHashMap::default());
        let (mut last, mut crash) = (None, None);
        for event in log.events().filter(|event| !event.is_restated()).map(Logged) {
            let Some((actor, seq)) =
                event.id("at").filter(|at| actors.contains(at)).zip(event.number("seq"))
            else {
                continue;
            };
            let Progress { receipts, obstacle } = open.entry(actor).or_default();
            let msg = event.id("msg").filter(|_| event.kind() == Is::Receive);
            let refusal = msg.and_then(|msg| contents.bytes(log, what::REFUSAL, msg));
            let is_usable =
                refusal.is_none() && msg.is_some_and(|msg| contents.has(what::MESSAGE, msg));
            let is_next = receipts.last().is_some_and(|last| last.seq + 1 == seq);
            // The end of a run follows its `stopping`, which has ended the stretch.
            let has_failed = matches!(event.kind(), Is::Down | Is::Stop)
                && event.text("cause") == Some("failed");
            if let (false, Some(first)) = (is_usable && is_next, receipts.first()) {
                ended.insert(first.index, std::mem::take(receipts));
            }
            if let Some(deed) = refusal {
                *obstacle = Some((event.line(), String::from_utf8_lossy(&deed).into()));
            }
            let Some(msg) = msg else {
                let is_own = |&(own, _, _, last): &(Id, _, _, u64)| own == actor && last + 2 == seq;
                crash = last.filter(|last| has_failed && is_own(last)).map(Ok).or(crash);
                continue;
            };
            if is_usable && (is_next || contents.has(what::STATE, msg)) {
                receipts.push(Receipt { index: event.index(), msg, seq });
                (last, *obstacle) = (Some((actor, receipts[0].index, receipts.len(), seq)), None);
            }
            if panicked.contains(&msg) {
                let obstacle = || obstacle.clone().unwrap_or((event.line(), TOO_EARLY.into()));
                crash = Some(last.filter(|_| !receipts.is_empty()).ok_or_else(obstacle));
            }
        }

        let obstacle = open.values().filter_map(|it| it.obstacle.clone()).max();
        let (actor, first, length, _) = match crash.or(last.map(Ok)).or(obstacle.map(Err)) {
            Some(Ok(chosen)) => chosen,
            Some(Err((line, deed))) => {
                return Err(ReplayError::NotAlone { line, deed: Escaped(&deed).to_string() });
            }
            None => {
                let found = saved.iter().map(|id| log.title(id).into_owned().into()).collect();
                return Err(ReplayError::NoCheckpoint { actor: name.to_owned().into(), found });
            }
        };
        let mut receipts = ended
            .remove(&first)
            .or_else(|| Some(open.remove(&actor)?.receipts))
            .unwrap_or_default();
        receipts.truncate(length);
        let mut spawns =
            log.events().map(Logged).filter(|event| event.is(Is::Spawn, "child", actor));
        let name = spawns.find_map(|spawn| spawn.0.text("name")).unwrap_or(name).to_owned().into();
        Ok(Stretch { actor, name, receipts, contents })
    }

    pub(super) fn state(&self, log: &Log) -> Vec<u8> {
        self.contents.bytes(log, what::STATE, self.receipts[0].msg).unwrap_or_default()
    }

    pub(super) fn message(&self, log: &Log, msg: Id) -> Vec<u8> {
        self.contents.bytes(log, what::MESSAGE, msg).unwrap_or_default()
    }

    pub(super) fn outcome(&self, log: &Log, req: Id) -> Option<Vec<u8>> {
        self.contents.bytes(log, what::OUTCOME, req)
    }

    /// The events to be replayed, in the log's order, each with its activity: a handler or a branch of one.
    pub(super) fn events<'a>(&'a self, log: &'a Log) -> impl Iterator<Item = (Id, Logged<'a>)> {
        let mut own: FxHashSet<_> = self.receipts.iter().map(|receipt| receipt.msg).collect();
        log.events().skip(self.receipts[0].index).map(Logged).filter_map(move |event| {
            let by = event.id("by").filter(|by| own.contains(by))?;
            if event.kind() == Is::Spawn && event.text("kind") == Some("branch") {
                own.extend(event.id("child"));
            }
            self.is_own(event.kind(), |field| event.id(field), |field| event.0.text(field))
                .then_some((by, event))
        })
    }

    /// Whether a handler's event comes of its own code. Others come of the addresses and continuations that it uses,
    /// and their stand-ins need not have the same.
    pub(super) fn is_own<'a>(
        &self,
        kind: Is,
        id: impl Fn(&str) -> Option<Id>,
        text: impl Fn(&str) -> Option<&'a str>,
    ) -> bool {
        use Choice::*;
        match kind {
            Is::Reply | Is::Complaint => id("at") == Some(self.actor),
            Is::Signal => id("to") == Some(self.actor),
            Is::Spawn => text("kind") != Some("continuation"),
            Is::Choice => text("what")
                .and_then(Choice::from_word)
                .is_some_and(|choice| !matches!(choice, Busy | Live | Urgent | TurnedAway | Close)),
            Is::Send
            | Is::Full
            | Is::DeadLetter
            | Is::Resume
            | Is::GiveUp
            | Is::Await
            | Is::Done => true,
            Is::Wake | Is::Timeout | Is::Interrupt | Is::Input | Is::Io | Is::User => true,
            _ => false,
        }
    }
}

const TOO_EARLY: &str = "crashes with no checkpoint before that in the log";
