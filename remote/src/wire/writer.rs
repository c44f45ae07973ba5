//! The one task that publishes, in order.

use std::sync::Arc;
use std::time::Duration;

use async_nats::Subject;
use async_nats::connection::State;
use bytes::Bytes;
use frontdesk_runtime::Cause;
use tokio::sync::{mpsc, oneshot};
use tokio::time::{self, Instant};

use super::{Outcome, Wire};
use crate::subject;

/// The client tells of its state only to the callback that its owner may have set.
const LOOK_AGAIN: Duration = Duration::from_millis(5);

pub(super) enum Outgoing {
    Request {
        to: Subject,
        token: u64,
        bytes: Bytes,
    },
    Notice {
        to: Subject,
        from: Option<Subject>,
        bytes: Bytes,
    },
    /// With whom to tell once all before it is written.
    End(Option<oneshot::Sender<()>>),
}

pub(super) async fn write(wire: Arc<Wire>, mut outbox: mpsc::UnboundedReceiver<Outgoing>) {
    let (client, mut down_since) = (&wire.client, None);
    while let Some(outgoing) = outbox.recv().await {
        // A short outage only delays. In a long one, nothing piles up.
        let is_connected = loop {
            if client.connection_state() == State::Connected {
                down_since = None;
                break true;
            }
            if down_since.get_or_insert_with(Instant::now).elapsed() >= wire.patience {
                break false;
            }
            time::sleep(LOOK_AGAIN).await;
        };
        match outgoing {
            Outgoing::Request { token, .. } if !is_connected => {
                wire.settle(token, Outcome::of(Cause::Unreachable));
            }
            Outgoing::Request { to, token, bytes } if wire.launch(token) => {
                let answer_to = subject::answer_to(&wire.inbox, token);
                if let Err(error) = client.publish_with_reply(to, answer_to, bytes).await {
                    wire.settle(token, Outcome::of(Cause::Rejected(error.to_string().into())));
                }
            }
            // The heartbeat makes up for a notice that is lost.
            Outgoing::Notice { to, from, bytes } if is_connected => drop(match from {
                Some(from) => client.publish_with_reply(to, from, bytes).await,
                None => client.publish(to, bytes).await,
            }),
            Outgoing::End(waiter) => {
                let _ = time::timeout(wire.patience, client.flush()).await;
                return waiter.into_iter().for_each(|waiter| _ = waiter.send(()));
            }
            _ => {}
        }
    }
}
