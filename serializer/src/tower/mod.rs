//! Any policy in front of a tower service, such as one of axum, hyper or tonic.
//!
//! This module needs the `tower` feature, which also makes an
//! [`Address`](frontdesk_runtime::Address) a `Service`. The `http` feature adds
//! `AdmissionLayer::until_body_ends` and `refusal_response`.
//!
//! ```
//! use std::sync::Arc;
//!
//! use frontdesk::Serializer;
//! use frontdesk::policies::{FairShare, Tenant};
//! use frontdesk::policy::Backlog;
//! use frontdesk::tower::AdmissionLayer;
//!
//! # struct Request { user: u64 }
//! # struct Response { status: u16 }
//! let policy = FairShare::new(64).with_backlog(Backlog::refusing(10));
//! let serializer = Arc::new(Serializer::bare("requests", policy));
//! let layer = AdmissionLayer::new(serializer, |request: &Request| Tenant::new(request.user))
//!     .answer_refusals(|_| Response { status: 429 });
//! ```

#[cfg(feature = "http")]
mod http;

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use frontdesk_runtime::Complaint;
use frontdesk_runtime::plumbing::{impl_clone, impl_debug, take_turn};
use pin_project_lite::pin_project;
use tower_layer::Layer;
use tower_service::Service;

#[cfg(feature = "http")]
pub use self::http::{
    AdmittedBody, BodyAdmission, BodyAdmissionLayer, BodyFuture, refusal_response,
};
use self::sealed::{Answering, ByResult, IntoError, Judge, Judging, Refuse, Settling};
use crate::Serializer;
use crate::guard::{Acquire, Bare, OwnedPass};
use crate::policy::{Outcome, Policy};

/// Makes each request to a service wait for a pass, and keep that until it has its response.
///
/// All the services that it wraps, and their clones, share one serializer. They are ready while that
/// is open, since a policy cannot schedule requests that it has not seen: bound the waiting with a
/// [`Backlog`](crate::policy::Backlog). Once it is closed, `poll_ready` gives its complaint as an
/// error, unless the layer [answers refusals](Self::answer_refusals) and so can still respond. A body
/// that streams after the response is covered only with `until_body_ends`. A request that its policy
/// [dismisses](crate::policy::Stay) is not cut short.
///
/// A request whose future is dropped, as when its client hangs up, leaves its queue or crowd. But an
/// HTTP/1 server does not notice a hang-up while a request's body is unread, so such a request stays
/// in its queue. Give the backlog a [deadline](crate::policy::Backlog::within) for that.
///
/// A server's tasks have no identity, so for a replay put the serializer behind a
/// [`Door`](frontdesk_runtime::Door) instead.
pub struct AdmissionLayer<P: Policy, D, R = IntoError, J = ByResult> {
    serializer: Arc<Serializer<(), P>>,
    describe: D,
    refuse: R,
    judge: J,
}

impl<P: Policy, D> AdmissionLayer<P, D> {
    /// `describe` says what the policy sees of a request.
    ///
    /// A complaint becomes the service's error, which must then be `From<Complaint>`, as `BoxError`
    /// is. The policy is told that a request has [failed](Outcome::Failed) if it ends in an error.
    pub fn new<Request>(serializer: Arc<Serializer<(), P>>, describe: D) -> Self
    where
        D: Fn(&Request) -> P::Request + Clone,
    {
        AdmissionLayer { serializer, describe, refuse: IntoError, judge: ByResult }
    }
}

impl<P: Policy, D, R, J> AdmissionLayer<P, D, R, J> {
    /// Makes a response of each complaint, in place of an error. Axum and tonic need that.
    pub fn answer_refusals<F, Response>(self, answer: F) -> AdmissionLayer<P, D, Answering<F>, J>
    where
        F: Fn(Complaint) -> Response + Clone,
    {
        let AdmissionLayer { serializer, describe, judge, .. } = self;
        AdmissionLayer { serializer, describe, refuse: Answering(answer), judge }
    }

    /// Says what a response means for the policy, such as that a status of 500 is a failure.
    pub fn judge_responses<F, Response>(self, judge: F) -> AdmissionLayer<P, D, R, Judging<F>>
    where
        F: Fn(&Response) -> Outcome + Clone,
    {
        let AdmissionLayer { serializer, describe, refuse, .. } = self;
        AdmissionLayer { serializer, describe, refuse, judge: Judging(judge) }
    }

    /// In place of [`judge_responses`](Self::judge_responses), also says what a response has really
    /// [cost](crate::policy::Departure::cost), such as 0 if a layer further in has refused it.
    pub fn settle_responses<F, Response>(self, settle: F) -> AdmissionLayer<P, D, R, Settling<F>>
    where
        F: Fn(&Response) -> (Outcome, Option<u32>) + Clone,
    {
        let AdmissionLayer { serializer, describe, refuse, .. } = self;
        AdmissionLayer { serializer, describe, refuse, judge: Settling(settle) }
    }
}

impl<S, P: Policy, D: Clone, R: Clone, J: Clone> Layer<S> for AdmissionLayer<P, D, R, J> {
    type Service = Admission<S, P, D, R, J>;

    fn layer(&self, inner: S) -> Self::Service {
        Admission { inner, layer: self.clone() }
    }
}

/// The service that an [`AdmissionLayer`] makes.
pub struct Admission<S, P: Policy, D, R = IntoError, J = ByResult> {
    inner: S,
    layer: AdmissionLayer<P, D, R, J>,
}

impl<Request, S, P, D, R, J> Service<Request> for Admission<S, P, D, R, J>
where
    S: Service<Request> + Clone,
    P: Policy,
    D: Fn(&Request) -> P::Request,
    R: Refuse<S::Response, S::Error>,
    J: Judge<S::Response>,
{
    type Response = S::Response;
    type Error = S::Error;
    type Future = ResponseFuture<S, Request, P, R, J>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        match self.layer.refuse.error(|| self.layer.serializer.refusal()) {
            None => Poll::Ready(Ok(())),
            Some(error) => take_turn(cx).map(|()| Err(error)),
        }
    }

    fn call(&mut self, request: Request) -> Self::Future {
        let AdmissionLayer { serializer, describe, refuse, judge } = &self.layer;
        ResponseFuture {
            response: None,
            pass: None,
            acquire: serializer.clone().pass_owned(describe(&request)),
            call: Some((self.inner.clone(), request)),
            refuse: refuse.clone(),
            judge: judge.clone(),
        }
    }
}

pin_project! {
    /// The future of an [`Admission`]. It enters the serializer when it is first polled.
    ///
    /// `F` is always the inner service's future. As a parameter, it lets a task hold this one whatever
    /// lifetimes the request has.
    #[must_use = "a request does not enter until it is awaited"]
    pub struct ResponseFuture<S, Request, P: Policy, R, J, F = <S as Service<Request>>::Future> {
        // It comes first, so that it is dropped while the request is still inside.
        #[pin]
        response: Option<F>,
        pass: Option<OwnedPass<P>>,
        acquire: Acquire<Arc<Serializer<(), P>>, Bare>,
        // `None` once the inner service has been called.
        call: Option<(S, Request)>,
        refuse: R,
        judge: J,
    }
}

impl<S, Request, P, R, J> Future for ResponseFuture<S, Request, P, R, J>
where
    S: Service<Request>,
    P: Policy,
    R: Refuse<S::Response, S::Error>,
    J: Judge<S::Response>,
{
    type Output = Result<S::Response, S::Error>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        self.poll_admitted(cx).map_ok(|(response, _pass)| response)
    }
}

impl<S, Request, P, R, J> ResponseFuture<S, Request, P, R, J>
where
    S: Service<Request>,
    P: Policy,
    R: Refuse<S::Response, S::Error>,
    J: Judge<S::Response>,
{
    /// Also gives the pass and what the response has been judged, unless that is a refusal.
    fn poll_admitted(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Kept<S::Response, S::Error, P>> {
        let mut this = self.project();
        let pass = match this.pass {
            Some(pass) => pass,
            None => match ready!(Pin::new(this.acquire).poll(cx)) {
                Ok(pass) => this.pass.insert(pass),
                Err(complaint) => {
                    return Poll::Ready(this.refuse.refuse(complaint).map(|it| (it, None)));
                }
            },
        };
        // That stands if the service panics.
        OwnedPass::set_outcome(pass, Outcome::Failed);
        let mut serve = || {
            if let Some((service, _)) = this.call {
                ready!(service.poll_ready(cx))?;
                this.response
                    .set(this.call.take().map(|(mut service, request)| service.call(request)));
            }
            this.response.as_mut().as_pin_mut().expect("the service has been called").poll(cx)
        };
        let Poll::Ready(result) = serve() else {
            OwnedPass::set_outcome(pass, Outcome::Abandoned);
            return Poll::Pending;
        };
        let (outcome, cost) =
            result.as_ref().map_or((Outcome::Failed, None), |it| this.judge.judge(it));
        OwnedPass::set_outcome(pass, outcome);
        cost.into_iter().for_each(|cost| OwnedPass::set_cost(pass, cost));
        this.response.set(None);
        let judged = this.pass.take().map(|pass| (pass, outcome));
        Poll::Ready(result.map(|response| (response, judged)))
    }
}

type Kept<Response, Error, P> = Result<(Response, Option<Judged<P>>), Error>;
type Judged<P> = (OwnedPass<P>, Outcome);

mod sealed {
    use super::{Complaint, Outcome};

    #[diagnostic::on_unimplemented(
        message = "a refusal cannot be made into this service's response or error",
        note = "call `answer_refusals` on the layer, or use an error type that is `From<Complaint>`"
    )]
    pub trait Refuse<Response, Error>: Clone {
        fn refuse(&self, complaint: Complaint) -> Result<Response, Error>;

        /// The error that every request would end in, if there is a `refusal` and that is one.
        fn error(&self, refusal: impl FnOnce() -> Option<Complaint>) -> Option<Error>;
    }

    pub trait Judge<Response>: Clone {
        fn judge(&self, response: &Response) -> (Outcome, Option<u32>);
    }

    #[derive(Clone, Debug)]
    pub struct IntoError;
    #[derive(Clone, Debug)]
    pub struct Answering<F>(pub(super) F);
    #[derive(Clone, Debug)]
    pub struct ByResult;
    #[derive(Clone, Debug)]
    pub struct Judging<F>(pub(super) F);
    #[derive(Clone, Debug)]
    pub struct Settling<F>(pub(super) F);

    #[diagnostic::do_not_recommend]
    impl<Response, Error: From<Complaint>> Refuse<Response, Error> for IntoError {
        fn refuse(&self, complaint: Complaint) -> Result<Response, Error> {
            Err(complaint.into())
        }

        fn error(&self, refusal: impl FnOnce() -> Option<Complaint>) -> Option<Error> {
            refusal().map(Error::from)
        }
    }

    impl<Response, Error, F: Fn(Complaint) -> Response + Clone> Refuse<Response, Error>
        for Answering<F>
    {
        fn refuse(&self, complaint: Complaint) -> Result<Response, Error> {
            Ok(self.0(complaint))
        }

        fn error(&self, _: impl FnOnce() -> Option<Complaint>) -> Option<Error> {
            None
        }
    }

    impl<Response> Judge<Response> for ByResult {
        fn judge(&self, _: &Response) -> (Outcome, Option<u32>) {
            (Outcome::Succeeded, None)
        }
    }

    impl<Response, F: Fn(&Response) -> Outcome + Clone> Judge<Response> for Judging<F> {
        fn judge(&self, response: &Response) -> (Outcome, Option<u32>) {
            (self.0(response), None)
        }
    }

    impl<Response, F: Fn(&Response) -> (Outcome, Option<u32>) + Clone> Judge<Response> for Settling<F> {
        fn judge(&self, response: &Response) -> (Outcome, Option<u32>) {
            self.0(response)
        }
    }
}

impl_clone!([P: Policy, D: Clone, R: Clone, J: Clone] AdmissionLayer<P, D, R, J>,
    serializer, describe, refuse, judge);
impl_clone!([S: Clone, P: Policy, D: Clone, R: Clone, J: Clone] Admission<S, P, D, R, J>,
    inner, layer);
impl_debug!([P: Policy, D, R, J] AdmissionLayer<P, D, R, J>, |it| (it.serializer));
impl_debug!([S: fmt::Debug, P: Policy, D, R, J] Admission<S, P, D, R, J>,
    |it| (it.layer.serializer, it.inner));
impl_debug!([S: Service<Request>, Request, P: Policy, R, J] ResponseFuture<S, Request, P, R, J>,
    |_| { .. });
