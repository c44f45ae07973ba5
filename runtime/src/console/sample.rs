//! One look at each actor, serializer and channel, with their rates since the last.

use std::time::{Duration, Instant};

use frontdesk_trace::{Id, Name};
use rustc_hash::FxHashMap;

use crate::System;
use crate::inspect::snapshot::{ActorSnapshot, Phase};
use crate::inspect::{Glance, Lines, Titles};
use crate::life::{Core, State, Work};
use crate::mailbox::Queue;
use crate::util::clock::Moment;

pub(super) struct Sample {
    pub(super) system: Name,
    pub(super) taken: Instant,
    pub(super) now: Moment,
    /// The time since the last, and what taking this one took.
    pub(super) interval: Duration,
    pub(super) cost: Duration,
    /// Each list is oldest first, so an actor comes after its supervisor.
    pub(super) actors: Vec<Actor>,
    pub(super) serializers: Vec<Serializer>,
    pub(super) channels: Vec<Channel>,
    pub(super) titles: Titles,
}

pub(super) struct Actor {
    pub(super) id: Id,
    pub(super) name: Name,
    pub(super) supervisor: Option<Id>,
    pub(super) capacity: Option<usize>,
    work: Work,
    pub(super) rate: f32,
    pub(super) busy: f32,
    /// `None` if there is no more to say, as of most actors of a large service.
    pub(super) more: Option<Box<More>>,
}

pub(super) struct More {
    pub(super) snapshot: ActorSnapshot,
    pub(super) doing: Option<Doing>,
}

pub(super) struct Doing {
    pub(super) what: &'static str,
    pub(super) age_ms: Option<u32>,
    /// Which of a family's actors it is.
    pub(super) member: Option<Name>,
}

pub(super) struct Serializer {
    pub(super) glance: Glance,
    pub(super) admission_rate: f32,
    pub(super) refusal_rate: f32,
}

pub(super) struct Channel {
    pub(super) lines: Lines,
    pub(super) rate: f32,
}

/// What has no time began before the clock, and is older than all that has.
pub(super) fn seniority(age_ms: Option<u32>) -> u32 {
    age_ms.unwrap_or(u32::MAX)
}

/// A count wraps, and a family's may dip as one of its actors ends.
fn growth(now: u32, earlier: u32) -> f32 {
    (now.wrapping_sub(earlier) as i32).max(0) as f32
}

impl Sample {
    pub(super) fn take(system: &System, earlier: Option<&Sample>) -> Sample {
        let (roster, taken, now) = (system.roster(), Instant::now(), Moment::now());
        let serializer = |glance| Serializer { glance, admission_rate: 0.0, refusal_rate: 0.0 };
        let serializers: Vec<_> =
            roster.serializers().filter_map(|it| it.glance()).map(serializer).collect();
        let channels: Vec<_> = roster
            .channels()
            .map(|it| Channel { lines: it.lines(Glance::NAMED), rate: 0.0 })
            .collect();

        let loads = serializers.iter().filter_map(|it| it.glance.load.as_ref());
        let requests = loads.flat_map(|load| {
            load.waiters.iter().map(|it| &it.0).chain(load.members.iter().map(|it| &it.0))
        });
        let at_channels = channels.iter().flat_map(|it| it.lines.owners());
        let mut titles = Titles::new(roster, requests.filter_map(|it| it.owner).chain(at_channels));
        let actors =
            roster.actors().into_iter().map(|actor| Actor::of(&actor, &mut titles)).collect();

        let (system, interval, cost) = (system.node().clone(), Duration::ZERO, Duration::ZERO);
        let mut sample =
            Sample { system, taken, now, interval, cost, actors, serializers, channels, titles };
        earlier.into_iter().for_each(|earlier| sample.compare(earlier));
        sample.cost = taken.elapsed();
        sample
    }

    pub(super) fn has_locked_serializer(&self) -> bool {
        !self.time_locked_out().is_zero()
    }

    pub(super) fn time_locked_out(&self) -> Duration {
        Glance::PATIENCE
            * self.serializers.iter().filter(|it| it.glance.id.is_none()).count() as u32
    }

    /// What is new has done all its work since.
    fn compare(&mut self, earlier: &Sample) {
        self.interval = self.taken - earlier.taken;
        let seconds = self.interval.as_secs_f32().max(f32::EPSILON);

        let was = earlier.actors.iter().map(|actor| (actor.id, actor.work));
        let was: FxHashMap<_, _> = was.filter(|(_, work)| *work != Work::default()).collect();
        for actor in &mut self.actors {
            let was = was.get(&actor.id).copied().unwrap_or_default();
            let is_family = actor.more.as_ref().is_some_and(|more| more.snapshot.family.is_some());
            let busy = growth(actor.work.busy_ms, was.busy_ms) / 1000.0 / seconds;
            actor.busy = if is_family { busy } else { busy.min(1.0) };
            actor.rate = growth(actor.work.received, was.received) / seconds;
            // Or the next sample would take the end of a dip for work.
            if is_family && actor.rate == 0.0 && actor.busy == 0.0 {
                actor.work = was;
            }
        }

        let was = earlier.serializers.iter().map(|it| (it.glance.id, &it.glance));
        let (was, knows_all): (FxHashMap<_, _>, _) =
            (was.collect(), !earlier.has_locked_serializer());
        for Serializer { glance, admission_rate, refusal_rate } in &mut self.serializers {
            let was = was.get(&glance.id).map(|was| (was.admitted, was.refused));
            if let Some((admitted, refused)) = was.or(knows_all.then_some((0, 0))) {
                *admission_rate = growth(glance.admitted, admitted) / seconds;
                *refusal_rate = growth(glance.refused, refused) / seconds;
            }
        }

        let was = earlier.channels.iter().map(|it| (it.lines.id, it.lines.transfers));
        let was: FxHashMap<_, _> = was.collect();
        for Channel { lines, rate } in &mut self.channels {
            *rate = (lines.transfers - was.get(&lines.id).unwrap_or(&0)) as f32 / seconds;
        }
    }
}

impl Actor {
    fn of(core: &Core, titles: &mut Titles) -> Actor {
        let (now, mut work, mut doing) = (Moment::now(), Work::default(), None::<Doing>);
        let snapshot = core.snapshot_as_one(&mut |actor: &Core, state: &State<dyn Queue>| {
            titles.show(actor, state);
            work = work.and(actor.work(state, now));
            let Some((what, began)) = actor.doing(state, now) else { return };
            let age_ms = now.since(began);
            if doing.as_ref().is_none_or(|oldest| seniority(age_ms) > seniority(oldest.age_ms)) {
                doing = Some(Doing {
                    what,
                    age_ms,
                    member: actor.is_keyed.then(|| actor.site.name.clone()),
                });
            }
        });
        let ActorSnapshot { id, supervisor, capacity, queued, stashed, senders_waiting, .. } =
            snapshot;
        let is_plain = snapshot.phase == Phase::Running
            && (queued + stashed + senders_waiting, snapshot.restarts) == (0, 0)
            && (doing.is_none() && snapshot.family.is_none() && snapshot.awaits.is_empty());
        let (name, more) = match is_plain {
            true => (snapshot.name, None),
            false => (snapshot.name.clone(), Some(Box::new(More { snapshot, doing }))),
        };
        Actor { id, name, supervisor, capacity, work, rate: 0.0, busy: 0.0, more }
    }

    /// With the crashes of a family's actors.
    pub(super) fn restarts(&self) -> u64 {
        let of = |it: &ActorSnapshot| it.restarts + it.family.map_or(0, |keys| keys.crashes);
        self.more.as_ref().map_or(0, |more| of(&more.snapshot))
    }
}
