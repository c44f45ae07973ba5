//! A coarse clock that costs one load to read. It runs while the process has a console.
//!
//! A thread marks the time as stale [`COARSE`] after it was set, and whoever reads it next sets it again. So an idle
//! service is never woken. While an operator watches, the thread sets it every [`FINE`] instead. Each tick is then
//! a sample: whoever is at work across it is charged the whole of it.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{io, thread};

use parking_lot::{Condvar, Mutex};

const COARSE: Duration = Duration::from_millis(100);
const FINE: Duration = Duration::from_millis(10);

const OFF: u32 = 0;
const STALE: u32 = u32::MAX;

/// In a cache line of its own, since every thread reads it.
#[repr(align(64))]
struct Now(AtomicU32);

/// It is written under the lock of `TICKER`.
static NOW: Now = Now(AtomicU32::new(OFF));
static TICKER: Mutex<Ticker> =
    Mutex::new(Ticker { users: 0, run: 0, watchers: 0, fine_until: None });
static CHANGED: Condvar = Condvar::new();

struct Ticker {
    users: usize,
    /// A thread ends when this is no longer its own.
    run: u64,
    watchers: usize,
    fine_until: Option<Instant>,
}

/// A reading of the clock, in milliseconds. It wraps after 49 days.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Moment(pub(crate) u32);

impl Moment {
    /// The default, if the clock is not running.
    #[inline(always)]
    pub fn now() -> Moment {
        match NOW.0.load(Relaxed) {
            STALE => refresh(),
            now => Moment(now),
        }
    }

    /// Whether the clock still shows this.
    #[inline(always)]
    pub(crate) fn is_now(self) -> bool {
        NOW.0.load(Relaxed) == self.0
    }

    pub(crate) fn is_known(self) -> bool {
        self.0 != OFF
    }

    /// The milliseconds from `earlier` to this, if the clock ran at both. They are 0 if that is a little later.
    pub fn since(self, earlier: Moment) -> Option<u32> {
        let time = Some(self.0.wrapping_sub(earlier.0)).filter(|&time| time < u32::MAX - 3_600_000);
        (self.is_known() && earlier.is_known()).then(|| time.unwrap_or(0))
    }
}

fn set() {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    NOW.0.store((START.elapsed().as_millis() as u32).clamp(OFF + 1, STALE - 1), Relaxed);
}

#[cold]
#[inline(never)]
fn refresh() -> Moment {
    let _ticker = TICKER.lock();
    if NOW.0.load(Relaxed) == STALE {
        set();
        CHANGED.notify_all();
    }
    Moment(NOW.0.load(Relaxed))
}

/// The clock runs until the last of these is dropped.
#[derive(Debug)]
pub(crate) struct Running(());

impl Running {
    pub(crate) fn new() -> io::Result<Running> {
        let mut ticker = TICKER.lock();
        if ticker.users == 0 {
            let run = ticker.run;
            thread::Builder::new().name("frontdesk-clock".into()).spawn(move || tick(run))?;
            NOW.0.store(STALE, Relaxed);
        }
        ticker.users += 1;
        Ok(Running(()))
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let mut ticker = TICKER.lock();
        ticker.users -= 1;
        if ticker.users == 0 {
            ticker.run += 1;
            NOW.0.store(OFF, Relaxed);
            CHANGED.notify_all();
        }
    }
}

/// The clock can be fine only while there is one of these.
pub(crate) struct Watcher(());

impl Watcher {
    pub(crate) fn new() -> Watcher {
        TICKER.lock().watchers += 1;
        Watcher(())
    }

    /// Has the clock tick finely for this long, if it runs.
    pub(crate) fn refine_for(&self, time: Duration) {
        let mut ticker = TICKER.lock();
        if ticker.users > 0 {
            ticker.fine_until = ticker.fine_until.max(Some(Instant::now() + time));
            set();
            CHANGED.notify_all();
        }
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        let mut ticker = TICKER.lock();
        ticker.watchers -= 1;
        ticker.fine_until = ticker.fine_until.filter(|_| ticker.watchers > 0);
    }
}

fn tick(run: u64) {
    let is_fine = |ticker: &Ticker| ticker.fine_until.is_some_and(|end| Instant::now() < end);
    let mut ticker = TICKER.lock();
    while ticker.run == run {
        if is_fine(&ticker) {
            set();
            // Ticks at even steps could keep time with a service's timers.
            CHANGED.wait_for(&mut ticker, FINE.mul_f32(0.5 + fastrand::f32()));
        } else if NOW.0.load(Relaxed) == STALE {
            CHANGED.wait(&mut ticker);
        } else if CHANGED.wait_for(&mut ticker, COARSE).timed_out() && ticker.run == run {
            NOW.0.store(STALE, Relaxed);
        }
    }
}
