//! A streamed reply between nodes: a task on each side passes its items on.
//!
//! The items that are ready go as one *part*, and the next goes once the caller's buffer has taken those. So a slow
//! reader holds up its handler, as at home.

use std::future::pending;
use std::sync::Arc;

use frontdesk_runtime::plumbing::{ComplaintExt, Loss, StreamEnd, open_stream, ready_items, wake};
use frontdesk_runtime::{Cause, Complaint, Continuation, Feed, Replies, Streamed};
use futures_util::StreamExt;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc;
use tokio::time::Instant;

use crate::caller::Caller;
use crate::contents::{self, Private};
use crate::frame::{Frame, Packet};
use crate::packet::{inbound, outbound};
use crate::proxy::Proxy;
use crate::wire::{Outcome, Visit};

/// The most items that an exporter keeps for one stream, whatever room its caller has.
pub(crate) const MAX_ROOM: usize = 1024;
/// A part takes no further item past this size.
const PART_BYTES: usize = 128 << 10;

/// Why items were not passed on, as it is recorded.
#[derive(Serialize, Deserialize)]
enum Unsent {
    Unwanted,
    TooLate,
    Unusable(String),
}

/// A continuation whose items go to `caller`.
pub(crate) fn send_to<T: Serialize + Send + 'static>(caller: Caller) -> Continuation<Streamed<T>> {
    let (system, end) = (caller.node.system().clone(), StreamEnd::default());
    caller.visit.iter().for_each(|visit| visit.streams(end.clone()));
    let room = caller.room.clamp(1, MAX_ROOM);
    let (continuation, items) = open_stream(&system, room, caller.flag.interest(), end.clone());
    system.spawn_task(async move {
        let outcome = send_all(&caller, items).await;
        // If it ends early, its handler is to stop.
        wake(caller.flag.raise(Loss::Cancelled));
        caller.answer(outcome.map(|()| end.get().copied().flatten()));
    });
    continuation
}

async fn send_all<T: Serialize + Send + 'static>(
    caller: &Caller,
    mut items: Replies<T>,
) -> Result<(), Complaint> {
    let (system, mut index) = (caller.node.system(), 0);
    let unusable = |why: String| Complaint::new(Cause::BadReply(why.into()), None);
    while let Some(first) = items.next().await {
        let mut ready = vec![contents::encode(&first?)];
        for _ in 0..system.sample("ready", || ready_items(&items)) {
            ready.extend(items.next().await.transpose()?.map(|item| contents::encode(&item)));
        }
        let packet = outbound(system, "items", None).into();
        let send = async {
            let Some(visit) = &caller.visit else { return pending().await };
            let interest = caller.flag.interest();
            tokio::select! {
                biased;
                () = interest.clone().lost() => Err(match interest.loss() {
                    Some(Loss::DeadlinePassed) => Unsent::TooLate,
                    _ => Unsent::Unwanted,
                }),
                outcome = send_parts(visit, packet, &mut index, ready) => outcome,
            }
        };
        system.input("sent", send).await.map_err(|why| match why {
            Unsent::Unwanted => Complaint::new(Cause::Cancelled, None),
            Unsent::TooLate => Complaint::new(Cause::DeadlinePassed, None),
            Unsent::Unusable(why) => unusable(why),
        })?;
    }
    Ok(())
}

/// Waits until the caller has passed on all the items, or those before one that cannot be sent.
async fn send_parts(
    visit: &Visit,
    mut packet: Packet,
    index: &mut u64,
    items: Vec<Result<Vec<u8>, String>>,
) -> Result<(), Unsent> {
    let (wire, mut items) = (visit.wire(), items.into_iter().peekable());
    let most = PART_BYTES.min(wire.client.max_payload() / 2);
    while let Some(first) = items.next() {
        let mut json = [b"[", &first.map_err(Unsent::Unusable)?[..]].concat();
        while let Some(Ok(item)) =
            items.next_if(|item| item.as_ref().is_ok_and(|item| json.len() + item.len() < most))
        {
            json.push(b',');
            json.extend(item);
        }
        json.push(b']');
        let (packet, holder) = (std::mem::take(&mut packet), &*wire.own);
        let part = Frame::Items { packet, index: *index, holder }.encode(&json);
        wire.check_size(&part).map_err(Unsent::Unusable)?;
        *index += 1;
        'send: loop {
            let (mut wants, sent) =
                (visit.send_part(part.clone()).ok_or(Unsent::Unwanted)?, Instant::now());
            loop {
                if *wants.borrow_and_update() >= *index {
                    break 'send;
                }
                // It answers a heartbeat that went after the part.
                if sent.elapsed() >= wire.beat() {
                    break;
                }
                wants.changed().await.or(Err(Unsent::Unwanted))?;
            }
        }
    }
    Ok(())
}

/// Feeds the parts of the reply to the request with this token.
pub(crate) async fn receive<T: DeserializeOwned + Send + 'static>(
    proxy: Arc<Proxy>,
    token: u64,
    mut parts: mpsc::UnboundedReceiver<Private<Outcome>>,
    mut feed: Feed<T>,
    report_unsent: impl FnOnce(),
) {
    let node = &proxy.node;
    let complaint = loop {
        let unknown = || node.private(Outcome::of(Cause::OutcomeUnknown));
        let next = node.outside("answer", |_| async { parts.recv().await.unwrap_or_else(unknown) });
        let (packet, json) = match next.await.value {
            Outcome::Items(packet, json) => (packet, json),
            last => match proxy.read::<Option<u32>>(last, report_unsent) {
                Ok(cost) => {
                    cost.into_iter().for_each(|cost| feed.set_cost(cost));
                    return feed.finish().await;
                }
                Err(complaint) => return feed.complain(complaint),
            },
        };
        inbound(node.system(), packet.id());
        let items = match proxy.decode::<Vec<T>>(&json) {
            Ok(items) => items,
            Err(complaint) => break complaint,
        };
        for item in items {
            if feed.send(item).await.is_err() {
                return proxy.withdraw(token);
            }
        }
        node.wire().into_iter().for_each(|wire| wire.want_more(token));
    };
    proxy.withdraw(token);
    feed.complain(complaint);
}
