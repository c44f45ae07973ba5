//! Decides when to look at the service again. Only a client's request makes it do so.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::task::{JoinHandle, spawn_blocking};
use tokio::time::{sleep, timeout};

use super::Service;
use super::sample::Sample;
use super::server::Allowance;
use super::waits::{Search, Waits};
use crate::util::clock;

/// The time between the first two samples, and so the least that a long wait has lasted.
pub(super) const FIRST_INTERVAL: Duration = Duration::from_millis(500);
/// A little less than the second in which a client asks again.
const LEAST_INTERVAL: Duration = Duration::from_millis(900);
/// How long the first answer waits for the first search.
const SEARCH_PATIENCE: Duration = Duration::from_secs(5);

/// The time until the next of each is this many times what one takes, up to the most.
const SAMPLE_PACE: (u32, Duration) = (120, Duration::from_secs(10));
const SEARCH_PACE: (u32, Duration) = (200, Duration::from_secs(30));

fn pause(cost: Duration, (times, most): (u32, Duration)) -> Duration {
    (cost * times).min(most)
}

/// The service at one time.
#[derive(Clone)]
pub(super) struct View {
    pub(super) sample: Arc<Sample>,
    pub(super) waits: Option<Arc<Waits>>,
    /// When it was asked for. Its parts may be older.
    pub(super) asked: Instant,
}

pub(super) struct Watch {
    service: Service,
    allowance: Allowance,
    clock: clock::Watcher,
    /// When it last began afresh.
    begun: Option<Instant>,
    /// With the time until the next.
    sample: Option<(Arc<Sample>, Duration)>,
    waits: Option<Arc<Waits>>,
    search: Searching,
}

/// A search has a thread of its own, since that of a large service is slow.
enum Searching {
    NotYet,
    Now(JoinHandle<(Search, Waits)>),
    From(Instant, Box<Search>),
}

impl Watch {
    pub(super) fn new(service: Service, allowance: Allowance) -> Watch {
        let (clock, search) = (clock::Watcher::new(), Searching::NotYet);
        Watch { service, allowance, clock, begun: None, sample: None, waits: None, search }
    }

    /// A client is shown nothing that is older than its connection.
    pub(super) async fn view(&mut self, connected: Instant) -> View {
        // The clock has not been fine since a sample that has lapsed, so that says nothing of who was busy.
        let recent = self.sample.take().filter(|(sample, interval)| {
            self.begun >= Some(connected) && sample.taken.elapsed() < lapse(*interval)
        });
        let (sample, interval) = match recent {
            Some((sample, interval)) if sample.taken.elapsed() < interval => (sample, interval),
            Some((earlier, _)) => self.take(&earlier),
            None => self.begin().await,
        };
        self.collect_search(Duration::ZERO).await;
        self.begin_search(&sample, false);
        self.sample = Some((sample.clone(), interval));
        View { sample, waits: self.waits.clone(), asked: Instant::now() }
    }

    async fn begin(&mut self) -> (Arc<Sample>, Duration) {
        self.collect_search(SEARCH_PATIENCE).await;
        (self.begun, self.waits) = (Some(Instant::now()), None);
        self.clock.refine_for(lapse(LEAST_INTERVAL));
        let first = self.service.look(|system| Sample::take(system, None));
        self.begin_search(&first, true);
        sleep(FIRST_INTERVAL).await;
        self.collect_search(SEARCH_PATIENCE).await;
        let (sample, interval) = self.take(&first);
        // Nothing else paces a client that comes and goes.
        let search = self.waits.as_ref().map_or(Duration::ZERO, |waits| waits.cost);
        self.allowance.spend(2 * (first.cost.min(sample.cost) + search));
        (sample, interval)
    }

    fn take(&self, earlier: &Sample) -> (Arc<Sample>, Duration) {
        let sample = self.service.look(|system| Sample::take(system, Some(earlier)));
        // Either may have been held up, and a wait for a lock is no cost.
        let cost = sample.cost.min(earlier.cost).saturating_sub(sample.time_locked_out());
        let interval = pause(cost, SAMPLE_PACE).max(LEAST_INTERVAL);
        self.clock.refine_for(lapse(interval));
        (Arc::new(sample), interval)
    }

    fn begin_search(&mut self, sample: &Sample, is_afresh: bool) {
        // It would wait for that lock without a limit.
        if sample.has_locked_serializer() {
            return;
        }
        let earlier = match std::mem::replace(&mut self.search, Searching::NotYet) {
            Searching::NotYet => None,
            Searching::From(due, search) if is_afresh || due <= Instant::now() => Some(*search),
            other => return self.search = other,
        };
        let service = self.service.clone();
        let search = move || service.look(|system| Search::run(system, earlier, is_afresh));
        self.search = Searching::Now(spawn_blocking(search));
    }

    async fn collect_search(&mut self, patience: Duration) {
        let Searching::Now(job) = &mut self.search else { return };
        if patience.is_zero() && !job.is_finished() {
            return;
        }
        match timeout(patience, job).await {
            Ok(Ok((search, waits))) => {
                self.search =
                    Searching::From(waits.found + pause(waits.cost, SEARCH_PACE), search.into());
                self.waits = Some(Arc::new(waits));
            }
            Ok(Err(_panic)) => self.search = Searching::NotYet,
            Err(_elapsed) => {}
        }
    }
}

/// After how long with no request it is no longer watched, if samples are this far apart.
fn lapse(interval: Duration) -> Duration {
    interval + SEARCH_PATIENCE + 2 * LEAST_INTERVAL
}
