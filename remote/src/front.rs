//! What stands behind the address of an actor on another node. It picks a message's shard, and has its sender wait.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;
use frontdesk_runtime::plumbing::{
    AddressExt, Body, BoxFuture, Inbox, Life, Mail, Offer, SendMode, Site, Ticket, contain,
};
use frontdesk_runtime::{Address, Complaint, Exit, Protocol};
use frontdesk_trace::Id;
use frontdesk_trace::plumbing::IdExt;
use futures_util::StreamExt;
use futures_util::future::select_all;
use futures_util::stream::FuturesUnordered;
use tokio::time::{self, MissedTickBehavior};

use crate::Portable;
use crate::frame::Frame;
use crate::portable::Carry;
use crate::proxy::{Proxy, Way};
use crate::subject::{self, Target, hash_of_key, shard_of};
use crate::wire::{BEATS, Outcome, Wire};

/// The JSON of a key of a family, or why it has none.
pub(crate) type Key = Result<Bytes, String>;

pub(crate) enum Keying<P: Protocol> {
    /// It is no family.
    None,
    Fixed(Key),
    InMessage(fn(&P::Body) -> Key),
}

struct Front<P: Protocol> {
    proxy: Arc<Proxy>,
    keying: Keying<P>,
}

pub(crate) fn address<P: Portable>(proxy: Arc<Proxy>, keying: Keying<P>) -> Address<P> {
    Address::new(Arc::new(Front { proxy, keying }))
}

impl<P: Portable> Front<P> {
    /// One that cannot be sent takes a place in the first window, and is rejected from there.
    fn way(&self, body: &P::Body) -> Way {
        let count = self.proxy.windows.len();
        let (key, hash) = match &self.keying {
            Keying::None if count == 1 => return Way { shard: 0, key: Ok(None) },
            Keying::None => match contain(None, || body.key()) {
                Ok(None) => {
                    return Way {
                        shard: self.proxy.turns.fetch_add(1, Relaxed) % count,
                        key: Ok(None),
                    };
                }
                Ok(hash) => (Ok(None), hash),
                Err(panic) => (Err(panic.to_string()), None),
            },
            Keying::Fixed(key) => (key.clone().map(Some), None),
            Keying::InMessage(key_of) => {
                let key = contain(None, || key_of(body)).unwrap_or_else(|it| Err(it.to_string()));
                (key.map(Some), None)
            }
        };
        let hash = hash.or_else(|| Some(hash_of_key(key.as_ref().ok()?.as_ref()?)));
        Way { shard: hash.map_or(0, |hash| shard_of(hash, count as u32) as usize), key }
    }
}

impl<P: Portable> Inbox<P> for Front<P> {
    fn site(&self) -> &Site {
        self.proxy.stand_in.site()
    }

    fn id(&self) -> Id {
        match &self.keying {
            Keying::Fixed(Ok(key)) => self.site().id.child(hash_of_key(key)),
            _ => self.site().id,
        }
    }

    fn offer(&self, mail: &mut Option<Mail<P>>, mode: SendMode<'_>) -> Offer {
        let Proxy { windows, stand_in, .. } = &*self.proxy;
        let mut way = self.way(&mail.as_ref().expect("an offer has its mail").body);
        if let SendMode::Again(Some(ticket), _) = &mode {
            way.shard = ticket.bound().into();
        }
        let mut window = windows[way.shard].lock();
        // What cannot wait is never turned away, which a replay would have to know.
        if !matches!(mode, SendMode::Force) && stand_in.turns_away() {
            drop(window);
            return Offer::Closed(stand_in.refusal());
        }
        if !window.bound.admit(mode) {
            return Offer::Full;
        }
        drop(window);
        let Mail { head, body } = mail.take().expect("an offer has its mail");
        body.depart(head, &self.proxy, way);
        Offer::Taken
    }

    fn refusal(&self) -> Option<Complaint> {
        self.proxy.stand_in.turns_away().then(|| self.proxy.stand_in.refusal())
    }

    fn abandon(&self, ticket: Ticket) {
        let abandoned = self.proxy.windows[usize::from(ticket.bound())].lock().bound.leave(ticket);
        abandoned.finish();
    }

    fn withdraw(&self, msg: Id) {
        self.proxy.withdraw(msg.bits());
    }

    fn far_end(self: Arc<Self>) -> Option<BoxFuture<'static, Exit>> {
        let proxy = self.proxy.clone();
        // That its last address is gone is no end of the far actor.
        let address = Address::<P>::new(self);
        Some(Box::pin(async move {
            let _address = address;
            let watch = |wire: Arc<Wire>| fall_silent(wire, &proxy.route.requests);
            if proxy.node.outside("silence", watch).await {
                Exit::Unreachable
            } else {
                Exit::Shutdown
            }
        }))
    }

    fn life(&self) -> &dyn Life {
        &*self.proxy.stand_in
    }

    fn into_life(self: Arc<Self>) -> Arc<dyn Life> {
        self.proxy.stand_in.clone()
    }
}

/// Waits until one of `subjects` has not answered for five beats. It is false if the node closes.
async fn fall_silent(wire: Arc<Wire>, subjects: &[Target]) -> bool {
    let (wire, beat) = (&wire, wire.patience / BEATS);
    let watch = |Target { subject, .. }: &Target| {
        let everyone = subject::everyone(subject);
        Box::pin(async move {
            // One ping may be lost, and another answered late, so all of the last five count.
            let (mut pings, mut missed) = (FuturesUnordered::new(), 0);
            let mut beats = time::interval(beat);
            beats.set_missed_tick_behavior(MissedTickBehavior::Delay);
            while missed <= BEATS {
                tokio::select! {
                    biased;
                    Some(outcome) = pings.next() => if let Outcome::Reply(..) = outcome { missed = 0 },
                    _ = beats.tick() => {
                        pings.push(wire.inquire(everyone.clone(), &Frame::Ping));
                        missed += 1;
                    }
                }
            }
        })
    };
    let mut shift = wire.shift();
    tokio::select! {
        biased;
        () = shift.closed() => false,
        _ = select_all(subjects.iter().map(watch)) => true,
    }
}
