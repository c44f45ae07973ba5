//! Why a request got no reply, and in `containment` how a panic becomes such a reason.
//!
//! It may use `util`.

pub(crate) mod containment;

use std::any::Any;
use std::collections::BTreeSet;
use std::error::Error;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use frontdesk_trace::{Event, Id, Name};
use parking_lot::Mutex;

use crate::util::impl_debug;

pub(crate) use self::containment::discard;
pub use self::containment::{contain, wake};

/// An error of any type, which `?` converts to.
pub type BoxError = Box<dyn Error + Send + Sync>;

/// What a request ends in when it gets no reply: a [`Cause`], and where it arose.
#[derive(Clone)]
pub struct Complaint(pub(crate) Arc<Inner>);

pub(crate) struct Inner {
    cause: Cause,
    origin: Option<Name>,
    circumstances: Circumstances,
    /// A complaint is the same type for every request, so only its taker knows the type of this.
    pub(crate) message: Mutex<Option<Box<dyn Any + Send>>>,
}

/// Any clone may be the last, so a message that panics as it is dropped must not harm that one's holder.
impl Drop for Inner {
    fn drop(&mut self) {
        if let Some(message) = self.message.get_mut().take() {
            let _ = contain(self.origin.as_ref(), || drop(message));
        }
    }
}

/// What a complaint may say besides its cause.
#[derive(Clone, Debug, Default)]
pub struct Circumstances {
    /// The request ended before any handler had begun on it.
    pub is_unserved: bool,
    /// See [`Complaint::retry_after`].
    pub retry_after: Option<Duration>,
    /// A policy's own account of its refusal.
    pub source: Option<Arc<dyn Error + Send + Sync>>,
}

/// The reason for a [`Complaint`].
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Cause {
    /// The actor has stopped. It may have handled the message, if it had kept the continuation.
    #[error("the actor has stopped")]
    Stopped,
    /// The actor was killed while it had the request.
    #[error("the actor was killed")]
    Killed,
    /// A run of a supervised actor ended while it had the request. The address is still good.
    #[error("the actor went down before it answered")]
    Interrupted,
    /// An actor asked itself, and would have waited for ever.
    #[error("deadlock: the actor asked itself")]
    Deadlock,
    /// The mailbox had no room, and the sender chose not to wait.
    #[error("the mailbox is full")]
    Full,
    /// A handler, task or continuation panicked with this message.
    #[error("panicked: {0}")]
    Panicked(Name),
    /// The continuation was dropped without being resumed.
    #[error("the request was dropped without a reply")]
    Dropped,
    /// No reply came in time. The request may still be handled.
    #[error("timed out")]
    Timeout,
    /// The request's [deadline](crate::with_deadline) has passed. A handler that had begun may still finish.
    #[error("the deadline has passed")]
    DeadlinePassed,
    /// A serializer's policy told the request that it was no longer wanted, and it gave up.
    #[error("the request was dismissed")]
    Dismissed,
    /// The request was given up before it was served.
    #[error("the request was cancelled")]
    Cancelled,
    /// The request would have had to wait in a queue, and its caller chose not to.
    #[error("the request would have to wait")]
    Busy,
    /// The serializer is closed.
    #[error("the serializer is closed")]
    Closed,
    /// The serializer's policy turned the request away, for this reason.
    #[error("refused: {0}")]
    Refused(&'static str),
    /// The request would have had to wait in a queue that was at its bound.
    #[error("the queue is full")]
    QueueFull,
    /// The request waited in a full queue, and had to make room for another.
    #[error("the request was evicted from a full queue")]
    Evicted,
    /// The request waited in a queue for as long as the policy allows.
    #[error("the request waited too long")]
    Expired,
    /// The serializer's policy panicked, or made a decision that cannot be carried out.
    #[error("faulty policy: {0}")]
    FaultyPolicy(Name),
    /// Nobody on another node was there to take the message, so it was not handled.
    #[error("nobody is there")]
    Unreachable,
    /// The message could not be carried to another node, or that would not take it, for this reason.
    /// It was not handled.
    #[error("rejected: {0}")]
    Rejected(Name),
    /// The message left for another node, and nothing more is known. It may have been handled, or
    /// may yet be.
    #[error("the outcome is unknown")]
    OutcomeUnknown,
    /// Another node answered, but its answer could not be carried or read, for this reason.
    #[error("the reply is unusable: {0}")]
    BadReply(Name),
    /// The actor could not start, or a handler complained with [`Complaint::failed`].
    #[error(transparent)]
    Failed(BoxError),
}

impl Complaint {
    /// A complaint of your own, for [`Continuation::complain`](crate::Continuation::complain).
    pub fn failed(error: impl Into<BoxError>) -> Complaint {
        Complaint::new(Cause::Failed(error.into()), None)
    }

    #[cold]
    pub(crate) fn new(cause: Cause, origin: Option<&Name>) -> Complaint {
        Complaint::under(cause, origin, Circumstances::default())
    }

    #[cold]
    pub(crate) fn under(cause: Cause, origin: Option<&Name>, circumstances: Circumstances) -> Self {
        let (origin, message) = (origin.cloned(), Mutex::new(None));
        Complaint(Arc::new(Inner { cause, origin, circumstances, message }))
    }

    /// That of a request on which no handler has begun.
    #[cold]
    pub(crate) fn unserved(cause: Cause, origin: &Name) -> Complaint {
        let circumstances = Circumstances { is_unserved: true, ..Circumstances::default() };
        Complaint::under(cause, Some(origin), circumstances)
    }

    pub(crate) fn is_unserved(&self) -> bool {
        self.0.circumstances.is_unserved || self.cause().is_refusal()
    }

    /// A copy with a place of its own for a message, if its cause is one that gives a message back.
    pub(crate) fn for_message(&self) -> Option<Complaint> {
        let cause = match *self.cause() {
            Cause::Refused(reason) => Cause::Refused(reason),
            Cause::QueueFull => Cause::QueueFull,
            Cause::Evicted => Cause::Evicted,
            Cause::Expired => Cause::Expired,
            Cause::Closed => Cause::Closed,
            Cause::Stopped if self.is_unserved() => Cause::Stopped,
            _ => return None,
        };
        Some(Complaint::under(cause, self.0.origin.as_ref(), self.0.circumstances.clone()))
    }

    /// How long to wait before trying again, if the policy that refused the request has said so.
    pub fn retry_after(&self) -> Option<Duration> {
        self.0.circumstances.retry_after
    }

    /// What went wrong.
    pub fn cause(&self) -> &Cause {
        &self.0.cause
    }

    /// The name of the actor or serializer where it went wrong, if that is known.
    pub fn origin(&self) -> Option<&str> {
        self.0.origin.as_deref()
    }
}

impl Cause {
    /// Whether a serializer's policy or another node turned the request away, so that the resource
    /// never had it: [`Refused`](Self::Refused), [`QueueFull`](Self::QueueFull),
    /// [`Evicted`](Self::Evicted), [`Expired`](Self::Expired) or [`Rejected`](Self::Rejected).
    pub fn is_refusal(&self) -> bool {
        use Cause::*;
        matches!(self, Refused(_) | QueueFull | Evicted | Expired | Rejected(_))
    }

    /// The word for this cause in a log. Released programs call it, so it stays here.
    #[doc(hidden)]
    pub fn word(&self) -> &'static str {
        match self {
            Cause::Stopped => "stopped",
            Cause::Killed => "killed",
            Cause::Interrupted => "interrupted",
            Cause::Deadlock => "deadlock",
            Cause::Full => "full",
            Cause::Panicked(_) => "panicked",
            Cause::Dropped => "dropped",
            Cause::Timeout => "timeout",
            Cause::DeadlinePassed => "deadline-passed",
            Cause::Dismissed => "dismissed",
            Cause::Cancelled => "cancelled",
            Cause::Busy => "busy",
            Cause::Closed => "closed",
            Cause::Refused(_) => "refused",
            Cause::QueueFull => "queue-full",
            Cause::Evicted => "evicted",
            Cause::Expired => "expired",
            Cause::FaultyPolicy(_) => "faulty-policy",
            Cause::Unreachable => "unreachable",
            Cause::Rejected(_) => "rejected",
            Cause::OutcomeUnknown => "outcome-unknown",
            Cause::BadReply(_) => "bad-reply",
            Cause::Failed(_) => "failed",
        }
    }

    /// What a log may add to the word. A user's own error may quote a message, so it stays out.
    pub(crate) fn detail(&self) -> Option<Name> {
        match self {
            Cause::Panicked(text) | Cause::FaultyPolicy(text) => Some(text.clone()),
            Cause::Refused(reason) => Some((*reason).into()),
            _ => None,
        }
    }
}

/// Two that have [`Failed`](Cause::Failed) are equal if their errors read the same.
/// As another node or a log has it.
impl Cause {
    /// What it says besides its word.
    pub(crate) fn text(&self) -> String {
        use Cause::*;
        match self {
            Panicked(text) | FaultyPolicy(text) | Rejected(text) | BadReply(text) => {
                text.to_string()
            }
            Refused(reason) => (*reason).into(),
            cause => cause.to_string(),
        }
    }

    /// A word that only a later release knows gives a failure.
    pub(crate) fn from_word(word: &str, text: String) -> Cause {
        use Cause::*;
        let of_text =
            [Panicked, FaultyPolicy, Rejected, BadReply].map(|of| of(text.clone().into()));
        let plain = [
            Stopped,
            Killed,
            Interrupted,
            Deadlock,
            Full,
            Dropped,
            Timeout,
            DeadlinePassed,
            Dismissed,
            Cancelled,
            Busy,
            Closed,
            QueueFull,
            Evicted,
            Expired,
            Unreachable,
            OutcomeUnknown,
        ];
        match plain.into_iter().chain(of_text).find(|cause| cause.word() == word) {
            Some(cause) => cause,
            None if word == Refused("").word() => Refused(keep(text)),
            None => Failed(text.into()),
        }
    }
}

/// A policy's reason for a refusal is a literal, so there are few. This many are kept for good.
const MAX_REASONS: usize = 1024;

fn keep(reason: String) -> &'static str {
    static REASONS: Mutex<BTreeSet<&str>> = Mutex::new(BTreeSet::new());
    let mut reasons = REASONS.lock();
    if !reasons.contains(&*reason) && reasons.len() < MAX_REASONS {
        reasons.insert(reason.clone().leak());
    }
    reasons.get(&*reason).copied().unwrap_or("by another node")
}

impl PartialEq for Cause {
    fn eq(&self, other: &Cause) -> bool {
        self.word() == other.word() && self.to_string() == other.to_string()
    }
}

impl Eq for Cause {}

/// The event that ends request `req` at `at`: a complaint if there is a cause, or else a reply.
pub fn ending(at: Id, req: Id, cause: Option<&Cause>) -> Event {
    match cause {
        None => Event::Reply { at, req, forwarded: None },
        Some(cause) => Event::Complaint { at, req, cause: cause.word(), detail: cause.detail() },
    }
}

/// The message of a panic.
#[cold]
pub fn panic_text(payload: Box<dyn Any + Send>) -> Name {
    match payload.downcast::<String>() {
        Ok(text) => (*text).into(),
        Err(other) => other.downcast_ref().copied().unwrap_or("(not a string)").into(),
    }
}

impl fmt::Display for Complaint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(origin) = self.origin() {
            write!(f, "{}: ", origin.escape_debug())?;
        }
        self.cause().fmt(f)
    }
}

impl_debug!(Complaint, |it| { cause: it.0.cause, origin: it.0.origin });

impl Error for Complaint {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        match &self.0.circumstances.source {
            Some(source) => Some(&**source),
            None => self.0.cause.source(),
        }
    }
}
