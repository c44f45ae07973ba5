//! A subscription, which can be confirmed and ended without losing a message.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll};

use async_nats::{Message, Subject, Subscriber};
use futures_util::{FutureExt, StreamExt};
use parking_lot::Mutex;
use tokio::task::coop::unconstrained;
use tokio::time;

use super::Wire;
use crate::Error;

pub(crate) struct Subscription {
    /// One that it covers.
    pub(crate) subject: Subject,
    subscriber: Arc<Mutex<Subscriber>>,
    /// What has shown that it exists.
    pub(super) first: Option<Message>,
    pub(super) permit: Option<Arc<()>>,
}

impl Subscription {
    /// It does not heed tokio's budget: the client has read the message without one.
    pub(crate) fn poll_next(&mut self, cx: &mut Context<'_>) -> Poll<Option<Message>> {
        match self.first.take() {
            None => unconstrained(self.subscriber.lock().next()).poll_unpin(cx),
            first => Poll::Ready(first),
        }
    }

    pub(crate) async fn next(&mut self) -> Option<Message> {
        match self.first.take() {
            None => poll_fn(|cx| self.subscriber.lock().poll_next_unpin(cx)).await,
            first => first,
        }
    }

    /// Gives the means to have the server send no more, while what is on its way still comes.
    pub(crate) fn ender(&self) -> impl FnOnce() + Send + use<> {
        let subscriber = Arc::downgrade(&self.subscriber);
        // The client waits for so many messages. The server reads no such number, and unsubscribes at once.
        move || {
            if let Some(subscriber) = subscriber.upgrade() {
                let _ = unconstrained(subscriber.lock().unsubscribe_after(u64::MAX)).now_or_never();
            }
        }
    }

    pub(crate) fn require(&self, is_confirmed: bool) -> Result<(), Error> {
        is_confirmed
            .then_some(())
            .ok_or_else(|| Error::Denied(format!("subscribe to {}", self.subject)))
    }

    pub(super) fn is_confirmed(&mut self) -> bool {
        if self.first.is_none() {
            self.first = unconstrained(self.subscriber.lock().next()).now_or_never().flatten();
        }
        self.first.is_some() || self.permit.is_some()
    }
}

impl Wire {
    /// The subject may be shared with other members of a queue group.
    pub(crate) async fn subscribe(
        &self,
        subject: Subject,
        is_shared: bool,
    ) -> Result<Subscription, Error> {
        let subscribe = async {
            match is_shared {
                true => self.client.queue_subscribe(subject.clone(), "frontdesk".into()).await,
                false => self.client.subscribe(subject.clone()).await,
            }
        };
        let subscriber = time::timeout(self.patience, subscribe).await.ok().and_then(Result::ok);
        let subscriber = Arc::new(subscriber.ok_or(Error::Disconnected)?.into());
        Ok(Subscription { subject, subscriber, first: None, permit: None })
    }
}
