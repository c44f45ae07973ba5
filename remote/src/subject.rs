//! Names, and the NATS subjects that they stand for.
//!
//! | Subject | Who listens | For |
//! |---|---|---|
//! | `NAMESPACE.NAME.one` | One exporter, as a queue group | Requests outside a session |
//! | `NAMESPACE.NAME.I-of-N` | The same, for a shard | The same |
//! | Either, with `.all` after it | Every exporter of that, and every node that offers it | Pings and looks |
//! | Either, with an id after it | One export | Sessions |
//! | `NAMESPACE.NAME.all` | The same nodes, for all shards | Withdrawals and leases, if their node is not known |
//! | `INBOX.SLOT` | One node | Answers, and what is for the node itself. See `slot`. |

use std::hash::{DefaultHasher, Hash, Hasher};

use async_nats::Subject;
use frontdesk_trace::Id;
use frontdesk_trace::plumbing::IdExt;

use crate::Error;

pub(crate) const MAX_NAME: usize = 128;
const MAX_SHARDS: u32 = 4096;
/// A server drops a connection whose command has a line over 4 KiB.
const MAX_SUBJECT: usize = 1024;

/// A name is one token of a subject, so it can be no wildcard and reach no other name's subjects.
pub(crate) fn check(name: &str) -> Result<(), Error> {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_/:".contains(&byte);
    let is_name = (1..=MAX_NAME).contains(&name.len()) && name.bytes().all(is_allowed);
    if is_name { Ok(()) } else { Err(Error::Name(name.chars().take(2 * MAX_NAME).collect())) }
}

/// A subject, and a number that stands for it in this process.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Target {
    pub(crate) subject: Subject,
    pub(crate) id: u64,
}

impl Target {
    pub(crate) fn new(subject: Subject) -> Target {
        let mut hasher = DefaultHasher::new();
        subject.as_str().hash(&mut hasher);
        Target { subject, id: hasher.finish() }
    }
}

impl Hash for Target {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.id.hash(state);
    }
}

/// Where the messages for a name go.
#[derive(Clone)]
pub(crate) struct Route {
    /// One for each shard.
    pub(crate) requests: Vec<Target>,
    pub(crate) withdrawals: Subject,
}

impl Route {
    /// The count is in the subject, so nodes that disagree on it find nobody there.
    pub(crate) fn new(namespace: &str, name: &str, shards: Option<u32>) -> Result<Route, Error> {
        check(name)?;
        let subject = |last: &str| Subject::from(format!("{namespace}.{name}.{last}"));
        let requests = match shards {
            None => vec![Target::new(subject("one"))],
            Some(count @ 1..=MAX_SHARDS) => (0..count)
                .map(|index| Target::new(subject(&format!("{index}-of-{count}"))))
                .collect(),
            Some(count) => return Err(Error::Shard { index: 0, count }),
        };
        Ok(Route { requests, withdrawals: subject("all") })
    }
}

/// Reaches all the members of a queue group. A ping to just one might go to one that is cut off.
pub(crate) fn everyone(requests: &Subject) -> Subject {
    format!("{requests}.all").into()
}

/// A number that no other node has had.
pub(crate) fn unique() -> u64 {
    Id::foreign().bits()
}

/// A new subject, for one export alone.
pub(crate) fn direct(requests: &Subject) -> Subject {
    format!("{requests}.{:x}", unique() >> 16).into()
}

/// Whether `export` is such a subject.
pub(crate) fn is_under(export: &str, requests: &str) -> bool {
    is_answerable(export) && export.rsplit_once('.').is_some_and(|(above, _)| above == requests)
}

/// Which of `count` shards has the messages with this [key](frontdesk_runtime::Message::key).
///
/// The answer is the same on every node and in every release.
///
/// # Panics
///
/// If `count` is 0.
pub fn shard_of(key: u64, count: u32) -> u32 {
    // A pool spreads keys by another hash, so the keys of one shard still reach all its workers.
    let hash = (key ^ key >> 32).wrapping_mul(0xd6e8_feb8_6659_fd93);
    ((hash ^ hash >> 32) % u64::from(count)) as u32
}

/// The 64-bit FNV-1a hash of a key's JSON.
pub(crate) fn hash_of_key(json: &[u8]) -> u64 {
    let step = |hash: u64, &byte: &u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    json.iter().fold(0xcbf2_9ce4_8422_2325, step)
}

/// Whether a subject that another node names can be answered to.
pub(crate) fn is_answerable(subject: &str) -> bool {
    let is_plain = |byte: u8| byte.is_ascii_graphic() && !b"*>".contains(&byte);
    subject.len() <= MAX_SUBJECT
        && subject.split('.').all(|token| !token.is_empty() && token.bytes().all(is_plain))
}
