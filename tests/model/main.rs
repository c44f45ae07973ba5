//! Drives every policy with random arrivals, departures and cancellations.
//!
//! After each move, who waits where and who is inside must be as in a naive model. Traced runs must
//! also leave a log in which Atkinson and Hewitt's axioms hold. Untraced runs take the fast paths, and
//! one around a value has a small desk until two requests meet.

mod axioms;
mod extra_policies;
mod naive;
mod subjects;
#[path = "../support/mod.rs"]
mod support;

use fastrand::Rng;
use frontdesk::policies::{
    Elevator, Exclusion, Fcfs, ReadConcurrently, ReaderPriority, WriterExcludesOthers,
    WriterPriority,
};
use frontdesk::policy::Policy;
use frontdesk::{Describe, Serializer};

use self::axioms::Coverage;
use self::extra_policies::{Gang, Tiers};
use self::naive::{Desk, Job, Rule};
use self::subjects::{Messages, Passes, Subject};
use self::support::log::Recording;

const SEEDS: u64 = 40;
const MOVES: usize = 120;

/// Returns the jobs that it made.
async fn play(subject: &mut impl Subject, rule: Rule, seed: u64) -> Vec<Job> {
    let mut random = Rng::with_seed(seed);
    let (mut model, mut jobs) = (Desk::new(rule), Vec::new());
    // Some runs keep the serializer nearly empty, and others let it fill up.
    let arrivals = random.u8(30..65);
    // At first each request has it to itself.
    let lonely = random.usize(..MOVES / 6);
    for turn in 0.. {
        let (waiters, members) = (model.waiters(), model.members());
        let roll = match turn {
            _ if turn < lonely && members.is_empty() && waiters.is_empty() => 0,
            _ if (lonely..MOVES).contains(&turn) => random.u8(..100),
            _ => 80,
        };
        let decided = if roll < arrivals {
            let job = Job::random(jobs.len(), &mut random);
            jobs.push(job);
            subject.arrive(job).await;
            model.arrive(job)
        } else if let Some(&job) = random.choice(&members).filter(|_| roll < 88) {
            subject.depart(job, random.bool()).await;
            model.leave(job)
        } else if let Some(&job) = random.choice(&waiters) {
            subject.cancel(job).await;
            model.leave(job)
        } else if turn >= MOVES {
            break;
        } else {
            continue;
        };
        let context = format!("{rule:?}, seed {seed}, move {turn}");
        assert_eq!(naive::places(&subject.snapshot()), model.places(), "{context}");
        subject.assert_decided(&decided, &context);
    }
    jobs
}

async fn check<P: Policy>(rule: Rule, policy: impl Fn() -> P) -> Coverage
where
    Job: Describe<P::Request>,
{
    let mut coverage = Coverage::default();
    for seed in 0..SEEDS {
        play(&mut Passes::new(Serializer::bare("desk", policy())), rule, seed).await;
        play(&mut Messages::new(policy()), rule, seed).await;

        let recording = Recording::new();
        let desk = recording.capture(|| Serializer::bare("desk", policy()));
        let jobs = play(&mut Passes::new(desk), rule, seed).await;
        axioms::check(rule, &jobs, &recording.finish(), &mut coverage);

        let recording = Recording::new();
        let jobs = play(&mut recording.capture(|| Messages::new(policy())), rule, seed).await;
        axioms::check(rule, &jobs, &recording.finish(), &mut coverage);
    }
    assert!(coverage.cancellations > 100 && coverage.waits > 100, "{coverage:?}");
    coverage
}

#[tokio::test(start_paused = true)]
async fn exclusion() {
    check(Rule::Exclusion(1), Exclusion::new).await;
    check(Rule::Exclusion(3), || Exclusion::limit(3)).await;
}

#[tokio::test(start_paused = true)]
async fn writer_excludes_others() {
    check(Rule::WriterExcludesOthers, WriterExcludesOthers::new).await;
}

#[tokio::test(start_paused = true)]
async fn fcfs_lets_neighbouring_readers_in_together() {
    let coverage = check(Rule::Fcfs, Fcfs::new).await;
    assert!(coverage.neighbours.owed > 100);
    assert_eq!(coverage.neighbours.denied, 0);
    assert!(coverage.any_readers.denied > 0, "the stronger claim is not this policy's");
}

#[tokio::test(start_paused = true)]
async fn read_concurrently_lets_all_waiting_readers_in_together() {
    let coverage = check(Rule::ReadConcurrently, ReadConcurrently::new).await;
    assert!(coverage.any_readers.owed > coverage.neighbours.owed);
    assert_eq!(coverage.any_readers.denied, 0);
}

#[tokio::test(start_paused = true)]
async fn writer_priority() {
    check(Rule::WriterPriority, WriterPriority::new).await;
}

#[tokio::test(start_paused = true)]
async fn reader_priority() {
    check(Rule::ReaderPriority, ReaderPriority::new).await;
}

#[tokio::test(start_paused = true)]
async fn elevator() {
    check(Rule::Elevator, Elevator::new).await;
}

#[tokio::test(start_paused = true)]
async fn guarantees_that_count_their_own_queue() {
    check(Rule::Gang, || Gang).await;
}

#[tokio::test(start_paused = true)]
async fn many_queues_with_an_entry_that_changes_state() {
    check(Rule::Tiers, Tiers::default).await;
}
