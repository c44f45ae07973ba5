//! Families with many keys, and beside a future that is always busy.

use std::time::Duration;

use frontdesk::{Actor, Context, Handle, Message, System};
use tokio::task::yield_now;
use tokio::time::sleep;

use crate::heap;

struct Ping;

impl Message for Ping {
    type Reply = ();
}

struct Counter(u64);

impl Actor for Counter {
    type Protocol = Ping;
}

impl Handle<Ping> for Counter {
    async fn handle(&mut self, _: Ping, _: &mut Context<Self>) {
        self.0 += 1;
    }
}

const IDLE: Duration = Duration::from_secs(1);

#[tokio::test(start_paused = true)]
async fn an_idle_key_takes_a_kibibyte_and_one_that_is_not_live_nothing() {
    let counters =
        System::new("test").actor("counters").keyed().passivate_after(IDLE).spawn(Counter);
    let before = heap::live();
    for key in 0..20_000 {
        counters.key(key).tell(Ping).await.unwrap();
    }
    sleep(IDLE / 2).await;
    let each = (heap::live() - before) / 20_000;
    assert!((500..=1024).contains(&each), "{each} bytes");
    sleep(IDLE).await;
    let kept = heap::live() - before;
    // Tokio's own queue of tasks does not shrink.
    assert!(kept < 200 << 10, "{kept} bytes are kept");
}

#[tokio::test(start_paused = true)]
async fn a_flood_of_new_keys_takes_no_more_memory_than_the_limit_and_the_backlog() {
    let counters = System::new("test").actor("counters").keyed().max_live(100).spawn(Counter);
    let (before, mut peak) = (heap::live(), 0);
    for key in 0..50_000 {
        counters.key(key).tell(Ping).await.unwrap();
        peak = peak.max(heap::live() - before);
    }
    assert!(peak < 1500 << 10, "{peak} bytes");
}

#[tokio::test]
async fn a_family_that_always_has_work_lets_other_tasks_run() {
    let system = System::new("test");
    let counters = system.actor("counters").keyed().spawn(Counter);
    for key in 0..1000 {
        counters.key(key).try_tell(Ping).unwrap();
    }
    yield_now().await;
    let started = system.snapshot().actors[0].family.unwrap().activations;
    assert!(started < 500, "{started} were started in one go");
    counters.key(999).ask(Ping).await.unwrap();
}
