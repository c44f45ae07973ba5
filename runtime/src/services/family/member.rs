//! The cell and the task of one key, and how it tells whether it is idle.
//!
//! A sender marks it as used. Its task then stamps it with the family's clock after each poll, until it has caught up.
//! So the messages of its own timers are no use. The head looks at a member only when its stamp is old. If it is busy
//! then, the head *watches* it, and its task sends a notice once it is idle.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};
use std::task::{Context, Poll};

use frontdesk_trace::Id;
use parking_lot::Mutex;
use pin_project_lite::pin_project;
use scopeguard::ScopeGuard;

use super::{Key, KeyInbox, Notice, Shared, Standing};
use crate::actor::{Actor, ActorTask, OwnKey, Passivable, Runner, Spawnable};
use crate::address::Address;
use crate::complaint::{BoxError, contain};
use crate::life::{ActorCell, Core, KeepAlive, Life, Phase};
use crate::mailbox::{Offer, SendMode};
use crate::message::{Answerer, Mail, Protocol};

/// What each message writes comes first, to share a cache line with the reference count.
#[repr(C)]
pub(super) struct Member<K, P: Protocol> {
    is_used: AtomicBool,
    is_watched: AtomicBool,
    has_task: AtomicBool,
    /// The requests whose continuations its handlers have kept.
    open: AtomicU32,
    stamp: AtomicU64,
    /// Only the head uses it.
    pub(super) standing: Mutex<Standing>,
    /// The message that it was made for.
    pub(super) first: Id,
    pub(super) hash: u64,
    family: Arc<Shared<K, P>>,
    pub(super) cell: Arc<ActorCell<P>>,
    /// A panic in its drop is contained, since the head may be the last to hold the member.
    pub(super) key: ScopeGuard<K, fn(K)>,
}

impl<K: Key, P: Protocol> Member<K, P> {
    pub(super) fn new(
        family: Arc<Shared<K, P>>,
        cell: ActorCell<P>,
        hash: u64,
        key: K,
        first: Id,
    ) -> Arc<Self> {
        // With no address counted, its task is woken when a shared handler ends or owed mail is given up.
        cell.release(KeepAlive::Address);
        let (standing, stamp, open, is_used, is_watched, has_task) = Default::default();
        let cell = Arc::new(cell);
        Arc::new(Member {
            cell,
            key: scopeguard::guard(key, |key| drop(contain(None, || drop(key)))),
            hash,
            first,
            standing,
            family,
            stamp,
            open,
            is_used,
            is_watched,
            has_task,
        })
    }

    pub(super) fn id(&self) -> Id {
        self.cell.site.id
    }

    pub(super) fn core(&self) -> &Core {
        self.cell.core()
    }

    pub(super) fn is_at_rest(&self) -> bool {
        matches!(self.core().phase(), Phase::Resting | Phase::Ended)
    }

    pub(super) fn has_task(&self) -> bool {
        self.has_task.load(Relaxed)
    }

    #[inline]
    pub(super) fn offer(&self, mail: &mut Option<Mail<P>>, mode: SendMode<'_>) -> Offer {
        self.is_used.store(true, Relaxed);
        self.cell.offer(mail, mode)
    }

    pub(super) fn last_use(&self) -> u64 {
        self.stamp.load(Relaxed)
    }

    /// Only a family with a limit needs the order of uses. In any other, the head alone moves the clock.
    #[inline]
    pub(super) fn stamp(&self) {
        let (clock, mut now) = (&self.family.clock.0, self.family.clock.0.load(Relaxed));
        if now != self.last_use() {
            if self.family.rules.max_live.is_some() {
                now = clock.fetch_add(1, Relaxed) + 1;
            }
            self.stamp.store(now, Relaxed);
        }
    }

    /// Whether it is idle, if its cell is unoccupied.
    pub(super) fn is_free(&self) -> bool {
        !self.is_used.load(Relaxed) && self.open.load(SeqCst) == 0
    }

    /// Has it tell the head when it is idle, which it may be by now.
    pub(super) fn watch(&self) {
        self.is_watched.store(true, SeqCst);
        self.cell.wake_task();
    }

    #[inline]
    fn after_poll(self: &Arc<Self>) {
        if self.is_used.load(Relaxed) {
            self.stamp();
            self.is_used.store(!self.core().has_caught_up(), Relaxed);
        }
        if self.is_watched.load(SeqCst) {
            self.report_if_idle();
        }
    }

    #[inline(never)]
    fn report_if_idle(self: &Arc<Self>) {
        if self.open.load(SeqCst) == 0 && self.core().is_unoccupied() {
            self.is_used.store(false, Relaxed);
            self.is_watched.store(false, SeqCst);
            self.family.notify(Notice::Idle(self.clone()));
        }
    }

    /// For a family whose head has gone before it could start this one.
    pub(super) fn end_if_taskless(&self) {
        if !self.has_task() {
            self.core().seal();
            self.cell.bounce_all();
        }
    }
}

impl<K: Key, P: Protocol> Answerer for Member<K, P> {
    fn opened(&self) {
        self.open.fetch_add(1, Relaxed);
    }

    fn answered(&self) {
        self.stamp();
        if self.open.fetch_sub(1, SeqCst) == 1 && self.is_watched.load(SeqCst) {
            self.cell.wake_task();
        }
    }
}

impl<K: Key, P: Protocol> OwnKey<P> for Member<K, P> {
    fn address(&self) -> Address<P> {
        KeyInbox::address(self.family.clone(), self.hash, K::clone(&self.key))
    }

    fn stays(self: Arc<Self>) {
        self.family.notify(Notice::Stays(self.clone()));
    }
}

/// Starts a member's task, which waits for the head's word. It knows the type of the actor, and a family does not.
pub(super) type Launch<K, P> = Arc<dyn Fn(&Arc<Member<K, P>>) + Send + Sync>;

pub(super) fn launcher<K: Key, A, How: 'static, Kind: 'static, E: Into<BoxError>, F>(
    state: impl Fn(K) -> F + Send + Sync + 'static,
) -> Launch<K, A::Protocol>
where
    A: Spawnable<How, Kind>,
    F: Future<Output = Result<A, E>> + Send + 'static,
{
    let state = Arc::new(state);
    Arc::new(move |member| {
        member.has_task.store(true, Relaxed);
        member.cell.site.record_spawn();
        let mut runner = Runner::<A>::new(member.cell.clone(), None);
        runner.cx.set_key(member.clone());
        let mut task = Task { state: state.clone(), runner, member: Listed(member.clone()) };
        // It borrows afresh at each step, since a reference would add to an idle actor's memory.
        let live = async move {
            // This captures it whole, which keeps the order of its fields.
            let _whole = &task;
            while task.runner.next_run().await {
                let state =
                    async { (task.state)(K::clone(&task.member.0.key)).await.map_err(E::into) };
                task.runner.make(Box::pin(state)).await;
                let run = Runner::run::<How, Passivable<Kind>>(&mut task.runner);
                Observed { run, member: &task.member.0 }.await;
                let was_futile = task.runner.core().handling().is_none();
                task.runner.rest();
                let Listed(member) = &task.member;
                member.cell.bounce_if_unstarted();
                member.family.notify(Notice::Down { member: member.clone(), was_futile });
            }
        };
        ActorTask::start(member.core(), member.cell.clone(), member.id(), live);
    })
}

pin_project! {
    /// A run, after each poll of which its member takes stock.
    struct Observed<'a, F, K, P: Protocol> {
        #[pin]
        run: F,
        member: &'a Arc<Member<K, P>>,
    }
}

impl<F: Future<Output = ()>, K: Key, P: Protocol> Future for Observed<'_, F, K, P> {
    type Output = ();

    #[inline(always)]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let this = self.project();
        let poll = this.run.poll(cx);
        this.member.after_poll();
        poll
    }
}

/// The fields are dropped in this order, so the head hears of its end last.
struct Task<K: Key, A: Actor, S> {
    state: Arc<S>,
    runner: Runner<A>,
    member: Listed<K, A::Protocol>,
}

/// Takes a member out of its family as this is dropped.
struct Listed<K: Key, P: Protocol>(Arc<Member<K, P>>);

impl<K: Key, P: Protocol> Drop for Listed<K, P> {
    fn drop(&mut self) {
        self.0.family.table.remove(&self.0);
        #[cfg(feature = "console")]
        self.0.family.head.core().inherit_work(self.0.core());
        self.0.family.notify(Notice::Gone);
    }
}
