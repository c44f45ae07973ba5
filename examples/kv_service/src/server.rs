//! Takes connections, and ends them. `axum::serve` has no time limit for a request's headers, and
//! cannot say which requests a shutdown has left unfinished.

#![allow(clippy::disallowed_methods, reason = "it runs as an input")]

use std::pin::pin;
use std::time::Duration;

use axum::Router;
use axum::serve::Listener;
use hyper::Request;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::timeout;

/// How long a connection may go without the whole head of its first or its next request.
const HEADER_TIMEOUT: Duration = Duration::from_secs(10);
/// How long requests that have begun may take once the server is told to stop.
pub(crate) const GRACE: Duration = Duration::from_secs(5);

/// Serves until `stop`, and then for at most the grace. It gives the method and path of each request
/// that had not finished by then.
pub(crate) async fn serve(
    mut listener: impl Listener,
    routes: Router,
    stop: impl Future,
) -> Vec<String> {
    let (stopping, stopped) = watch::channel(());
    let (mut stop, mut connections) = (pin!(stop), JoinSet::new());
    loop {
        tokio::select! {
            _ = &mut stop => break,
            (stream, _) = listener.accept() => {
                connections.spawn(converse(stream, routes.clone(), stopped.clone()));
            }
            Some(_) = connections.join_next() => {}
        }
    }
    drop((listener, stopping));
    let mut cut = Vec::new();
    while let Some(ending) = connections.join_next().await {
        cut.extend(ending.ok().flatten());
    }
    cut
}

/// Serves one connection, and gives the request that it had to cut off.
async fn converse(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    routes: Router,
    mut stopped: watch::Receiver<()>,
) -> Option<String> {
    let (routes, latest) = (TowerToHyperService::new(routes), watch::Sender::new(None));
    let service = service_fn(|request: Request<_>| {
        latest.send_replace(Some((request.method().clone(), request.uri().clone())));
        routes.call(request)
    });
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(HEADER_TIMEOUT);
    let mut connection = pin!(builder.serve_connection(TokioIo::new(stream), service));
    tokio::select! {
        // An error here is the client's: it was too slow, spoke no HTTP, or hung up.
        _ = &mut connection => return None,
        _ = stopped.changed() => connection.as_mut().graceful_shutdown(),
    }
    timeout(GRACE, connection).await.err()?;
    let request = latest.send_replace(None).map(|(method, uri)| format!("{method} {}", uri.path()));
    Some(request.unwrap_or("a request whose headers had not all come".into()))
}

#[cfg(test)]
mod tests {
    use std::future::pending;
    use std::io;

    use axum::routing::put;
    use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream, duplex};
    use tokio::time::{Instant, sleep};

    use super::*;
    use crate::http::Value;

    /// Connections in memory, which a paused clock waits for.
    struct Pipes(Vec<DuplexStream>);

    impl Listener for Pipes {
        type Io = DuplexStream;
        type Addr = ();

        async fn accept(&mut self) -> (DuplexStream, ()) {
            let Some(stream) = self.0.pop() else { return pending().await };
            (stream, ())
        }

        fn local_addr(&self) -> io::Result<()> {
            Ok(())
        }
    }

    /// Sends `parts` three seconds apart, to a server that is stopped after so many. Gives the status
    /// of the response, the second at which the connection was closed, and what the server cut off.
    async fn exchange(parts: &[&str], stop: u64) -> (String, u64, Vec<String>) {
        let ((mut client, stream), began) = (duplex(1024), Instant::now());
        let routes = Router::new().route("/key", put(async |_: Value| ()));
        let stop = sleep(Duration::from_secs(stop));
        let server = tokio::spawn(serve(Pipes(vec![stream]), routes, stop));
        for (part, pause) in parts.iter().zip([0, 3]) {
            sleep(Duration::from_secs(pause)).await;
            client.write_all(part.as_bytes()).await.unwrap();
        }
        let mut response = String::new();
        client.read_to_string(&mut response).await.unwrap();
        let status = response.split(' ').nth(1).unwrap_or_default().into();
        (status, began.elapsed().as_secs(), server.await.unwrap())
    }

    const HEAD: &str = "PUT /key HTTP/1.1\r\ncontent-length: 1\r\n\r\n";

    #[tokio::test(start_paused = true)]
    async fn a_client_that_stalls_does_not_keep_its_connection() {
        assert_eq!(exchange(&[], 99).await, ("".into(), 10, vec![]));
        assert_eq!(exchange(&[&HEAD[..9], &HEAD[9..20]], 99).await, ("".into(), 10, vec![]));
        assert_eq!(exchange(&[HEAD], 99).await, ("408".into(), 30, vec![]));
        assert_eq!(exchange(&[HEAD, "v"], 99).await, ("200".into(), 13, vec![]));
    }

    #[tokio::test(start_paused = true)]
    async fn at_the_stop_a_request_finishes_within_the_grace_or_is_named() {
        assert_eq!(exchange(&[], 1).await, ("".into(), 1, vec![]));
        assert_eq!(exchange(&[HEAD, "v"], 1).await, ("200".into(), 3, vec![]));
        assert_eq!(exchange(&[HEAD], 1).await, ("".into(), 6, vec!["PUT /key".into()]));
        let (_, closed, cut) = exchange(&[&HEAD[..9]], 1).await;
        assert_eq!((closed, cut.len()), (6, 1));
    }
}
