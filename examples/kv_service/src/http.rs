//! The routes.

#![allow(clippy::disallowed_methods, reason = "the routes are outside the system")]

use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::{DefaultBodyLimit, FromRequest, Path, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use frontdesk::policies::{Demand, RateLimit};
use frontdesk::policy::Backlog;
use frontdesk::tower::AdmissionLayer;
use frontdesk::{Cause, Complaint, Serializer, System};
use tokio::time::timeout;

use crate::metrics::Metrics;
use crate::service::Entrance;
use crate::store::{Answer, Command, Request};

const MAX_NAME: usize = 256;
const MAX_VALUE: usize = 64 * 1024;
const SNAPSHOTS_PER_SECOND: u32 = 10;
/// How long a client may take to send a value.
const BODY_TIMEOUT: Duration = Duration::from_secs(30);

type Names = Path<(String, String)>;

/// The body of a request, which has come in time.
pub(crate) struct Value(String);

impl<S: Send + Sync> FromRequest<S> for Value {
    type Rejection = Response;

    async fn from_request(request: axum::extract::Request, state: &S) -> Result<Value, Response> {
        let Ok(value) = timeout(BODY_TIMEOUT, String::from_request(request, state)).await else {
            let why = format!("the value has not come within {BODY_TIMEOUT:?}\n");
            return Err((StatusCode::REQUEST_TIMEOUT, why).into_response());
        };
        value.map(Value).map_err(IntoResponse::into_response)
    }
}

pub(crate) fn routes(door: Entrance, system: System, metrics: Metrics) -> Router {
    let entry = get(|door, names| call(door, names, Command::Get))
        .put(|door, names, Value(value)| call(door, names, Command::Put(value)))
        .delete(|door, names| call(door, names, Command::Delete));

    // A snapshot holds each serializer's lock for a moment.
    let limit = RateLimit::new(SNAPSHOTS_PER_SECOND, Duration::from_secs(1))
        .with_backlog(Backlog::refusing(0));
    let limit = Arc::new(Serializer::bare("snapshots", limit));
    let limit = AdmissionLayer::new(limit, |_: &axum::extract::Request| Demand::new())
        .answer_refusals(refusal);
    let snapshot = get(move || std::future::ready(format!("{}\n", system.snapshot())));

    Router::new()
        .route("/kv/{tenant}/{key}", entry)
        .route("/snapshot", snapshot.layer(limit))
        .route("/metrics", get(move || std::future::ready(metrics.text())))
        .layer(DefaultBodyLimit::max(MAX_VALUE))
        .with_state(door)
}

/// If the client hangs up, this is dropped, and the request leaves whichever queue it is in. HTTP/1
/// notices that only once the body has been read.
async fn call(
    State(door): State<Entrance>,
    Path((tenant, key)): Names,
    command: Command,
) -> Response {
    if tenant.len().max(key.len()) > MAX_NAME {
        return (
            StatusCode::URI_TOO_LONG,
            format!("a tenant or key has at most {MAX_NAME} bytes\n"),
        )
            .into_response();
    }
    match door.call(Request { tenant, key, command }).await.flatten() {
        Ok(Answer::Value(value)) => value.into_response(),
        Ok(Answer::Done) => StatusCode::NO_CONTENT.into_response(),
        Ok(Answer::Missing) => (StatusCode::NOT_FOUND, "no such key\n").into_response(),
        Ok(Answer::Busy) => {
            try_later(StatusCode::SERVICE_UNAVAILABLE, "another process has the database locked")
        }
        Ok(Answer::Failed(error)) => {
            (StatusCode::INTERNAL_SERVER_ERROR, error + "\n").into_response()
        }
        Err(complaint) => refusal(complaint),
    }
}

fn refusal(complaint: Complaint) -> Response {
    let status = match complaint.cause() {
        Cause::QueueFull => StatusCode::TOO_MANY_REQUESTS,
        _ => StatusCode::SERVICE_UNAVAILABLE,
    };
    try_later(status, complaint)
}

fn try_later(status: StatusCode, why: impl Display) -> Response {
    (status, [(header::RETRY_AFTER, "1")], format!("{why}\n")).into_response()
}
