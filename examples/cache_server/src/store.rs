//! The keys and the subscriptions. This is the actor that can be replayed alone.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, UNIX_EPOCH};

use bytes::Bytes;
use frontdesk::{Address, Checkpoint, Context, actor};
use serde::{Deserialize, Serialize};

use crate::connection::Deliver;
use crate::resp::{self, Reply};

/// The most bytes of keys and values, with this many more for each key.
const MAX_BYTES: usize = 256 << 20;
const OVERHEAD: usize = 128;

/// What a client asks of the keys.
#[derive(Serialize, Deserialize)]
pub(crate) enum Command {
    Get(Bytes),
    /// With how many milliseconds it lasts.
    Set(Bytes, Bytes, Option<u64>),
    Del(Vec<Bytes>),
    Incr(Bytes),
    Panic,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Store {
    /// Each value with when it expires, in milliseconds since 1970.
    values: BTreeMap<Bytes, (Bytes, Option<u64>)>,
    expiries: BTreeSet<(u64, Bytes)>,
    bytes: usize,
    subscribers: BTreeMap<Bytes, Vec<Address<Deliver>>>,
    /// A fault that `--miscount` plants.
    miscounts: bool,
}

impl Checkpoint for Store {
    type Asks = ();
    /// It may be large.
    const EVERY: u32 = 4;
}

#[actor(pub(crate), derive(Serialize, Deserialize))]
impl Store {
    #[on_start]
    fn begin(&mut self, cx: &Context<Self>) {
        cx.every(Duration::from_secs(1), || Sweep);
    }

    fn execute(&mut self, commands: Vec<Command>, cx: &Context<Self>) -> Vec<Reply> {
        self.sweep(cx);
        commands.into_iter().map(|command| self.apply(command, cx)).collect()
    }

    fn sweep(&mut self, cx: &Context<Self>) {
        let now = if self.expiries.is_empty() { 0 } else { now(cx) };
        while let Some((_, key)) = self.expiries.first().filter(|(at, _)| *at <= now).cloned() {
            self.remove(&key);
        }
    }

    fn subscribe(&mut self, channel: Bytes, subscriber: Address<Deliver>, cx: &Context<Self>) {
        let forget = Forget { channel: channel.clone(), subscriber: subscriber.clone() };
        cx.monitor(&subscriber, |_| forget);
        self.subscribers.entry(channel).or_default().push(subscriber);
    }

    fn forget(&mut self, channel: Bytes, subscriber: Address<Deliver>) {
        let mut rest = self.subscribers.remove(&channel).unwrap_or_default();
        rest.retain(|other| *other != subscriber);
        self.subscribers.extend((!rest.is_empty()).then_some((channel, rest)));
    }

    /// It waits for nobody. A subscriber that is too far behind is disconnected.
    fn publish(&mut self, channel: Bytes, message: Bytes) -> usize {
        let subscribers = self.subscribers.get(&channel).into_iter().flatten();
        let deliver = |subscriber: &&Address<Deliver>| {
            let delivery = Deliver { channel: channel.clone(), message: message.clone() };
            subscriber.try_tell(delivery).inspect_err(|_| subscriber.kill()).is_ok()
        };
        subscribers.filter(deliver).count()
    }
}

impl Store {
    pub(crate) fn new(miscounts: bool) -> Store {
        Store { miscounts, ..Store::default() }
    }

    fn apply(&mut self, command: Command, cx: &Context<Self>) -> Reply {
        match command {
            Command::Get(key) => Reply::Bulk(self.values.get(&key).map(|(value, _)| value.clone())),
            Command::Set(key, value, lasts) => self.insert(
                key,
                value,
                lasts.map(|lasts| now(cx).saturating_add(lasts)),
                Reply::Status("OK"),
            ),
            Command::Del(keys) => {
                Reply::Integer(keys.iter().map(|key| i64::from(self.remove(key))).sum())
            }
            Command::Incr(key) => {
                let (old, expiry) = self.values.get(&key).cloned().unwrap_or(("0".into(), None));
                let number = resp::number(&old).filter(|number: &i64| number.to_string() == old);
                match number.and_then(|old| old.checked_add(1 + i64::from(self.miscounts))) {
                    Some(new) => {
                        self.insert(key, new.to_string().into(), expiry, Reply::Integer(new))
                    }
                    None => Reply::Error("ERR value is not an integer or out of range"),
                }
            }
            Command::Panic => {
                panic!("told to, with {} keys in {} bytes", self.values.len(), self.bytes)
            }
        }
    }

    fn insert(&mut self, key: Bytes, value: Bytes, expiry: Option<u64>, reply: Reply) -> Reply {
        let old = self.values.get(&key).map_or(0, |(old, _)| weight(&key, old));
        if self.bytes - old + weight(&key, &value) > MAX_BYTES {
            return Reply::Error("OOM the cache holds at most 256 MiB");
        }
        self.remove(&key);
        self.bytes += weight(&key, &value);
        self.expiries.extend(expiry.map(|at| (at, key.clone())));
        self.values.insert(key, (value, expiry));
        reply
    }

    fn remove(&mut self, key: &Bytes) -> bool {
        let Some((value, expiry)) = self.values.remove(key) else { return false };
        self.bytes -= weight(key, &value);
        expiry.inspect(|&at| _ = self.expiries.remove(&(at, key.clone())));
        true
    }
}

fn weight(key: &[u8], value: &[u8]) -> usize {
    key.len() + value.len() + OVERHEAD
}

fn now(cx: &Context<Store>) -> u64 {
    cx.system().wall_clock().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_millis() as u64)
}
