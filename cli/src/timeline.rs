//! A log as people picture it: who was where, from which event until which.
//!
//! Each actor, family of keyed actors, serializer, channel and task has a *lane*. What is there at the same time, such as the
//! members of a crowd, is dealt to *tracks* from 1 up. Track 0 has the lane's other events.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap, HashSet};
use std::fmt;

use frontdesk_trace::log::{Admission, Event, EventKind as Is, Log, Value};
use frontdesk_trace::plumbing::{Class, Fields, Visit, follows_gap};
use frontdesk_trace::{Discipline, Kind};

pub(crate) struct Timeline<'a> {
    pub(crate) lanes: Vec<Lane<'a>>,
    /// For each event.
    pub(crate) seats: Vec<Seat>,
    /// In the order of their starts.
    pub(crate) spans: Vec<Span<'a>>,
}

pub(crate) struct Lane<'a> {
    /// Empty for the lane of what happens outside any system.
    pub(crate) id: &'a str,
    pub(crate) title: Cow<'a, str>,
    pub(crate) role: Role,
    /// The highest track.
    pub(crate) tracks: u32,
    /// How many of them have been used since the last gap.
    taken: u32,
    free: BinaryHeap<Reverse<u32>>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Role {
    Serializer,
    Channel,
    Actor,
    Task,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Seat {
    pub(crate) lane: u32,
    pub(crate) track: u32,
}

pub(crate) struct Span<'a> {
    pub(crate) seat: Seat,
    pub(crate) stay: Stay<'a>,
    pub(crate) start: Event<'a>,
    /// `None` if it lasts beyond the log.
    pub(crate) end: Option<Event<'a>>,
    /// For an offer on a channel, the title of its maker's lane.
    maker: Option<Cow<'a, str>>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Stay<'a> {
    Queue(&'a str),
    Crowd(&'a str),
    /// Sent to an actor and not yet taken, which includes waiting for room.
    Mailbox,
    Handler,
}

impl<'a> Stay<'a> {
    /// What kind of place it is, and the place's name if it has one.
    pub(crate) fn words(self) -> (&'static str, Option<&'a str>) {
        match self {
            Stay::Queue(name) => ("queue", Some(name)),
            Stay::Crowd(name) => ("crowd", Some(name)),
            Stay::Mailbox => ("mailbox", None),
            Stay::Handler => ("handling", None),
        }
    }
}

impl<'a> Span<'a> {
    /// Its request's class at a serializer.
    pub(crate) fn class(&self) -> &'a str {
        if self.start.is_downgrade() {
            return Class::Read.word();
        }
        self.start.request().and_then(Visit::of).map_or(Class::Use, Visit::class).word()
    }

    /// Its label, or else its message's type and the start of its request's id.
    pub(crate) fn title(&self) -> String {
        let Some(request) = self.start.request() else {
            return Value::Text(self.maker.as_deref().unwrap_or_default()).to_string();
        };
        let sent = |receipt: Event<'a>| receipt.causes().find(|cause| cause.kind() == Is::Send);
        let send = match self.stay {
            Stay::Mailbox => Some(self.start),
            Stay::Handler => sent(self.start),
            _ if request.label().is_some() => None,
            _ => request.first(Is::Request).and_then(sent),
        };
        match send.map(|send| (send.label(), send.message_type())) {
            Some((Some(label), _)) => Value::Text(label).to_string(),
            Some((_, Some(name))) => format!("{} {request}", Value::Text(bare_name(name))),
            _ => request.to_string(),
        }
    }

    /// Its order among those in its queue.
    pub(crate) fn rank(&self) -> (i128, usize) {
        match self.start.priority() {
            Some(priority) => (priority.into(), self.start.index()),
            _ if self.start.discipline() == Some(Discipline::NewestFirst) => {
                (-(self.start.index() as i128), 0)
            }
            _ => (0, self.start.index()),
        }
    }
}

/// The causes of an event, less those of an ending that only repeat the way its request came.
pub(crate) fn arrows_to(event: Event<'_>) -> impl Iterator<Item = Event<'_>> {
    let is_ending = matches!(event.kind(), Is::Reply | Is::Complaint | Is::ResourceReply);
    let latest = event.causes().max_by_key(|cause| cause.index()).filter(|_| is_ending);
    event.causes().filter(move |cause| !latest.is_some_and(|latest| cause.precedes(latest)))
}

/// An event as `replay` and `view` show it. A `cancel` that was a refusal says so, and a
/// supervisor's own message goes by its label alone, since its type is private.
pub(crate) struct Caption<'a>(pub(crate) Event<'a>);

impl fmt::Display for Caption<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Caption(event) = *self;
        let is_private =
            |name: &&str| name.starts_with("frontdesk_runtime::services::supervisor::");
        if let Some(name) = event.message_type().filter(is_private)
            && event.label().is_some()
        {
            return f.write_str(&event.to_string().replacen(
                &format!(" message_type={name}"),
                "",
                1,
            ));
        }
        let request = event.request().filter(|_| event.kind() == Is::Cancel);
        let refused = request.filter(|request| request.admission() == Some(Admission::Refused));
        match refused.and_then(|request| request.first(Is::Complaint)?.cause()) {
            Some(cause) => write!(f, "{event} (refused: {})", Value::Text(cause)),
            None => event.fmt(f),
        }
    }
}

/// A type's name without its path and parameters.
fn bare_name(name: &str) -> &str {
    name.split('<').next().and_then(|path| path.rsplit("::").next()).unwrap_or(name)
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Change {
    Start,
    End,
}

impl<'a> Timeline<'a> {
    pub(crate) fn new(log: &'a Log) -> Timeline<'a> {
        let (lanes, seats, spans) = Default::default();
        let (homes, visits, open, offers) = Default::default();
        let mut builder = Builder {
            log,
            timeline: Timeline { lanes, seats, spans },
            homes,
            visits,
            open,
            offers,
            in_use: Vec::new(),
            families: families(log),
        };
        log.events().for_each(|event| builder.add(event));
        let mut timeline = builder.timeline;
        // To pass through a queue without giving up possession to anyone else is not to wait.
        timeline.spans.retain(|span| {
            let is_next = |end: Event<'_>| {
                end.kind() == Is::Established && end.seq().map(|seq| seq - 1) == span.start.seq()
            };
            !span.end.is_some_and(is_next)
        });
        timeline
    }

    /// Each start and end of a span, in the order of their events.
    pub(crate) fn changes(&self) -> Vec<(Event<'a>, Change, &Span<'a>)> {
        let ends = self.spans.iter().filter_map(|span| Some((span.end?, Change::End, span)));
        let mut changes: Vec<_> =
            ends.chain(self.spans.iter().map(|span| (span.start, Change::Start, span))).collect();
        // One that begins just before a gap ends with the same event.
        let is_last =
            |change, span: &Span<'_>| change == Change::End && span.end == Some(span.start);
        changes.sort_by_key(|&(event, change, span)| (event.index(), is_last(change, span)));
        changes
    }
}

struct Builder<'a> {
    /// The lanes that have had a track taken since the last gap.
    in_use: Vec<u32>,
    log: &'a Log,
    timeline: Timeline<'a>,
    /// Where the events of each actor, serializer and activity go.
    homes: HashMap<&'a str, Seat>,
    /// The family of each keyed actor.
    families: HashMap<&'a str, &'a str>,
    /// The seat of each request that is at a serializer.
    visits: HashMap<&'a str, Seat>,
    /// The span that each of these is in the middle of.
    open: HashMap<Subject<'a>, usize>,
    /// The spans of each transaction that waits at channels.
    offers: HashMap<&'a str, Vec<usize>>,
}

#[derive(PartialEq, Eq, Hash)]
enum Subject<'a> {
    Visitor(&'a str),
    /// A request has one message under way at a time.
    Mail(usize),
    Handler(&'a str),
}

/// An id that is missing counts as the empty one, which is that of the lane outside any system.
fn or_empty(text: Option<&str>) -> &str {
    text.unwrap_or("")
}

/// A window may lack an actor's spawn, and then its mail tells.
fn families(log: &Log) -> HashMap<&str, &str> {
    let (mut families, mut actors) = (HashSet::new(), HashMap::new());
    for event in log.events() {
        let (actor, family) = match event.kind() {
            Is::Spawn if event.spawned() == Some(Kind::Family) => {
                families.extend(event.child());
                continue;
            }
            Is::Spawn => (event.child(), event.by()),
            Is::Receive if !families.is_empty() => {
                (event.at(), event.causes().find(|it| it.kind() == Is::Send).and_then(|it| it.to()))
            }
            _ => continue,
        };
        actors.extend(actor.zip(family.filter(|family| families.contains(family))));
    }
    actors
}

fn role_of(kind: Option<Kind>) -> Role {
    match kind {
        Some(Kind::Serializer) => Role::Serializer,
        Some(Kind::Channel) => Role::Channel,
        Some(Kind::Root | Kind::Task | Kind::Door | Kind::Branch | Kind::Continuation) => {
            Role::Task
        }
        _ => Role::Actor,
    }
}

impl<'a> Builder<'a> {
    fn home(&mut self, id: &'a str, role: Role) -> Seat {
        let id = self.families.get(id).copied().unwrap_or(id);
        *self.homes.entry(id).or_insert_with(|| {
            let title = if id.is_empty() { "outside".into() } else { self.log.title(id) };
            self.timeline.lanes.push(Lane {
                id,
                title,
                role,
                tracks: 0,
                taken: 0,
                free: BinaryHeap::new(),
            });
            Seat { lane: self.timeline.lanes.len() as u32 - 1, track: 0 }
        })
    }

    fn take_track(&mut self, seat: Seat) -> Seat {
        let Lane { tracks, taken, free, .. } = &mut self.timeline.lanes[seat.lane as usize];
        self.in_use.extend((*taken == 0).then_some(seat.lane));
        let Reverse(track) = free.pop().unwrap_or(Reverse(*taken + 1));
        (*tracks, *taken) = (track.max(*tracks), track.max(*taken));
        Seat { track, ..seat }
    }

    fn free_track(&mut self, seat: Seat) {
        self.timeline.lanes[seat.lane as usize].free.push(Reverse(seat.track));
    }

    fn start(&mut self, subject: Subject<'a>, seat: Seat, stay: Stay<'a>, start: Event<'a>) {
        let unended = self.open.insert(subject, self.timeline.spans.len());
        unended.into_iter().for_each(|span| self.timeline.spans[span].end = Some(start));
        self.timeline.spans.push(Span { seat, stay, start, end: None, maker: None });
    }

    fn end(&mut self, subject: &Subject<'a>, end: Event<'a>) -> Option<Seat> {
        let span = &mut self.timeline.spans[self.open.remove(subject)?];
        span.end = Some(end);
        Some(span.seat)
    }

    /// Nothing is known to last through the gap before `next`. What does is restated.
    fn end_all(&mut self, next: Event<'a>) {
        let last = next.index().checked_sub(1).and_then(|index| self.log.event(index));
        let offers = self.offers.drain().flat_map(|(_, spans)| spans);
        let open: Vec<_> = self.open.drain().map(|(_, span)| span).chain(offers).collect();
        open.into_iter().for_each(|span| self.timeline.spans[span].end = last);
        self.visits.clear();
        for lane in self.in_use.drain(..) {
            let lane = &mut self.timeline.lanes[lane as usize];
            (lane.taken, lane.free) = (0, BinaryHeap::new());
        }
    }

    fn add(&mut self, event: Event<'a>) {
        if follows_gap(event) {
            self.end_all(event);
        }
        let seat = match event.kind() {
            // Who did these is not known.
            Is::Spawn if event.is_restated() => {
                self.home(or_empty(event.child()), role_of(event.spawned()))
            }
            Is::Send if event.is_restated() => self.home(or_empty(event.to()), Role::Actor),
            Is::Offer if event.is_restated() => self.home(or_empty(event.at()), Role::Channel),
            Is::Entry
            | Is::Guarantee
            | Is::Established
            | Is::Cancel
            | Is::JoinCrowd
            | Is::LeaveCrowd
            | Is::Exit => self.visit(event),
            Is::Receive => {
                let actor = self.home(or_empty(event.at()), Role::Actor);
                let seat = self.take_track(actor);
                self.homes.insert(or_empty(event.msg()), seat);
                self.start(Subject::Handler(or_empty(event.msg())), seat, Stay::Handler, event);
                seat
            }
            Is::Offer | Is::Conclude => self.home(or_empty(event.by()), Role::Task),
            Is::Rendezvous | Is::PassOn | Is::Discard => {
                self.home(or_empty(event.at()), Role::Channel)
            }
            _ => match (event.by(), event.at()) {
                (Some(by), _) => self.home(by, Role::Task),
                (None, Some(at)) if event.kind() == Is::RunOut => self.home(at, Role::Actor),
                (None, Some(at)) if event.kind() != Is::Arrive => self.home(at, Role::Serializer),
                _ => self.home("", Role::Task),
            },
        };
        self.timeline.seats.push(seat);

        let mail = event.request().map(|request| Subject::Mail(request.index()));
        match (event.kind(), mail) {
            (Is::Spawn, _) => match event.spawned() {
                Some(Kind::Branch | Kind::Continuation) => {
                    _ = self.homes.insert(or_empty(event.child()), seat)
                }
                kind => _ = self.home(or_empty(event.child()), role_of(kind)),
            },
            (Is::Send, Some(mail)) => {
                let to = self.home(or_empty(event.to()), Role::Actor);
                self.homes.insert(or_empty(event.msg()), to);
                if self.timeline.lanes[to.lane as usize].role == Role::Actor {
                    self.start(mail, to, Stay::Mailbox, event);
                }
            }
            (
                Is::Receive | Is::Full | Is::DeadLetter | Is::Outbound | Is::Complaint,
                Some(mail),
            ) => _ = self.end(&mail, event),
            (Is::Entry, _) if event.is_restated() => {
                self.homes.entry(or_empty(event.req())).or_insert(Seat { track: 0, ..seat });
            }
            (Is::Discard, _) => _ = self.homes.insert(or_empty(event.sender()), seat),
            (Is::Offer, _) => self.offer(event, seat),
            (Is::Rendezvous | Is::PassOn | Is::Conclude, _) => {
                [event.sender(), event.receiver(), event.txn()]
                    .map(or_empty)
                    .into_iter()
                    .for_each(|txn| self.decide(txn, event));
            }
            (Is::Done, _) => {
                if let Some(seat) = self.end(&Subject::Handler(or_empty(event.by())), event) {
                    self.free_track(seat);
                    self.homes.insert(or_empty(event.by()), Seat { track: 0, ..seat });
                }
            }
            _ => {}
        }
    }

    fn offer(&mut self, start: Event<'a>, maker: Seat) {
        let channel = self.home(or_empty(start.at()), Role::Channel);
        let stay = Stay::Queue(if start.is_output() { "senders" } else { "receivers" });
        let (seat, maker) =
            (self.take_track(channel), self.timeline.lanes[maker.lane as usize].title.clone());
        self.offers.entry(or_empty(start.txn())).or_default().push(self.timeline.spans.len());
        self.timeline.spans.push(Span { seat, stay, start, end: None, maker: Some(maker) });
    }

    /// Ends all the offers of a transaction.
    fn decide(&mut self, txn: &str, end: Event<'a>) {
        for span in self.offers.remove(txn).unwrap_or_default() {
            self.timeline.spans[span].end = Some(end);
            self.free_track(self.timeline.spans[span].seat);
        }
    }

    fn visit(&mut self, event: Event<'a>) -> Seat {
        let (req, serializer) =
            (or_empty(event.req()), self.home(or_empty(event.at()), Role::Serializer));
        self.timeline.lanes[serializer.lane as usize].role = Role::Serializer;
        let seat = self.visits.get(req).copied().unwrap_or_else(|| self.take_track(serializer));
        self.visits.insert(req, seat);
        let subject = Subject::Visitor(req);
        match event.kind() {
            Is::Guarantee => self.start(subject, seat, Stay::Queue(or_empty(event.queue())), event),
            Is::JoinCrowd => self.start(subject, seat, Stay::Crowd(or_empty(event.crowd())), event),
            _ => _ = self.end(&subject, event),
        }
        if event.kind() == Is::Exit {
            self.visits.remove(req);
            self.free_track(seat);
        }
        seat
    }
}
