//! A policy in one of the three forms, behind one way to make a request.

use std::fmt;
use std::marker::PhantomData;
use std::panic::resume_unwind;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use frontdesk_runtime::snapshot::SerializerSnapshot;
use frontdesk_runtime::{Actor, Complaint, Context, HandleShared, Message, System};
use frontdesk_serializer::plumbing::{Extension, extended};
use frontdesk_serializer::policy::Policy;
use frontdesk_serializer::{Encased, Encasing, Serializer};

use super::{Battery, Requests};

#[derive(Clone, Copy)]
pub(super) enum Form {
    /// Shared ones, since a policy may admit any requests together.
    Guards,
    Passes,
    Messages,
}

impl fmt::Display for Form {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Form::Guards => "guards",
            Form::Passes => "passes",
            Form::Messages => "messages",
        })
    }
}

/// What the resource does for a request.
#[derive(Clone, Copy, Default)]
pub(super) struct Work {
    /// With `None` it does not even yield.
    pub(super) takes: Option<Duration>,
    pub(super) panics: bool,
}

pub(super) struct Subject<P: Policy> {
    serializer: Around<P>,
    shared: Arc<Shared<P>>,
}

enum Around<P: Policy> {
    Value(Serializer<u8, P>),
    Nothing(Serializer<(), P>),
    Actor(Encased<P, Job<P>>),
}

struct Shared<P: Policy> {
    system: System,
    requests: Requests<P>,
    admitted: AtomicU64,
}

impl<P: Policy> Battery<P> {
    pub(super) fn subject(&self, system: &System, form: Form) -> Arc<Subject<P>> {
        let (name, policy) = (form.to_string(), (self.policy)());
        let serializer = match form {
            Form::Guards => Around::Value(Serializer::new(name, policy, 0)),
            Form::Passes => Around::Nothing(Serializer::bare(name, policy)),
            Form::Messages => {
                let resource = system.spawn_concurrent("resource", Resource(PhantomData));
                Around::Actor(extended::<P, Numbered>(Encasing::new(name, policy)).around(resource))
            }
        };
        let (system, requests) = (system.clone(), self.request.clone());
        let shared = Arc::new(Shared { system, requests, admitted: AtomicU64::new(0) });
        Arc::new(Subject { serializer, shared })
    }
}

impl<P: Policy> Subject<P> {
    /// Makes the request with this number, and has the resource do `work` for it.
    pub(super) async fn request(self: Arc<Self>, number: u64, work: Work) -> Result<(), Complaint> {
        let job = Job { number, work, shared: self.shared.clone() };
        match &self.serializer {
            Around::Value(value) => {
                let _guard = value.read_with(Numbered::describe(&job)).await?;
                job.run().await;
            }
            Around::Nothing(passes) => {
                let _pass = passes.pass(Numbered::describe(&job)).await?;
                job.run().await;
            }
            Around::Actor(encased) => encased.address().ask(job).await?,
        }
        Ok(())
    }

    /// How many requests have reached the resource.
    pub(super) fn admitted(&self) -> u64 {
        self.shared.admitted.load(Ordering::Relaxed)
    }

    pub(super) fn snapshot(&self) -> SerializerSnapshot {
        match &self.serializer {
            Around::Value(value) => value.snapshot(),
            Around::Nothing(passes) => passes.snapshot(),
            Around::Actor(encased) => encased.snapshot(),
        }
    }

    pub(super) async fn adjust<R>(&self, look: impl FnOnce(&mut P) -> R) -> Result<R, Complaint> {
        match &self.serializer {
            Around::Value(value) => value.adjust(look).await,
            Around::Nothing(passes) => passes.adjust(look).await,
            Around::Actor(encased) => encased.adjust(look).await,
        }
    }
}

struct Job<P: Policy> {
    number: u64,
    work: Work,
    shared: Arc<Shared<P>>,
}

impl<P: Policy> Job<P> {
    async fn run(&self) {
        self.shared.admitted.fetch_add(1, Ordering::Relaxed);
        if let Some(time) = self.work.takes {
            self.shared.system.sleep(time).await;
        }
        if self.work.panics {
            resume_unwind(Box::new("the resource panics"));
        }
    }
}

impl<P: Policy> Message for Job<P> {
    type Reply = ();
}

/// Takes the place of `Describe`, which cannot be implemented for a description of any type.
enum Numbered {}

impl<P: Policy> Extension<P, Job<P>> for Numbered {
    fn describe(job: &Job<P>) -> P::Request {
        (job.shared.requests)(job.number)
    }
}

struct Resource<P>(PhantomData<fn() -> P>);

impl<P: Policy> Actor for Resource<P> {
    type Protocol = Job<P>;
}

impl<P: Policy> HandleShared<Job<P>> for Resource<P> {
    async fn handle(&self, job: Job<P>, _: &mut Context<Self>) {
        job.run().await;
    }
}
