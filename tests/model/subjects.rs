//! A real serializer, in each of its forms, behind the moves that the model has.

use std::collections::HashMap;
use std::pin::Pin;
use std::sync::{Arc, mpsc};
use std::task::Poll;

use frontdesk::guard::OwnedPass;
use frontdesk::policies::Track;
use frontdesk::policy::{Description, Policy};
use frontdesk::snapshot::SerializerSnapshot;
use frontdesk::{
    Access, Actor, Complaint, Context, Continuation, Describe, Encased, Encasing, Message, Name,
    Receive, Serializer, System,
};

use crate::naive::{Job, Release};
use crate::support::{Polled, by_hand, idle, woken};

impl Message for Job {
    type Reply = usize;

    fn label(&self) -> Option<Name> {
        Some(self.number.to_string().into())
    }
}

impl Description for Job {}

impl Describe<Job> for Job {
    fn describe(&self) -> Job {
        *self
    }
}

impl Describe<Access> for Job {
    fn describe(&self) -> Access {
        self.access
    }
}

impl Describe<Track> for Job {
    fn describe(&self) -> Track {
        Track(self.track)
    }
}

pub(crate) trait Subject {
    async fn arrive(&mut self, job: Job);
    /// If it is `impatient`, its caller gives up without looking at the outcome.
    async fn depart(&mut self, job: Job, impatient: bool);
    async fn cancel(&mut self, job: Job);
    fn snapshot(&self) -> SerializerSnapshot;
    /// Checks that the last move told just these jobs of a decision.
    fn assert_decided(&mut self, decided: &[(Job, Release)], context: &str);
}

type Request<T> = Polled<Pin<Box<dyn Future<Output = Result<T, Complaint>>>>>;

pub(crate) struct Passes<P: Policy> {
    desk: Arc<Serializer<(), P>>,
    waiting: HashMap<usize, Request<OwnedPass<P>>>,
    /// Admitted, but not polled since.
    admitted: HashMap<usize, Request<OwnedPass<P>>>,
    inside: HashMap<usize, OwnedPass<P>>,
    /// A job that was decided on its first poll, and whether it was admitted.
    at_once: Option<(usize, bool)>,
}

impl<P: Policy> Passes<P> {
    pub(crate) fn new(desk: Serializer<(), P>) -> Self {
        let (waiting, admitted, inside) = Default::default();
        Passes { desk: Arc::new(desk), waiting, admitted, inside, at_once: None }
    }
}

impl<P: Policy> Subject for Passes<P>
where
    Job: Describe<P::Request>,
{
    async fn arrive(&mut self, job: Job) {
        let request = self.desk.clone().pass_owned(job.describe()).label(job.label().unwrap());
        let mut request: Request<_> = by_hand(Box::pin(request));
        match request.poll() {
            Poll::Pending => drop(self.waiting.insert(job.number, request)),
            Poll::Ready(outcome) => {
                self.at_once = Some((job.number, outcome.is_ok()));
                self.inside.extend(outcome.ok().map(|pass| (job.number, pass)));
            }
        }
    }

    async fn depart(&mut self, job: Job, impatient: bool) {
        match self.admitted.remove(&job.number) {
            Some(request) if impatient => drop(request),
            Some(mut request) => drop(woken(&mut request).unwrap()),
            None => drop(self.inside.remove(&job.number).unwrap()),
        }
    }

    async fn cancel(&mut self, job: Job) {
        drop(self.waiting.remove(&job.number).unwrap());
    }

    fn snapshot(&self) -> SerializerSnapshot {
        self.desk.snapshot()
    }

    fn assert_decided(&mut self, decided: &[(Job, Release)], context: &str) {
        let mut told: Vec<_> = self.at_once.take().into_iter().collect();
        let is_refused = |number| {
            decided.iter().any(|(job, release)| job.number == number && *release == Release::Refuse)
        };
        for (number, mut request) in self.waiting.extract_if(|_, request| request.is_woken()) {
            if is_refused(number) {
                told.push((number, woken(&mut request).is_ok()));
            } else {
                told.push((number, true));
                self.admitted.insert(number, request);
            }
        }
        let mut expected: Vec<_> = decided
            .iter()
            .map(|(job, release)| (job.number, *release != Release::Refuse))
            .collect();
        expected.sort_unstable();
        told.sort_unstable();
        assert_eq!(told, expected, "{context}");
    }
}

/// Hands each continuation to the test.
struct Resource(mpsc::Sender<(usize, Continuation<usize>)>);

impl Actor for Resource {
    type Protocol = Job;
}

impl Receive<Job> for Resource {
    async fn receive(
        &mut self,
        job: Job,
        continuation: Continuation<usize>,
        _: &mut Context<Self>,
    ) {
        self.0.send((job.number, continuation)).unwrap();
    }
}

pub(crate) struct Messages<P: Policy> {
    desk: Encased<P, Job>,
    relayed: mpsc::Receiver<(usize, Continuation<usize>)>,
    asks: HashMap<usize, Request<usize>>,
    inside: HashMap<usize, Continuation<usize>>,
}

impl<P: Policy> Messages<P>
where
    Job: Describe<P::Request>,
{
    pub(crate) fn new(policy: P) -> Self {
        let (sender, relayed) = mpsc::channel();
        let resource = System::new("model").spawn("resource", Resource(sender));
        let desk = Encasing::new("desk", policy).around(resource);
        Messages { desk, relayed, asks: HashMap::new(), inside: HashMap::new() }
    }
}

impl<P: Policy> Subject for Messages<P> {
    async fn arrive(&mut self, job: Job) {
        let address = self.desk.address();
        let mut ask: Request<_> = by_hand(Box::pin(async move { address.ask(job).await }));
        if ask.poll().is_pending() {
            self.asks.insert(job.number, ask);
        }
        idle().await;
    }

    async fn depart(&mut self, job: Job, impatient: bool) {
        let ask = self.asks.remove(&job.number).filter(|_| !impatient);
        self.inside.remove(&job.number).unwrap().resume(job.number);
        if let Some(mut ask) = ask {
            assert_eq!(woken(&mut ask).unwrap(), job.number);
        }
        idle().await;
    }

    async fn cancel(&mut self, job: Job) {
        drop(self.asks.remove(&job.number).unwrap());
        idle().await;
    }

    fn snapshot(&self) -> SerializerSnapshot {
        self.desk.snapshot()
    }

    fn assert_decided(&mut self, decided: &[(Job, Release)], context: &str) {
        for (job, release) in decided {
            if *release != Release::Refuse {
                let (number, continuation) = self.relayed.try_recv().expect(context);
                assert_eq!(number, job.number, "{context}");
                self.inside.insert(number, continuation);
            } else if let Some(mut ask) = self.asks.remove(&job.number) {
                assert!(woken(&mut ask).is_err(), "{context}");
            }
        }
        assert!(self.relayed.try_recv().is_err(), "{context}");
        assert!(!self.asks.values().any(|ask| ask.is_woken()), "{context}");
    }
}
