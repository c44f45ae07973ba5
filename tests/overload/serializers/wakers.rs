//! Wakers that panic, or that use the serializer.

use std::pin::pin;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::task::Waker;

use frontdesk::policies::{Exclusion, Fcfs};
use frontdesk::testkit::run;
use frontdesk::{Encasing, Serializer};

use super::{Parcel, parcel, serve};
use crate::support::{waiting, woken};

/// Runs its code when it is woken, or else when it is dropped.
struct Hook(Mutex<Option<Box<dyn FnOnce() + Send>>>);

impl Hook {
    fn waker(code: impl FnOnce() + Send + 'static) -> Waker {
        Arc::new(Hook(Mutex::new(Some(Box::new(code))))).into()
    }

    fn bomb() -> Waker {
        Hook::waker(|| std::panic::resume_unwind(Box::new("a waker panics")))
    }
}

impl std::task::Wake for Hook {
    fn wake(self: Arc<Self>) {}
}

impl Drop for Hook {
    fn drop(&mut self) {
        self.0.get_mut().unwrap().take().into_iter().for_each(|code| code());
    }
}

#[track_caller]
fn wait_with(future: &mut (impl Future + Unpin), waker: Waker) {
    assert!(pin!(future).poll(&mut std::task::Context::from_waker(&waker)).is_pending());
}

#[test]
fn a_waker_that_panics_costs_no_other_waiter_for_a_guard_its_wake() {
    for closes in [false, true] {
        let table = Serializer::new("table", Fcfs::new(), ());
        let writer = table.try_write().unwrap();
        let mut bombs = [table.read(), table.read(), table.read()];
        bombs.iter_mut().for_each(|reader| wait_with(reader, Hook::bomb()));
        // This one's waker panics as it is replaced.
        wait_with(&mut bombs[2], Waker::noop().clone());
        let mut last = waiting(table.read());
        if closes {
            table.close();
        }
        drop(writer);
        assert_eq!(woken(&mut last).is_err(), closes);
        drop(bombs);
        assert_eq!(table.snapshot().members().count(), 0);
    }
}

#[test]
fn a_waker_that_panics_costs_no_other_sender_its_wake() {
    run(async |test| {
        let mut worker = test.probe::<Parcel>("worker");
        let desk = Encasing::new("desk", Exclusion::new()).capacity(1).around(worker.address());
        let address = desk.address();
        let (mut asker, mut sender) = (address.ask(parcel(0)), address.tell(parcel(1)));
        wait_with(&mut asker, Hook::bomb());
        wait_with(&mut sender, Hook::bomb());
        let mut next = waiting(address.tell(parcel(2)));
        assert_eq!(serve(&mut worker).await, 0);
        test.idle().await;
        drop(sender);
        woken(&mut next).unwrap();

        let mut sender = address.tell(parcel(3));
        wait_with(&mut sender, Hook::bomb());
        let mut last = waiting(address.tell(parcel(4)));
        desk.close();
        assert!(woken(&mut last).is_err());
        assert_eq!(serve(&mut worker).await, 2);
    });
}

#[test]
fn a_waker_that_is_replaced_or_given_up_may_use_the_serializer_as_it_is_dropped() {
    for is_replaced in [false, true] {
        run(async |test| {
            let (worker, looks) = (test.probe::<Parcel>("worker"), Arc::new(AtomicUsize::new(0)));
            let desk = Encasing::new("desk", Exclusion::new()).capacity(1).around(worker.address());
            let lock = Arc::new(Serializer::bare("lock", Exclusion::new()));
            let looker = || {
                let (desk, lock, looks) = (desk.clone(), lock.clone(), looks.clone());
                Hook::waker(move || {
                    _ = (desk.snapshot(), lock.snapshot(), looks.fetch_add(1, SeqCst))
                })
            };
            let (address, _held) = (desk.address(), lock.try_pass(()));
            address.try_tell(parcel(0)).unwrap();
            let (mut sender, mut waiter) = (address.tell(parcel(1)), lock.pass(()));
            wait_with(&mut sender, looker());
            wait_with(&mut waiter, looker());
            if is_replaced {
                wait_with(&mut sender, Waker::noop().clone());
                wait_with(&mut waiter, Waker::noop().clone());
            }
            drop((sender, waiter));
            assert_eq!(looks.load(SeqCst), 2);
        });
    }
}
