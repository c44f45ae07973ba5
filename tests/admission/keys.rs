//! Per-key queues: their decisions, their costs, and keys that go wrong.

use std::cell::Cell;
use std::collections::HashMap;
use std::hash::{Hash, Hasher};
use std::panic::resume_unwind;
use std::task::Poll;

use frontdesk::policies::*;
use frontdesk::policy::Policy;
use frontdesk::{Access, Serializer};

use crate::support::{by_hand, complaint, seeds, waiting, woken};

#[test]
fn each_key_decides_as_a_serializer_of_its_own_would() {
    for seed in seeds(50) {
        let mut random = fastrand::Rng::with_seed(seed);
        let all = Serializer::bare("all", PerKey::new());
        let each: HashMap<u8, _> =
            (0..4).map(|key| (key, Serializer::bare("one", Fcfs::new()))).collect();
        let (mut waiters, mut members) = (Vec::new(), Vec::new());
        for _ in 0..300 {
            match random.u8(..5) {
                0 if !waiters.is_empty() => drop(waiters.remove(random.usize(..waiters.len()))),
                1 | 2 if !members.is_empty() => drop(members.remove(random.usize(..members.len()))),
                _ => {
                    let key = random.u8(..4);
                    let request =
                        if random.u8(..3) == 0 { Keyed::write(key) } else { Keyed::read(key) };
                    let access: Access = request.access;
                    waiters.push((by_hand(all.pass(request)), by_hand(each[&key].pass(access))));
                }
            }
            waiters.retain_mut(|(ours, model)| match (ours.poll(), model.poll()) {
                (Poll::Pending, Poll::Pending) => true,
                (Poll::Ready(ours), Poll::Ready(model)) => {
                    members.push((ours.unwrap(), model.unwrap()));
                    false
                }
                _ => panic!("seed {seed}: they differ\n{}", all.snapshot()),
            });
        }
    }
}

thread_local!(static USES: Cell<u64> = const { Cell::new(0) });

/// A key that counts how often it is hashed, and panics if it is the largest.
#[derive(Clone, PartialEq, Eq)]
struct Counted(u32);

impl Hash for Counted {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        if self.0 == u32::MAX {
            resume_unwind(Box::new("bad key"));
        }
        USES.set(USES.get() + 1);
        self.0.hash(hasher);
    }
}

/// Every key has waiters, which go one by one.
fn uses_for_each_request<P: Policy>(
    policy: P,
    request: fn(Counted) -> P::Request,
    keys: u32,
) -> u64 {
    let desk = Serializer::bare("desk", policy);
    USES.set(0);
    let mut requests: Vec<_> =
        (0..3 * keys).map(|number| by_hand(desk.pass(request(Counted(number % keys))))).collect();
    let passes: Vec<_> = requests.iter_mut().map(|request| request.poll()).collect();
    for (mut request, pass) in requests.into_iter().zip(passes) {
        assert!(pass.is_ready() || woken(&mut request).is_ok());
    }
    USES.get() / u64::from(3 * keys)
}

#[test]
fn a_request_touches_no_more_keys_among_ten_thousand_than_among_ten() {
    let per_key = |keys| uses_for_each_request(PerKey::new(), Keyed::write, keys);
    assert!(per_key(10_000) <= per_key(10) + 1, "{} {}", per_key(10_000), per_key(10));
    let shares = |keys| uses_for_each_request(FairShare::new(10_000), Tenant::new, keys);
    let few = uses_for_each_request(FairShare::new(10), Tenant::new, 10);
    assert!(shares(10_000) <= few + 1, "{} {few}", shares(10_000));
}

#[test]
fn a_key_that_panics_closes_the_serializer_and_every_waiter_is_told() {
    let files = Serializer::bare("files", PerKey::new());
    let _holder = files.try_pass(Keyed::write(Counted(1))).unwrap();
    let mut held_back = waiting(files.pass(Keyed::write(Counted(1))));
    let why = complaint(files.try_pass(Keyed::write(Counted(u32::MAX))));
    assert_eq!(why, "files: faulty policy: it panicked: bad key");
    assert_eq!(complaint(woken(&mut held_back)), why);
}
