//! Finds out what the server has denied, which it tells only the client's owner.
//!
//! The server says that nobody listens on the sender's own subscription to the reply subject. So a message to
//! nobody, with a subscription's subject for its answer, shows that the subscription exists. That needs no echo, and
//! no right to publish there. Where it shows nothing, as beside a subscriber to `>`, a ping of our own may.

use std::sync::{Arc, Weak};

use async_nats::{Message, Subject};
use hashbrown::HashMap;
use tokio::sync::Mutex;

use super::{Outcome, Subscription, Wire};
use crate::Error;
use crate::frame::Frame;
use crate::subject;

/// The subjects that have a confirmed subscription. The server would answer a second probe on that one.
#[derive(Default)]
pub(super) struct Permitted(Mutex<HashMap<String, Weak<()>>>);

impl Wire {
    /// Waits until the server has acted on all that was sent before.
    pub(crate) async fn round_trip(&self) -> Result<(), Error> {
        match self.inquire(self.own.clone(), &Frame::Ping).await {
            // A client with `no_echo` does not hear itself.
            Outcome::Reply(..) | Outcome::NoResponders => Ok(()),
            _ if self.is_connected() && self.down_since().is_none() && !self.is_closed() => {
                Err(Error::Denied(format!("publish and subscribe under {}", self.inbox)))
            }
            _ => Err(Error::Disconnected),
        }
    }

    /// Whether the server has taken each of these. It is given the benefit of any doubt.
    pub(crate) async fn confirm<const N: usize>(
        &self,
        mut all: [&mut Subscription; N],
    ) -> Result<[bool; N], Error> {
        let mut permitted = self.permitted.0.lock().await;
        permitted.retain(|_, permit| permit.strong_count() > 0);
        let mut control = self.subscribe(self.client.new_inbox().into(), false).await?;
        let (nobody, ping) = (Subject::from(format!("{}.0", self.own)), Frame::Ping.encode(&[]));
        for it in all.iter_mut().map(|it| &mut **it).chain([&mut control]) {
            it.permit = permitted.get(it.subject.as_str()).and_then(Weak::upgrade);
            self.post_for_answer(nobody.clone(), it.subject.clone(), bytes::Bytes::new());
        }
        self.round_trip().await?;
        let doubtful = all.iter_mut().filter_map(|it| (!it.is_confirmed()).then_some(&it.subject));
        if doubtful.map(|subject| self.post(subject.clone(), ping.clone())).count() > 0 {
            self.round_trip().await?;
        }
        let can_tell = control.is_confirmed();
        Ok(all.map(|it| {
            if it.is_confirmed() {
                let permit = it.permit.get_or_insert_default();
                permitted.insert(it.subject.to_string(), Arc::downgrade(permit));
            }
            it.permit.is_some() || !can_tell
        }))
    }

    /// Whether anyone answers to `requests`.
    pub(crate) async fn is_taken(&self, requests: &Subject) -> Result<bool, Error> {
        let everyone = subject::everyone(requests);
        match self.inquire(everyone.clone(), &Frame::Ping).await {
            Outcome::Reply(..) => return Ok(true),
            Outcome::NoResponders => return Ok(false),
            _ => {}
        }
        // Either those who listen are dead, or the ping was denied.
        let mut own = self.subscribe(everyone.clone(), false).await?;
        let mut unheard = self.subscribe(self.client.new_inbox().into(), false).await?;
        self.post(everyone.clone(), Frame::Ping.encode(&[]));
        // For a client with `no_echo`, a subject beside it has to do.
        self.post_for_answer(
            subject::direct(requests),
            unheard.subject.clone(),
            Frame::Ping.encode(&[]),
        );
        self.round_trip().await?;
        let is_ours = |it: Message| it.reply.is_none();
        let mut come = std::iter::from_fn(|| own.is_confirmed().then(|| own.first.take())?);
        match come.any(is_ours) || unheard.is_confirmed() {
            true => Ok(false),
            false => Err(Error::Denied(format!("publish to {everyone}"))),
        }
    }
}
