//! Carts that do as they are told, and note what becomes of them and when.

use std::collections::HashMap;
use std::mem;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use frontdesk::{
    Actor, Address, BoxError, Complaint, Context, Continuation, Exit, Handle, Keyed, Message,
    Receive, System, protocol,
};
use tokio::time::Instant;

pub(crate) fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

/// What a hook does, once.
#[derive(Clone, Copy)]
pub(crate) enum Mishap {
    Fails,
    Panics,
    Hangs,
    Refuses,
    Calls(fn(&Context<Cart>)),
}

#[derive(Clone)]
pub(crate) struct Shop {
    began: Instant,
    /// How long each start hook and each stop hook takes.
    hooks: Duration,
    books: Arc<Mutex<Books>>,
}

#[derive(Default)]
struct Books {
    saved: HashMap<char, u64>,
    mishaps: Vec<(&'static str, char, Mishap)>,
    notes: Vec<String>,
    kept: Vec<Continuation<u64>>,
}

impl Shop {
    pub(crate) fn new(hooks_ms: u64) -> Shop {
        Shop { began: Instant::now(), hooks: ms(hooks_ms), books: Arc::default() }
    }

    pub(crate) fn carts(&self) -> impl Fn(char) -> Cart + use<> {
        let shop = self.clone();
        move |key| Cart { key, items: 0, shop: shop.clone() }
    }

    pub(crate) fn plan(&self, hook: &'static str, key: char, mishap: Mishap) {
        self.books.lock().unwrap().mishaps.push((hook, key, mishap));
    }

    pub(crate) fn now(&self) -> u128 {
        self.began.elapsed().as_millis()
    }

    /// Those since the last call.
    pub(crate) fn notes(&self) -> String {
        mem::take(&mut self.books.lock().unwrap().notes).join(", ")
    }

    pub(crate) fn saved(&self, key: char) -> Option<u64> {
        self.books.lock().unwrap().saved.get(&key).copied()
    }

    /// The continuation of the last `Keep`.
    pub(crate) fn kept(&self) -> Continuation<u64> {
        self.books.lock().unwrap().kept.pop().unwrap()
    }
}

pub(crate) struct Cart {
    key: char,
    items: u64,
    shop: Shop,
}

impl Cart {
    fn note(&self, what: impl std::fmt::Display) {
        let note = format!("{} {what} {}", self.key, self.shop.now());
        self.shop.books.lock().unwrap().notes.push(note);
    }

    /// Gives false if it refuses.
    async fn hook(&self, hook: &str, cx: &mut Context<Self>) -> Result<bool, BoxError> {
        let mishap = {
            let mishaps = &mut self.shop.books.lock().unwrap().mishaps;
            let place = mishaps.iter().position(|&(at, key, _)| (at, key) == (hook, self.key));
            place.map(|place| mishaps.remove(place).2)
        };
        match mishap {
            Some(Mishap::Fails) => return Err(format!("the {hook} of {} failed", self.key).into()),
            Some(Mishap::Panics) => panic!("the {hook} panicked"),
            Some(Mishap::Hangs) => cx.system().sleep(Duration::MAX).await,
            Some(Mishap::Calls(code)) => code(cx),
            Some(Mishap::Refuses) | None => {}
        }
        Ok(mishap.is_none())
    }

    async fn take_time(&self, system: &System) {
        if !self.shop.hooks.is_zero() {
            system.sleep(self.shop.hooks).await;
        }
    }
}

impl Actor for Cart {
    type Protocol = Orders;

    async fn start(&mut self, cx: &mut Context<Self>) -> Result<(), BoxError> {
        self.note("starts");
        self.items = self.shop.saved(self.key).unwrap_or(0);
        self.take_time(cx.system()).await;
        self.hook("start", cx).await.map(drop)
    }

    async fn may_passivate(&mut self, cx: &mut Context<Self>) -> Result<bool, BoxError> {
        self.hook("question", cx).await
    }

    async fn stop(&mut self, exit: &Exit, cx: &mut Context<Self>) {
        self.take_time(cx.system()).await;
        if let Err(error) = self.hook("save", cx).await {
            return cx.fail(error);
        }
        self.shop.books.lock().unwrap().saved.insert(self.key, self.items);
        self.note(exit.to_string().split(':').next().unwrap());
    }
}

/// Adds an item after so many milliseconds, and gives how many there are.
pub(crate) struct Add(pub(crate) char, pub(crate) u64);

/// Leaves its continuation with the shop.
pub(crate) struct Keep(pub(crate) char);

/// After so many milliseconds, asks that address to add an item for that key.
pub(crate) struct Gift(pub(crate) Address<Add>, pub(crate) char, pub(crate) u64);

type Code = Box<dyn FnOnce(&mut Context<Cart>) + Send>;

/// It has no key.
pub(crate) struct Run(Code);

pub(crate) fn run(code: impl FnOnce(&mut Context<Cart>) + Send + 'static) -> Run {
    Run(Box::new(code))
}

impl Message for Add {
    type Reply = u64;
}

impl Message for Keep {
    type Reply = u64;
}

impl Message for Gift {
    type Reply = Result<u64, Complaint>;
}

impl Message for Run {
    type Reply = ();
}

impl Keyed<char> for Add {
    fn family_key(&self) -> &char {
        &self.0
    }
}

impl Keyed<char> for Keep {
    fn family_key(&self) -> &char {
        &self.0
    }
}

protocol!(pub(crate) Orders = Add | Keep | Gift | Run);

impl Handle<Add> for Cart {
    async fn handle(&mut self, Add(_, takes): Add, cx: &mut Context<Self>) -> u64 {
        if takes > 0 {
            cx.system().sleep(ms(takes)).await;
        }
        self.items += 1;
        self.items
    }
}

impl Receive<Keep> for Cart {
    async fn receive(&mut self, _: Keep, caller: Continuation<u64>, _: &mut Context<Self>) {
        self.shop.books.lock().unwrap().kept.push(caller);
    }
}

impl Handle<Gift> for Cart {
    async fn handle(&mut self, gift: Gift, cx: &mut Context<Self>) -> Result<u64, Complaint> {
        cx.system().sleep(ms(gift.2)).await;
        gift.0.ask(Add(gift.1, 0)).await
    }
}

impl Handle<Run> for Cart {
    async fn handle(&mut self, Run(code): Run, cx: &mut Context<Self>) {
        code(cx);
    }
}
