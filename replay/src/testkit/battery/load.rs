//! The stages that are asked for: overload, a busy neighbour, and memory after a burst.

use std::cell::Cell;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use frontdesk_runtime::plumbing::trim::KEPT;
use frontdesk_runtime::{Complaint, System, join, join_all};
use frontdesk_serializer::policy::Policy;
use tokio::sync::Notify;
use tokio::task::JoinSet;
use tokio::time::{Instant, advance, sleep, timeout};

use super::subject::{Form, Subject, Work};
use super::{Battery, REST, YEAR, expect_empty, expect_idle, expect_no_fault};
use crate::testkit;

const MOMENT: Duration = Duration::from_millis(1);
const WORK: Work = Work { takes: Some(Duration::from_millis(4)), panics: false };

/// For how many moments a load lasts, and then for how many of them each request waits.
const MOMENTS: u64 = 80;
const PATIENCE: u32 = 20;
/// How many requests come each moment.
const LOAD: u64 = 1;
const OVERLOAD: u64 = 20;

const NEIGHBOURS: usize = 8;
/// How often a busy future may go before it is taken to be keeping others out.
const BUSY_TURNS: u32 = 20_000;

const BURST: u64 = 5_000;
/// How many bytes a burst may leave, and how many more a second one may.
const LEFT: usize = 1 << 20;
const GROWTH: isize = 16 << 10;

/// Which of these stages to run.
#[derive(Default)]
pub(super) struct Loads {
    pub(super) overload: bool,
    pub(super) busy_neighbour: bool,
    pub(super) live_bytes: Option<Box<dyn Fn() -> isize>>,
}

type Clients = JoinSet<Result<(), Complaint>>;

/// Starts the requests with these numbers, each of which gives up after `patience`.
fn start<P: Policy>(
    clients: &mut Clients,
    subject: &Arc<Subject<P>>,
    numbers: Range<u64>,
    patience: Duration,
) {
    for number in numbers {
        let request = timeout(patience, subject.clone().request(number, WORK));
        clients.spawn(async { request.await.unwrap_or(Ok(())) });
    }
}

impl<P: Policy> Battery<P> {
    #[track_caller]
    pub(super) fn run_loads(&self) {
        let Loads { overload, busy_neighbour, live_bytes } = &self.loads;
        for form in [Form::Guards, Form::Passes, Form::Messages] {
            if *overload {
                testkit::run_for(YEAR, async |system| self.overload_stage(system, form).await);
            }
            if *busy_neighbour {
                testkit::run_for(YEAR, async |system| self.busy_stage(system, form).await);
            }
            if let Some(live) = live_bytes {
                testkit::run_for(YEAR, async |system| self.memory_stage(system, form, live).await);
            }
        }
    }

    /// Waits for `clients` and then for a day, after which nothing may be left of them.
    async fn rest(&self, test: &str, subject: &Subject<P>, clients: Clients) {
        let outcomes = clients.join_all().await.into_iter();
        outcomes.filter_map(Result::err).for_each(|complaint| expect_no_fault(test, &complaint));
        sleep(REST).await;
        expect_empty(test, &subject.snapshot());
        expect_idle(test, subject.adjust(&self.is_idle).await);
    }

    async fn overload_stage(&self, system: &System, form: Form) {
        let test = &format!("overload with {form}");
        let admitted = async |load: u64| {
            let (subject, mut clients) = (self.subject(system, form), Clients::new());
            for first in (0..MOMENTS).map(|moment| moment * load) {
                start(&mut clients, &subject, first..first + load, PATIENCE * MOMENT);
                sleep(MOMENT).await;
            }
            let admitted = subject.admitted();
            self.rest(test, &subject, clients).await;
            admitted
        };
        let (usual, overloaded) = (admitted(LOAD).await, admitted(OVERLOAD).await);
        assert!(
            2 * overloaded >= usual,
            "{test}: the policy admits {usual} requests, but only {overloaded} when {OVERLOAD} \
             times as many come. Do those that are refused or given up cost anything?"
        );
    }

    async fn busy_stage(&self, system: &System, form: Form) {
        let (test, subject) =
            (&format!("a busy neighbour with {form}"), self.subject(system, form));
        let request = async |work| {
            let outcome = subject.clone().request(1, work).await;
            outcome.err().iter().for_each(|complaint| expect_no_fault(test, complaint));
        };

        // A paused clock stands still beside a busy task, so this one moves it, ever faster.
        let (has_gone, began) = (Arc::new(Notify::new()), Instant::now());
        let clock = tokio::spawn({
            let has_gone = has_gone.clone();
            async move {
                loop {
                    has_gone.notified().await;
                    advance(MOMENT.max(began.elapsed() / 8).min(REST / 8)).await;
                }
            }
        });
        let busy = async |is_over: &Cell<bool>| {
            let began = Instant::now();
            for _ in 0..BUSY_TURNS {
                if is_over.get() || began.elapsed() > REST {
                    break;
                }
                request(Work::default()).await;
                has_gone.notify_one();
            }
            is_over.get()
        };

        let have_ended = Cell::new(false);
        let neighbours = async {
            system.sleep(MOMENT).await;
            let _ = system.timeout(2 * REST, join_all([WORK; NEIGHBOURS].map(request))).await;
            have_ended.set(true);
        };
        assert!(
            join(busy(&have_ended), neighbours).await.0,
            "{test}: requests wait for as long as a loop goes on making ones like them"
        );
        assert!(
            system.timeout(MOMENT, busy(&Cell::new(false))).await.is_err(),
            "{test}: a time limit does not end a loop of requests"
        );
        clock.abort();
        self.rest(test, &subject, Clients::new()).await;
    }

    async fn memory_stage(&self, system: &System, form: Form, live: &dyn Fn() -> isize) {
        let (test, subject) = (&format!("memory with {form}"), self.subject(system, form));
        let kept_by = async |numbers| {
            let (before, mut clients) = (live(), Clients::new());
            start(&mut clients, &subject, numbers, REST);
            assert!(live() > before, "{test}: the counter does not see what is allocated");
            self.rest(test, &subject, clients).await;
            live() - before
        };
        let kept = kept_by(0..BURST).await;
        let limit = LEFT + KEPT * (size_of::<P::Request>() + 2 * size_of::<P::Grant>());
        assert!(
            kept <= limit.cast_signed(),
            "{test}: {kept} bytes are kept after a burst of {BURST} requests"
        );
        let more = kept_by(BURST..2 * BURST).await;
        assert!(more <= GROWTH, "{test}: each burst of {BURST} requests leaves {more} bytes more");
    }
}
