//! Tells callers that a name is offered, so that they wait while it has no owner.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use async_nats::Message;
use tokio::sync::Notify;
use tokio::task::AbortHandle;
use tokio::time;

use crate::Error;
use crate::frame::{Frame, Unreadable};
use crate::subject::{self, Route};
use crate::wire::Wire;

/// About so many nodes answer each look, however many there are.
const ANSWERERS: u64 = 4;

/// For an answer to a look, where those who listen may be dead.
const LOOK_LIMIT: Duration = Duration::from_millis(250);

/// It answers until it is dropped.
pub(super) struct Standby {
    shared: Arc<Shared>,
    task: AbortHandle,
}

#[derive(Default)]
struct Shared {
    members: AtomicUsize,
    news: Notify,
}

/// Who serves a name.
#[derive(PartialEq)]
pub(super) enum Sign {
    Nobody,
    Exported,
    Offered,
}

pub(super) async fn look(wire: &Wire, route: &Route) -> Sign {
    let look = async {
        let mut answers = wire.subscribe(wire.client.new_inbox().into(), false).await.ok()?;
        let everyone = subject::everyone(&route.requests[0].subject);
        wire.post_for_answer(everyone, answers.subject.clone(), Frame::Look.encode(&[]));
        loop {
            let answer = answers.next().await.filter(|answer| answer.status.is_none())?;
            match Frame::decode(&answer.payload) {
                Ok((Frame::Here { owner_wait: None, .. }, _)) | Err(Unreadable::Rejected(_)) => {
                    return Some(Sign::Exported);
                }
                Ok((Frame::Here { .. } | Frame::Standby { .. }, _)) => return Some(Sign::Offered),
                _ => {}
            }
        }
    };
    time::timeout(LOOK_LIMIT, look).await.ok().flatten().unwrap_or(Sign::Nobody)
}

/// Sees that this node may subscribe as an owner has to.
pub(super) async fn check_permissions(wire: &Wire, route: &Route) -> Result<(), Error> {
    let requests = &route.requests[0].subject;
    let subjects = [
        requests.clone(),
        subject::direct(requests),
        subject::everyone(requests),
        route.withdrawals.clone(),
    ];
    for subject in subjects {
        let mut subscription = wire.subscribe(subject, false).await?;
        let [is_confirmed] = wire.confirm([&mut subscription]).await?;
        subscription.require(is_confirmed)?;
    }
    Ok(())
}

impl Standby {
    pub(super) async fn start(
        wire: Arc<Wire>,
        route: &Route,
        owner_wait: Duration,
    ) -> Result<Standby, Error> {
        let name = route.withdrawals.strip_suffix(".all").expect("that is how it ends");
        let mut looks = wire.subscribe(format!("{name}.*.all").into(), false).await?;
        let mut words = wire.subscribe(route.withdrawals.clone(), false).await?;
        wire.round_trip().await?;
        let shared = Arc::new(Shared::default());
        let own = shared.clone();
        let task = tokio::spawn(async move {
            loop {
                let message = tokio::select! {
                    Some(message) = looks.next() => message,
                    Some(message) = words.next() => message,
                    else => return,
                };
                own.hear(message, &wire, owner_wait);
            }
        });
        Ok(Standby { shared, task: task.abort_handle() })
    }

    pub(super) fn set_members(&self, count: usize) {
        self.shared.members.store(count, Relaxed);
    }

    /// Waits until a node says that it has changed the table.
    pub(super) async fn news(&self) {
        self.shared.news.notified().await;
    }
}

impl Shared {
    fn hear(&self, Message { payload, reply, .. }: Message, wire: &Wire, owner_wait: Duration) {
        let answers = subject::unique() % self.members.load(Relaxed).max(1) as u64 <= ANSWERERS;
        match (Frame::decode(&payload), reply.filter(|reply| subject::is_answerable(reply))) {
            (Ok((Frame::Changed, _)), _) => self.news.notify_one(),
            (Ok((Frame::Look | Frame::Ping, _)), _) if !answers => {}
            (Ok((Frame::Look, _)), Some(reply)) => {
                wire.post(reply, Frame::Standby { owner_wait }.encode(&[]));
            }
            (Ok((frame, _)), reply) => wire.hear_of_held(frame, reply),
            _ => {}
        }
    }
}

impl Drop for Standby {
    fn drop(&mut self) {
        self.task.abort();
    }
}
