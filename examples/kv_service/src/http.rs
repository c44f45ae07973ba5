//! The routes, and the server's end.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::{DefaultBodyLimit, Path, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use frontdesk::policies::{Demand, RateLimit};
use frontdesk::policy::Backlog;
use frontdesk::tower::AdmissionLayer;
use frontdesk::{Cause, Complaint, Serializer, System};
use tokio::net::TcpListener;
use tokio::sync::oneshot;
use tokio::time::timeout;

use crate::service::Entrance;
use crate::store::{Answer, Command, Request};

const MAX_NAME: usize = 256;
const MAX_VALUE: usize = 64 * 1024;
const SNAPSHOTS_PER_SECOND: u32 = 10;
/// How long requests that have begun may take once the server is told to stop.
const GRACE: Duration = Duration::from_secs(5);

type Names = Path<(String, String)>;

/// Serves until `stop`, and then lets the requests that have begun finish.
pub(crate) async fn serve(
    listener: TcpListener,
    door: Entrance,
    system: System,
    stop: impl Future,
) -> io::Result<()> {
    let (stopping, stopped) = oneshot::channel::<()>();
    // A plain task, so that the serializer among its routes is no part of the replayed system.
    let server = tokio::spawn(async move {
        axum::serve(listener, routes(door, system))
            .with_graceful_shutdown(async { _ = stopped.await })
            .await
    });
    stop.await;
    drop(stopping);
    // A client may never finish its request.
    timeout(GRACE, server).await.unwrap_or(Ok(Ok(())))?
}

fn routes(door: Entrance, system: System) -> Router {
    let entry = get(|door, names| call(door, names, Command::Get))
        .put(|door, names, value| call(door, names, Command::Put(value)))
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
        .layer(DefaultBodyLimit::max(MAX_VALUE))
        .with_state(door)
}

/// If the client hangs up, this is dropped, and the request leaves whichever queue it is in.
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
    (status, [(header::RETRY_AFTER, "1")], format!("{complaint}\n")).into_response()
}
