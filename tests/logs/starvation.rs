//! The papers' claims that nobody starves, as bounds that a finite log can refute.

use fastrand::Rng;
use frontdesk::log::Spec;
use frontdesk::policies::{
    Elevator, Fcfs, ReadConcurrently, ReaderPriority, Track, WriterExcludesOthers, WriterPriority,
};
use frontdesk::policy::{Layout, Policy, Step, layout};
use frontdesk::{Access, Serializer, join_all};
use tokio::time::{Instant, sleep};

use crate::doctor::read;
use crate::runs::record;
use crate::support::seeds;
use crate::support::subject::ms;

const STREAM_MS: u64 = 500;

/// Three clients make the request `busy` over and over, and one makes `other` once. It says whether `spec` holds, and
/// how many milliseconds that one waits.
fn beside_a_stream<P>(policy: P, [busy, other]: [P::Request; 2], spec: &Spec) -> (bool, u64)
where
    P: Policy<Request: Copy>,
{
    let mut waited = 0;
    let log = record(async |_| {
        let (desk, began) = (&Serializer::bare("desk", policy), Instant::now());
        let clients =
            [(0, busy), (3, busy), (6, busy), (8, other)].map(|(start, request)| async move {
                sleep(ms(start)).await;
                loop {
                    let _pass = desk.pass(request).await.unwrap();
                    let now = began.elapsed().as_millis() as u64;
                    sleep(ms(10)).await;
                    if start == 8 || now > STREAM_MS {
                        return now - start;
                    }
                }
            });
        waited = join_all(clients).await[3];
    });
    (read(&log).check(spec).unwrap().holds(), waited)
}

const A_WRITE_AMONG_READS: [Access; 2] = [Access::Read, Access::Write];
const A_READ_AMONG_WRITES: [Access; 2] = [Access::Write, Access::Read];

#[test]
fn under_read_concurrently_neither_a_reader_nor_a_writer_starves() {
    let run = |requests| beside_a_stream(ReadConcurrently::new(), requests, &Spec::NO_LOCKOUT);
    assert_eq!([run(A_WRITE_AMONG_READS), run(A_READ_AMONG_WRITES)], [(true, 8), (true, 2)]);
}

#[test]
fn the_bound_fails_for_the_policies_that_starve() {
    for (holds, waited) in [
        beside_a_stream(ReaderPriority::new(), A_WRITE_AMONG_READS, &Spec::NO_LOCKOUT),
        beside_a_stream(WriterExcludesOthers::new(), A_WRITE_AMONG_READS, &Spec::NO_LOCKOUT),
        beside_a_stream(WriterPriority::new(), A_READ_AMONG_WRITES, &Spec::NO_LOCKOUT),
    ] {
        assert!(!holds && waited > STREAM_MS, "{holds}, after {waited} ms");
    }
}

#[test]
fn first_come_first_served_starves_nobody_but_is_no_fair_data_base() {
    let run = |spec| beside_a_stream(Fcfs::new(), A_READ_AMONG_WRITES, spec);
    assert_eq!([run(&Spec::NO_LOCKOUT), run(&Spec::FAIR_DATA_BASE)], [(true, 22), (false, 22)]);
}

/// Always takes the lowest track.
struct Lowest;

layout!(LAYOUT { priority_queues: WAITING; crowds: INSIDE; });

impl Policy for Lowest {
    type Request = Track;
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, &Track(track): &Track) -> Step<Self> {
        Self::enqueue(WAITING).priority(track.into()).guarantee(|s, _| s.empty(INSIDE)).join(INSIDE)
    }
}

#[test]
fn a_stream_for_the_current_track_starves_nobody_under_the_elevator() {
    for other in [10, 90] {
        let (holds, waited) =
            beside_a_stream(Elevator::new(), [50, other].map(Track), &Spec::NO_REVISIT);
        assert!(holds && waited < 40, "{holds}, after {waited} ms");
    }
    let (holds, waited) = beside_a_stream(Lowest, [50, 90].map(Track), &Spec::NO_REVISIT);
    assert!(!holds && waited > STREAM_MS, "{holds}, after {waited} ms");
}

#[test]
fn the_elevator_keeps_its_bound_on_any_workload() {
    for seed in seeds(40) {
        let log = record(async |_| {
            let (disk, mut rng) =
                (&Serializer::bare("disk", Elevator::new()), Rng::with_seed(seed));
            let visits = [(); 40].map(|()| (Track(rng.u32(..4)), rng.u64(..150), rng.u64(1..100)));
            join_all(visits.map(|(track, start, patience)| async move {
                sleep(ms(start)).await;
                let _pass = disk.pass(track).timeout(ms(patience)).await;
                sleep(ms(5)).await;
            }))
            .await;
        });
        read(&log).assert(&Spec::NO_REVISIT);
    }
}
