//! What the layer adds for HTTP.

use std::convert::Infallible;
use std::sync::{Arc, Mutex};
use std::task::Poll;

use frontdesk::policies::{Exclusion, KeyedRateLimit, Tenant};
use frontdesk::policy::{Backlog, Departure, Layout, Outcome, Policy, Step, layout};
use frontdesk::testkit::run;
use frontdesk::tower::{AdmissionLayer, refusal_response};
use frontdesk::{BoxError, Serializer};
use futures_util::{FutureExt, StreamExt, stream};
use http::{Response, StatusCode};
use http_body::Frame;
use http_body_util::combinators::BoxBody;
use http_body_util::{BodyExt, StreamBody};
use tower::{Layer, ServiceExt, service_fn};

use crate::lobby::ms;
use crate::support::{by_hand, waiting, woken};

type Body = BoxBody<&'static [u8], &'static str>;

/// A response with a frame for each character: data, `!` for an error, `t` for trailers, or `…` for a wait without end.
fn respond(script: &'static str) -> std::future::Ready<Result<Response<Body>, BoxError>> {
    let frames = script.chars().take_while(|&step| step != '…').map(|step| match step {
        '!' => Err("broken"),
        't' => Ok(Frame::trailers(http::HeaderMap::new())),
        _ => Ok(Frame::data(&b"data"[..])),
    });
    let rest = stream::pending().take(script.ends_with('…').into());
    let body = BodyExt::boxed(StreamBody::new(stream::iter(frames).chain(rest)));
    std::future::ready(Ok(Response::new(if script.is_empty() { Body::default() } else { body })))
}

#[test]
fn a_pass_is_kept_until_the_body_ends_or_is_dropped() {
    let slot = Arc::new(Serializer::bare("slot", Exclusion::new()));
    let service =
        AdmissionLayer::new(slot, |_: &&str| ()).until_body_ends().layer(service_fn(respond));
    let Poll::Ready(Ok(mut first)) = by_hand(service.clone().oneshot("dd")).poll() else {
        panic!()
    };
    let [mut second, mut third] = [(); 2].map(|()| waiting(service.clone().oneshot("d")));
    while first.frame().now_or_never().unwrap().is_some() {
        assert!(!second.is_woken());
    }
    let second = woken(&mut second).unwrap();
    assert!(!third.is_woken());
    drop(second);
    assert!(woken(&mut third).is_ok());
}

struct Witness(Arc<Mutex<Vec<Outcome>>>);

layout!(LAYOUT { crowds: INSIDE; });

impl Policy for Witness {
    type Request = ();
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, (): &()) -> Step<Self> {
        Step::join(INSIDE)
    }

    fn leave(&mut self, (): &(), departure: Departure, (): ()) {
        self.0.lock().unwrap().push(departure.outcome());
    }
}

#[test]
fn the_policy_is_told_how_the_body_ended() {
    let outcomes = Arc::new(Mutex::new(Vec::new()));
    let desk = Arc::new(Serializer::bare("desk", Witness(outcomes.clone())));
    let service =
        AdmissionLayer::new(desk, |_: &&str| ()).until_body_ends().layer(service_fn(respond));
    for (script, reads, outcome, is_left_early) in [
        ("", 0, Outcome::Succeeded, true),
        ("dd", 3, Outcome::Succeeded, true),
        ("dt…", 2, Outcome::Succeeded, true),
        ("d!…", 2, Outcome::Failed, true),
        ("dd", 0, Outcome::Abandoned, false),
        ("d…", 2, Outcome::Abandoned, false),
    ] {
        let Poll::Ready(Ok(mut response)) = by_hand(service.clone().oneshot(script)).poll() else {
            panic!()
        };
        (0..reads).for_each(|_| drop(response.frame().now_or_never()));
        assert_eq!(outcomes.lock().unwrap().len(), usize::from(is_left_early), "{script}");
        drop(response);
        assert_eq!(std::mem::take(&mut *outcomes.lock().unwrap()), [outcome], "{script}");
    }
}

#[test]
fn a_refusal_has_its_status_and_says_when_to_try_again() {
    run(async |system| {
        let keys = Arc::new(Serializer::bare("keys", KeyedRateLimit::new(1, ms(2_500))));
        let layer = AdmissionLayer::new(keys.clone(), |&key: &u8| Tenant::new(key));
        let ok = service_fn(async |_| Ok::<_, Infallible>(Response::new(())));
        let service = layer.answer_refusals(refusal_response::<()>).layer(ok);
        let answer = async |key| {
            let Ok(response) = service.clone().oneshot(key).await;
            (response.status().as_u16(), response.headers().get("retry-after").cloned())
        };
        assert_eq!([answer(1).await, answer(1).await], [(200, None), (429, Some(3.into()))]);
        assert_eq!(frontdesk::with_deadline(system.now(), answer(2)).await, (504, None));
        keys.close();
        assert_eq!(answer(3).await, (503, None));
    });
}

#[test]
fn a_response_settles_its_cost() {
    run(async |_| {
        let keys = Arc::new(Serializer::bare("keys", KeyedRateLimit::new(1, ms(1_000))));
        let slot =
            Arc::new(Serializer::bare("slot", Exclusion::new().with_backlog(Backlog::refusing(0))));
        let inner = AdmissionLayer::new(slot.clone(), |_: &&str| ())
            .answer_refusals(refusal_response::<Body>);
        let outer = AdmissionLayer::new(keys, |_: &&str| Tenant::new(())).settle_responses(
            |it: &Response<Body>| {
                (Outcome::Succeeded, (it.status() == StatusCode::TOO_MANY_REQUESTS).then_some(0))
            },
        );
        let service = outer.layer(inner.layer(service_fn(respond)));
        let holder = slot.try_pass(()).unwrap();
        assert_eq!(service.clone().oneshot("").await.unwrap().status(), 429);
        drop(holder);
        assert_eq!(service.clone().oneshot("").await.unwrap().status(), 200);
        assert!(service.oneshot("").await.is_err());
    });
}
