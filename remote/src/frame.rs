//! What nodes send one another.
//!
//! A NATS message is `FD`, a byte with the version, a [`Frame`] in postcard, and then any message
//! or reply in JSON. Version 0 is the same in every release: a rejection, with its reason as text.
//! Variants are told by their place, so any change but a new one at the end is a new version.

use std::num::NonZeroU64;
use std::time::Duration;

use bytes::Bytes;
use frontdesk_runtime::plumbing::{CauseExt, Circumstances, ComplaintExt};
use frontdesk_runtime::{Cause, Complaint};
use frontdesk_trace::plumbing::IdExt;
use frontdesk_trace::{Id, Name};
use serde::{Deserialize, Serialize};

use crate::arena;
use crate::contents::Json;

const MAGIC: [u8; 2] = *b"FD";
const VERSION: u8 = 1;
const REJECTION: u8 = 0;

/// How many bytes of a complaint's text travel.
const MAX_TEXT: usize = 256;

/// The id of an `outbound` event.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Packet(Option<NonZeroU64>);

impl From<Option<Id>> for Packet {
    fn from(id: Option<Id>) -> Packet {
        Packet(id.and_then(|id| NonZeroU64::new(id.bits())))
    }
}

impl Packet {
    pub(crate) fn id(self) -> Option<Id> {
        self.0.map(Id::from_bits)
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Frame<'a> {
    /// A message follows. A request is known by its NATS reply subject.
    Request(#[serde(borrow)] Envelope<'a>),
    /// Asks whether anyone is there.
    Ping,
    /// Nobody waits for this request any more.
    Withdraw {
        request: &'a str,
    },
    /// Asks to extend the lease that this request was given.
    Renew {
        request: &'a str,
    },
    /// Gives that lease up.
    Release {
        request: &'a str,
        packet: Packet,
    },

    /// The actor's mailbox has the request.
    Accepted,
    /// A reply follows.
    Reply(Packet),
    /// When to try again may follow.
    Complaint(Packet, Account),

    /// A heartbeat: the tokens of your requests that are here, and whether each is accepted.
    Holding(Vec<(u64, bool)>),
    /// Its answer: all are still wanted but these.
    Unwanted(Vec<u64>),

    // A node that knows no sessions rejects a look, and is then sent none of these.
    /// Asks who serves a name.
    Look,
    /// An export does, which has a subject of its own. An owner says how long the next may take.
    Here {
        export: &'a str,
        owner_wait: Option<Duration>,
    },
    /// A node offers to.
    Standby {
        owner_wait: Duration,
    },
    /// Asks an export for a session.
    Hello,
    Welcome {
        session: u64,
        export: &'a str,
        node: &'a str,
        fence: Option<u64>,
    },
    /// The export is about to end, so the session should.
    Closing {
        session: u64,
    },
    /// Nothing more comes in this session.
    End {
        session: u64,
    },
    /// No request after this one has been taken in it, or will be.
    Closed {
        session: u64,
        last: u64,
    },
    /// This request has not been handled, and may go elsewhere.
    Returned {
        session: u64,
    },
    /// The sender's node is closed, and waits for nothing.
    Gone,
    /// A part of a streamed reply follows, as an array.
    Items {
        packet: Packet,
        index: u64,
        holder: &'a str,
    },
    /// The parts before this one have been passed on.
    Want {
        request: &'a str,
        index: u64,
    },
    /// The store has news of who owns the name.
    Changed,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Envelope<'a> {
    pub(crate) message_type: &'a str,
    pub(crate) packet: Packet,
    /// False for a `tell`, which is not withdrawn when its sender goes.
    pub(crate) is_wanted: bool,
    /// The sender is to be told once it is accepted, and not only of its outcome.
    pub(crate) needs_receipt: bool,
    /// The first caller's subject, if the sender has forwarded that one's continuation.
    pub(crate) answer_to: Option<&'a str>,
}

/// Why bytes are no frame.
pub(crate) enum Unreadable {
    /// The other side says so of ours.
    Rejected(String),
    Because(String),
}

impl<'a> Frame<'a> {
    /// Whether a node takes it as a whole, on whichever subject it comes.
    pub(crate) fn is_about_held(&self) -> bool {
        use Frame::*;
        matches!(
            self,
            Ping | Withdraw { .. }
                | Renew { .. }
                | Release { .. }
                | End { .. }
                | Gone
                | Want { .. }
        )
    }

    pub(crate) fn encode(&self, json: &[u8]) -> Bytes {
        let join = |header: &[u8]| arena::join([&MAGIC, &[VERSION], header, json]);
        match postcard::to_slice(self, &mut [0; 128]) {
            Ok(header) => join(header),
            Err(_) => join(&postcard::to_stdvec(self).expect("a frame can be written to memory")),
        }
    }

    /// The frame, and the JSON after it.
    pub(crate) fn decode(bytes: &'a [u8]) -> Result<(Frame<'a>, &'a str), Unreadable> {
        let because = |why: &str| Unreadable::Because(why.into());
        let rest = match bytes.strip_prefix(&MAGIC) {
            Some([VERSION, rest @ ..]) => rest,
            Some([REJECTION, why @ ..]) => {
                return Err(Unreadable::Rejected(clip(&String::from_utf8_lossy(why))));
            }
            Some([other, ..]) => {
                return Err(because(&format!(
                    "wire version {other} came to a node of version {VERSION}"
                )));
            }
            _ => return Err(because("it is not a frontdesk message")),
        };
        let (frame, json) =
            postcard::take_from_bytes(rest).map_err(|_| because("its header is damaged"))?;
        Ok((frame, str::from_utf8(json).map_err(|_| because("it is not UTF-8"))?))
    }
}

/// A rejection that any version can read.
pub(crate) fn rejection(why: &str) -> Bytes {
    [&MAGIC[..], &[REJECTION], why.as_bytes()].concat().into()
}

/// Shortens a text, and keeps it from acting on a terminal.
fn clip(text: &str) -> String {
    text[..text.floor_char_boundary(MAX_TEXT)].replace(char::is_control, " ")
}

/// A complaint that can travel, and be recorded.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Fault {
    #[serde(flatten)]
    account: Account,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    retry_after: Option<Duration>,
}

/// The part of a fault that is in its frame.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Account {
    /// Its cause's word in a log, so that a later release can add one.
    cause: String,
    text: String,
    origin: Option<String>,
}

impl From<&Complaint> for Fault {
    fn from(complaint: &Complaint) -> Fault {
        let text = clip(&complaint.cause().text());
        let (cause, origin) = (complaint.cause().word().into(), complaint.origin().map(clip));
        Fault { account: Account { cause, text, origin }, retry_after: complaint.retry_after() }
    }
}

impl From<Cause> for Fault {
    fn from(cause: Cause) -> Fault {
        Fault::from(&Complaint::new(cause, None))
    }
}

impl Fault {
    pub(crate) fn encode(self, packet: Packet) -> Bytes {
        let json = self.retry_after.and_then(|delay| serde_json::to_vec(&delay).ok());
        Frame::Complaint(packet, self.account).encode(&json.unwrap_or_default())
    }

    pub(crate) fn decode(account: Account, json: &Json) -> Fault {
        Fault { account, retry_after: json.decode().ok() }
    }

    pub(crate) fn is(&self, cause: Cause) -> bool {
        self.account.cause == cause.word()
    }

    /// Whether this very message was not delivered. One that a handler passes on has an origin.
    pub(crate) fn is_undelivered(&self) -> bool {
        self.account.origin.is_none()
            && (self.is(Cause::Unreachable) || self.is(Cause::Rejected("".into())))
    }

    /// One that does not say where it arose is put down to `name`.
    pub(crate) fn into_complaint(self, name: &Name) -> Complaint {
        let cause = Cause::from_word(&self.account.cause, clip(&self.account.text));
        let origin =
            self.account.origin.map_or_else(|| name.clone(), |origin| clip(&origin).into());
        let circumstances =
            Circumstances { retry_after: self.retry_after, ..Circumstances::default() };
        Complaint::under(cause, Some(&origin), circumstances)
    }
}
