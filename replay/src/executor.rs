//! Holds a system's tasks, so that a replay or a simulation can choose which is polled next.
//!
//! Stable tokio has no hook for that. So the whole system runs inside one future, which uses tokio
//! only for timers and I/O.

use std::future::poll_fn;
use std::mem;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Wake, Waker};

use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use slab::Slab;

#[derive(Default)]
pub(crate) struct Stage(Mutex<State>);

#[derive(Default)]
struct State {
    players: Slab<Arc<Player>>,
    spawns: u64,
    woken: Vec<Arc<Player>>,
    driver: Option<Waker>,
    is_cleared: bool,
}

/// A task.
pub(crate) struct Player {
    /// 0 for the root scope, and then 1, 2, 3…
    pub(crate) number: u64,
    key: usize,
    /// `None` once it has ended, and for the root scope, which the driver keeps.
    future: Mutex<Option<BoxFuture<'static, ()>>>,
    is_woken: AtomicBool,
    stage: Weak<Stage>,
}

impl Wake for Player {
    fn wake(self: Arc<Self>) {
        if !self.is_woken.swap(true, Ordering::AcqRel)
            && let Some(stage) = self.stage.upgrade()
        {
            let mut state = stage.0.lock();
            state.woken.push(self);
            let driver = state.driver.take();
            drop(state);
            driver.into_iter().for_each(Waker::wake);
        }
    }
}

impl Stage {
    /// A stage on which the root scope is ready.
    pub(crate) fn new() -> Arc<Stage> {
        let stage = Arc::new(Stage::default());
        stage.add(None);
        stage
    }

    pub(crate) fn spawn(self: &Arc<Self>, future: BoxFuture<'static, ()>) {
        self.add(Some(future));
    }

    fn add(self: &Arc<Self>, future: Option<BoxFuture<'static, ()>>) {
        let mut state = self.0.lock();
        if state.is_cleared {
            return drop(state);
        }
        let player = Arc::new(Player {
            number: state.spawns,
            key: state.players.vacant_key(),
            future: Mutex::new(future),
            is_woken: AtomicBool::new(false),
            stage: Arc::downgrade(self),
        });
        state.spawns += 1;
        state.players.insert(player.clone());
        drop(state);
        player.wake();
    }

    /// For a driver that has another root scope to run.
    pub(crate) fn wake_root(&self) {
        let root = self.0.lock().players[0].clone();
        root.wake();
    }

    /// Those that have been woken since the last call, in that order.
    pub(crate) fn take_woken(&self) -> Vec<Arc<Player>> {
        mem::take(&mut self.0.lock().woken)
    }

    /// Returns once [`take_woken`](Self::take_woken) has something to give.
    pub(crate) fn stirred(&self) -> impl Future<Output = ()> {
        poll_fn(|cx| {
            let mut state = self.0.lock();
            if !state.woken.is_empty() {
                return Poll::Ready(());
            }
            state.driver = Some(cx.waker().clone());
            Poll::Pending
        })
    }

    /// Polls a task once. If it is the root scope, `root` does that.
    pub(crate) fn poll(&self, player: &Arc<Player>, root: impl FnOnce(&mut Context<'_>)) {
        player.is_woken.swap(false, Ordering::AcqRel);
        let waker = Waker::from(player.clone());
        let cx = &mut Context::from_waker(&waker);
        if player.number == 0 {
            return root(cx);
        }
        let mut future = player.future.lock();
        if future.take_if(|future| future.as_mut().poll(cx).is_ready()).is_some() {
            self.0.lock().players.remove(player.key);
        }
    }

    /// Drops every task, as a tokio runtime does at its end.
    pub(crate) fn clear(&self) {
        let mut state = self.0.lock();
        state.is_cleared = true;
        let players = mem::take(&mut state.players);
        drop(state);
        for (_, player) in players {
            let _future = player.future.lock().take();
        }
    }
}
