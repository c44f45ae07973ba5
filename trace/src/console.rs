//! What passes over a console's socket: a line of JSON with a [`Request`], and then one with its [`Response`].
//!
//! The service sorts and filters, and sends only the rows that are asked for. A [`Report`] is also what
//! `frontdesk top --once --json` prints, so its fields may be added to and never changed. `docs/console.md` has them.

#![expect(missing_docs, reason = "the manual describes the fields")]

use std::ops::Range;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// The most bytes of a request.
pub const MAX_REQUEST: usize = 4096;
/// The most rows of each table in one response.
pub const MAX_ROWS: usize = 1000;
/// How long a client has to send its next request, and to take a response.
pub const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Request {
    Look(Query),
    /// Save the flight recorder's window.
    Save,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Response {
    Page(Box<Page>),
    /// The absolute path of a window.
    Saved(String),
    Error(String),
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Query {
    /// Otherwise it is about the sample that this connection saw last.
    pub is_fresh: bool,
    pub sort: Sort,
    /// A part of a name, in either case.
    pub filter: String,
    pub rows: Tables<Range<usize>>,
    /// The id of a row that is wanted wherever it stands.
    pub chosen: Option<String>,
}

/// Something for each table.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Tables<T> {
    pub actors: T,
    pub serializers: T,
    pub channels: T,
}

/// But for a tree and names, the greatest comes first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Sort {
    #[default]
    Tree,
    Queued,
    Rate,
    Busy,
    Age,
    Failures,
    Name,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Page {
    pub report: Report,
    /// How many rows there are.
    pub totals: Tables<usize>,
    /// How many of them the filter leaves.
    pub matching: Tables<usize>,
    pub chosen: Option<Row>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Row {
    Actor(Actor),
    Serializer(Serializer),
    Channel(Channel),
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Report {
    pub system: String,
    pub pid: u32,
    /// The time that the rates are over.
    pub sampled_ms: u64,
    pub sampled_ms_ago: u64,
    pub actors: Vec<Actor>,
    pub serializers: Vec<Serializer>,
    pub channels: Vec<Channel>,
    pub cycles: Vec<Cycle>,
    pub long_waits: Vec<Wait>,
    /// How many cycles and long waits are left out.
    pub more_waits: usize,
    /// How long ago those were looked for, if they have been.
    pub diagnosed_ms_ago: Option<u64>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Actor {
    pub id: String,
    pub name: String,
    pub supervisor: Option<String>,
    /// How many supervisors are above it, in the order of a tree.
    pub depth: u32,
    pub phase: String,
    pub queued: usize,
    pub capacity: Option<usize>,
    pub stashed: usize,
    pub senders_waiting: usize,
    pub overlapping: usize,
    pub rate: f32,
    pub busy: f32,
    pub restarts: u64,
    pub in_hand: Option<InHand>,
    pub awaits: Vec<String>,
    pub keys: Option<Keys>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct InHand {
    pub message_type: String,
    pub age_ms: Option<u32>,
    /// Which of a family's actors has it.
    pub actor: Option<String>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Keys {
    pub live: usize,
    pub waiting: usize,
    pub activations: u64,
    pub crashes: u64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Serializer {
    /// `None` if its policy has kept its lock, and nothing but its name is known.
    pub id: Option<String>,
    pub name: String,
    pub closed: Option<String>,
    pub admission_rate: f32,
    pub refusal_rate: f32,
    pub queues: Vec<Size>,
    pub crowds: Vec<Size>,
    /// The few that have waited longest.
    pub waiters: Vec<Visitor>,
    /// The few that joined first.
    pub inside: Vec<Visitor>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Size {
    pub name: String,
    pub size: u32,
}

/// A request at a serializer.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Visitor {
    /// Its queue or crowd.
    pub place: String,
    pub op: String,
    pub label: Option<String>,
    pub who: Option<String>,
    pub location: Option<String>,
    pub age_ms: Option<u32>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Channel {
    pub id: String,
    pub name: String,
    pub rate: f32,
    pub senders_waiting: usize,
    pub receivers_waiting: usize,
    /// The first few of those.
    pub senders: Vec<String>,
    pub receivers: Vec<String>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Cycle {
    pub is_certain: bool,
    pub waits: Vec<Wait>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Wait {
    pub waiter: String,
    /// `reply`, `room`, `turn`, `end`, `sender` or `receiver`.
    pub want: String,
    pub at: String,
    pub blockers: Vec<String>,
    pub age_ms: u32,
    /// It may be older: the age is only for how long the console has seen it.
    pub is_at_least: bool,
    /// All that as a sentence.
    pub text: String,
}

impl Serializer {
    pub fn waiting(&self) -> u32 {
        self.queues.iter().fold(0, |sum, queue| sum.saturating_add(queue.size))
    }

    pub fn members(&self) -> u32 {
        self.crowds.iter().fold(0, |sum, crowd| sum.saturating_add(crowd.size))
    }
}
