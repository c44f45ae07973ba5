//! Messages, and the sets of them that type an address.
//!
//! A protocol's messages travel as one enum, built from [`Letter`] and [`OneOf`]. So a mailbox
//! stores them inline, and whatever must treat each type in its own way, such as calling its
//! handler, is a trait with one implementation for each of the two.

use std::any::type_name;
use std::convert::Infallible;
use std::fmt::Display;

use frontdesk_trace::{Id, Name};

use super::{Continuation, Holds, Never, OneOf, Site, with_variants};
use crate::complaint::{Cause, Complaint};

/// Something that can be sent to an actor.
///
/// ```
/// struct Balance { account: u32 }
///
/// impl frontdesk::Message for Balance {
///     type Reply = i64;
/// }
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a message",
    note = "add `impl Message for {Self} {{ type Reply = …; }}`"
)]
pub trait Message: Send + Sized + 'static {
    /// What the actor answers with.
    type Reply: Send + 'static;

    /// A label for this message in logs and snapshots, which show nothing else of its contents.
    fn label(&self) -> Option<Name> {
        None
    }

    /// Its rank in a [prioritized](crate::ActorBuilder::prioritized) mailbox. The lowest number
    /// goes first.
    fn priority(&self) -> i64 {
        0
    }

    /// A [`Pool`](crate::Pool) gives all messages with the same key to the same worker.
    fn key(&self) -> Option<u64> {
        None
    }

    /// The error in a reply, if that is a failure. If the message was only told, so that nobody gets the reply, this
    /// is [reported](crate::System::unheard_failures). By default no reply is one.
    ///
    /// ```
    /// struct Save;
    ///
    /// impl frontdesk::Message for Save {
    ///     type Reply = std::io::Result<()>;
    ///
    ///     fn failure(reply: &Self::Reply) -> Option<impl std::fmt::Display> {
    ///         reply.as_ref().err()
    ///     }
    /// }
    /// ```
    #[expect(unused_variables, reason = "the name is for implementers")]
    fn failure(reply: &Self::Reply) -> Option<impl Display> {
        None::<Infallible>
    }

    /// False for our own notices, whose loss is of no concern to users.
    #[doc(hidden)]
    const IS_REPORTED: bool = true;

    /// For one of ours that an actor may have to send in order to get on: the address that it is
    /// about. From an actor it passes the bound, and its receiver can take it ahead of its turn.
    #[doc(hidden)]
    fn urgent_for(&self) -> Option<Id> {
        None
    }
}

/// The messages that an [`Address`](crate::Address) takes: one [`Message`] type, or a set
/// declared with [`protocol!`](crate::protocol).
#[diagnostic::on_unimplemented(
    message = "`{Self}` is neither a message nor a protocol",
    note = "implement `Message` for it, or declare a set of messages with `protocol!`"
)]
pub trait Protocol: Sized + 'static {
    #[doc(hidden)]
    type Body: Body;
}

/// Says that a [`Protocol`] includes the message `M`.
#[diagnostic::on_unimplemented(message = "the protocol `{Self}` does not include `{M}`")]
pub trait Accepts<M: Message>: Protocol<Body: Holds<M, <Self as Accepts<M>>::Path>> {
    /// Where `M` is in the body. An impl has nothing else, since a signature with the body takes long to check.
    #[doc(hidden)]
    type Path;

    #[doc(hidden)]
    #[inline]
    fn wrap(letter: Letter<M>) -> Self::Body {
        Holds::<M, Self::Path>::put(letter)
    }

    #[doc(hidden)]
    fn unwrap(body: Self::Body) -> Result<Letter<M>, Self::Body> {
        Holds::<M, Self::Path>::take(body)
    }
}

impl<M: Message> Protocol for M {
    type Body = Letter<M>;
}

impl<M: Message> Accepts<M> for M {
    type Path = ();
}

/// A message with its continuation.
#[derive(Debug)]
pub struct Letter<M: Message> {
    /// What is asked.
    pub message: M,
    /// Where the answer goes.
    pub continuation: Continuation<M::Reply>,
}

/// The name of a message's type, in one word of memory.
pub(crate) type TypeName = fn() -> &'static str;

/// A letter of any of a protocol's types.
pub trait Body: Send + Sized + 'static {
    /// Ends the request, and drops the message unless a closed serializer gives that back.
    fn complain(self, complaint: Complaint);
    /// Notes that it travels to `at` as message `msg`, and gives its request's id.
    fn attach(&mut self, msg: Id, at: &Site) -> Id;
    /// Its request's id, while tracing is on.
    fn request(&mut self) -> Option<Id>;
    /// Its message's type.
    fn type_name(&self) -> TypeName;
    /// See [`Message::label`].
    fn label(&self) -> Option<Name>;
    /// See [`Message::priority`].
    fn priority(&self) -> i64;
    /// See [`Message::key`].
    fn key(&self) -> Option<u64>;
    /// Whether its loss is a dead letter.
    fn is_reported(&self) -> bool;
    /// See [`Message::urgent_for`].
    fn urgent_for(&self) -> Option<Id>;
}

impl<M: Message> Body for Letter<M> {
    fn complain(self, complaint: Complaint) {
        match complaint.cause() {
            Cause::Closed => self.continuation.complain(complaint.with_message(self.message)),
            _ => self.continuation.complain(complaint),
        }
    }

    fn attach(&mut self, msg: Id, at: &Site) -> Id {
        self.continuation.attach(at.tracer(), msg, at.id)
    }

    fn request(&mut self) -> Option<Id> {
        self.continuation.request()
    }

    fn type_name(&self) -> TypeName {
        type_name::<M>
    }

    fn label(&self) -> Option<Name> {
        self.message.label()
    }

    fn priority(&self) -> i64 {
        self.message.priority()
    }

    fn key(&self) -> Option<u64> {
        self.message.key()
    }

    fn is_reported(&self) -> bool {
        M::IS_REPORTED
    }

    fn urgent_for(&self) -> Option<Id> {
        self.message.urgent_for()
    }
}

macro_rules! delegate {
    ($($variant:ident $_spare:ident $_number:literal),*) => {
        delegate! {
            [$($variant),*]
            fn complain(Self, complaint: Complaint);
            fn attach(&mut Self, msg: Id, at: &Site) -> Id;
            fn request(&mut Self) -> Option<Id>;
            fn type_name(&Self) -> TypeName;
            fn label(&Self) -> Option<Name>;
            fn priority(&Self) -> i64;
            fn key(&Self) -> Option<u64>;
            fn is_reported(&Self) -> bool;
            fn urgent_for(&Self) -> Option<Id>;
        }
    };
    ($all:tt $(fn $method:ident($receiver:ty $(, $name:ident: $type:ty)*) $(-> $output:ty)?;)*) => {
        impl Body for Never {$(
            fn $method(self: $receiver, $(_: $type),*) $(-> $output)? {
                unreachable!("it has no values")
            }
        )*}

        delegate!(@impl $all {$(
            #[inline]
            fn $method(self: $receiver, $($name: $type),*) $(-> $output)? {
                delegate!(@match self $all $method ($($name),*))
            }
        )*});
    };
    (@impl [$($variant:ident),*] $methods:tt) => {
        impl<$($variant: Body),*> Body for OneOf<$($variant),*> $methods
    };
    (@match $body:ident [$($variant:ident),*] $method:ident $arguments:tt) => {
        match $body {
            $(OneOf::$variant { it } => it.$method $arguments,)*
        }
    };
}

with_variants!(delegate);

impl Complaint {
    /// Takes back the message, if it is an `M` and a serializer of this node has turned it away: by a
    /// [refusal](Cause::is_refusal), by closing, or because its actor stopped while the message waited.
    pub fn take_message<M: Message>(&self) -> Option<M> {
        let message = self.0.message.lock().take_if(|message| message.is::<M>())?;
        message.downcast().ok().map(|message| *message)
    }

    /// The same complaint, with `message` to be [taken back](Self::take_message). One of a kind that gives
    /// no message back is given as it is.
    #[must_use]
    pub fn with_message<M: Message>(&self, message: M) -> Complaint {
        let Some(complaint) = self.for_message() else { return self.clone() };
        *complaint.0.message.lock() = Some(Box::new(message));
        complaint
    }
}
