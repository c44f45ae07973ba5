//! The messages that one actor can be replayed with, and which events of their handlers it has when it is alone.

use std::collections::BTreeSet;

use frontdesk_runtime::plumbing::{Choice, what};
use frontdesk_trace::log::{EventKind as Is, Log};
use frontdesk_trace::plumbing::{Escaped, IdExt, bytes_of};
use frontdesk_trace::{Id, Name};
use rustc_hash::{FxHashMap, FxHashSet};

use super::index::Logged;
use super::{Cut, ReplayError};

/// One run's receipts in a row, from a checkpoint on.
pub(super) struct Stretch {
    pub(super) actor: Id,
    pub(super) name: Name,
    /// There is at least one.
    pub(super) receipts: Vec<Receipt>,
    pub(super) cut: Option<Cut>,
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

/// Where a stretch ends: its actor, the index of its first receipt, and how many it has.
type End = (Id, usize, usize);

/// The line of a receipt that cannot be replayed, and what the actor does there.
type Obstacle = (usize, String);

/// One actor, as far as the log has been read.
#[derive(Default)]
struct Progress {
    /// Those in a row since a checkpoint, if there are any.
    receipts: Vec<Receipt>,
    /// The `seq` of its last receipt, and whether a replay can get there.
    last: Option<(u64, Result<End, Obstacle>)>,
}

/// The stretches of some actors, and what to choose among them.
#[derive(Default)]
struct Search {
    open: FxHashMap<Id, Progress>,
    /// By the index of the first receipt.
    ended: FxHashMap<usize, Vec<Receipt>>,
    crash: Option<Result<End, Obstacle>>,
    last_end: Option<End>,
    /// What has come since that.
    obstacle: Option<Obstacle>,
}

impl Search {
    fn of(log: &Log, actors: &FxHashSet<Id>, contents: &Contents) -> Search {
        let panics = events(log, Is::Done).filter(|done| done.text("panic").is_some());
        let panicked: FxHashSet<_> = panics.filter_map(|done| done.id("by")).collect();
        let mut search = Search::default();
        for event in log.events().filter(|event| !event.is_restated()).map(Logged) {
            let Some((actor, seq)) =
                event.id("at").filter(|at| actors.contains(at)).zip(event.number("seq"))
            else {
                continue;
            };
            let Progress { receipts, last } = search.open.entry(actor).or_default();
            let Some(msg) = event.id("msg").filter(|_| event.kind() == Is::Receive) else {
                // A run's `stopping` stands between its last receipt and its end.
                let has_failed = matches!(event.kind(), Is::Down | Is::Stop)
                    && event.text("cause") == Some("failed");
                let cause = last.take_if(|(before, _)| has_failed && *before + 2 == seq);
                search.crash = cause.map(|(_, reach)| reach).or(search.crash);
                continue;
            };
            let refusal = contents.bytes(log, what::REFUSAL, msg);
            let is_usable = refusal.is_none() && contents.has(what::MESSAGE, msg);
            let goes_on = is_usable && receipts.last().is_some_and(|last| last.seq + 1 == seq);
            if let (false, Some(first)) = (goes_on, receipts.first()) {
                search.ended.insert(first.index, std::mem::take(receipts));
            }
            let reach = if goes_on || is_usable && contents.has(what::STATE, msg) {
                receipts.push(Receipt { index: event.index(), msg, seq });
                Ok((actor, receipts[0].index, receipts.len()))
            } else {
                let refusal =
                    refusal.map(|deed| Escaped(&String::from_utf8_lossy(&deed)).to_string());
                let earlier = last.take().and_then(|(_, reach)| reach.err());
                Err(refusal
                    .map(|deed| (event.line(), deed))
                    .or(earlier)
                    .unwrap_or((event.line(), TOO_EARLY.into())))
            };
            search.last_end = reach.as_ref().ok().copied().or(search.last_end);
            search.obstacle = reach.clone().err();
            search.crash = panicked.contains(&msg).then(|| reach.clone()).or(search.crash);
            *last = Some((seq, reach));
        }
        search
    }
}

impl Stretch {
    /// That of the last crash of any actor that goes by `name`, or else their last.
    pub(super) fn find(log: &Log, name: &str) -> Result<Stretch, ReplayError> {
        let saved: BTreeSet<_> =
            events(log, Is::Contents).filter_map(|event| event.0.text("actor")).collect();
        let named = saved.iter().filter(|id| log.goes_by(id, name));
        let actors: FxHashSet<_> = named.filter_map(|id| Id::parse(id)).collect();
        let contents = Contents::of(log, &actors);
        let Search { mut open, mut ended, crash, last_end, obstacle } =
            Search::of(log, &actors, &contents);
        let obstacle = obstacle.filter(|_| crash.is_none());
        let (actor, first, length) = match crash.or(last_end.map(Ok)).or(obstacle.clone().map(Err))
        {
            Some(end) => end.map_err(|(line, deed)| ReplayError::NotAlone { line, deed })?,
            None => {
                let found = saved.iter().map(|id| log.title(id).into_owned().into()).collect();
                return Err(ReplayError::NoCheckpoint { actor: name.to_owned().into(), found });
            }
        };
        let receipts = ended.remove(&first).or_else(|| Some(open.remove(&actor)?.receipts));
        let mut receipts = receipts.expect("a stretch is open or has ended");
        receipts.truncate(length);

        let Receipt { index, msg, .. } = receipts[length - 1];
        let mut rest = log.events().skip(index).map(Logged);
        let line = rest.next().map_or(0, |receipt| receipt.line());
        let end =
            rest.find(|event| event.is(Is::Done, "by", msg) || event.is(Is::Interrupt, "by", msg));
        let unfinished =
            end.is_none_or(|end| end.kind() != Is::Done).then_some(Cut::Unfinished { line });
        let cut = obstacle.map(|(line, deed)| Cut::NotAlone { line, deed });
        let cut = log.losses().first().cloned().map(Cut::Lost).or(unfinished).or(cut);
        let mut spawns =
            log.events().map(Logged).filter(|event| event.is(Is::Spawn, "child", actor));
        let name = spawns.find_map(|spawn| spawn.0.text("name")).unwrap_or(name).to_owned().into();
        Ok(Stretch { actor, name, receipts, cut, contents })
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

const TOO_EARLY: &str = "has no checkpoint in the log before this message";
