//! Asks the console for pages: each second, and whenever the query changes.

use std::path::Path;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use frontdesk_trace::plumbing::console::{Page, Query};

use crate::console::Trouble;
use crate::console::client::Client;

const INTERVAL: Duration = Duration::from_secs(1);

/// A page, with the query that it answers.
pub(super) type Answer = Result<(Query, Box<Page>), Trouble>;

/// Runs until `queries` ends. One that is not fresh keeps the connection, and so its sample, through a pause.
pub(super) fn run(socket: &Path, client: Client, queries: &Receiver<Query>, tell: impl Fn(Answer)) {
    let (Ok(mut query), mut client, mut due) = (queries.recv(), Some(client), Instant::now())
    else {
        return;
    };
    loop {
        query = queries.try_iter().last().unwrap_or(query);
        let is_due = due <= Instant::now();
        if is_due {
            due = Instant::now() + INTERVAL;
        }
        let look = |mut client: Client| {
            let page =
                client.look(Query { is_fresh: query.is_fresh && is_due, ..query.clone() })?;
            Ok::<_, Trouble>((client, page))
        };
        // The service may have restarted, or have dropped a client that was suspended.
        let answer = client.take().and_then(|client| look(client).ok());
        let answer = answer.map_or_else(|| look(Client::connect(socket)?), Ok);
        tell(answer.map(|(kept, page)| {
            client = Some(kept);
            (query.clone(), page)
        }));
        match queries.recv_timeout(due.saturating_duration_since(Instant::now())) {
            Ok(next) => query = next,
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return,
        }
    }
}
