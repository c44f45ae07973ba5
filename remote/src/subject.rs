//! Names, and the NATS subjects that they stand for.
//!
//! | Subject | Who listens | For |
//! |---|---|---|
//! | `NAMESPACE.NAME.one` | One exporter, as a queue group | Requests |
//! | `NAMESPACE.NAME.I-of-N` | The same, for a shard | Requests |
//! | Either, with `.all` after it | Every exporter of that | Pings |
//! | `NAMESPACE.NAME.all` | Every exporter | Withdrawals, and leases that are given back |
//! | `INBOX.TOKEN` | One node | The answer to a request, or with token 0 heartbeats |

use async_nats::Subject;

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

/// Where the messages for a name go.
#[derive(Clone)]
pub(crate) struct Route {
    /// One for each shard.
    pub(crate) requests: Vec<Subject>,
    pub(crate) withdrawals: Subject,
}

impl Route {
    /// The count is in the subject, so nodes that disagree on it find nobody there.
    pub(crate) fn new(namespace: &str, name: &str, shards: Option<u32>) -> Result<Route, Error> {
        check(name)?;
        let subject = |last: &str| Subject::from(format!("{namespace}.{name}.{last}"));
        let requests = match shards {
            None => vec![subject("one")],
            Some(count @ 1..=MAX_SHARDS) => {
                (0..count).map(|index| subject(&format!("{index}-of-{count}"))).collect()
            }
            Some(count) => return Err(Error::Shard { index: 0, count }),
        };
        Ok(Route { requests, withdrawals: subject("all") })
    }
}

/// Reaches all the members of a queue group. A ping to just one might go to one that is cut off.
pub(crate) fn everyone(requests: &Subject) -> Subject {
    format!("{requests}.all").into()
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

/// The subject for the answer to a node's request.
pub(crate) fn answer_to(inbox: &str, token: u64) -> Subject {
    format!("{inbox}.{token:x}").into()
}

/// The inbox and the token of such a subject.
pub(crate) fn split(subject: &str) -> Option<(&str, u64)> {
    let (inbox, token) = subject.rsplit_once('.')?;
    Some((inbox, u64::from_str_radix(token, 16).ok()?))
}

/// Whether a subject that another node names can be answered to.
pub(crate) fn is_answerable(subject: &str) -> bool {
    let is_plain = |byte: u8| byte.is_ascii_graphic() && !b"*>".contains(&byte);
    subject.len() <= MAX_SUBJECT
        && subject.split('.').all(|token| !token.is_empty() && token.bytes().all(is_plain))
}
