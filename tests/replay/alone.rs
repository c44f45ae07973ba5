//! One actor runs again from a checkpoint, with no other.

use std::cell::Cell;
use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;
use std::{fs, iter};

use frontdesk::log::Log;
use frontdesk::policies::{Exclusion, Fcfs};
use frontdesk::replay::{Alone, Cut, Divergence, ReplayError, ReplayedAlone};
use frontdesk::testkit::Simulation;
use frontdesk::{
    Address, Checkpoint, Complaint, Context, Continuation, Errand, Pool, Recorder, Serializer,
    System, WeakAddress, actor, csp, encase, event, join, join_all, with_deadline,
};
use serde::{Deserialize, Serialize};
use tracing_subscriber::prelude::*;

use crate::sockets::record_and_print;
use crate::stage::{paused, record, replay, two_workers};
use crate::support::seeds;

thread_local!(static IS_CHANGED: Cell<bool> = const { Cell::new(false) });

fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

struct Oracle;

#[actor]
impl Oracle {
    async fn quote(&mut self, item: u64, cx: &Context<Self>) -> u64 {
        assert!(!item.is_multiple_of(11), "no such item");
        cx.system().sleep(ms(item % 3)).await;
        cx.system().random() % 1000
    }

    fn secret(&mut self) -> String {
        "unlisted".into()
    }
}

/// It does all that such an actor may, and what comes of each deed goes into its `sum`.
#[derive(Serialize, Deserialize)]
struct Trader {
    sum: u64,
    oracles: Vec<Address<Quote>>,
    weak: WeakAddress<Quote>,
    waiting: VecDeque<Continuation<u64>>,
    alarm: Option<Errand>,
    #[serde(flatten)]
    notes: BTreeMap<String, Note>,
}

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum Note {
    Number(u64),
    Text(String),
}

impl Checkpoint for Trader {
    type Asks = Quote;
}

#[actor(derive(Serialize, Deserialize))]
impl Trader {
    #[on_start]
    fn open(&mut self, cx: &Context<Self>) {
        cx.every(ms(7), || Heard { price: Ok(1) });
    }

    async fn trade(&mut self, deed: u64, caller: Continuation<u64>, cx: &Context<Self>) {
        let (oracle, item) = (self.oracles[deed as usize % self.oracles.len()].clone(), deed / 16);
        let seen = match deed % 13 {
            0 => number(oracle.quote(item).await),
            1 => number(oracle.quote(item).timeout(ms(1)).await),
            2 => join_all((0..3).map(|more| oracle.quote(item + more)))
                .await
                .into_iter()
                .map(number)
                .sum(),
            3 => {
                let both = join(oracle.quote(item), oracle.quote(item + 1));
                number(cx.system().timeout(ms(2), both).await.and_then(|both| both.1))
            }
            4 => (0..4).filter(|_| oracle.try_tell(Quote { item: 2 }).is_ok()).count() as u64,
            5 => return drop(oracle.send(Quote { item }, caller).await),
            6 if self.waiting.len() < 3 => return self.waiting.push_back(caller),
            7 => return drop(cx.stash(Trade { deed: deed + 1 }, caller)),
            8 => {
                let back = cx.continuation(|price| Heard { price });
                u64::from(oracle.send(Quote { item }, back).await.is_ok())
            }
            9 => {
                cx.pipe(async move { Heard { price: oracle.quote(item).await } });
                let old = self.alarm.replace(cx.after(ms(3), Heard { price: Ok(2) }));
                old.map_or(0, |old| u64::from(old.is_cancelled()) + (old.cancel(), 2).1)
            }
            10 => {
                cx.system().sleep(ms(1)).await;
                u64::from(caller.is_wanted())
                    + u64::from(cx.deadline().is_some())
                    + cx.system().random() % 9
            }
            11 => {
                let _ = cx.address().tell(Heard { price: Ok(3) }).await;
                u64::from(self.weak.upgrade().is_some_and(|oracle| !oracle.is_closed()))
            }
            _ => self.notes.insert("last".into(), Note::Text(deed.to_string())).map_or(0, |_| 1),
        };
        self.heard(Ok(seen), cx);
        caller.resume(self.sum);
    }

    fn heard(&mut self, price: Result<u64, Complaint>, cx: &Context<Self>) {
        self.sum =
            self.sum.wrapping_mul(31).wrapping_add(number(price) + u64::from(IS_CHANGED.get()));
        event!("summed", sum = self.sum);
        if self.sum.is_multiple_of(4) {
            self.waiting.pop_front().into_iter().for_each(|caller| caller.resume(self.sum));
            cx.unstash();
        }
    }

    fn crash(&mut self, by_failing: bool, cx: &Context<Self>) {
        assert!(by_failing, "at {}", self.sum);
        cx.fail(format!("at {}", self.sum));
    }

    async fn stray(&mut self, deed: u8, other: Address<Secret>, cx: &Context<Self>) {
        match deed {
            0 => drop(other.secret().await),
            1 => drop(Serializer::new("lock", Fcfs::new(), 0).write().await),
            2 => drop(csp::channel::<u8>("words").1.try_recv()),
            3 => drop(cx.system().spawn_task(async {}).await),
            4 => drop(cx.system().lookup::<Secret>("other")),
            5 => cx.system().sleep(Duration::MAX).await,
            _ => {
                cx.system()
                    .input("lock", async {
                        drop(Serializer::new("lock", Fcfs::new(), 0).write().await)
                    })
                    .await
            }
        }
    }
}

fn number(outcome: Result<u64, Complaint>) -> u64 {
    outcome.unwrap_or_else(|why| why.to_string().len() as u64)
}

/// With a plain oracle, an encased one, a pool and a key of a family.
fn traders(system: &System) -> impl Fn() -> Trader + Send + Sync + use<> {
    let oracle = || system.actor("oracle").capacity(2).spawn(Oracle);
    let pool = system.spawn("oracles", Pool::new([oracle(), oracle()]));
    let key =
        system.actor("keyed oracles").keyed().backoff(ms(1), ms(1)).spawn(|()| Oracle).key(());
    let oracles =
        [oracle(), encase("door", Exclusion::limit(1), oracle()), pool, key].map(|it| it.narrow());
    move || Trader {
        sum: 0,
        weak: oracles[0].downgrade(),
        oracles: oracles.to_vec(),
        waiting: VecDeque::new(),
        alarm: None,
        notes: [("first".into(), Note::Number(1))].into(),
    }
}

/// Has the trader of this `shape` trade, and then crash. It gives the complaint or the exit.
async fn trade(system: &System, seed: u64, trades: u64, shape: u64) -> String {
    let (make, mut crashes) = (traders(system), system.crashes());
    let trader = match shape % 3 {
        0 => system.actor("trader").capacity(4).checkpointed().spawn(make()),
        1 => system.supervisor("tree").spawn().child("trader").checkpointed().spawn(make),
        _ => {
            let family =
                system.actor("traders").checkpointed().keyed().names(|key: &&'static str| *key);
            let family = family.spawn(move |_| make());
            family.key("other").trade(12).await.unwrap();
            family.key("trader")
        }
    };
    let client = async |client| {
        let mut random = fastrand::Rng::with_seed(seed * 3 + client);
        for _ in 0..trades / 3 {
            let ask = trader.trade(random.u64(..100_000));
            let _ = match random.bool() {
                true => ask.timeout(ms(4)).await,
                false => with_deadline(system.now() + ms(4), ask).await,
            };
        }
    };
    join_all((0..3).map(client)).await;
    let _ = trader.crash(shape % 2 == 1).await;
    let crash = loop {
        let crash = crashes.recv().await.unwrap();
        if crash.name == "trader" {
            break crash;
        }
    };
    system.shutdown(ms(60_000)).await.unwrap();
    crash.exit.to_string()
}

fn alone(log: Log) -> Result<ReplayedAlone<Trader>, Divergence> {
    paused().block_on(Alone::<Trader>::new(log, "trader").unwrap().run())
}

fn read(text: &str) -> Log {
    Log::read(text.as_bytes()).unwrap()
}

#[test]
fn from_any_window_an_actor_runs_alone_up_to_the_same_crash() {
    for seed in seeds(12) {
        let folder = tempfile::tempdir().unwrap();
        let recorder = Recorder::builder()
            .lossless()
            .segment(4000)
            .keep_saved(0)
            .flight(&folder, 1 << 30)
            .unwrap();
        let subscriber = tracing_subscriber::registry().with(recorder.layer());
        let system = tracing::subscriber::with_default(subscriber, || System::new("test"));
        let runtime = if seed % 4 == 3 { two_workers() } else { paused() };
        let crash = runtime.block_on(system.run(trade(&system, seed, 300, seed)));
        drop(runtime);
        recorder.finish().unwrap();

        let mut files: Vec<_> =
            fs::read_dir(&folder).unwrap().map(|file| file.unwrap().path()).collect();
        files.retain(|file| file.extension().is_some_and(|it| it == "fdlog"));
        files.sort();
        let segments: Vec<_> = files.iter().map(|file| fs::read(file).unwrap()).collect();
        assert!(segments.len() > 4, "{}", segments.len());
        let mut most = usize::MAX;
        for first in (0..segments.len() - 2).step_by(segments.len() / 4) {
            let log = Log::read(&segments[first..].concat()[..]).unwrap();
            let replayed =
                alone(log).unwrap_or_else(|why| panic!("seed {seed}, from {first}: {why}"));
            assert_eq!((replayed.crash.unwrap().to_string(), replayed.cut), (crash.clone(), None));
            assert!(
                crash.ends_with(&format!("at {}", replayed.state.sum)) && replayed.messages < most
            );
            most = replayed.messages;
        }
    }
}

#[test]
fn under_any_schedule_it_runs_alone_and_its_whole_system_replays_too() {
    for seed in seeds(60) {
        let recording = frontdesk::log::Recording::start();
        let main = async |system: &System| trade(system, seed, 60, seed).await;
        let crash = Simulation::new().strict().run(seed, main).unwrap();
        let text = String::from_utf8(recording.into_text()).unwrap();
        let replayed = alone(read(&text)).unwrap_or_else(|why| crate::stage::fail(&text, why));
        assert_eq!(replayed.crash.unwrap().to_string(), crash);
        assert_eq!(replay(&text, main).unwrap().output, Some(crash));
    }
}

#[test]
fn it_pauses_before_the_crash_and_other_code_diverges() {
    let (crash, text) = record(paused(), async |system| trade(system, 1, 30, 0).await);
    let mut seen = None;
    let pausing =
        Alone::new(read(&text), "trader").unwrap().before_last(|it: &Trader| seen = Some(it.sum));
    paused().block_on(pausing.run()).unwrap();
    assert_eq!(crash, format!("panicked: at {}", seen.unwrap()));

    IS_CHANGED.set(true);
    let divergence = alone(read(&text)).map(drop).unwrap_err();
    assert!(divergence.happened.starts_with("user:summed"), "{divergence}");
    assert_eq!(divergence.who(), Some("trader"));

    let other = paused().block_on(Alone::<Vault>::new(read(&text), "trader").unwrap().run());
    assert!(other.map(drop).unwrap_err().happened.starts_with("the recorded state cannot be read"));
    let unknown = Alone::<Trader>::new(read(&text), "oracle").unwrap_err().to_string();
    assert_eq!(unknown, r#"the log has no checkpoint of "oracle", and has those of ["trader"]"#);
}

#[test]
fn what_it_could_not_do_alone_is_reported_while_it_is_recorded() {
    let deeds = [
        "asks replay::alone::Secret, which is not among its `Asks`",
        "asks for a guard",
        "uses a channel",
        "awaits a task or a door",
        "uses the registry of names",
    ];
    for (deed, words) in (0..).zip(deeds) {
        let (hazards, text) = record(paused(), async |system| {
            let (trader, mut hazards) = (system.actor("trader").checkpointed(), system.hazards());
            let (trader, other) = (trader.spawn(traders(system)()), system.spawn("other", Oracle));
            for _ in 0..2 {
                trader.stray(deed, other.narrow()).await.unwrap();
            }
            let _ = trader.crash(deed % 2 == 1).await;
            system.sleep(ms(1)).await;
            iter::from_fn(|| hazards.try_recv()).map(|it| it.to_string()).collect::<Vec<_>>()
        });
        assert_eq!(
            hazards,
            [format!(
                "trader, handling replay::alone::Stray, {words}, and so cannot be replayed alone"
            )]
        );
        let refusal = Alone::<Trader>::new(read(&text), "trader").unwrap_err();
        assert!(
            matches!(&refusal, ReplayError::NotAlone { deed, .. } if deed == words),
            "{refusal}"
        );
    }
}

#[test]
fn a_replay_that_ends_short_says_why() {
    let record = |deed: u8| {
        let main = async |system: &System| {
            let trader = system.actor("trader").checkpointed().spawn(traders(system)());
            trader.heard(Ok(1)).await.unwrap();
            let _ = trader.stray(deed, system.spawn("other", Oracle).narrow()).timeout(ms(1)).await;
            trader.kill();
            system.shutdown(ms(100)).await.unwrap();
        };
        record(paused(), main).1
    };
    let cut = |text: &str| alone(read(text)).unwrap().cut;
    assert!(
        matches!(cut(&record(1)), Some(Cut::NotAlone { deed, .. }) if deed == "asks for a guard")
    );
    assert!(matches!(cut(&record(5)), Some(Cut::Unfinished { .. })));
    // Inside an input, a guard is no obstacle.
    let whole = record(6);
    assert_eq!(cut(&whole), None);
    assert!(matches!(cut(whole.trim_end().rsplit_once('\n').unwrap().0), Some(Cut::Lost(_))));
}

#[derive(Default, Serialize, Deserialize)]
struct Vault {
    words: Vec<String>,
    #[serde(with = "unless_locked")]
    is_locked: bool,
}

mod unless_locked {
    use serde::{Deserialize, Deserializer, Serializer};

    pub(super) fn serialize<S: Serializer>(&is_locked: &bool, to: S) -> Result<S::Ok, S::Error> {
        assert!(!is_locked, "it is locked");
        to.serialize_bool(false)
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<bool, D::Error> {
        bool::deserialize(from)
    }
}

impl Checkpoint for Vault {
    type Asks = Secret;
    const EVERY: u32 = 1000;
}

#[actor(derive(Serialize, Deserialize))]
impl Vault {
    async fn keep(&mut self, word: String, source: Address<Secret>) {
        self.words.extend([word, source.secret().await.unwrap()]);
    }
}

#[test]
fn contents_of_any_size_go_to_a_recorder_and_to_no_other_subscriber() {
    let large = "stat\u{e9}ly ".repeat(20_000);
    let (log, printed) = record_and_print(async |system| {
        let vault = Vault { words: vec![large.clone()], ..Vault::default() };
        let vault = system.actor("vault").checkpointed().spawn(vault);
        vault.keep("hunter".into(), system.spawn("oracle", Oracle).narrow()).await.unwrap();
    });
    assert!(
        printed.contains("vault")
            && ["ly stat", "hunter", "unlisted"].iter().all(|it| !printed.contains(it))
    );
    let replayed = paused().block_on(Alone::<Vault>::new(log, "vault").unwrap().run()).unwrap();
    assert!(replayed.state.words == [&*large, "hunter", "unlisted"] && replayed.crash.is_none());
}

#[test]
fn a_state_that_cannot_be_saved_is_reported_and_harms_nothing() {
    let (hazard, text) = record(paused(), async |system| {
        let (vault, mut hazards) =
            (Vault { is_locked: true, ..Vault::default() }, system.hazards());
        let vault = system.actor("vault").checkpointed().spawn(vault);
        vault.keep("word".into(), system.spawn("oracle", Oracle).narrow()).await.unwrap();
        assert!(
            serde_json::to_string(&vault)
                .unwrap_err()
                .to_string()
                .ends_with("only in a checkpoint")
        );
        hazards.try_recv().unwrap().what
    });
    assert_eq!(hazard, "has a state that cannot be serialized, and so cannot be replayed alone");
    let refusal = Alone::<Vault>::new(read(&text), "vault").unwrap_err().to_string();
    assert!(refusal.contains("(panicked: it is locked)"), "{refusal}");
}

#[test]
fn a_large_state_is_saved_only_in_every_so_many_segments() {
    let folder = tempfile::tempdir().unwrap();
    let recorder = Recorder::builder().lossless().segment(1000).flight(&folder, 1 << 30).unwrap();
    let subscriber = Arc::new(tracing_subscriber::registry().with(recorder.layer()));
    let system = tracing::subscriber::with_default(subscriber, || System::new("test"));
    paused().block_on(system.run(async {
        let (vault, oracle) =
            (system.actor("vault").checkpointed(), system.spawn("oracle", Oracle));
        let vault = vault.spawn(Vault::default());
        for _ in 0..200 {
            vault.keep("word".into(), oracle.narrow()).await.unwrap();
        }
    }));
    recorder.finish().unwrap();
    assert!(fs::read_dir(&folder).unwrap().count() > 3);
    let log = Log::open(&folder).unwrap();
    assert_eq!(log.events().filter(|event| event.text("what") == Some("state")).count(), 1);
}
