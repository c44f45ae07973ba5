//! One thread for the whole process, which runs jobs at set times of the real clock.
//!
//! It depends on no runtime. It starts with the first job, and ends soon after the last.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};
use std::{io, thread};

use frontdesk_runtime::plumbing::contain;
use parking_lot::{Condvar, Mutex, MutexGuard};

/// How long the thread waits for another job before it ends.
const LINGER: Duration = Duration::from_secs(1);

static SCHEDULE: Mutex<Schedule> =
    Mutex::new(Schedule { jobs: BTreeMap::new(), count: 0, has_thread: false });
/// There is a new first job.
static EARLIER: Condvar = Condvar::new();

struct Schedule {
    jobs: BTreeMap<(Instant, u64), Box<dyn FnOnce() + Send>>,
    count: u64,
    has_thread: bool,
}

/// A job, which is called off if this is dropped before it begins.
pub(super) struct Job((Instant, u64));

/// Has `job` run at `at`. If that is past, it runs after those that are due already.
pub(super) fn schedule(at: Instant, job: impl FnOnce() + Send + 'static) -> io::Result<Job> {
    let mut schedule = SCHEDULE.lock();
    if !schedule.has_thread {
        thread::Builder::new().name("frontdesk-standby".into()).spawn(work)?;
        schedule.has_thread = true;
    }
    schedule.count += 1;
    let key = (at.max(Instant::now()), schedule.count);
    schedule.jobs.insert(key, Box::new(job));
    if schedule.jobs.keys().next() == Some(&key) {
        EARLIER.notify_one();
    }
    Ok(Job(key))
}

fn work() {
    let mut schedule = SCHEDULE.lock();
    loop {
        match schedule.jobs.first_entry() {
            Some(first) if first.key().0 <= Instant::now() => {
                let job = first.remove();
                let _ = MutexGuard::unlocked(&mut schedule, || contain(None, job));
            }
            Some(first) => {
                let at = first.key().0;
                EARLIER.wait_until(&mut schedule, at);
            }
            None => {
                if EARLIER.wait_for(&mut schedule, LINGER).timed_out() && schedule.jobs.is_empty() {
                    schedule.has_thread = false;
                    return;
                }
            }
        }
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        let _job = SCHEDULE.lock().jobs.remove(&self.0);
    }
}
