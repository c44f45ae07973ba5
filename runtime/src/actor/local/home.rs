//! Where a task runs that must stay on one thread.

use std::cell::Cell;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::mpsc;
use std::task::{Context, Poll, Waker};
use std::{mem, thread};

use futures_util::future::{BoxFuture, select};
use tokio::runtime::Handle;
use tokio::sync::oneshot;
use tokio::task::{LocalSet, spawn_local};
use tokio::time::Instant;

use crate::System;
use crate::actor::offload;

type Task = BoxFuture<'static, ()>;

#[derive(Debug)]
pub(in crate::actor) enum Home {
    /// The thread that starts the task.
    Here,
    /// A thread that waits for its first task.
    Thread(mpsc::Sender<Task>),
}

thread_local!(static IS_HOME: Cell<bool> = const { Cell::new(false) });

impl Home {
    pub(super) fn thread(system: &System, name: &str) -> Home {
        // Nothing could seed the order of other threads.
        if system.seeded().is_some() {
            return Home::Here;
        }
        let (runtime, (home, first)) = (Handle::current(), mpsc::channel());
        let run =
            if system.is_steered() || is_clock_paused() { driven(system) } else { free(system) };
        let work = move || {
            let (_entered, tasks) = (runtime.enter(), LocalSet::new());
            IS_HOME.set(true);
            if let Ok(task) = first.recv() {
                tasks.spawn_local(task);
                run(tasks);
            }
        };
        let spawned = thread::Builder::new().name(name.replace('\0', "")).spawn(work);
        spawned.unwrap_or_else(|error| panic!("no thread can be started for {name:?}: {error}"));
        Home::Thread(home)
    }

    pub(in crate::actor) fn start(self, system: &System, task: Task) {
        match self {
            Home::Thread(home) => _ = home.send(task),
            Home::Here if system.is_steered() && !IS_HOME.get() => {
                system.start(Bound { task: Some(task), thread: thread::current().id() });
            }
            Home::Here => _ = spawn_local(task),
        }
    }
}

/// Tokio does not say so, but its clock then stands while the real one moves.
fn is_clock_paused() -> bool {
    let (before, real) = (Instant::now(), std::time::Instant::now());
    while std::time::Instant::now() == real {}
    Instant::now() == before
}

type Run = Box<dyn FnOnce(LocalSet) + Send>;

/// The thread runs its tasks when they are woken, until the runtime has gone.
fn free(system: &System) -> Run {
    let (mut runtime, gone) = oneshot::channel::<()>();
    system.start(async move { runtime.closed().await });
    Box::new(|tasks| drop(pollster::block_on(select(gone, tasks))))
}

/// The thread runs its tasks while a blocking thread of tokio's waits for that. So a paused clock does not jump
/// meanwhile, and a replay knows that there is work in hand.
fn driven(system: &System) -> Run {
    let ((wake, wakers), (report, polls)) = (mpsc::channel::<Waker>(), mpsc::channel());
    let drive = poll_fn(move |cx| {
        let _ = wake.send(cx.waker().clone());
        polls.recv().unwrap_or(Poll::Ready(()))
    });
    offload(system, Box::pin(drive));
    Box::new(move |mut tasks| {
        for waker in wakers {
            let _ = report.send(Pin::new(&mut tasks).poll(&mut Context::from_waker(&waker)));
        }
    })
}

/// A task of a replay or a simulation, which has them all in one future. That could be moved to another thread.
struct Bound {
    /// `None` only as this is dropped.
    task: Option<Task>,
    thread: thread::ThreadId,
}

impl Future for Bound {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let is_home = self.thread == thread::current().id();
        assert!(
            is_home,
            "a replay with a local actor must stay on one thread: await it in `main`, not in a task"
        );
        self.task.as_mut().map_or(Poll::Ready(()), |task| task.as_mut().poll(cx))
    }
}

impl Drop for Bound {
    fn drop(&mut self) {
        mem::forget(self.task.take_if(|_| self.thread != thread::current().id()));
    }
}
