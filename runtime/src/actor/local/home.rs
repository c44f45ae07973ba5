//! Where a task runs that must stay on one thread.

use std::cell::OnceCell;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::mpsc;
use std::task::{Context, Poll, Waker};
use std::{mem, thread};

use futures_util::future::{BoxFuture, select};
use tokio::runtime::Handle;
use tokio::sync::watch;
use tokio::task::{LocalSet, spawn_local};
use tokio::time::Instant;

use crate::System;
use crate::activity::in_slice;
use crate::actor::offload;

type Task = BoxFuture<'static, ()>;

#[derive(Debug)]
pub(crate) enum Home {
    /// The thread that starts the task.
    Here,
    /// A thread that waits for its first task.
    Thread(mpsc::Sender<Task>),
}

thread_local! {
    /// Set on an actor's own thread. It closes when the runtime has gone.
    static RUNTIME: OnceCell<watch::Receiver<()>> = const { OnceCell::new() };
}

impl Home {
    pub(super) fn thread(system: &System, name: &str) -> Home {
        // Nothing could seed the order of other threads.
        if system.seeded().is_some() {
            return Home::Here;
        }
        let (runtime, (home, first)) = (Handle::current(), mpsc::channel());
        let (alive, mut gone) = watch::channel(());
        runtime.spawn(async move { alive.closed().await });
        let driven = (system.is_steered() || is_clock_paused()).then(|| driven(system));
        let work = move || {
            let (_entered, tasks) = (runtime.enter(), LocalSet::new());
            RUNTIME.with(|own| _ = own.set(gone.clone()));
            let Ok(task) = first.recv() else { return };
            tasks.spawn_local(in_slices(task, gone.clone()));
            match driven {
                Some(run) => run(tasks),
                None => drop(pollster::block_on(select(pin!(gone.changed()), tasks))),
            }
        };
        let spawned = thread::Builder::new().name(name.replace('\0', "")).spawn(work);
        spawned.unwrap_or_else(|error| panic!("no thread can be started for {name:?}: {error}"));
        Home::Thread(home)
    }

    pub(crate) fn start(self, system: &System, task: Task) {
        match (self, RUNTIME.with(|own| own.get().cloned())) {
            (Home::Thread(home), _) => _ = home.send(task),
            (Home::Here, Some(runtime)) => _ = spawn_local(in_slices(task, runtime)),
            (Home::Here, None) if system.is_steered() => {
                system.start(Bound { task: Some(task), thread: thread::current().id() });
            }
            (Home::Here, None) => _ = spawn_local(task),
        }
    }
}

/// Handlers may block, so a task gives way by the clock, as a blocking actor does. It ends once the runtime has gone.
fn in_slices(mut task: Task, runtime: watch::Receiver<()>) -> impl Future<Output = ()> {
    poll_fn(move |cx| match runtime.has_changed() {
        Ok(_) => in_slice(|| task.as_mut().poll(cx)),
        Err(_) => Poll::Ready(()),
    })
}

/// Tokio does not say so, but its clock then stands while the real one moves.
fn is_clock_paused() -> bool {
    let (before, real) = (Instant::now(), std::time::Instant::now());
    while std::time::Instant::now() == real {}
    Instant::now() == before
}

/// The thread runs its tasks while a blocking thread of tokio's waits for that. So a paused clock does not jump
/// meanwhile, and a replay knows that there is work in hand.
fn driven(system: &System) -> impl FnOnce(LocalSet) + Send + use<> {
    let ((wake, wakers), (report, polls)) = (mpsc::channel::<Waker>(), mpsc::channel());
    let drive = poll_fn(move |cx| {
        let _ = wake.send(cx.waker().clone());
        polls.recv().unwrap_or(Poll::Ready(()))
    });
    offload(system, Box::pin(drive));
    move |mut tasks| {
        for waker in wakers {
            let _ = report.send(Pin::new(&mut tasks).poll(&mut Context::from_waker(&waker)));
        }
    }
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
