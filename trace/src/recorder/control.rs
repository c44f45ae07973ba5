//! What passes between a recorder, its thread and the threads that have events, in either format.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::Totals;

/// `Q` is what waits to be written.
pub(super) struct Control<Q: ?Sized = dyn Send> {
    open: AtomicBool,
    /// If it is lossy: for how long one write may hold up a flush or the end.
    patience: Option<Duration>,
    /// The scribe waits on this.
    pub(super) work: Condvar,
    /// Whoever waits for the scribe does so on this.
    pub(super) progress: Condvar,
    pub(super) state: Mutex<State<Q>>,
}

#[derive(Default)]
pub(super) struct State<Q: ?Sized> {
    writes: u64,
    pub(super) totals: Totals,
    flushes_asked: u64,
    flushes_done: u64,
    /// What ended the recording, or else what keeps a flight recorder from writing now.
    error: Option<(io::ErrorKind, String)>,
    pub(super) has_failed: bool,
    has_ended: bool,
    pub(super) queue: Q,
}

impl<Q: ?Sized> State<Q> {
    fn outcome(&self) -> io::Result<()> {
        self.error.clone().map_or(Ok(()), |(kind, text)| Err(io::Error::new(kind, text)))
    }
}

/// What the scribe is to do after it has written what there is.
#[derive(Clone, Copy)]
pub(super) struct Round {
    /// The flushes that this round answers, if it is to end in one.
    pub(super) flushes: Option<u64>,
    pub(super) is_last: bool,
}

impl<Q: Default> Control<Q> {
    pub(super) fn new(patience: Option<Duration>) -> Control<Q> {
        let (work, progress, state) = Default::default();
        Control { open: AtomicBool::new(true), patience, work, progress, state }
    }
}

impl<Q: ?Sized> Control<Q> {
    #[inline]
    pub(super) fn is_open(&self) -> bool {
        self.open.load(Ordering::Relaxed)
    }

    pub(super) fn is_lossy(&self) -> bool {
        self.patience.is_some()
    }

    pub(super) fn totals(&self) -> Totals {
        self.state.lock().totals
    }

    pub(super) fn flush(&self) -> io::Result<()> {
        let mut state = self.state.lock();
        state.flushes_asked += 1;
        let flush = state.flushes_asked;
        self.work.notify_one();
        self.await_scribe(&mut state, |state| state.flushes_done >= flush)?;
        state.outcome()
    }

    /// Waits until the scribe has nothing left to do. Fails only if it is stuck.
    pub(super) fn await_end(&self) -> io::Result<()> {
        let mut state = self.state.lock();
        self.await_progress(&mut state, |state| state.has_ended)
    }

    /// Waits until the scribe has done something, or never will. Fails only if it is stuck.
    pub(super) fn await_scribe(
        &self,
        state: &mut MutexGuard<'_, State<Q>>,
        is_done: impl Fn(&State<Q>) -> bool,
    ) -> io::Result<()> {
        self.await_progress(state, |state| is_done(state) || state.has_failed || state.has_ended)
    }

    fn await_progress(
        &self,
        state: &mut MutexGuard<'_, State<Q>>,
        is_done: impl Fn(&State<Q>) -> bool,
    ) -> io::Result<()> {
        let Some(patience) = self.patience else {
            self.progress.wait_while(state, |state| !is_done(state));
            return Ok(());
        };
        while !is_done(state) {
            let writes = state.writes;
            let is_stuck = |state: &mut State<Q>| state.writes == writes && !is_done(state);
            self.progress.wait_while_for(state, is_stuck, patience);
            if is_stuck(state) {
                let text = format!("the log's writer is stuck: it took nothing for {patience:?}");
                return Err(io::Error::new(io::ErrorKind::TimedOut, text));
            }
        }
        Ok(())
    }

    /// The first failure, if there has been one.
    pub(super) fn outcome(&self) -> io::Result<()> {
        self.state.lock().outcome()
    }

    pub(super) fn close(&self) {
        let _state = self.state.lock();
        self.open.store(false, Ordering::SeqCst);
        self.work.notify_one();
    }

    /// Ends the recording, and lets go of everyone who waits for the scribe.
    pub(super) fn fail(&self, error: &io::Error) {
        self.close();
        let mut state = self.state.lock();
        if !std::mem::replace(&mut state.has_failed, true) {
            state.error = Some((error.kind(), error.to_string()));
        }
        self.progress.notify_all();
    }
}

/// The scribe's side.
impl<Q: ?Sized> Control<Q> {
    /// Waits until there is work, or a flush is asked for or `due`.
    pub(super) fn next_round(
        &self,
        due: Instant,
        has_work: impl Fn(&Q) -> bool,
    ) -> (Round, MutexGuard<'_, State<Q>>) {
        let mut state = self.state.lock();
        let must_flush = |state: &State<Q>| {
            !self.is_open() || state.flushes_asked > state.flushes_done || Instant::now() >= due
        };
        while !has_work(&state.queue) && !must_flush(&state) {
            self.work.wait_until(&mut state, due);
        }
        let flushes = must_flush(&state).then_some(state.flushes_asked);
        (Round { flushes, is_last: !self.is_open() }, state)
    }

    /// Fails if the log has been given up.
    pub(super) fn begin_write(&self) -> io::Result<()> {
        let mut state = self.state.lock();
        state.writes += 1;
        if self.is_lossy() {
            self.progress.notify_all();
        }
        if state.has_failed { state.outcome() } else { Ok(()) }
    }

    /// Says what keeps a flight recorder from writing, or that nothing does any more.
    pub(super) fn set_trouble(&self, error: Option<&io::Error>) {
        let mut state = self.state.lock();
        if !state.has_failed {
            state.error = error.map(|error| (error.kind(), error.to_string()));
        }
    }

    pub(super) fn flushed(&self, flushes: u64) {
        self.state.lock().flushes_done = flushes;
        self.progress.notify_all();
    }

    pub(super) fn ended(&self) {
        self.state.lock().has_ended = true;
        self.progress.notify_all();
    }
}
