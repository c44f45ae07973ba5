//! A serializer around a value, or around nothing, polled by hand.

use std::cell::Cell;
use std::sync::{Arc, Barrier};
use std::thread;

use frontdesk::guard::{MappedWriteGuard, OwnedWriteGuard, ReadGuard, WriteGuard};
use frontdesk::policies::{Elevator, Exclusion, Fcfs, Track, WriterPriority};
use frontdesk::policy::{Description, Layout, Policy, Step, layout};
use frontdesk::{Serializer, System};

use crate::support::{by_hand, complaint, occupants, waiting, woken};

fn table() -> Serializer<u32, Fcfs> {
    Serializer::new("table", Fcfs::new(), 0)
}

fn is_vacant(table: &Serializer<u32, Fcfs>) -> bool {
    let snapshot = table.snapshot();
    snapshot.members().chain(snapshot.waiters()).count() == 0
}

#[test]
fn only_those_who_are_admitted_are_woken() {
    let table = table();
    let mut writer = table.try_write().unwrap();
    let mut readers = [waiting(table.read()), waiting(table.read())];
    let mut next_writer = waiting(table.write());
    *writer = 5;
    drop(writer);

    assert!(!next_writer.is_woken());
    let [first, second] = readers.each_mut().map(|reader| woken(reader).unwrap());
    assert_eq!(*first + *second, 10);
    drop(first);
    assert!(!next_writer.is_woken());
    drop(second);
    assert_eq!(*woken(&mut next_writer).unwrap(), 5);
}

#[test]
fn a_waiter_is_woken_through_the_waker_of_its_last_poll() {
    let table = table();
    let writer = table.try_write().unwrap();
    let mut request = table.write();
    drop(waiting(&mut request));
    let mut moved = waiting(&mut request);
    drop(writer);
    assert!(woken(&mut moved).is_ok());
}

#[test]
fn cancelled_before_its_first_poll_a_request_never_enters() {
    let table = table();
    let unpolled = by_hand(table.write());
    assert!(is_vacant(&table));
    drop(unpolled);
    assert!(table.try_write().is_ok());
}

#[test]
fn cancelled_at_the_head_of_its_queue_a_request_lets_the_next_go() {
    let table = table();
    let _reader = table.try_read().unwrap();
    let (writer, mut behind) = (waiting(table.write()), waiting(table.read()));
    drop(writer);
    assert!(woken(&mut behind).is_ok());
}

#[test]
fn cancelled_within_its_queue_a_request_leaves_the_order_as_it_was() {
    let table = table();
    let _writer = table.write().label("w").try_now().unwrap();
    let [a, b, c, d] = ["a", "b", "c", "d"].map(|label| waiting(table.write().label(label)));
    drop((b, d));
    assert_eq!(occupants(&table.snapshot()), ("w".into(), "a c".into()));
    assert!(!a.is_woken() && !c.is_woken());
}

#[test]
fn cancelled_after_admission_a_request_leaves_its_crowd() {
    let table = table();
    let writer = table.try_write().unwrap();
    let (admitted, mut next) = (waiting(table.write()), waiting(table.write()));
    drop(writer);
    assert!(admitted.is_woken() && !next.is_woken());
    drop(admitted);
    assert!(woken(&mut next).is_ok());
    assert!(is_vacant(&table));
}

#[test]
fn cancelled_after_it_was_turned_away_a_request_leaves_nothing_behind() {
    let marker = Arc::new(());
    struct Marked(#[expect(dead_code)] Arc<()>);
    impl Description for Marked {}
    struct Never;
    layout!(LAYOUT { queues: WAITING; });
    impl Policy for Never {
        type Request = Marked;
        type Grant = ();
        const LAYOUT: Layout = LAYOUT;

        fn entry(&mut self, _: &Marked) -> Step<Self> {
            Self::enqueue(WAITING).guarantee(|_, _| false).then(|_, _| unreachable!())
        }
    }

    let never = Serializer::bare("never", Never);
    let waiter = waiting(never.pass(Marked(marker.clone())));
    never.close();
    drop(waiter);
    assert_eq!(Arc::strong_count(&marker), 1);
}

#[test]
fn a_try_does_not_pass_a_waiter_and_does_not_stay() {
    let table = table();
    let reader = table.try_read().unwrap();
    let mut writer = waiting(table.write());
    assert_eq!(complaint(table.try_read()), "table: the request would have to wait");
    let twin = by_hand(table.read().unless_busy()).poll();
    assert_eq!(twin.map(complaint), "table: the request would have to wait".to_owned().into());

    drop(reader);
    drop(woken(&mut writer));
    assert!(is_vacant(&table));
}

#[test]
fn closing_turns_away_waiters_and_newcomers_but_not_those_admitted() {
    let table = table();
    let writer = table.try_write().unwrap();
    let (mut admitted, mut waiter) = (waiting(table.read()), waiting(table.write()));
    drop(writer);
    assert!(!table.is_closed());
    table.close();

    assert!(table.is_closed());
    assert_eq!(complaint(woken(&mut waiter)), "table: the serializer is closed");
    assert_eq!(complaint(table.try_read()), "table: the serializer is closed");
    assert_eq!(*woken(&mut admitted).unwrap(), 0);
    assert!(is_vacant(&table));
}

#[test]
fn a_downgrade_lets_readers_in_and_keeps_writers_out() {
    let table = table();
    let mut writer = table.try_write().unwrap();
    let (mut reader, mut next_writer) = (waiting(table.read()), waiting(table.write()));
    *writer = 3;
    let downgraded = WriteGuard::downgrade(writer);
    assert_eq!(*woken(&mut reader).unwrap(), *downgraded);
    assert!(!next_writer.is_woken());
    drop(downgraded);
    assert!(woken(&mut next_writer).is_ok());
}

#[test]
fn a_downgrade_stays_in_its_crowd_unless_the_policy_moves_it() {
    let value = Serializer::new("value", Exclusion::new(), 1);
    let downgraded = WriteGuard::downgrade(value.try_write().unwrap());
    assert!(value.try_read().is_err());
    drop(downgraded);
    assert!(value.try_write().is_ok());
}

#[test]
fn a_mapped_guard_lends_a_part_and_keeps_its_place() {
    let pair = Serializer::new("pair", WriterPriority::new(), (vec![1], String::from("text")));
    let numbers = WriteGuard::map(pair.try_write().unwrap(), |pair| &mut pair.0[..]);
    let numbers = MappedWriteGuard::try_map(numbers, |numbers| numbers.get_mut(9)).unwrap_err();
    let mut first = MappedWriteGuard::try_map(numbers, |numbers| numbers.first_mut()).unwrap();
    *first = 2;
    assert!(pair.try_read().is_err());
    drop(first);

    let text = ReadGuard::map(pair.try_read().unwrap(), |pair| pair.1.as_str());
    let text = ReadGuard::try_map(text, |text| text.get(9..)).unwrap_err();
    assert_eq!(ReadGuard::try_map(text, |text| text.get(1..)).unwrap().to_string(), "ext");
    assert_eq!(pair.into_inner().0, [2]);
}

#[tokio::test]
async fn an_owned_guard_outlives_every_other_handle() {
    let table = Arc::new(table());
    let mut writer = table.clone().write_owned().await.unwrap();
    assert!(table.clone().try_read_owned().is_err() && table.try_write_owned().is_err());
    let task = tokio::spawn(async move {
        *writer += 1;
        *OwnedWriteGuard::downgrade(writer)
    });
    assert_eq!(task.await.unwrap(), 1);
}

#[tokio::test]
async fn a_pass_stays_inside_until_its_blocking_work_has_ended() {
    let disk = Arc::new(Serializer::bare("disk", Elevator::new()));
    let pass = disk.clone().pass_owned(Track(5)).await.unwrap();
    let (finish, finished) = std::sync::mpsc::channel();
    let work = tokio::task::spawn_blocking(move || {
        let _pass = pass;
        finished.recv().unwrap()
    });
    drop(work);
    assert!(disk.try_pass(Track(6)).is_err());
    finish.send(()).unwrap();
    assert!(disk.pass(Track(6)).await.is_ok());
}

#[test]
fn two_readers_are_inside_at_once_on_two_threads() {
    let (table, both_inside) = (table(), Barrier::new(2));
    *table.blocking_write().unwrap() = 4;
    let read = || {
        let reader = table.blocking_read().unwrap();
        both_inside.wait();
        let inside = table.snapshot().members().count();
        both_inside.wait();
        (*reader, inside)
    };
    let seen =
        thread::scope(|scope| [scope.spawn(read), scope.spawn(read)].map(|t| t.join().unwrap()));
    assert_eq!(seen, [(4, 2); 2]);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_value_that_is_not_sync_is_shared_by_tasks_and_blocking_threads() {
    let cell = Arc::new(Serializer::new("cell", Exclusion::new(), Cell::new(0)));
    let mut tasks = tokio::task::JoinSet::new();
    for _ in 0..4 {
        let (shared, other) = (cell.clone(), cell.clone());
        tasks.spawn_blocking(move || {
            (0..500).for_each(|_| other.blocking_write().unwrap().update(|n| n + 1))
        });
        tasks.spawn(async move {
            for _ in 0..500 {
                let guard = shared.write().await.unwrap();
                let before = guard.get();
                tokio::task::yield_now().await;
                guard.set(before + 1);
            }
        });
    }
    tasks.join_all().await;
    assert_eq!(Arc::into_inner(cell).unwrap().get_mut().get(), 4000);
}

#[tokio::test]
#[should_panic(expected = "Cannot start a runtime from within a runtime")]
async fn blocking_in_asynchronous_code_panics_rather_than_hangs() {
    let _ = table().blocking_read();
}

#[test]
fn a_panic_while_inside_poisons_nothing() {
    let table = table();
    let panicked = thread::scope(|scope| {
        let writer = scope.spawn(|| {
            let mut writer = table.try_write().unwrap();
            *writer = 1;
            panic!("half done")
        });
        writer.join().is_err()
    });
    assert!(panicked);
    assert_eq!(*table.try_read().unwrap(), 1);
}

#[tokio::test]
async fn an_uncontended_loop_lets_other_tasks_run() {
    let table = Arc::new(table());

    let other = table.clone();
    tokio::spawn(async move { *other.write().await.unwrap() = 1 });
    for _ in 0..10_000 {
        if *table.read().await.unwrap() == 1 {
            return;
        }
    }
    panic!("the other task never ran");
}

#[tokio::test]
async fn a_snapshot_names_a_holder_that_is_no_longer_polled() {
    let system = System::new("test");
    let table = Arc::new(table());
    let writer = table.try_write().unwrap();
    let shared = table.clone();
    let task = system.spawn_task(async { Some(waiting(shared.read_owned().label("set aside"))) });
    let (owner, line) = (task.id(), line!() - 1);
    let _set_aside = task.await.unwrap();
    let _behind = waiting(table.write().label("behind"));
    drop(writer);

    let snapshot = table.snapshot();
    let holder = snapshot.members().next().unwrap();
    assert!(holder.unpolled);
    assert_eq!((holder.owner, holder.location.unwrap().line()), (Some(owner), line));
    let behind = snapshot.waiters().next().unwrap();
    let (holder_at, behind_at) = (holder.location.unwrap(), behind.location.unwrap());
    let expected = format!(
        "serializer table
  queue waiting: 1 waiting on readers, writer
    {} write \"behind\", from {behind_at}
  crowd readers: 1 inside
    {} read \"set aside\", from {holder_at}, admitted but not polled since
  crowd writer: 0 inside",
        behind.id, holder.id
    );
    assert_eq!(snapshot.to_string(), expected);
}
