//! What allocates once a serializer, a mailbox or a channel has warmed up.

use std::sync::Arc;
use std::task::Poll;

use frontdesk::csp::{Alternative, alternative, channel};
use frontdesk::policies::{Elevator, Fcfs, Track};
use frontdesk::{
    Access, Actor, Context, Describe, Handle, HandleShared, Message, Serializer, System, encase,
};

/// Tokio's own `yield_now` keeps a list, which it allocates anew in each `block_on`.
async fn yield_now() {
    let mut yielded = false;
    std::future::poll_fn(|cx| {
        if std::mem::replace(&mut yielded, true) {
            return Poll::Ready(());
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}

/// Keeps `tasks` tasks calling `request`, and counts the allocations of 10,000 calls once as many
/// have gone before.
fn allocations<T, F>(tasks: u32, subject: impl FnOnce() -> T, request: fn(Arc<T>, u32) -> F) -> u64
where
    T: Send + Sync + 'static,
    F: Future<Output = ()> + Send + 'static,
{
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let _entered = runtime.enter();
    let (subject, calls) = (Arc::new(subject()), Arc::new(tokio::sync::Semaphore::new(0)));
    for task in 0..tasks {
        let (subject, calls) = (subject.clone(), calls.clone());
        runtime.spawn(async move {
            for round in 0.. {
                request(subject.clone(), task * 7 + round).await;
                calls.add_permits(1);
            }
        });
    }
    let run = || runtime.block_on(calls.acquire_many(10_000)).unwrap().forget();
    run();
    allocation_counter::measure(run).count_total
}

#[test]
fn a_request_for_a_guard_does_not_allocate() {
    for tasks in [1, 64] {
        let table = || Serializer::new("table", Fcfs::new(), 0);
        let count = allocations(tasks, table, |table, number| async move {
            let _busy = table.try_write().is_err();
            if number % 40 == 0 {
                let _guard = table.write().await.unwrap();
                yield_now().await;
            } else {
                let _guard = table.read().await.unwrap();
                yield_now().await;
            }
        });
        assert_eq!(count, 0, "with {tasks} tasks");
    }
}

#[test]
fn a_serializer_that_nobody_has_waited_at_is_one_small_allocation_beside_its_arc() {
    let mut table = None;
    let heap = allocation_counter::measure(|| {
        let made = table.insert(Arc::new(Serializer::new("table", Fcfs::new(), 0_u64)));
        *made.try_write().unwrap() += 1;
        assert_eq!(*made.try_read().unwrap(), 1);
    });
    assert!(heap.count_total == 2 && heap.bytes_current <= 256, "{heap:?}");
}

#[test]
fn a_request_in_a_priority_queue_does_not_allocate() {
    let disk = || Serializer::bare("disk", Elevator::new());
    let count = allocations(4, disk, |disk, number| async move {
        let _pass = disk.pass(Track(number * 31 % 100)).await.unwrap();
        yield_now().await;
    });
    assert_eq!(count, 0);
}

struct Add(u32);

impl Message for Add {
    type Reply = u64;
}

struct Sum(u64);

impl Actor for Sum {
    type Protocol = Add;
}

impl Handle<Add> for Sum {
    async fn handle(&mut self, Add(number): Add, _: &mut Context<Self>) -> u64 {
        self.0 += u64::from(number);
        self.0
    }
}

#[test]
fn a_tell_does_not_allocate_and_an_ask_allocates_once() {
    let sum = || System::new("test").actor("sum").capacity(16).spawn(Sum(0));
    assert_eq!(
        allocations(4, sum, |sum, number| async move { sum.tell(Add(number)).await.unwrap() }),
        0
    );

    let asks =
        allocations(1, sum, |sum, number| async move { _ = sum.ask(Add(number)).await.unwrap() });
    assert!((9_900..=10_100).contains(&asks), "{asks}");
}

impl Describe<Access> for Add {
    fn describe(&self) -> Access {
        Access::Read
    }
}

struct Echo;

impl Actor for Echo {
    type Protocol = Add;
}

impl HandleShared<Add> for Echo {
    async fn handle(&self, Add(number): Add, _: &mut Context<Self>) -> u64 {
        yield_now().await;
        number.into()
    }
}

#[test]
fn an_encasing_and_a_shared_handler_add_one_allocation_to_an_ask() {
    let echo = || encase("desk", Fcfs::new(), System::new("test").spawn_concurrent("echo", Echo));
    let asks = allocations(8, echo, |echo, number| async move {
        assert_eq!(echo.ask(Add(number)).await.unwrap(), u64::from(number));
    });
    assert!((19_800..=20_200).contains(&asks), "{asks}");
}

#[test]
fn a_rendezvous_with_a_kept_alternative_does_not_allocate() {
    let echo = || {
        let [(ask, asked), (answer, answers)] = ["ask", "answer"].map(channel);
        tokio::spawn(async move {
            let (mut rounds, mut slot) = (Alternative::new(), None);
            loop {
                alternative! { rounds;
                    value = recv(asked), if slot.is_none() => slot = Some(value),
                    send(answer, &mut slot) => {}
                    closed => break,
                }
            }
        });
        (ask, answers)
    };
    let count = allocations(8, echo, |ends, number| async move {
        ends.0.send(number).await.unwrap();
        ends.1.recv().await.unwrap();
    });
    assert_eq!(count, 0);
}
