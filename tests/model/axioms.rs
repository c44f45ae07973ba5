//! Checks a log against sections V and VII of Atkinson and Hewitt.

use std::collections::HashMap;

use frontdesk::Access;

use crate::naive::{Desk, Job, Release, Rule};
use crate::support::log::{Event, named};

/// What the runs have met, so that a test can tell that its checks had something to check.
#[derive(Debug, Default)]
pub(crate) struct Coverage {
    pub(crate) cancellations: usize,
    /// Guarantees that were established by another request's input.
    pub(crate) waits: usize,
    /// VII.4.a: a reader enters right after another that has not yet joined.
    pub(crate) neighbours: Concurrency,
    /// VII.5.c: a reader enters any time after another that has not yet joined.
    pub(crate) any_readers: Concurrency,
}

/// How many pairs of readers a claim says are concurrent, and how many of those were not.
#[derive(Debug, Default)]
pub(crate) struct Concurrency {
    pub(crate) owed: usize,
    pub(crate) denied: usize,
}

pub(crate) fn check(rule: Rule, jobs: &[Job], log: &[Event], coverage: &mut Coverage) {
    let desk = &named(log, "entry").next().unwrap().at;
    let mut order: Vec<&Event> =
        log.iter().filter(|event| event.at == *desk && event.seq > 0).collect();
    order.sort_by_key(|event| event.seq);
    let job_of: HashMap<&str, Job> = named(log, "entry")
        .map(|entry| (&*entry.req, jobs[entry.label.parse::<usize>().unwrap()]))
        .collect();

    // V.2: every request enters, and every reply leaves, in the order of arrival. A request that
    // was dropped before it used the resource leaves with no reply.
    let written = |name| named(log, name).map(|event| &event.req).collect::<Vec<_>>();
    let numbered =
        |name| order.iter().filter(move |event| event.event == name).map(|event| &event.req);
    assert!(numbered("entry").eq(written("request")), "V.2.a");
    let replies = written("resource-reply");
    assert!(
        numbered("leave-crowd").filter(|req| replies.contains(req)).eq(replies.clone()),
        "V.2.b"
    );

    let (mut model, mut previous) = (Desk::new(rule), "");
    for possession in order.chunks(2) {
        let [gain, release] = possession else { panic!("V.1: possession was never released") };
        assert_eq!(gain.req, release.req, "V.1: possessions overlap at {}", gain.seq);
        let (job, ready) = (job_of[&*gain.req], model.ready());
        if gain.event == "established" {
            // A job is ready if it is the head of its queue and its guarantee is true.
            assert_eq!(ready.first(), Some(&job), "V.3.a, V.3.b: at {}", gain.seq);
            coverage.waits += usize::from(previous != gain.req);
        } else {
            assert!(ready.is_empty(), "V.3.c: {ready:?} should have gone before {gain:?}");
        }
        let expected = match &*gain.event {
            "entry" => model.entry(job),
            "established" => model.establish(job),
            "leave-crowd" | "cancel" => {
                assert_eq!(model.remove(job), format!("{}{}", gain.crowd, gain.queue));
                coverage.cancellations += usize::from(gain.event == "cancel");
                Release::Refuse
            }
            other => panic!("V.1: {other} is not a gain of possession"),
        };
        let logged = (&*release.event, &*release.queue, release.priority, &*release.crowd);
        match expected {
            Release::Enqueue(queue, priority) => {
                assert_eq!(logged, ("guarantee", queue, priority, ""))
            }
            Release::Join(crowd) => assert_eq!(logged, ("join-crowd", "", 0, crowd)),
            Release::Refuse => assert_eq!(logged, ("exit", "", 0, "")),
        }
        model.release(job, expected);
        previous = &gain.req;
    }
    assert!(model.places().is_empty(), "every request has exited");

    count_concurrency(jobs, &order, &job_of, coverage);
}

fn count_concurrency(
    jobs: &[Job],
    order: &[&Event],
    job_of: &HashMap<&str, Job>,
    coverage: &mut Coverage,
) {
    let seq: HashMap<_, _> = order
        .iter()
        .map(|event| ((job_of[&*event.req].number, &*event.event), event.seq))
        .collect();
    let stay = |job: &Job| {
        let [entry, join, leave] =
            ["entry", "join-crowd", "leave-crowd"].map(|name| seq.get(&(job.number, name)));
        (job.access == Access::Read).then_some((job.number, entry?, join?, leave?))
    };
    let readers: Vec<_> = jobs.iter().filter_map(stay).collect();
    for (place, &(i, _, join_i, leave_i)) in readers.iter().enumerate() {
        for &(j, _, join_j, leave_j) in readers[place + 1..].iter().filter(|later| later.1 < join_i)
        {
            let denied = usize::from(!(join_i < leave_j && join_j < leave_i));
            let neighbours = (j == i + 1).then_some(&mut coverage.neighbours);
            for claim in neighbours.into_iter().chain([&mut coverage.any_readers]) {
                claim.owed += 1;
                claim.denied += denied;
            }
        }
    }
}
