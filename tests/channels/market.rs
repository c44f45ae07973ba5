//! A program in which every kind of guard races with timeouts, cancellations and restarts.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use fastrand::Rng;
use frontdesk::csp::{Alternative, Receiver, Sender, alternative, channel};
use frontdesk::{Actor, BoxError, Context, Handle, Message, System, join, join_all};

/// What each part of the program has seen, in its own order.
pub(crate) type Seen = BTreeMap<String, Vec<String>>;

#[derive(Clone, Default)]
struct Diary(Arc<Mutex<Seen>>);

impl Diary {
    fn note(&self, who: &str, what: impl std::fmt::Debug) {
        self.0.lock().unwrap().entry(who.into()).or_default().push(format!("{what:?}"));
    }
}

#[derive(Clone)]
struct Stalls {
    system: System,
    diary: Diary,
    senders: [Sender<u64>; 2],
    receivers: [Receiver<u64>; 2],
}

impl Stalls {
    async fn trade(&self, who: &str, rounds: &mut Alternative, random: &mut Rng) {
        let Stalls { system, diary, senders, receivers } = self;
        let (at, mut slot) = (random.usize(..2), Some(random.u64(..1000)));
        let limit = Duration::from_micros(random.u64(..1500));
        match random.u8(..8) {
            0 => diary.note(who, system.timeout(limit, receivers[at].recv()).await.ok()),
            1 => {
                diary.note(who, system.timeout(limit, senders[at].send_from(&mut slot)).await.ok())
            }
            2 => diary.note(who, senders[at].try_send(1000).is_ok()),
            3 => {
                let round = rounds.guards().send_any(senders, &mut slot, |to| (to, None));
                let round = round.recv_any(receivers, |from, value| (from, Some(value)));
                diary.note(who, system.timeout(limit, round).await.ok());
            }
            4 => {
                let both = join(receivers[at].recv(), senders[1 - at].send_from(&mut slot));
                diary.note(who, system.timeout(limit, both).await.ok());
            }
            _ => {
                alternative! { rounds;
                    value = recv(receivers[at]), essential => diary.note(who, value),
                    send(senders[1 - at], &mut slot), if random.bool() => diary.note(who, "sent"),
                    if random.u8(..8) == 0 => diary.note(who, "boolean"),
                    default, if random.u8(..8) == 0 => diary.note(who, "default"),
                    timeout(limit) => diary.note(who, "timeout"),
                    closed => diary.note(who, "closed"),
                }
            }
        }
        diary.note(who, slot);
    }

    async fn trader(self, who: String, seed: u64) {
        let (mut rounds, mut random) = (Alternative::new(), Rng::with_seed(seed));
        for _ in 0..25 {
            self.trade(&who, &mut rounds, &mut random).await;
        }
    }
}

struct Item(Option<u64>);

impl Message for Item {
    type Reply = ();
}

/// Reads one channel as a stream, trades in its handler, and sometimes crashes.
struct Broker(Stalls);

impl Actor for Broker {
    type Protocol = Item;

    async fn start(&mut self, cx: &mut Context<Self>) -> Result<(), BoxError> {
        cx.attach(self.0.receivers[0].clone().into_stream(), Item);
        Ok(())
    }
}

impl Handle<Item> for Broker {
    async fn handle(&mut self, Item(item): Item, _: &mut Context<Self>) {
        self.0.diary.note("broker", item);
        match item.unwrap_or(1) {
            seed if seed % 8 == 0 && seed < 1000 => {
                std::panic::resume_unwind(Box::new("a bad deal"))
            }
            seed if seed % 4 == 1 => {
                self.0.trade("broker", &mut Alternative::new(), &mut Rng::with_seed(seed)).await
            }
            _ => {}
        }
    }
}

/// Two receivers that are cancelled as a sender comes, and one that is not.
async fn hasty_buyers(system: &System, diary: &Diary, is_anyone_patient: bool) {
    let (mut letters, (sender, receiver)) = (system.dead_letters(), channel("hasty"));
    let buyer = |receiver: Receiver<u8>| system.spawn_task(async move { receiver.recv().await });
    let hasty = [buyer(receiver.clone()), buyer(receiver.clone())];
    system.sleep(Duration::from_micros(100)).await;
    let patient = is_anyone_patient.then(|| buyer(receiver.clone()));
    diary.note("root", [1, 2].map(|value| sender.try_send(value).is_ok()));
    hasty.iter().for_each(|task| task.cancel());
    drop(sender);
    let outcomes = join_all(hasty.into_iter().chain(patient)).await;
    diary.note("root", outcomes.into_iter().map(Result::ok).collect::<Vec<_>>());
    diary.note("root", receiver.is_closed());
    let is_empty = receiver.is_closed();
    drop(receiver);
    if !is_empty {
        diary.note("root", letters.recv().await.map(|letter| letter.id));
    }
}

pub(crate) async fn market(system: &System, plan: u64) -> Seen {
    let (mut random, diary) = (Rng::with_seed(plan), Diary::default());
    let [(fish, fish_in), (fruit, fruit_in)] = ["fish", "fruit"].map(channel);
    let stalls = Stalls {
        system: system.clone(),
        diary: diary.clone(),
        senders: [fish, fruit],
        receivers: [fish_in, fruit_in],
    };

    let tree = system.supervisor("tree").limit(1000, Duration::from_secs(1)).spawn();
    let theirs = stalls.clone();
    let broker = tree.child("broker").spawn(move || Broker(theirs.clone()));
    let trader = |number| stalls.clone().trader(format!("trader {number}"), plan * 8 + number);
    let traders: Vec<_> = (0..5).map(|number| system.spawn_task(trader(number))).collect();
    for trader in &traders[..2] {
        system.sleep(Duration::from_micros(random.u64(..2000))).await;
        trader.cancel();
    }
    hasty_buyers(system, &diary, random.bool()).await;
    join_all(traders).await;
    tree.kill();
    broker.stopped().await;
    system.shutdown(Duration::from_secs(10)).await.ok();
    diary.0.lock().unwrap().clone()
}
