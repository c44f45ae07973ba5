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
const SEARCH_PATIENCE: Duration = Duration::from_secs(3);

/// The time until the next of each is this many times what the last took.
const SAMPLE_PACE: u32 = 120;
const SEARCH_PACE: u32 = 300;

/// The service at one time.
#[derive(Clone)]
pub(super) struct View {
    pub(super) sample: Arc<Sample>,
    pub(super) waits: Option<Arc<Waits>>,
}

pub(super) struct Watch {
    service: Service,
    allowance: Allowance,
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
        Watch { service, allowance, sample: None, waits: None, search: Searching::NotYet }
    }

    pub(super) async fn view(&mut self) -> View {
        // The clock has not been fine since an older one, so it says nothing of who was busy.
        let recent = self
            .sample
            .take()
            .filter(|(sample, interval)| sample.taken.elapsed() < lapse(*interval));
        let (sample, interval) = match recent {
            Some((sample, interval)) if sample.taken.elapsed() < interval => (sample, interval),
            Some((earlier, _)) => self.take(Some(&earlier)),
            None => self.begin().await,
        };
        self.collect_search(Duration::ZERO).await;
        self.begin_search(&sample);
        self.sample = Some((sample.clone(), interval));
        View { sample, waits: self.waits.clone() }
    }

    async fn begin(&mut self) -> (Arc<Sample>, Duration) {
        if !matches!(self.search, Searching::Now(_)) {
            self.search = Searching::NotYet;
        }
        self.waits = None;
        clock::refine_for(lapse(LEAST_INTERVAL));
        let (first, _) = self.take(None);
        self.begin_search(&first);
        sleep(FIRST_INTERVAL).await;
        self.collect_search(SEARCH_PATIENCE).await;
        // Nothing else paces a client that comes and goes.
        self.allowance
            .spend(2 * first.cost + self.waits.as_ref().map_or(Duration::ZERO, |it| it.cost));
        self.take(Some(&first))
    }

    fn take(&self, earlier: Option<&Sample>) -> (Arc<Sample>, Duration) {
        let sample = self.service.look(|system| Sample::take(system, earlier));
        let interval = LEAST_INTERVAL.max(sample.cost * SAMPLE_PACE);
        clock::refine_for(lapse(interval));
        (Arc::new(sample), interval)
    }

    fn begin_search(&mut self, sample: &Sample) {
        // It would wait for that lock without a limit.
        if sample.has_locked_serializer() {
            return;
        }
        let earlier = match std::mem::replace(&mut self.search, Searching::NotYet) {
            Searching::NotYet => None,
            Searching::From(due, search) if due <= Instant::now() => Some(*search),
            other => return self.search = other,
        };
        let service = self.service.clone();
        let search = move || service.look(|system| Search::run(system, earlier));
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
                    Searching::From(waits.found + waits.cost * SEARCH_PACE, search.into());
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
