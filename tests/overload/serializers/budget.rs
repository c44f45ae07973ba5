//! Loops and time limits, and tokio's cooperative budget.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use frontdesk::policies::Exclusion;
use frontdesk::policy::Backlog;
use frontdesk::testkit::run;
use frontdesk::tower::AdmissionLayer;
use frontdesk::{BoxError, Cause, Serializer};
use tokio::task::coop::{consume_budget, has_budget_remaining};
use tower::{Layer, Service, ServiceExt, service_fn};

use super::{MINUTE, one_at_a_time, parcel};

/// Checks that a loop on `turn` lets other tasks run.
async fn expect_yield<T>(what: &str, mut turn: impl AsyncFnMut() -> T) {
    let other = tokio::spawn(async {});
    for _ in 0..1_000 {
        drop(turn().await);
    }
    assert!(other.is_finished(), "a loop that {what} does not yield");
}

#[tokio::test(start_paused = true)]
async fn a_loop_yields_though_each_turn_ends_at_once() {
    let policy = Exclusion::new().with_backlog(Backlog::refusing(0));
    let desk = Arc::new(Serializer::bare("desk", policy));
    let layer = AdmissionLayer::new(desk.clone(), |(): &()| ());
    let mut service = layer.layer(service_fn(async |()| Ok::<_, BoxError>(())));
    let busy = Serializer::bare("busy", Exclusion::new());
    let (_held, mut holder) = (busy.try_pass(()), None);
    expect_yield("will not wait", async || busy.pass(()).unless_busy().await).await;
    expect_yield("times out", async || busy.pass(()).timeout(Duration::ZERO).await).await;
    for state in ["is admitted", "is refused", "finds it closed"] {
        expect_yield(state, async || desk.pass(()).await).await;
        expect_yield(state, async || desk.pass(()).timeout(MINUTE).await).await;
        expect_yield(state, async || desk.adjust(|_| ()).await).await;
        expect_yield(state, async || service.call(()).await).await;
        match holder {
            None => holder = Some(desk.try_pass(())),
            Some(_) => desk.close(),
        }
    }
    expect_yield("is never ready", async || service.ready().await.is_ok()).await;
}

#[test]
fn a_loop_on_an_encased_address_yields_though_each_turn_ends_at_once() {
    run(async |test| {
        let (encased, _worker) = one_at_a_time(test, Backlog::refusing(0));
        let desk = encased.address();
        desk.try_tell(parcel(0)).unwrap();
        for state in ["is refused", "finds it closed"] {
            expect_yield(state, async || desk.ask(parcel(1)).await).await;
            expect_yield(state, async || desk.tell(parcel(1)).await).await;
            expect_yield(state, async || encased.adjust(|_| ()).await).await;
            encased.close();
        }
    });
}

async fn time_out_with_no_budget_left() {
    let desk = Serializer::bare("desk", Exclusion::new());
    let _held = desk.try_pass(());
    let mut request = pin!(desk.pass(()).timeout(MINUTE));
    let mut poll_starved = async || {
        poll_fn(|cx| {
            while has_budget_remaining() {
                let _ = pin!(consume_budget()).poll(cx);
            }
            Poll::Ready(request.as_mut().poll(cx))
        })
        .await
    };
    assert!(poll_starved().await.is_pending());
    tokio::time::sleep(2 * MINUTE).await;
    let Poll::Ready(Err(complaint)) = poll_starved().await else { panic!("it did not fire") };
    assert!(matches!(complaint.cause(), Cause::Timeout));
}

#[tokio::test(start_paused = true)]
async fn a_time_limit_fires_with_no_budget_left() {
    time_out_with_no_budget_left().await;
    frontdesk::System::new("test").run(time_out_with_no_budget_left()).await;
}
