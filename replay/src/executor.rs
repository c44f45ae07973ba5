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
pub(crate) struct Executor(Mutex<State>);

#[derive(Default)]
struct State {
    tasks: Slab<Arc<Task>>,
    spawns: u64,
    woken: Vec<Arc<Task>>,
    driver: Option<Waker>,
    is_cleared: bool,
}

/// A task.
pub(crate) struct Task {
    /// 0 for the root scope, and then 1, 2, 3…
    pub(crate) number: u64,
    key: usize,
    /// `None` once it has ended, and for the root scope, which the driver keeps.
    future: Mutex<Option<BoxFuture<'static, ()>>>,
    is_woken: AtomicBool,
    executor: Weak<Executor>,
}

impl Wake for Task {
    fn wake(self: Arc<Self>) {
        if !self.is_woken.swap(true, Ordering::AcqRel)
            && let Some(executor) = self.executor.upgrade()
        {
            let mut state = executor.0.lock();
            state.woken.push(self);
            let driver = state.driver.take();
            drop(state);
            driver.into_iter().for_each(Waker::wake);
        }
    }
}

impl Executor {
    /// An executor on which the root scope is ready.
    pub(crate) fn new() -> Arc<Executor> {
        let executor = Arc::new(Executor::default());
        executor.add(None);
        executor
    }

    pub(crate) fn spawn(self: &Arc<Self>, future: BoxFuture<'static, ()>) {
        self.add(Some(future));
    }

    fn add(self: &Arc<Self>, future: Option<BoxFuture<'static, ()>>) {
        let mut state = self.0.lock();
        if state.is_cleared {
            return drop(state);
        }
        let task = Arc::new(Task {
            number: state.spawns,
            key: state.tasks.vacant_key(),
            future: Mutex::new(future),
            is_woken: AtomicBool::new(false),
            executor: Arc::downgrade(self),
        });
        state.spawns += 1;
        state.tasks.insert(task.clone());
        drop(state);
        task.wake();
    }

    /// For a driver that has another root scope to run.
    #[cfg(feature = "test-util")]
    pub(crate) fn wake_root(&self) {
        let root = self.0.lock().tasks[0].clone();
        root.wake();
    }

    /// Those that have been woken since the last call, in that order.
    pub(crate) fn take_woken(&self) -> Vec<Arc<Task>> {
        mem::take(&mut self.0.lock().woken)
    }

    /// Returns once [`take_woken`](Self::take_woken) has something to give.
    pub(crate) fn woken(&self) -> impl Future<Output = ()> {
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
    pub(crate) fn poll(&self, task: &Arc<Task>, root: impl FnOnce(&mut Context<'_>)) {
        task.is_woken.swap(false, Ordering::AcqRel);
        let waker = Waker::from(task.clone());
        let cx = &mut Context::from_waker(&waker);
        if task.number == 0 {
            return root(cx);
        }
        let mut future = task.future.lock();
        if future.take_if(|future| future.as_mut().poll(cx).is_ready()).is_some() {
            self.0.lock().tasks.remove(task.key);
        }
    }

    /// Drops every task, as a tokio runtime does at its end.
    pub(crate) fn clear(&self) {
        let mut state = self.0.lock();
        state.is_cleared = true;
        let tasks = mem::take(&mut state.tasks);
        drop(state);
        for (_, task) in tasks {
            let _future = task.future.lock().take();
        }
    }
}
