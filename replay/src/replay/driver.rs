//! Polls a replay's tasks until the log is used up, or cannot be followed.

use std::collections::VecDeque;
use std::task::Context;
use std::time::{Duration, Instant};

use tokio::task::yield_now;
use tokio::time;

use super::Divergence;
use super::replayer::{Prompter, Release};
use crate::executor::Stage;

/// How long later events wait for one whose task awaits something that is not ours.
const GRACE: Duration = Duration::from_millis(20);
/// How long nothing happens before a cause is taken to be beyond the log's cut.
const LOST: Duration = Duration::from_millis(100);
/// After this many polls, tokio and the parked operations have a turn even if tasks are ready.
const BURST: u32 = 256;

/// Time without an event. Only waiting and spinning count, so a breakpoint does not.
#[derive(Default)]
struct Lull {
    progress: (usize, usize),
    length: Duration,
    /// The first awaited event, if others need no longer wait for it.
    graced: Option<usize>,
}

pub(super) async fn drive(
    prompter: &Prompter,
    stage: &Stage,
    patience: Duration,
    mut root: impl FnMut(&mut Context<'_>),
) -> Result<(), Divergence> {
    let (mut ready, mut lull, mut polls) = (VecDeque::new(), Lull::default(), 0_u32);
    let mut burst_began = Instant::now();
    loop {
        if let Some(verdict) = prompter.verdict() {
            return verdict;
        }
        ready.extend(stage.take_woken());
        polls += 1;
        if polls < BURST
            && let Some(player) = ready.pop_front()
        {
            stage.poll(&player, &mut root);
            continue;
        }

        let progress = prompter.progress();
        if progress != lull.progress {
            lull = Lull { progress, length: Duration::ZERO, ..lull };
        }
        if polls >= BURST {
            yield_now().await;
            let took = std::mem::replace(&mut burst_began, Instant::now()).elapsed();
            lull.length += if ready.is_empty() { Duration::ZERO } else { took.min(GRACE) };
            polls = 0;
        }
        if lull.length >= GRACE {
            lull.graced = Some(progress.1);
        }
        if lull.length >= LOST {
            prompter.excuse();
        }
        let limit = match prompter.release(lull.graced == Some(progress.1)) {
            Release::Woke if lull.length < patience || ready.is_empty() => continue,
            Release::Early if lull.length < GRACE => GRACE,
            _ if lull.length < LOST => LOST,
            _ if lull.length < patience => patience,
            _ => {
                prompter.stall(patience);
                continue;
            }
        };
        if ready.is_empty() {
            // Tokio's clock may be paused, and then jumps or stands still.
            let began = (Instant::now(), time::Instant::now());
            let _ = time::timeout(limit - lull.length, stage.stirred()).await;
            lull.length += began.0.elapsed().max(began.1.elapsed());
        }
    }
}
