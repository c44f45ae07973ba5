//! The part of a log that a replay follows, indexed by who looks for what in it.

use std::ops::Deref;
use std::time::Duration;

use frontdesk_runtime::plumbing::{Choice, Expected, Refusal, Transfer};
use frontdesk_trace::log::{self, EventKind as Is, Log, Loss, Value};
use frontdesk_trace::plumbing::{IdExt, Operation, id_in, settled};
use frontdesk_trace::{Id, Name};
use rustc_hash::{FxHashMap as HashMap, FxHashSet as HashSet};

use super::lists::Lists;
#[cfg(feature = "checkpoint")]
use super::stretch::Stretch;
use super::{Cut, ReplayError};

/// How many of an activity's events are searched for its last wait.
const LOOK_BACK: usize = 64;

/// A recorded event.
#[derive(Clone, Copy, Debug)]
pub(super) struct Logged<'a>(pub(super) log::Event<'a>);

impl<'a> Deref for Logged<'a> {
    type Target = log::Event<'a>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl Logged<'_> {
    #[inline(always)]
    pub(super) fn id(self, field: &str) -> Option<Id> {
        id_in(self.0, field)
    }

    #[inline(always)]
    pub(super) fn number(self, field: &str) -> Option<u64> {
        match self.get(field)? {
            Value::Integer(number) => number.try_into().ok(),
            _ => None,
        }
    }

    #[inline(always)]
    pub(super) fn flag(self, field: &str) -> bool {
        self.get(field) == Some(Value::Bool(true))
    }

    /// Whether it is of this kind, and has this id in `field`.
    #[inline(always)]
    pub(super) fn is(self, kind: Is, field: &str, id: Id) -> bool {
        self.kind() == kind && self.id(field) == Some(id)
    }

    pub(super) fn is_about(self, choice: Choice) -> bool {
        self.kind() == Is::Choice && self.text("what") == Some(choice.word())
    }

    /// Its value, if it is this choice.
    pub(super) fn choice(self, choice: Choice, id: Option<Id>) -> Option<u64> {
        (self.is_about(choice) && self.id("id") == id).then(|| self.number("value").unwrap_or(0))
    }

    /// Whether the input that `field` numbers comes next, after `count` of them.
    pub(super) fn follows(self, field: &str, count: u64) -> bool {
        self.number(field).is_none_or(|number| count + 1 >= number)
    }

    /// How many events its serializer has had when it happens.
    pub(super) fn after(self) -> Option<u64> {
        self.number("after").or_else(|| self.number("seq")?.checked_sub(1))
    }

    /// The message with which its request came to a serializer.
    pub(super) fn message(self) -> Option<Id> {
        Logged(self.request()?.first(Is::Request)?).id("msg")
    }

    /// Why its message was turned away.
    pub(super) fn refusal(self) -> Refusal {
        match self.text("cause") {
            Some("closed") => Refusal::Closed,
            Some("stopped") | None => Refusal::Stopped,
            Some(word) => Refusal::Failure(word.to_owned().into()),
        }
    }

    /// All that a primitive is told of it.
    pub(super) fn expected(self) -> Expected {
        let index = |field| usize::try_from(self.number(field)?).ok();
        let read = || {
            Some(match self.kind() {
                Is::Choice => {
                    let what = Choice::from_word(self.text("what")?)?;
                    Expected::Choice(what, self.id("id"), self.number("value").unwrap_or(0))
                }
                Is::Send => Expected::Send(self.id("to")?),
                Is::Signal => Expected::Signal { to: self.id("to")?, turn: self.number("turn")? },
                Is::Full => Expected::Full(self.id("msg")?),
                Is::DeadLetter => Expected::Refused(self.id("msg")?, self.refusal()),
                Is::RunOut => Expected::RunOut,
                Is::Lookup => Expected::Lookup(self.id("found")),
                Is::Route => Expected::Route(index("worker")?),
                Is::Request => Expected::TimeLeft(Duration::from_nanos(self.number("left_ns")?)),
                Is::Input => Expected::Input,
                Is::Io => {
                    let [data, error] =
                        ["data", "error"].map(|field| self.text(field).map(Box::from));
                    let written =
                        self.number("length").map(|it| (it, self.number("hash").unwrap_or(0)));
                    let (more, waited) = (self.flag("more"), self.flag("waited"));
                    let transfer = Box::new(Transfer { data, written, error, more, waited });
                    Expected::Io(
                        self.id("socket")?,
                        Operation::from_word(self.text("op")?)?,
                        transfer,
                    )
                }
                Is::Conclude => {
                    Expected::Conclusion { txn: self.id("txn")?, guard: index("guard") }
                }
                _ => Expected::Other,
            })
        };
        read().unwrap_or(Expected::Other)
    }
}

/// What tells an event from all others, in a log and in a replay alike.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Place {
    By(Id, u64),
    At(Id, u64),
    /// One of a serializer's control inputs, by its `turn`.
    Control(Id, u64),
    /// An actor's running out of mail, after so many events.
    RunOut(Id, u64),
}

impl Logged<'_> {
    fn place(self) -> Option<Place> {
        let by = || Some(Place::By(self.id("by")?, self.number("n")?));
        let at = || Some(Place::At(self.id("at")?, self.number("seq")?));
        by().or_else(at).or_else(|| Place::of(self.kind(), |it| self.id(it), |it| self.number(it)))
    }
}

impl Place {
    #[inline(always)]
    pub(super) fn of(
        kind: Is,
        id: impl Fn(&str) -> Option<Id>,
        number: impl Fn(&str) -> Option<u64>,
    ) -> Option<Place> {
        let by = || Some(Place::By(id("by")?, number("n")?));
        let at = || Some(Place::At(id("at")?, number("seq")?));
        let between = || match kind {
            Is::RunOut => Some(Place::RunOut(id("at")?, number("after")?)),
            _ if is_control(kind) => Some(Place::Control(id("at")?, number("turn")?)),
            _ => None,
        };
        by().or_else(at).or_else(between)
    }
}

/// Whether it is an event of a serializer that stands between two of those that have a `seq`.
pub(super) fn is_control(kind: Is) -> bool {
    matches!(kind, Is::Close | Is::Withdraw | Is::Dismiss | Is::Tick | Is::Drain | Is::Adjust)
}

/// Whether code outside the system can cause such an event without changing the run.
pub(super) fn is_harmless(kind: Is) -> bool {
    matches!(kind, Is::SystemStart | Is::Await | Is::Lookup | Is::Contents | Is::User | Is::Unknown)
}

pub(super) struct Index {
    pub(super) log: Log,
    pub(super) node: Name,
    pub(super) incarnation: u64,
    pub(super) system: Id,
    /// For each event of the log, whether it is to be replayed.
    pub(super) is_replayed: Vec<bool>,
    pub(super) cut: Option<Cut>,
    /// Every activity ends in it, so any other event is a divergence.
    pub(super) is_complete: bool,
    /// If one actor is replayed alone. Its activities' events are then numbered without those that are not its own.
    #[cfg(feature = "checkpoint")]
    pub(super) stretch: Option<Stretch>,
    tables: Tables,
}

#[derive(Default)]
struct Tables {
    places: Places,
    /// By request: its entry, its departures and its cancellation.
    gains: Lists,
    /// By transaction: the event of a channel in which it met another.
    meetings: HashMap<Id, usize>,
    /// By serializer or actor: see [`Index::unrequested`].
    unrequested: Lists,
    /// The messages that got to where they were sent.
    arrived: HashSet<Id>,
    /// By message to a family: the actor that got it.
    receivers: HashMap<Id, Id>,
    /// See [`Index::postponed`].
    postponed: HashMap<usize, usize>,
}

#[derive(Default)]
struct Places {
    by: Lists,
    at: Lists,
    others: HashMap<Place, usize>,
}

impl Places {
    fn insert(&mut self, place: Place, event: usize) {
        let is_listed = match place {
            Place::By(by, n) => self.by.add(by, Some(n), event),
            Place::At(at, seq) => self.at.add(at, Some(seq), event),
            _ => false,
        };
        if !is_listed {
            self.others.insert(place, event);
        }
    }

    #[inline]
    fn get(&self, place: Place) -> Option<usize> {
        let nth = |list: &[u32], number: u64| {
            Some(*list.get(usize::try_from(number.checked_sub(1)?).ok()?)? as usize)
        };
        let listed = match place {
            Place::By(by, n) => nth(self.by.get(by), n),
            Place::At(at, seq) => nth(self.at.get(at), seq),
            _ => None,
        };
        listed.or_else(|| self.others.get(&place).copied())
    }
}

impl Index {
    pub(super) fn new(log: Log, node: Option<&str>) -> Result<Index, ReplayError> {
        if log.window().is_some_and(|window| window.begins_late) {
            return Err(ReplayError::Window);
        }
        let (node, incarnation) = find_system(&log, node)?;
        let system = Id::root(&node, incarnation);
        let (is_replayed, cut) = select(&log, system)?;
        let mut index = Index::empty(log, node, incarnation);
        (index.is_complete, index.is_replayed, index.cut) = (cut.is_none(), is_replayed, cut);
        index.fill();
        index.tables.postponed = index.postponements();
        Ok(index)
    }

    fn empty(log: Log, node: Name, incarnation: u64) -> Index {
        Index {
            system: Id::root(&node, incarnation),
            is_replayed: Vec::new(),
            log,
            node,
            incarnation,
            cut: None,
            is_complete: false,
            #[cfg(feature = "checkpoint")]
            stretch: None,
            tables: Tables::default(),
        }
    }

    #[cfg(feature = "checkpoint")]
    pub(super) fn of_stretch(log: Log, stretch: Stretch) -> Index {
        let mut index = Index::empty(log, "alone".into(), 0);
        index.is_replayed = vec![false; index.log.events().len()];
        for (by, event) in stretch.events(&index.log) {
            index.tables.places.by.add(by, None, event.index());
            index.is_replayed[event.index()] = true;
        }
        index.tables.places.by.close();
        Index { stretch: Some(stretch), ..index }
    }

    pub(super) fn is_alone(&self) -> bool {
        #[cfg(feature = "checkpoint")]
        return self.stretch.is_some();
        #[cfg(not(feature = "checkpoint"))]
        false
    }

    fn fill(&mut self) {
        let (log, Tables { places, gains, meetings, unrequested, arrived, receivers, .. }) =
            (&self.log, &mut self.tables);
        let (mut destinations, mut unfinished) = (HashMap::default(), 0_i64);
        for event in log.events().filter(|event| self.is_replayed[event.index()]).map(Logged) {
            let (index, kind) = (event.index(), event.kind());
            let place = event.place();
            place.into_iter().for_each(|place| places.insert(place, index));
            if let (Some(Place::By(..)), Some(at), Some(seq)) =
                (place, event.id("at"), event.number("seq"))
            {
                places.insert(Place::At(at, seq), index);
            }
            // An input whose steps had events is an event of the serializer's own activity too.
            let is_input = matches!(kind, Is::Entry | Is::LeaveCrowd | Is::Cancel)
                || is_control(kind) && kind != Is::Adjust;
            if is_input && let (Some(at), Some(turn)) = (event.id("at"), event.number("turn")) {
                places.insert(Place::Control(at, turn), index);
            }
            let push = |lists: &mut Lists, key: Option<Id>| {
                key.into_iter().for_each(|key| _ = lists.add(key, None, index));
            };
            if let Is::Entry | Is::LeaveCrowd | Is::Cancel = kind {
                push(gains, event.id("req"));
            }
            let receiver = match kind {
                Is::Receive => event.id("at"),
                Is::DeadLetter => event.id("to"),
                Is::Verdict => event.id("child"),
                _ => None,
            };
            if let Some((msg, receiver)) = event.id("msg").zip(receiver)
                && destinations.get(&msg).is_some_and(|&to| to != receiver)
            {
                receivers.insert(msg, receiver);
            }
            match kind {
                Is::Close | Is::Withdraw | Is::Tick | Is::Drain | Is::Cancel => {
                    push(unrequested, event.id("at"))
                }
                Is::Send => destinations.extend(event.id("msg").zip(event.id("to"))),
                Is::Receive => arrived.extend(event.id("msg")),
                Is::Rendezvous | Is::PassOn => {
                    let sender = event.id("sender").filter(|_| kind == Is::Rendezvous);
                    meetings.extend(
                        sender.into_iter().chain(event.id("receiver")).map(|txn| (txn, index)),
                    );
                }
                Is::Done => unfinished -= 1,
                _ => {}
            }
            // A serializer's own activity has no `done`, so it is not counted.
            if let Some(Place::By(activity, 1)) = place.filter(|_| !is_input) {
                unfinished += 1;
                let to = destinations.remove(&activity);
                if to.is_some()
                    && arrived.insert(activity)
                    && !matches!(kind, Is::Request | Is::Outbound)
                {
                    push(unrequested, receiver.or(to));
                }
            }
        }
        [&mut places.by, &mut places.at, gains, unrequested].into_iter().for_each(Lists::close);
        self.is_complete &= unfinished == 0;
    }

    fn postponements(&self) -> HashMap<usize, usize> {
        let mut postponed = HashMap::default();
        for event in self.log.events().filter(|event| self.is_replayed[event.index()]).map(Logged) {
            if !matches!(event.kind(), Is::Lookup | Is::Request | Is::Conclude) {
                continue;
            }
            let (Some(by), Some(n)) = (event.id("by"), event.number("n")) else { continue };
            let has_succeeded = || match event.kind() {
                Is::Conclude => event.text("outcome") == Some("received"),
                _ => self
                    .find(Place::By(by, n + 1))
                    .is_some_and(|next| next.kind() == Is::ResourceRequest),
            };
            if event.text("found").is_none() && !(event.flag("at_once") && has_succeeded()) {
                continue;
            }
            let earlier = (1..n).rev().take(LOOK_BACK).filter_map(|n| self.find(Place::By(by, n)));
            let waited = earlier.filter(|earlier| !earlier.flag("at_once")).find(|earlier| {
                use Is::*;
                matches!(
                    earlier.kind(),
                    Resume | Wake | Timeout | Await | Send | ResourceRequest | Input | Adjust
                ) || earlier.kind() == Conclude && !earlier.flag("dropped")
            });
            let first = self.find(Place::By(by, 1)).filter(|_| n <= LOOK_BACK as u64);
            let receipt =
                first.and_then(|first| first.causes().find(|cause| cause.kind() == Is::Receive));
            if let Some(earlier) = waited.or(receipt.map(Logged)).or(first) {
                postponed.entry(earlier.index()).or_insert(event.index());
            }
        }
        postponed
    }

    /// A look-up or a `try_` request that succeeded needs what others did just before, and cannot
    /// wait for that. So its activity's last wait before it lasts until its own place in the log.
    pub(super) fn postponed(&self, index: usize) -> Option<usize> {
        self.tables.postponed.get(&index).copied()
    }

    pub(super) fn event(&self, index: usize) -> Option<Logged<'_>> {
        self.log.event(index).map(Logged)
    }

    pub(super) fn find(&self, place: Place) -> Option<Logged<'_>> {
        self.event(self.tables.places.get(place)?)
    }

    fn all<'a>(&'a self, list: &'a [u32]) -> impl Iterator<Item = Logged<'a>> {
        list.iter().filter_map(|&index| self.event(index as usize))
    }

    pub(super) fn gains(&self, req: Id) -> impl Iterator<Item = Logged<'_>> {
        self.all(self.tables.gains.get(req))
    }

    pub(super) fn meeting(&self, txn: Id) -> Option<Logged<'_>> {
        self.event(*self.tables.meetings.get(&txn)?)
    }

    /// What happened at a serializer or an actor without anyone's having to ask for it in a replay:
    /// closing, ticks, cancellations and withdrawals, and the first event of each message that
    /// ended there unhandled.
    pub(super) fn unrequested(&self, at: Id) -> Vec<Logged<'_>> {
        self.all(self.tables.unrequested.get(at)).collect()
    }

    /// Whether the root scope ends in it.
    pub(super) fn has_returned(&self) -> bool {
        let mut events = (1..).map_while(|n| self.find(Place::By(self.system.child(1), n)));
        events.any(|event| event.kind() == Is::Done)
    }

    pub(super) fn has_arrived(&self, msg: Id) -> bool {
        self.tables.arrived.contains(&msg) || self.receiver(msg).is_some()
    }

    pub(super) fn receiver(&self, msg: Id) -> Option<Id> {
        self.tables.receivers.get(&msg).copied()
    }
}

fn find_system(log: &Log, wanted: Option<&str>) -> Result<(Name, u64), ReplayError> {
    let starts = log.events().filter(|event| event.kind() == Is::SystemStart).map(Logged);
    let systems: Vec<(Name, u64)> = starts
        .filter_map(|event| {
            Some((event.text("node")?.to_owned().into(), event.number("incarnation")?))
        })
        .collect();
    let mut chosen =
        systems.iter().filter(|(node, _)| wanted.is_none_or(|wanted| **node == *wanted));
    match (chosen.next(), chosen.next()) {
        (Some(system), None) => Ok(system.clone()),
        _ => Err(ReplayError::NotOneSystem(systems.into_iter().map(|(node, _)| node).collect())),
    }
}

/// How many of a log's first events have all their causes among them.
///
/// A signal is recorded after it has been sent. So a log that is cut off may have what an actor did
/// about one, and not the signal.
fn followable(log: &Log) -> usize {
    let mut end = settled(log);
    while !log.losses().is_empty() || log.window().is_some() {
        let events = || log.events().take(end).map(Logged);
        let change = |event: Logged<'_>| {
            Some((event.id("to").or(event.id("child")).or(event.id("at")), event.number("turn")?))
        };
        let changes: HashSet<_> = events().filter_map(change).collect();
        let closing = |event: Logged<'_>| match (event.kind(), event.text("signal")) {
            (Is::RunOut, _) => event.id("at"),
            (Is::Signal, Some("close" | "run-out")) => event.id("to"),
            _ => None,
        };
        let closed: HashSet<_> = events().filter_map(closing).collect();
        let lacks_cause = |event: &Logged<'_>| {
            let seen = |choice| event.choice(choice, event.id("id"));
            let turn = seen(Choice::WindDown).or_else(|| seen(Choice::Passivate));
            // A child's end takes no turn, nor does the refusal of its mail.
            let ended = match event.kind() {
                Is::Stop if event.number("turn").is_none() => event.id("at"),
                Is::DeadLetter if event.text("cause") == Some("refused") => event.id("to"),
                _ => None,
            };
            turn.is_some_and(|turn| turn > 0 && !changes.contains(&(event.id("id"), turn)))
                || ended.is_some_and(|at| !closed.contains(&at))
        };
        let Some(first) = events().find(lacks_cause) else { break };
        end = first.index();
    }
    end
}

/// Marks the events of `system`, up to the first that no replay can cause.
fn select(log: &Log, system: Id) -> Result<(Vec<bool>, Option<Cut>), ReplayError> {
    let (mut is_replayed, root) = (vec![false; log.events().len()], system.child(1));
    let (mut has_returned, mut cut) = (false, None);
    let root_spawn = log.events().map(Logged).find(|event| event.is(Is::Spawn, "child", root));
    for event in log.events().take(followable(log)).map(Logged) {
        let (kind, line) = (event.kind(), event.line());
        if let Some(Cut::Teardown { line: end }) = cut
            && line > end
        {
            continue;
        }
        let foreign = || ReplayError::Foreign { line, event: event.to_string() };
        let Some(of) = event.id("sys") else {
            // A serializer or a channel that was made outside, and is used inside.
            let user = event
                .id("req")
                .or(event.id("txn"))
                .filter(|_| matches!(kind, Is::Entry | Is::Offer));
            if user.is_some_and(|user| !user.is_foreign()) {
                return Err(foreign());
            }
            continue;
        };
        if of != system {
            continue;
        }
        if event.place().is_some() {
            is_replayed[event.index()] = true;
            has_returned |= event.is(Is::Done, "by", root);
        } else if kind == Is::Teardown {
            cut = Some(Cut::Teardown { line });
            // A paused clock can be behind the one on which the root scope was made. Then only
            // the lines tell what came first.
            if root_spawn.is_none_or(|spawn| spawn.index() < event.index()) {
                break;
            }
        } else if !is_harmless(kind) && !event.is(Is::Spawn, "child", root) {
            cut = Some(has_returned.then_some(Cut::Outside { line }).ok_or_else(foreign)?);
            break;
        }
    }
    let line = log.events().map(|event| event.line()).max().unwrap_or(1);
    let loss = log.losses().first().cloned().or(log.window().map(|_| Loss::NoEnd { line }));
    Ok((is_replayed, cut.or(loss.map(Cut::Lost))))
}
