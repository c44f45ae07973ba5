//! Each algorithm as a lock on real threads.

use std::thread;

use frontdesk::log::{EventKind, Log, Recording, Spec};
use frontdesk_classics::goodman::{ArrayOfCells, TestAndSet, TwoChambers};
use frontdesk_classics::lynch_fischer::{AlgorithmA, AlgorithmB, AlgorithmC};
use frontdesk_classics::{Algorithm, Dijkstra, Growing, Knuth, Process, protect, protect_all};

const N: usize = 3;

/// Adds 1 so many times, and lets the others run in the middle of each.
fn count<A: Algorithm>(process: &mut Process<usize, A>, times: usize) {
    for _ in 0..times {
        let mut count = process.lock();
        let seen = *count;
        thread::yield_now();
        *count = seen + 1;
    }
}

fn count_on_threads<A: Algorithm>(processes: &mut [Process<usize, A>], times: usize) {
    thread::scope(|scope| {
        processes.iter_mut().for_each(|process| _ = scope.spawn(move || count(process, times)))
    });
}

#[track_caller]
fn assert_sound(log: &Log, spec: &Spec, entries: usize) {
    log.assert(&Spec::AXIOMS);
    log.assert(spec);
    assert_eq!(log.events().filter(|event| event.kind() == EventKind::JoinCrowd).count(), entries);
}

fn guards_a_counter(algorithm: impl Algorithm + Clone, times: usize) {
    // A recorder's own locks could hide a fault, so it runs without one too.
    for is_recorded in [false, true] {
        let recording = is_recorded.then(Recording::start);
        let mut processes = protect("count", algorithm.clone(), 0);
        count_on_threads(&mut processes, times);
        assert_eq!(*processes[0].lock(), N * times);
        if let Some(recording) = recording {
            assert_sound(&recording.finish(), &Spec::MUTUAL_EXCLUSION.at("count"), N * times + 1);
        }
    }
}

#[test]
fn dijkstra_and_knuth_guard_a_counter() {
    guards_a_counter(Dijkstra::new(N), 200);
    guards_a_counter(Knuth::new(N), 200);
}

#[test]
fn goodmans_locks_guard_a_counter() {
    guards_a_counter(TestAndSet::new(N), 200);
    guards_a_counter(TwoChambers::new(N), 200);
    guards_a_counter(ArrayOfCells::new(N), 200);
}

#[test]
fn lynch_and_fischers_guard_a_counter() {
    guards_a_counter(AlgorithmB::new(N, 1), 10);
    guards_a_counter(AlgorithmC::new(N, 1), 10);
    guards_a_counter(AlgorithmA::new(AlgorithmB::new(N, 1)), 10);
    guards_a_counter(AlgorithmA::new(AlgorithmC::new(N, 1)), 10);
}

#[test]
fn with_two_places_two_are_inside_and_the_log_shows_it() {
    let recording = Recording::start();
    let mut processes = protect_all("counts", AlgorithmA::new(AlgorithmB::new(N, 2)), [0, 0]);
    count_on_threads(&mut processes, 10);
    let [first, second, _] = &mut processes[..] else { unreachable!() };
    let both = (first.lock(), second.lock());
    assert_eq!(*both.0 + *both.1, N * 10);
    drop(both);
    let log = recording.finish();
    assert_sound(&log, &Spec::l_exclusion(2), N * 10 + 2);
    assert!(!log.check(&Spec::MUTUAL_EXCLUSION).unwrap().holds());
}

/// Each process creates another as long as there are `generations` left, and then counts.
fn breed<A: Growing>(mut process: Process<usize, A>, generations: usize) -> Process<usize, A> {
    let child = (generations > 0)
        .then(|| process.lock().spawn(move |child| drop(breed(child, generations - 1))));
    count(&mut process, 20);
    child.into_iter().for_each(|child| child.join().unwrap());
    process
}

#[test]
fn goodmans_fair_locks_take_in_new_processes_while_they_run() {
    fn grows(algorithm: impl Growing) {
        let recording = Recording::start();
        let first = protect("count", algorithm, 0)
            .into_iter()
            .map(|process| thread::spawn(|| breed(process, 2)));
        let mut first: Vec<_> =
            Vec::from_iter(first).into_iter().map(|thread| thread.join().unwrap()).collect();
        assert_eq!(*first[0].lock(), 6 * 20);
        assert_sound(&recording.finish(), &Spec::MUTUAL_EXCLUSION, 6 * 20 + 4 + 1);
    }
    grows(ArrayOfCells::new(2));
    grows(TwoChambers::new(2));
}

#[test]
fn a_process_that_panics_inside_lets_the_others_in() {
    let mut processes = protect("count", TwoChambers::new(2), 0);
    let mut careless = processes.pop().unwrap();
    let thread = thread::spawn(move || {
        let _guard = careless.lock();
        std::panic::resume_unwind(Box::new(()));
    });
    assert!(thread.join().is_err());
    assert_eq!(*processes[0].lock(), 0);
}

#[test]
#[should_panic(expected = "\"count\" lets 2 in, and so needs as many values, not 1")]
fn one_value_is_not_shared_by_two() {
    protect("count", AlgorithmC::new(3, 2), 0);
}

#[test]
#[should_panic(expected = "is still inside, since its guard was leaked")]
fn a_process_cannot_enter_twice() {
    let mut processes = protect("count", Knuth::new(2), 0);
    std::mem::forget(processes[0].lock());
    drop(processes[0].lock());
}
