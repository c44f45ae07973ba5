//! Actors that write down what they begin and how that ends, and a run that is checked and replayed.

use frontdesk::log::{Log, Recording, Spec};
use frontdesk::policies::Demand;
use frontdesk::{
    Actor, Address, Complaint, Context, Continuation, Describe, Handle, HandleShared, Message,
    Receive, ReceiveShared, Streamed, System, Task,
};
use futures_util::StreamExt;
use tokio::time::Instant;

use crate::stage::{events, fail, paused, record, replay};
use crate::support::subject::Journal;
pub(crate) use crate::support::subject::ms;

/// A system, and a journal whose entries have their times.
#[derive(Clone)]
pub(crate) struct Office {
    pub(crate) system: System,
    journal: Journal,
    began: Instant,
}

/// Runs `main` in virtual time, checks its log, replays that, and gives the journal.
pub(crate) fn journal_of(main: impl AsyncFn(&Office)) -> String {
    let program = async |system: &System| {
        let office = Office::new(system);
        main(&office).await;
        system.sleep(ms(1_000)).await;
        office.journal.take()
    };
    let (journal, log) = record(paused(), program);
    check_and_replay(&log, program);
    journal
}

pub(crate) fn check_and_replay<T>(log: &str, main: impl AsyncFnOnce(&System) -> T) -> Option<T> {
    Log::read(log.as_bytes()).unwrap().assert(&Spec::AXIOMS);
    let again = Recording::start();
    let replayed = replay(log, main).unwrap_or_else(|divergence| fail(log, divergence));
    let again = String::from_utf8(again.into_text()).unwrap();
    if replayed.cut.is_none() && events(log) != events(&again) {
        fail(log, "the replay has other events");
    }
    replayed.output
}

pub(crate) fn word<T>(outcome: &Result<T, Complaint>) -> &'static str {
    outcome.as_ref().map_or_else(|why| why.cause().word(), |_| "ok")
}

impl Office {
    pub(crate) fn new(system: &System) -> Office {
        Office { system: system.clone(), journal: Journal::default(), began: system.now() }
    }

    pub(crate) fn note(&self, entry: impl std::fmt::Display) {
        self.journal.note(format!("{} {entry}", self.millis(self.system.now())));
    }

    pub(crate) fn at(&self, millis: u64) -> Instant {
        self.began + ms(millis)
    }

    pub(crate) fn millis(&self, time: Instant) -> u128 {
        (time - self.began).as_millis()
    }

    pub(crate) async fn until(&self, millis: u64) {
        self.system.sleep_until(self.at(millis)).await;
    }

    /// Begins `request` in a task at this time, and notes how it ends.
    pub(crate) fn client<T, F>(&self, name: &'static str, at: u64, request: F) -> Task<()>
    where
        F: Future<Output = Result<T, Complaint>> + Send + 'static,
    {
        let office = self.clone();
        self.system.spawn_task(async move {
            office.until(at).await;
            office.note(format!("{name} {}", word(&request.await)));
        })
    }

    /// A client that asks for `work`.
    pub(crate) fn ask(&self, at: u64, to: &Address<Work>, work: Work) {
        let to = to.clone();
        self.client(work.name, at, async move { to.ask(work).await? });
    }

    /// The same, with a deadline.
    pub(crate) fn ask_until(&self, at: u64, deadline: u64, to: &Address<Work>, work: Work) {
        let (to, deadline) = (to.clone(), self.at(deadline));
        self.client(work.name, at, async move { to.ask(work).deadline(deadline).await? });
    }

    pub(crate) fn clerk(&self) -> Clerk {
        Clerk { office: self.clone(), next: None }
    }

    /// One that takes a message at a time.
    pub(crate) fn solo(&self, name: &'static str) -> Address<Work> {
        self.system.spawn(name, Solo(self.clerk()))
    }

    /// One that takes any number, and asks `next` for the same work after its own.
    pub(crate) fn team(&self, name: &'static str, next: Option<Address<Work>>) -> Address<Work> {
        self.system.spawn_concurrent(name, Clerk { next, ..self.clerk() })
    }

    /// An actor that does `code` with each message and its continuation.
    pub(crate) fn desk(
        &self,
        name: &'static str,
        code: impl FnMut(Work, Continuation<Done>, &mut Context<Desk>) + Send + 'static,
    ) -> Address<Work> {
        self.system.spawn(name, Desk(Box::new(code)))
    }

    pub(crate) fn model(&self) -> Address<Generate> {
        self.system.spawn_concurrent("model", Model(self.clone()))
    }

    /// A client that waits for `pause` before it takes each item, and notes the items and the ending.
    pub(crate) fn read(&self, at: u64, pause: u64, from: &Address<Generate>, job: Generate) {
        let (office, name, mut replies) = (self.clone(), job.name, from.ask_stream(job, 2));
        self.system.spawn_task(async move {
            office.until(at).await;
            let mut text = String::new();
            while let Some(item) = replies.next().await {
                text +=
                    &item.map_or_else(|why| format!(" {}", why.cause().word()), |n| n.to_string());
                office.system.sleep(ms(pause)).await;
            }
            office.note(format!("{name} has {}", text.trim()));
        });
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Work {
    pub(crate) name: &'static str,
    /// Its milliseconds, which are also its reply and its true cost.
    pub(crate) takes: u32,
    pub(crate) demand: Demand,
    /// Whether its handler stops once it is no longer wanted.
    pub(crate) heeds: bool,
}

pub(crate) fn work(name: &'static str, takes: u32) -> Work {
    Work { name, takes, demand: Demand::new(), heeds: true }
}

impl Work {
    pub(crate) fn heedless(self) -> Work {
        Work { heeds: false, ..self }
    }

    pub(crate) fn priority(self, priority: u8) -> Work {
        Work { demand: self.demand.priority(priority), ..self }
    }

    pub(crate) fn estimate(self, cost: u32) -> Work {
        Work { demand: self.demand.cost(cost), ..self }
    }
}

pub(crate) type Done = Result<u32, Complaint>;

impl Message for Work {
    type Reply = Done;
}

impl Describe<Demand> for Work {
    fn describe(&self) -> Demand {
        self.demand
    }

    fn cost(done: &Done) -> Option<u32> {
        done.as_ref().ok().copied()
    }
}

pub(crate) struct Clerk {
    office: Office,
    next: Option<Address<Work>>,
}

impl Clerk {
    async fn serve<A: Actor>(&self, work: Work, cx: &mut Context<A>) -> Done {
        assert_ne!(work.name, "poison");
        let Clerk { office, next } = self;
        office.note(format!("{} begins {}", cx.name(), work.name));
        let all = async {
            office.system.sleep(ms(work.takes.into())).await;
            match next {
                Some(next) => next.ask(work).await?,
                None => Ok(work.takes),
            }
        };
        if !work.heeds {
            return all.await;
        }
        let outcome = cx.while_wanted(all).await;
        if outcome.is_err() {
            office.note(format!("{} drops {}: {}", cx.name(), work.name, word(&outcome)));
        }
        outcome?
    }
}

impl Actor for Clerk {
    type Protocol = Work;
}

impl HandleShared<Work> for Clerk {
    async fn handle(&self, work: Work, cx: &mut Context<Self>) -> Done {
        self.serve(work, cx).await
    }
}

pub(crate) struct Solo(pub(crate) Clerk);

impl Actor for Solo {
    type Protocol = Work;
}

impl Handle<Work> for Solo {
    async fn handle(&mut self, work: Work, cx: &mut Context<Self>) -> Done {
        self.0.serve(work, cx).await
    }
}

type Code = Box<dyn FnMut(Work, Continuation<Done>, &mut Context<Desk>) + Send>;

pub(crate) struct Desk(Code);

impl Actor for Desk {
    type Protocol = Work;
}

impl Receive<Work> for Desk {
    async fn receive(&mut self, work: Work, caller: Continuation<Done>, cx: &mut Context<Self>) {
        (self.0)(work, caller, cx);
    }
}

/// Asks for the numbers from 1 to `count`, which take a millisecond and cost a token each.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Generate {
    pub(crate) name: &'static str,
    pub(crate) count: u32,
    pub(crate) estimate: u32,
    pub(crate) panics_at: u32,
}

pub(crate) fn generate(name: &'static str, count: u32) -> Generate {
    Generate { name, count, estimate: count, panics_at: 0 }
}

impl Message for Generate {
    type Reply = Streamed<u32>;
}

impl Describe<Demand> for Generate {
    fn describe(&self) -> Demand {
        Demand::new().cost(self.estimate)
    }

    fn cost(answer: &Streamed<u32>) -> Option<u32> {
        answer.cost()
    }
}

struct Model(Office);

impl Actor for Model {
    type Protocol = Generate;
}

impl ReceiveShared<Generate> for Model {
    async fn receive(&self, job: Generate, to: Continuation<Streamed<u32>>, _: &mut Context<Self>) {
        let (Model(office), mut feed) = (self, to.feed());
        office.note(format!("{} begins", job.name));
        for number in 1..=job.count {
            office.system.sleep(ms(1)).await;
            assert_ne!(number, job.panics_at);
            feed.set_cost(number);
            if let Err(why) = feed.send(number).await {
                return office.note(format!(
                    "{} stops at {number}: {}",
                    job.name,
                    why.cause().word()
                ));
            }
        }
        feed.finish().await;
    }
}
