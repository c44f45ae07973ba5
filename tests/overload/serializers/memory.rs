//! What the forms keep after a burst.

use std::pin::pin;
use std::task::Waker;

use frontdesk::Serializer;
use frontdesk::policies::Fcfs;
use frontdesk::policy::Backlog;
use frontdesk::testkit::run;

use super::{MINUTE, one_at_a_time, parcel, serve};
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
