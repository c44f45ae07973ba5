//! Polls a replay's tasks until the log is used up, or cannot be followed.

use std::collections::VecDeque;
use std::task::Context;
use std::time::{Duration, Instant};

use tokio::task::yield_now;
use tokio::time;

use super::Divergence;
use super::replayer::{Release, Replayer};
use crate::executor::Executor;

/// How long later events wait for one whose task awaits something that is not ours.
const GRACE: Duration = Duration::from_millis(20);
/// How long nothing happens before a cause is taken to be beyond the log's cut.
const LOST: Duration = Duration::from_millis(100);
/// After this many polls, tokio and the parked operations have a turn even if tasks are ready.
const BURST: u32 = 256;

/// Time without an event. Only waiting and spinning count, so a breakpoint does not.
#[derive(Default)]
struct Idle {
    progress: (usize, usize),
    length: Duration,
    /// The first awaited event, if others need no longer wait for it.
    graced: Option<usize>,
}

pub(super) async fn drive(
    replayer: &Replayer,
    executor: &Executor,
    patience: Duration,
    mut root: impl FnMut(&mut Context<'_>),
) -> Result<(), Divergence> {
    let (mut ready, mut idle, mut polls) = (VecDeque::new(), Idle::default(), 0_u32);
    let mut burst_began = Instant::now();
    loop {
        if let Some(verdict) = replayer.verdict() {
            return verdict;
        }
        ready.extend(executor.take_woken());
        polls += 1;
        if polls < BURST
            && let Some(task) = ready.pop_front()
        {
            executor.poll(&task, &mut root);
            continue;
        }

        let progress = replayer.progress();
        if progress != idle.progress {
            idle = Idle { progress, length: Duration::ZERO, ..idle };
        }
        if polls >= BURST {
            yield_now().await;
            let took = std::mem::replace(&mut burst_began, Instant::now()).elapsed();
            idle.length += if ready.is_empty() { Duration::ZERO } else { took.min(GRACE) };
            polls = 0;
        }
        if idle.length >= GRACE {
            idle.graced = Some(progress.1);
        }
        if idle.length >= LOST {
            replayer.skip_lost_causes();
        }
        let limit = match replayer.release(idle.graced == Some(progress.1)) {
            Release::Woke if idle.length < patience || ready.is_empty() => continue,
            Release::Early if idle.length < GRACE => GRACE,
            _ if idle.length < LOST => LOST,
            _ if idle.length < patience => patience,
            _ => {
                replayer.stall(patience);
                continue;
            }
        };
        if ready.is_empty() {
            // Tokio's clock may be paused, and then jumps or stands still.
            let began = (Instant::now(), time::Instant::now());
            let _ = time::timeout(limit - idle.length, executor.woken()).await;
            idle.length += began.0.elapsed().max(began.1.elapsed());
        }
    }
}
