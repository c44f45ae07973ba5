//! A serializer and each policy once more, as plainly as they can be written.

use std::collections::BTreeMap;

use fastrand::Rng;
use frontdesk::Access::{self, Read, Write};
use frontdesk::snapshot::{RequestSnapshot, SerializerSnapshot};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Job {
    pub(crate) number: usize,
    pub(crate) access: Access,
    pub(crate) track: u32,
}

impl Job {
    pub(crate) fn random(number: usize, random: &mut Rng) -> Job {
        let access = if random.u8(..3) == 0 { Write } else { Read };
        Job { number, access, track: random.u32(..8) }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Rule {
    Exclusion(usize),
    WriterExcludesOthers,
    Fcfs,
    ReadConcurrently,
    WriterPriority,
    ReaderPriority,
    Elevator,
    Gang,
    Tiers,
}

/// How a job releases possession.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Release {
    Enqueue(&'static str, i64),
    Join(&'static str),
    Refuse,
}

/// Who is in each place that is not empty, in order.
pub(crate) type Places = BTreeMap<&'static str, Vec<usize>>;

pub(crate) fn places(snapshot: &SerializerSnapshot) -> Places {
    let number = |request: &RequestSnapshot| request.label.as_ref().unwrap().parse().unwrap();
    let queues = snapshot.queues.iter().map(|queue| (queue.name, &queue.waiters));
    let places = queues.chain(snapshot.crowds.iter().map(|crowd| (crowd.name, &crowd.members)));
    let occupied = places.filter(|(_, requests)| !requests.is_empty());
    occupied.map(|(name, requests)| (name, requests.iter().map(number).collect())).collect()
}

pub(crate) struct Desk {
    rule: Rule,
    /// In the order enqueued, whatever the queue.
    waiting: Vec<(Job, &'static str, i64)>,
    inside: Vec<(Job, &'static str)>,
    arrivals: u32,
    head: u32,
    going_up: bool,
}

impl Desk {
    pub(crate) fn new(rule: Rule) -> Desk {
        Desk { rule, waiting: vec![], inside: vec![], arrivals: 0, head: 0, going_up: true }
    }

    pub(crate) fn entry(&mut self, Job { access, track, .. }: Job) -> Release {
        self.arrivals += 1;
        let upward = track > self.head || (track == self.head && !self.going_up);
        match (self.rule, access) {
            (Rule::Exclusion(_) | Rule::Fcfs, _) => Release::Enqueue("waiting", 0),
            (Rule::Elevator, _) if upward => Release::Enqueue("up", track.into()),
            (Rule::Elevator, _) => Release::Enqueue("down", -i64::from(track)),
            (Rule::Gang, Read) => Release::Enqueue("gathering", 0),
            (Rule::Gang, Write) => Release::Enqueue("ranked", track.into()),
            (Rule::Tiers, _) => Release::Enqueue(["t0", "t1", "t2"][track as usize % 3], 0),
            (_, Read) => Release::Enqueue("readers_q", 0),
            (_, Write) => Release::Enqueue("writers_q", 0),
        }
    }

    fn guarantee(&self, job: Job, queue: &str) -> bool {
        let places = self.places();
        let count = |place: &str| places.get(place).map_or(0, Vec::len);
        let inside = self.inside.len();
        match (self.rule, job.access, queue) {
            (Rule::Exclusion(limit), ..) => inside < limit,
            (Rule::Elevator, _, "up") => inside == 0 && (self.going_up || count("down") == 0),
            (Rule::Elevator, ..) => inside == 0 && (!self.going_up || count("up") == 0),
            (Rule::Gang, Read, _) => count(queue) >= 3 || (count(queue) == 1 && inside == 0),
            (Rule::Gang, Write, _) => inside + job.track as usize <= 4,
            (Rule::Tiers, ..) => inside < 2 && !(self.arrivals + job.track).is_multiple_of(3),
            (Rule::WriterPriority, Read, _) => count("writer") + count("writers_q") == 0,
            (Rule::ReaderPriority, Write, _) => inside + count("readers_q") == 0,
            (Rule::ReadConcurrently, _, "writers_q") => count("writer") + count("readers_q") == 0,
            (_, Read, _) => count("writer") == 0,
            (_, Write, _) => inside == 0,
        }
    }

    /// Takes a head out of its queue, and gives its next step.
    pub(crate) fn establish(&mut self, job: Job) -> Release {
        let queue = self.remove(job);
        match (self.rule, job.access, queue) {
            (Rule::Exclusion(_), ..) => Release::Join("inside"),
            (Rule::Elevator, ..) => {
                (self.head, self.going_up) = (job.track, queue == "up");
                Release::Join("disk_users")
            }
            (Rule::Gang, ..) => Release::Join("working"),
            (Rule::Tiers, ..) if job.track == 7 => Release::Refuse,
            (Rule::Tiers, _, "t2") => Release::Enqueue("t1", 0),
            (Rule::Tiers, _, "t1") if job.track % 3 == 2 => Release::Enqueue("t0", 0),
            (Rule::Tiers, ..) => Release::Join(["c0", "c1", "c2"][job.track as usize % 3]),
            (Rule::ReadConcurrently, _, "writers_q") => Release::Enqueue("readers_q", 0),
            (_, Read, _) => Release::Join("readers"),
            (_, Write, _) => Release::Join("writer"),
        }
    }

    pub(crate) fn release(&mut self, job: Job, release: Release) {
        match release {
            Release::Enqueue(queue, priority) => self.waiting.push((job, queue, priority)),
            Release::Join(crowd) => self.inside.push((job, crowd)),
            Release::Refuse => {}
        }
    }

    /// Takes a job out of its queue or crowd, and names that.
    pub(crate) fn remove(&mut self, job: Job) -> &'static str {
        match self.waiting.iter().position(|waiter| waiter.0 == job) {
            Some(place) => self.waiting.remove(place).1,
            None => self.inside.remove(self.inside.iter().position(|one| one.0 == job).unwrap()).1,
        }
    }

    /// The heads whose guarantees hold, the earliest first.
    pub(crate) fn ready(&self) -> Vec<Job> {
        let places = self.places();
        let is_ready =
            |job: Job, queue| places[queue][0] == job.number && self.guarantee(job, queue);
        self.waiting
            .iter()
            .filter(|waiter| is_ready(waiter.0, waiter.1))
            .map(|waiter| waiter.0)
            .collect()
    }

    /// Returns the jobs that joined or were refused, in order.
    fn settle(&mut self) -> Vec<(Job, Release)> {
        let mut decided = Vec::new();
        while let Some(&job) = self.ready().first() {
            let release = self.establish(job);
            self.release(job, release);
            decided.extend((!matches!(release, Release::Enqueue(..))).then_some((job, release)));
        }
        decided
    }

    pub(crate) fn arrive(&mut self, job: Job) -> Vec<(Job, Release)> {
        let release = self.entry(job);
        self.release(job, release);
        self.settle()
    }

    /// A member departs, or a waiter cancels.
    pub(crate) fn leave(&mut self, job: Job) -> Vec<(Job, Release)> {
        self.remove(job);
        self.settle()
    }

    pub(crate) fn waiters(&self) -> Vec<Job> {
        self.waiting.iter().map(|waiter| waiter.0).collect()
    }

    pub(crate) fn members(&self) -> Vec<Job> {
        self.inside.iter().map(|member| member.0).collect()
    }

    pub(crate) fn places(&self) -> Places {
        let mut waiting = self.waiting.clone();
        waiting.sort_by_key(|&(.., priority)| priority);
        let waiting = waiting.into_iter().map(|(job, queue, _)| (job, queue));
        let mut places = Places::new();
        for (job, place) in waiting.chain(self.inside.iter().copied()) {
            places.entry(place).or_default().push(job.number);
        }
        places
    }
}
