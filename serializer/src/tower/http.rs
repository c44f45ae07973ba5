//! What the layer adds for HTTP and gRPC.

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use frontdesk_runtime::plumbing::{impl_clone, impl_debug};
use frontdesk_runtime::{Cause, Complaint};
use http::header::RETRY_AFTER;
use http::{Response, StatusCode};
use http_body::{Body, Frame, SizeHint};
use pin_project_lite::pin_project;
use tower_layer::Layer;
use tower_service::Service;

use super::sealed::{Judge, Refuse};
use super::{Admission, AdmissionLayer, Judged, ResponseFuture};
use crate::guard::OwnedPass;
use crate::policy::{Outcome, Policy};

/// A response with no body for a request that was not admitted, for [`AdmissionLayer::answer_refusals`].
///
/// Its status is 429 if the policy refused it or its queue was full, 504 if its deadline passed, and otherwise 503. It
/// has a `Retry-After` if the policy [has said when](Complaint::retry_after), rounded up to whole seconds.
pub fn refusal_response<B: Default>(complaint: Complaint) -> Response<B> {
    let mut response = Response::new(B::default());
    *response.status_mut() = match complaint.cause() {
        Cause::Refused(_) | Cause::QueueFull => StatusCode::TOO_MANY_REQUESTS,
        Cause::DeadlinePassed => StatusCode::GATEWAY_TIMEOUT,
        _ => StatusCode::SERVICE_UNAVAILABLE,
    };
    if let Some(delay) = complaint.retry_after() {
        let seconds = delay.as_secs().saturating_add((delay.subsec_nanos() > 0).into());
        response.headers_mut().insert(RETRY_AFTER, seconds.into());
    }
    response
}

impl<P: Policy, D, R, J> AdmissionLayer<P, D, R, J> {
    /// Keeps each pass until the response's body has ended or is dropped, so that the limit covers downloads and gRPC
    /// streams. Call this last.
    ///
    /// The policy is told that a request has failed if its body does, and that it was abandoned if a good response's
    /// body is dropped before its end. A client that stops reading keeps its pass until its connection closes.
    pub fn until_body_ends(self) -> BodyAdmissionLayer<P, D, R, J> {
        BodyAdmissionLayer(self)
    }
}

/// The layer of [`AdmissionLayer::until_body_ends`].
pub struct BodyAdmissionLayer<P: Policy, D, R, J>(AdmissionLayer<P, D, R, J>);

impl<S, P: Policy, D: Clone, R: Clone, J: Clone> Layer<S> for BodyAdmissionLayer<P, D, R, J> {
    type Service = BodyAdmission<S, P, D, R, J>;

    fn layer(&self, inner: S) -> Self::Service {
        BodyAdmission(self.0.layer(inner))
    }
}

/// The service that a [`BodyAdmissionLayer`] makes.
pub struct BodyAdmission<S, P: Policy, D, R, J>(Admission<S, P, D, R, J>);

impl<Request, B, S, P, D, R, J> Service<Request> for BodyAdmission<S, P, D, R, J>
where
    S: Service<Request, Response = Response<B>> + Clone,
    B: Body,
    P: Policy,
    D: Fn(&Request) -> P::Request,
    R: Refuse<S::Response, S::Error>,
    J: Judge<S::Response>,
{
    type Response = Response<AdmittedBody<B, P>>;
    type Error = S::Error;
    type Future = BodyFuture<ResponseFuture<S, Request, P, R, J>>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.0.poll_ready(cx)
    }

    fn call(&mut self, request: Request) -> Self::Future {
        BodyFuture { head: self.0.call(request) }
    }
}

pin_project! {
    /// The future of a [`BodyAdmission`].
    #[derive(Debug)]
    #[must_use = "a request does not enter until it is awaited"]
    pub struct BodyFuture<F> {
        #[pin]
        head: F,
    }
}

impl<Request, B, S, P, R, J> Future for BodyFuture<ResponseFuture<S, Request, P, R, J>>
where
    S: Service<Request, Response = Response<B>>,
    B: Body,
    P: Policy,
    R: Refuse<S::Response, S::Error>,
    J: Judge<S::Response>,
{
    type Output = Result<Response<AdmittedBody<B, P>>, S::Error>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let (response, judged) = ready!(self.project().head.poll_admitted(cx))?;
        let mut judged = judged.filter(|_| !response.body().is_end_stream());
        judged.iter_mut().for_each(note_unfinished);
        Poll::Ready(Ok(response.map(|body| AdmittedBody { body, judged })))
    }
}

/// Sets the outcome for a body that is dropped now.
fn note_unfinished<P: Policy>((pass, judged): &mut Judged<P>) {
    let outcome = if *judged == Outcome::Succeeded { Outcome::Abandoned } else { *judged };
    OwnedPass::set_outcome(pass, outcome);
}

pin_project! {
    /// A response's body, which keeps its request in its crowd until it ends or is dropped.
    pub struct AdmittedBody<B, P: Policy> {
        // It comes first, so that it is dropped while the request is still inside.
        #[pin]
        body: B,
        judged: Option<Judged<P>>,
    }
}

impl<B: Body, P: Policy> Body for AdmittedBody<B, P> {
    type Data = B::Data;
    type Error = B::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<B::Data>, B::Error>>> {
        let mut this = self.project();
        let Some(judged) = this.judged else { return this.body.poll_frame(cx) };
        // That stands if the body fails or panics.
        OwnedPass::set_outcome(&mut judged.0, Outcome::Failed);
        let poll = this.body.as_mut().poll_frame(cx);
        match &poll {
            Poll::Ready(Some(Err(_))) => {}
            Poll::Ready(Some(Ok(frame))) if frame.is_data() && !this.body.is_end_stream() => {
                note_unfinished(judged);
                return poll;
            }
            Poll::Pending => {
                note_unfinished(judged);
                return poll;
            }
            Poll::Ready(_) => OwnedPass::set_outcome(&mut judged.0, judged.1),
        }
        *this.judged = None;
        poll
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

/// An empty one, for layers further out that answer by themselves.
impl<B: Default, P: Policy> Default for AdmittedBody<B, P> {
    fn default() -> Self {
        AdmittedBody { body: B::default(), judged: None }
    }
}

impl_clone!([P: Policy, D: Clone, R: Clone, J: Clone] BodyAdmissionLayer<P, D, R, J>, 0);
impl_clone!([S: Clone, P: Policy, D: Clone, R: Clone, J: Clone] BodyAdmission<S, P, D, R, J>, 0);
impl_debug!([P: Policy, D, R, J] BodyAdmissionLayer<P, D, R, J>, |it| (it.0));
impl_debug!([S: fmt::Debug, P: Policy, D, R, J] BodyAdmission<S, P, D, R, J>, |it| (it.0));
impl_debug!([B: fmt::Debug, P: Policy] AdmittedBody<B, P>, |it| (it.body));
