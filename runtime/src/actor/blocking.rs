//! Runs a task's polls on tokio's blocking threads.
//!
//! A thread is borrowed for each poll, not for the task's life. So an idle actor holds none, does
//! not keep a paused clock from advancing, and does not hold up the runtime's shutdown. A busy
//! one ends its poll when its slice of time is over.

use std::sync::Arc;
use std::task::{Context, Wake, Waker};

use futures_util::future::BoxFuture;
use tokio::sync::Notify;

use crate::System;
use crate::activity::in_slice;

struct NotifyWaker(Notify);

impl Wake for NotifyWaker {
    fn wake(self: Arc<Self>) {
        self.0.notify_one();
    }
}

pub(crate) fn offload(system: &System, mut task: BoxFuture<'static, ()>) {
    let woken = Arc::new(NotifyWaker(Notify::new()));
    system.start(async move {
        loop {
            let waker = Waker::from(woken.clone());
            let poll = move || {
                let poll = in_slice(|| task.as_mut().poll(&mut Context::from_waker(&waker)));
                poll.is_pending().then_some(task)
            };
            let Ok(Some(pending)) = tokio::task::spawn_blocking(poll).await else { return };
            task = pending;
            woken.0.notified().await;
        }
    });
}
