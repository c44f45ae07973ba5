//! What the forms keep after a burst.

use std::pin::pin;
use std::task::Waker;

use frontdesk::policies::Fcfs;
use frontdesk::policy::{Backlog, Layout, Policy, Step, layout};
use frontdesk::testkit::run;
use frontdesk::{Encasing, Serializer, join_all};

use super::{MINUTE, Parcel, one_at_a_time, parcel, serve};
use crate::heap;
use crate::support::waiting;

const BURST: usize = 20_000;
const SMALL: isize = 32 << 10;

#[test]
fn an_encasing_gives_back_what_a_burst_took_however_that_ends() {
    for ending in ["served", "expired", "given up", "closed"] {
        run(async |test| {
            let (encased, mut worker) = one_at_a_time(test, Backlog::UNBOUNDED.within(MINUTE));
            let (desk, before) = (encased.address(), heap::live());
            let asks: Vec<_> = (0..BURST).map(|number| waiting(desk.ask(parcel(number)))).collect();
            match ending {
                "served" => {
                    for _ in 1..BURST {
                        serve(&mut worker).await;
                    }
                }
                "expired" => test.sleep(2 * MINUTE).await,
                "closed" => encased.close(),
                _ => {}
            }
            drop(asks);
            serve(&mut worker).await;
            test.idle().await;
            let kept = heap::live() - before;
            assert!(kept < 8 * SMALL, "{ending}: it keeps {kept} bytes");
        });
    }
}

/// Admits one request, and refuses all that waited for it to leave.
struct OnlyOnce(bool);

layout!(LAYOUT { queues: WAITING; crowds: INSIDE; });

impl Policy for OnlyOnce {
    type Request = ();
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, _: &()) -> Step<Self> {
        Self::enqueue(WAITING).guarantee(|s, _| s.count(INSIDE) == 0).then(|it, _| {
            if std::mem::replace(&mut it.0, true) {
                Step::refuse("late")
            } else {
                Step::join(INSIDE)
            }
        })
    }
}

#[test]
fn an_encasing_gives_back_what_a_burst_took_when_its_policy_refuses_it_all() {
    run(async |test| {
        let mut worker = test.probe::<Parcel>("worker");
        let encased = Encasing::new("desk", OnlyOnce(false)).around(worker.address());
        let (desk, before) = (encased.address(), heap::live());
        let asks: Vec<_> = (0..BURST).map(|number| waiting(desk.ask(parcel(number)))).collect();
        serve(&mut worker).await;
        test.idle().await;
        assert_eq!(join_all(asks).await.iter().filter(|reply| reply.is_ok()).count(), 1);
        let kept = heap::live() - before;
        assert!(kept < 8 * SMALL, "it keeps {kept} bytes");
    });
}

#[test]
fn a_thread_keeps_little_for_having_woken_many() {
    let table = Serializer::new("table", Fcfs::new(), ());
    let mut cx = std::task::Context::from_waker(Waker::noop());
    let writer = table.try_write().unwrap();
    let mut readers: Vec<_> = (0..10_000).map(|_| table.read()).collect();
    readers.iter_mut().for_each(|reader| assert!(pin!(reader).poll(&mut cx).is_pending()));
    let before = heap::live();
    drop(writer);
    assert!(heap::live() - before < SMALL, "it keeps {} bytes", heap::live() - before);
}
