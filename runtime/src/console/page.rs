//! Writes out the rows that a client has asked for.

use std::ops::Range;

use frontdesk_trace::Id;
use frontdesk_trace::plumbing::IdExt;
use frontdesk_trace::plumbing::console::{
    self as wire, InHand, Keys, MAX_ROWS, Page, Query, Report, Row, Size, Tables, Visitor,
};

use super::order::Order;
use super::sample::{Actor, Channel, More, Sample, Serializer};
use super::watch::View;
use crate::inspect::snapshot::{Awaited, FamilySnapshot, RequestSnapshot};
use crate::inspect::{Glance, Waiting};

fn part<'a, T>(rows: &'a [T], Range { start, end }: &Range<usize>) -> impl Iterator<Item = &'a T> {
    rows.iter().take(*end).skip(*start).take(MAX_ROWS)
}

impl View {
    pub(super) fn page(&self, order: &Order, Query { rows, chosen, .. }: &Query) -> Page {
        let Sample { actors, serializers, channels, .. } = &*self.sample;
        let sample = &self.sample;
        let actor =
            |&(index, depth): &(u32, u32)| wire::Actor { depth, ..actor(&actors[index as usize]) };
        let serializer = |&index: &u32| sample.serializer(&serializers[index as usize]);
        let channel = |&index: &u32| sample.channel(&channels[index as usize]);
        let report = Report {
            system: sample.system.to_string(),
            pid: std::process::id(),
            sampled_ms: sample.interval.as_millis() as u64,
            sampled_ms_ago: (self.asked - sample.taken).as_millis() as u64,
            actors: part(&order.actors, &rows.actors).map(actor).collect(),
            serializers: part(&order.serializers, &rows.serializers).map(serializer).collect(),
            channels: part(&order.channels, &rows.channels).map(channel).collect(),
            ..self.waits.as_ref().map(|waits| waits.report(self.asked)).unwrap_or_default()
        };
        let count = |actors, serializers, channels| Tables { actors, serializers, channels };
        Page {
            report,
            totals: count(actors.len(), serializers.len(), channels.len()),
            matching: count(order.actors.len(), order.serializers.len(), order.channels.len()),
            chosen: chosen.as_deref().and_then(Id::parse).and_then(|id| sample.row(id)),
        }
    }
}

fn actor(row: &Actor) -> wire::Actor {
    let plain = wire::Actor {
        id: row.id.to_string(),
        name: row.name.to_string(),
        supervisor: row.supervisor.map(|id| id.to_string()),
        phase: "running".into(),
        capacity: row.capacity,
        rate: row.rate,
        busy: row.busy,
        restarts: row.restarts(),
        ..wire::Actor::default()
    };
    let Some(More { snapshot, doing }) = row.more.as_deref() else { return plain };
    let awaits = |Awaited { name, want, .. }: &Awaited| format!("{} {name}", want.words());
    let keys = |FamilySnapshot { live, waiting, activations, crashes }| Keys {
        live,
        waiting,
        activations,
        crashes,
    };
    wire::Actor {
        phase: format!("{:?}", snapshot.phase).to_lowercase(),
        queued: snapshot.queued,
        stashed: snapshot.stashed,
        senders_waiting: snapshot.senders_waiting,
        overlapping: snapshot.overlapping,
        in_hand: doing.as_ref().map(|doing| InHand {
            message_type: doing.what.into(),
            age_ms: doing.age_ms,
            actor: doing.member.as_deref().map(String::from),
        }),
        awaits: snapshot.awaits.iter().take(Glance::NAMED).map(awaits).collect(),
        keys: snapshot.family.map(keys),
        ..plain
    }
}

impl Sample {
    fn row(&self, id: Id) -> Option<Row> {
        let serializer = || self.serializers.iter().find(|it| it.glance.id == Some(id));
        let channel = || self.channels.iter().find(|it| it.lines.id == id);
        (self.actors.iter().find(|it| it.id == id).map(actor).map(Row::Actor))
            .or_else(|| Some(Row::Serializer(self.serializer(serializer()?))))
            .or_else(|| Some(Row::Channel(self.channel(channel()?))))
    }

    fn serializer(
        &self,
        &Serializer { ref glance, admission_rate, refusal_rate }: &Serializer,
    ) -> wire::Serializer {
        let load = || glance.load.iter();
        let mut sizes = load().flat_map(|load| &load.sizes).copied();
        let mut size = |name: &str| Size { name: name.into(), size: sizes.next().unwrap_or(0) };
        let waiters = load().flat_map(|load| &load.waiters).map(|(request, queue, began)| {
            Visitor { age_ms: self.now.since(*began), ..self.visitor(request, queue) }
        });
        let members = load().flat_map(|load| &load.members);
        wire::Serializer {
            id: glance.id.map(|id| id.to_string()),
            name: glance.name.to_string(),
            closed: glance.closed.map(String::from),
            admission_rate,
            refusal_rate,
            queues: glance.queues.iter().map(|(name, _)| size(name)).collect(),
            crowds: glance.crowds.iter().map(|name| size(name)).collect(),
            waiters: waiters.collect(),
            inside: members.map(|(request, crowd)| self.visitor(request, crowd)).collect(),
        }
    }

    fn visitor(&self, request: &RequestSnapshot, place: &str) -> Visitor {
        Visitor {
            place: place.into(),
            op: request.op.into(),
            label: request.label.as_deref().map(String::from),
            who: request.owner.map(|owner| self.titles.get(Some(owner))),
            location: request.location.map(|at| format!("{}:{}", at.file(), at.line())),
            age_ms: None,
        }
    }

    fn channel(&self, Channel { lines, rate }: &Channel) -> wire::Channel {
        let titles =
            |line: &Waiting| line.first.iter().map(|it| self.titles.get(it.owner())).collect();
        wire::Channel {
            id: lines.id.to_string(),
            name: lines.name.to_string(),
            rate: *rate,
            senders_waiting: lines.senders.count,
            receivers_waiting: lines.receivers.count,
            senders: titles(&lines.senders),
            receivers: titles(&lines.receivers),
        }
    }
}
