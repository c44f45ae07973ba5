//! A family under racing clients, in which all that can go wrong does. The seed decides what each client does.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use fastrand::Rng;
use frontdesk::policies::Exclusion;
use frontdesk::{
    Actor, Address, BoxError, Cause, Context, Continuation, Encasing, Exit, Family, Keyed, Message,
    Receive, Strategy, System, join_all,
};

/// A way to break the rules on purpose.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Flaw {
    #[default]
    None,
    /// Each client has a family of its own.
    #[allow(dead_code, reason = "the soak has no flaw")]
    TwoFamilies,
    /// The save outlasts the stop hook.
    #[allow(dead_code, reason = "the soak has no flaw")]
    DetachedSave,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Setting {
    pub(crate) seed: u64,
    pub(crate) keys: u32,
    pub(crate) clients: usize,
    pub(crate) flaw: Flaw,
}

/// What has happened. Nothing that the market does depends on it.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Books {
    pub(crate) faults: Vec<String>,
    /// How often each thing has happened.
    pub(crate) counts: BTreeMap<&'static str, u64>,
    /// The messages that have been sent and have not ended, each with whether it has been handled.
    open: BTreeMap<(usize, u64), bool>,
    stalls: BTreeMap<u32, Account>,
}

#[derive(Debug, Default, PartialEq)]
struct Account {
    has_actor: bool,
    sold: u64,
    saved: u64,
    /// For each client, its last message to be handled.
    last: BTreeMap<usize, u64>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Ledger(Arc<Mutex<Books>>);

impl Ledger {
    pub(crate) fn with<R>(&self, work: impl FnOnce(&mut Books) -> R) -> R {
        work(&mut self.0.lock().unwrap())
    }

    /// All that is wrong, once the market has ended.
    pub(crate) fn audit(&self) -> Result<(), String> {
        self.with(|books| {
            let unended = books.open.keys().map(|sale| format!("{sale:?} never ended"));
            let unsaved = books.stalls.iter().filter(|(_, it)| it.has_actor || it.saved != it.sold);
            let unsaved = unsaved.map(|(key, it)| format!("an update was lost at {key}: {it:?}"));
            let faults: BTreeSet<_> =
                books.faults.iter().cloned().chain(unended).chain(unsaved).collect();
            if faults.is_empty() { Ok(()) } else { Err(Vec::from_iter(faults).join("\n")) }
        })
    }
}

impl Books {
    fn count(&mut self, what: &'static str) {
        *self.counts.entry(what).or_default() += 1;
    }

    fn check(&mut self, holds: bool, fault: impl FnOnce() -> String) {
        self.faults.extend((!holds).then(fault));
    }

    fn account(&mut self, key: u32) -> &mut Account {
        self.stalls.entry(key).or_default()
    }
}

struct Sale {
    key: u32,
    /// The client, and how many it had sent before.
    number: (usize, u64),
    whim: u8,
}

impl Message for Sale {
    type Reply = ();
}

impl Keyed<u32> for Sale {
    fn family_key(&self) -> &u32 {
        &self.key
    }
}

struct Stall {
    key: u32,
    /// `None` unless it has something to save.
    sold: Option<u64>,
    ledger: Ledger,
    flaw: Flaw,
}

impl Stall {
    fn new(key: u32, ledger: Ledger, flaw: Flaw) -> Stall {
        ledger.with(|books| {
            let had_actor = std::mem::replace(&mut books.account(key).has_actor, true);
            books.check(!had_actor, || format!("a second actor for {key}"));
        });
        Stall { key, sold: None, ledger, flaw }
    }
}

/// One that is killed has no stop hook, so it saves here.
impl Drop for Stall {
    fn drop(&mut self) {
        self.ledger.with(|books| {
            let account = books.account(self.key);
            (account.has_actor, account.saved) = (false, self.sold.unwrap_or(account.saved));
        });
    }
}

/// Takes no time, a turn or a millisecond, and gives a number below `limit`.
async fn dawdle(system: &System, limit: u64) -> u64 {
    let number = system.random();
    match number / limit % 3 {
        0 => system.sleep(Duration::from_millis(1)).await,
        1 => drop(system.spawn_task(async {}).await),
        _ => {}
    }
    number % limit
}

impl Actor for Stall {
    type Protocol = Sale;

    async fn start(&mut self, cx: &mut Context<Self>) -> Result<(), BoxError> {
        self.sold = Some(self.ledger.with(|books| books.account(self.key).saved));
        if dawdle(cx.system(), 12).await == 0 { Err("no disk".into()) } else { Ok(()) }
    }

    async fn may_passivate(&mut self, cx: &mut Context<Self>) -> Result<bool, BoxError> {
        let consents = dawdle(cx.system(), 6).await > 0;
        self.ledger.with(|books| books.count(if consents { "consent" } else { "refusal" }));
        Ok(consents)
    }

    async fn stop(&mut self, _: &Exit, cx: &mut Context<Self>) {
        let (key, ledger, system) = (self.key, self.ledger.clone(), cx.system().clone());
        if self.flaw != Flaw::DetachedSave {
            dawdle(&system, 1).await;
            return;
        }
        let sold = self.sold.take().unwrap();
        cx.system().spawn_task(async move {
            dawdle(&system, 1).await;
            ledger.with(|books| books.account(key).saved = sold);
        });
    }
}

impl Receive<Sale> for Stall {
    async fn receive(&mut self, sale: Sale, caller: Continuation<()>, cx: &mut Context<Self>) {
        let Sale { key, number: number @ (client, count), whim } = sale;
        self.sold = self.sold.map(|sold| sold + 1);
        self.ledger.with(|books| {
            let (account, own) = (books.account(key), self.key);
            account.sold += 1;
            let is_in_order = account.last.insert(client, count) < Some(count);
            let is_first = books.open.insert(number, true) == Some(false);
            books.check(is_in_order && is_first && key == own, || {
                format!("{number:?} is out of place")
            });
        });
        match whim {
            0..6 => cx.passivate(),
            6 => cx.finish(),
            7 => cx.fail("a fault"),
            8..16 => drop(dawdle(cx.system(), 1).await),
            16..22 => {
                let system = cx.system().clone();
                cx.system()
                    .spawn_task(async move { (dawdle(&system, 1).await, caller.resume(())) });
                return;
            }
            _ => {}
        }
        caller.resume(());
    }
}

async fn shop(system: System, ledger: Ledger, (client, to): (usize, Address<Sale>), sale: Sale) {
    let (number, whim) = (sale.number, sale.whim);
    let caller = Continuation::from_fn(move |outcome: Result<(), _>| {
        ledger.with(|books| {
            let is_handled = books.open.remove(&number) == Some(true);
            books.count(outcome.as_ref().map_or_else(|why| why.cause().word(), |()| "reply"));
            // All else says that a message was taken, and then neither handled nor kept.
            let is_excused = outcome.as_ref().is_err_and(|why| {
                use Cause::*;
                matches!(why.cause(), Failed(_) | Panicked(_) | Refused(_) | Full | Cancelled)
            });
            books.check(is_handled || is_excused, || format!("{number:?} was lost: {outcome:?}"));
        })
    });
    match (usize::from(whim) + client) % 8 {
        0 => drop(to.try_send(sale, caller)),
        1 => drop(system.timeout(Duration::from_millis(1), to.send(sale, caller)).await),
        _ => drop(to.send(sale, caller).await),
    }
}

/// Each client goes on while `goes_on` says so of its count of steps. It ends in a shutdown.
pub(crate) async fn market(
    system: &System,
    Setting { seed, keys, clients, flaw }: Setting,
    ledger: &Ledger,
    goes_on: impl Fn(u64) -> bool + Clone + Send + 'static,
) {
    let (mut random, ms) = (Rng::with_seed(seed), Duration::from_millis);
    let tree = system.supervisor("tree").strategy(Strategy::Independent);
    let tree = tree.limit(usize::MAX, ms(100)).spawn();
    let open = |random: &mut Rng| {
        let stalls = tree.child("stalls").grace(ms(60_000)).capacity(random.usize(1..4)).keyed();
        let stalls = stalls.passivate_after(ms(random.u64(..3))).backoff(ms(1), ms(4));
        let stalls = stalls.max_live(random.usize(1..=keys as usize + 1)).grace(ms(60_000));
        let ledger = ledger.clone();
        let stalls = if random.bool() { stalls.refuse_after(ms(2)) } else { stalls };
        stalls.spawn(move |key| Stall::new(key, ledger.clone(), flaw))
    };
    let usual = open(&mut random);
    let client = |client: usize| {
        let stalls: Family<u32, Sale> =
            if flaw == Flaw::TwoFamilies { open(&mut random) } else { usual.clone() };
        let (system, ledger, goes_on, mut random) =
            (system.clone(), ledger.clone(), goes_on.clone(), random.fork());
        system.clone().spawn_task(async move {
            let whole = stalls.address();
            let encased = Encasing::new("door", Exclusion::limit(2)).capacity(4);
            let encased = encased.around(whole.clone()).address();
            for step in (0..).take_while(move |&step| goes_on(step)) {
                let (key, number) = (random.u32(..keys), (client, step));
                match random.u8(..100) {
                    0 => stalls.key(key).kill(),
                    1 => stalls.key(key).stop(),
                    2 if random.u8(..4) == 0 => stalls.kill(),
                    3..25 => system.sleep(ms(random.u64(..4))).await,
                    _ => {}
                }
                let to = [stalls.key(key), whole.clone(), encased.clone()][client % 3].clone();
                ledger.with(|books| books.open.insert(number, false));
                let sale = Sale { key, number, whim: random.u8(..64) };
                shop(system.clone(), ledger.clone(), (client, to), sale).await;
            }
        })
    };
    join_all((0..clients).map(client).collect::<Vec<_>>()).await;
    system.shutdown(ms(600_000)).await.unwrap();
    // For the tasks that have replies or saves.
    system.sleep(ms(5)).await;
}
