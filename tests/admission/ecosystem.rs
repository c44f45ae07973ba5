//! tower and `Sink`.

use std::convert::Infallible;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::task::Poll;

use frontdesk::policies::*;
use frontdesk::policy::{Backlog, Outcome};
use frontdesk::testkit::run;
use frontdesk::tower::AdmissionLayer;
use frontdesk::{Actor, BoxError, Cause, Context, Handle, Message, Serializer};
use futures_util::{SinkExt, StreamExt, stream};
use tokio::sync::oneshot;
use tower::{Layer, Service, ServiceBuilder, ServiceExt, service_fn};

use crate::lobby::ms;
use crate::support::{by_hand, complaint, waiting, woken};

type Call = (u8, oneshot::Receiver<u16>);

fn call(tenant: u8) -> (oneshot::Sender<u16>, Call) {
    let (answer, answered) = oneshot::channel();
    (answer, (tenant, answered))
}

#[test]
fn a_layer_admits_by_the_policy_and_answers_refusals() {
    let shares =
        Arc::new(Serializer::bare("shares", FairShare::new(1).with_backlog(Backlog::refusing(1))));
    let layer = AdmissionLayer::new(shares.clone(), |(tenant, _): &Call| Tenant::new(*tenant))
        .answer_refusals(|_| 429);
    let service = layer.layer(service_fn(async |(_, answered): Call| {
        Ok::<_, Infallible>(answered.await.unwrap())
    }));
    let [(answer, first), (_, hangs_up), (_, refused), (other_answer, other)] =
        [1, 1, 1, 2].map(call);

    let (mut first, hangs_up) =
        (waiting(service.clone().oneshot(first)), waiting(service.clone().oneshot(hangs_up)));
    assert_eq!(by_hand(service.clone().oneshot(refused)).poll(), Poll::Ready(Ok(429)));
    other_answer.send(201).unwrap();
    let mut other = waiting(service.clone().oneshot(other));
    drop(hangs_up);
    answer.send(200).unwrap();
    // Each has left once it has its response, though its future is kept.
    assert_eq!((woken(&mut first), woken(&mut other)), (Ok(200), Ok(201)));
    assert_eq!(shares.snapshot().members().count(), 0);
}

#[test]
fn a_layer_tells_the_policy_of_errors_panics_and_bad_responses() {
    run(async |_| {
        let backend =
            Arc::new(Serializer::bare("backend", Aimd::new(64, ms(10)).with_backoff(0.5)));
        let judge =
            |status: &u16| if *status >= 500 { Outcome::Failed } else { Outcome::Succeeded };
        let layer = AdmissionLayer::new(backend.clone(), |_: &u16| ()).judge_responses(judge);
        let mut service =
            ServiceBuilder::new().layer(layer).service_fn(async |status: u16| match status {
                0 => std::future::pending().await,
                1 => Err::<_, BoxError>("error".into()),
                2 => resume_unwind(Box::new(())),
                _ => Ok(status),
            });
        for (status, limit) in [(200, 64), (0, 64), (1, 32), (2, 16), (500, 8)] {
            let mut response = by_hand(service.call(status));
            let _ = catch_unwind(AssertUnwindSafe(|| response.poll()));
            drop(response);
            assert_eq!(backend.adjust(|policy| policy.limit()).await.unwrap(), limit, "{status}");
        }
        backend.close();
        assert_eq!(
            service.call(200).await.unwrap_err().to_string(),
            "backend: the serializer is closed"
        );
    });
}

#[derive(Debug)]
struct Push(u32);

impl Message for Push {
    type Reply = Vec<u32>;
}

struct List(Vec<u32>);

impl Actor for List {
    type Protocol = Push;
}

impl Handle<Push> for List {
    async fn handle(&mut self, Push(item): Push, _: &mut Context<Self>) -> Vec<u32> {
        self.0.push(item);
        self.0.clone()
    }
}

#[test]
fn an_address_is_a_service() {
    run(async |test| {
        let list = test.spawn("list", List(Vec::new()));
        let lengths = ServiceBuilder::new()
            .map_request(Push)
            .map_response(|all: Vec<u32>| all.len())
            .service(list.clone());
        assert_eq!(lengths.clone().oneshot(7).await.unwrap(), 1);
        list.stop();
        assert_eq!(complaint(lengths.oneshot(8).await), "list: the actor has stopped");
    });
}

#[test]
fn an_address_is_a_sink_that_waits_for_room_and_hands_back_what_it_cannot_send() {
    run(async |test| {
        let list = test.actor("list").capacity(2).spawn(List(Vec::new()));
        let mut sink = list.clone().into_sink();
        let mut all = waiting(stream::iter(0..20).map(Push).map(Ok).forward(&mut sink));
        while all.poll().is_pending() {
            test.idle().await;
        }
        drop(all);
        assert_eq!(list.ask(Push(20)).await.unwrap(), (0..=20).collect::<Vec<_>>());

        list.stop();
        let error = sink.send(Push(21)).await.unwrap_err();
        assert!(matches!(error.cause(), Cause::Stopped));
        assert_eq!(error.into_message().0, 21);
    });
}

#[test]
fn a_closed_layer_is_ready_only_if_it_answers_refusals() {
    run(async |_| {
        let desk = Arc::new(Serializer::bare("desk", Exclusion::new()));
        let layer = AdmissionLayer::new(desk.clone(), |(): &()| ());
        let inner = service_fn(async |()| Ok::<_, BoxError>(200));
        let (mut fails, answers) =
            (layer.layer(inner), layer.answer_refusals(|_| 503).layer(inner));
        assert!(fails.ready().await.is_ok());
        desk.close();
        assert_eq!(fails.ready().await.unwrap_err().to_string(), "desk: the serializer is closed");
        assert_eq!(answers.oneshot(()).await.unwrap(), 503);
    });
}
