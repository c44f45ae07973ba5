//! Messages, and the sets of them that type an address.
//!
//! A protocol's messages travel as one enum, built from [`Letter`] and `Either`. So a mailbox
//! stores them inline, and whatever must treat each type in its own way, such as calling its
//! handler, is a trait with one implementation for each of the two.

use std::any::type_name;

use frontdesk_trace::{Id, Name};
use futures_util::future::Either;

use super::{Continuation, Site};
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
pub trait Accepts<M: Message>: Protocol {
    #[doc(hidden)]
    fn wrap(letter: Letter<M>) -> Self::Body;
    #[doc(hidden)]
    fn unwrap(body: Self::Body) -> Result<Letter<M>, Self::Body>;
}

impl<M: Message> Protocol for M {
    type Body = Letter<M>;
}

impl<M: Message> Accepts<M> for M {
    fn wrap(letter: Letter<M>) -> Letter<M> {
        letter
    }

    fn unwrap(body: Letter<M>) -> Result<Letter<M>, Letter<M>> {
        Ok(body)
    }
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

macro_rules! either {
    ($(fn $method:ident($receiver:ty $(, $name:ident: $type:ty)*) $(-> $output:ty)?;)*) => {$(
        #[inline]
        fn $method(self: $receiver, $($name: $type),*) $(-> $output)? {
            match self {
                Either::Left(body) => body.$method($($name),*),
                Either::Right(body) => body.$method($($name),*),
            }
        }
    )*};
}

impl<L: Body, R: Body> Body for Either<L, R> {
    either! {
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
}

/// Finds the place of `M` in a body. The compiler infers `Path`.
pub trait Holds<M: Message, Path>: Sized {
    /// Puts a letter in its place.
    fn put(letter: Letter<M>) -> Self;
    /// Takes the letter out, if it is of this type.
    fn take(self) -> Result<Letter<M>, Self>;
}

/// A path to the first letter of a body.
#[derive(Debug)]
pub enum First {}
/// A path to a body's only letter.
#[derive(Debug)]
pub enum Only {}
/// A path past the first letter of a body.
#[derive(Debug)]
pub struct Later<Path>(Path);

impl<M: Message> Holds<M, Only> for Letter<M> {
    fn put(letter: Letter<M>) -> Self {
        letter
    }

    fn take(self) -> Result<Letter<M>, Self> {
        Ok(self)
    }
}

impl<M: Message, Rest> Holds<M, First> for Either<Letter<M>, Rest> {
    fn put(letter: Letter<M>) -> Self {
        Either::Left(letter)
    }

    fn take(self) -> Result<Letter<M>, Self> {
        match self {
            Either::Left(letter) => Ok(letter),
            other => Err(other),
        }
    }
}

impl<M: Message, Other, Rest: Holds<M, Path>, Path> Holds<M, Later<Path>> for Either<Other, Rest> {
    fn put(letter: Letter<M>) -> Self {
        Either::Right(Rest::put(letter))
    }

    fn take(self) -> Result<Letter<M>, Self> {
        match self {
            Either::Right(rest) => rest.take().map_err(Either::Right),
            other => Err(other),
        }
    }
}

/// Declares a [`Protocol`]: a closed set of messages, each with its own reply type.
///
/// ```
/// use frontdesk::{Address, Complaint, Message, protocol};
///
/// pub struct Get(String);
/// pub struct Put<V>(String, V);
/// impl Message for Get { type Reply = bool; }
/// impl<V: Send + 'static> Message for Put<V> { type Reply = Option<V>; }
///
/// protocol! {
///     /// A store of values of type `V`.
///     pub Store<V> = Get | Put<V>
/// }
///
/// async fn replace(store: &Address<Store<u32>>) -> Result<Option<u32>, Complaint> {
///     store.ask(Put("key".into(), 7)).await
/// }
/// ```
///
/// A type parameter may have one bound, as in `Store<V: Ord>`. A message outside the set does not
/// compile:
///
/// ```compile_fail,E0277
/// # use frontdesk::{Address, Message, protocol};
/// # struct Get; struct Put; struct Wipe;
/// # impl Message for Get { type Reply = (); }
/// # impl Message for Put { type Reply = (); }
/// # impl Message for Wipe { type Reply = (); }
/// protocol!(Store = Get | Put);
///
/// fn wipe(store: &Address<Store>) {
///     let _ = store.try_tell(Wipe);
/// }
/// ```
#[macro_export]
macro_rules! protocol {
    ($(#[$meta:meta])* $vis:vis $name:ident $(<$($param:ident $(: $bound:path)?),+>)? = $($message:ty)|+ $(;)?) => {
        $(#[$meta])*
        #[derive(Debug)]
        $vis struct $name $(<$($param),+>)? (::core::marker::PhantomData<($($($param,)+)?)>);

        $crate::protocol!(@implement $name [$($($param $(: $bound)?),+)?] [$($message),+] $($message),+);
    };
    (@implement $name:ident $params:tt $all:tt $($message:ty),+) => {
        $crate::protocol!(@protocol $name $params $all);
        $($crate::protocol!(@accepts $name $params $all $message);)+
    };
    (@protocol $name:ident [$($param:ident $(: $bound:path)?),*] [$($all:ty),+]) => {
        impl<$($param: 'static $(+ $bound)?),*> $crate::Protocol for $name<$($param),*>
        where
            $($all: $crate::Message,)+
        {
            type Body = $crate::protocol!(@body $($all),+);
        }
    };
    (@accepts $name:ident [$($param:ident $(: $bound:path)?),*] [$($all:ty),+] $message:ty) => {
        impl<$($param: 'static $(+ $bound)?),*> $crate::Accepts<$message> for $name<$($param),*>
        where
            $($all: $crate::Message,)+
        {
            fn wrap(letter: $crate::plumbing::Letter<$message>) -> Self::Body {
                $crate::plumbing::Holds::put(letter)
            }

            fn unwrap(
                body: Self::Body,
            ) -> ::core::result::Result<$crate::plumbing::Letter<$message>, Self::Body> {
                $crate::plumbing::Holds::take(body)
            }
        }
    };
    (@body $only:ty) => { $crate::plumbing::Letter<$only> };
    (@body $first:ty, $($rest:ty),+) => {
        $crate::plumbing::Either<$crate::plumbing::Letter<$first>, $crate::protocol!(@body $($rest),+)>
    };
}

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
