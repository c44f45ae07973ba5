//! The two kinds of reply that can come from another node. Only this crate can tell the compiler that no reply is both.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Continuation, Streamed};

/// A reply that has serde's traits, or a stream of items that do.
pub trait PortableReply: Sized + Send + 'static {
    /// Whether it is a stream.
    const IS_STREAMED: bool;

    /// How many items its caller has room for, if it is a stream that is read.
    fn room(_caller: &Continuation<Self>) -> Option<usize> {
        None
    }

    /// Hands `caller` over as what it is.
    fn depart(caller: Continuation<Self>, by: impl Departure);

    /// Has the continuation made as what it is.
    fn arrive(by: impl Arrival) -> Continuation<Self>;
}

/// Takes the continuation of a request that leaves for another node.
pub trait Departure {
    /// For one reply.
    fn whole<R: DeserializeOwned + Send + 'static>(self, caller: Continuation<R>);

    /// For a stream.
    fn streamed<T: DeserializeOwned + Send + 'static>(self, caller: Continuation<Streamed<T>>);
}

/// Makes the continuation of a request that has come from another node.
pub trait Arrival {
    /// For one reply.
    fn whole<R: Serialize + Send + 'static>(self) -> Continuation<R>;

    /// For a stream.
    fn streamed<T: Serialize + Send + 'static>(self) -> Continuation<Streamed<T>>;
}

#[diagnostic::do_not_recommend]
impl<R: Serialize + DeserializeOwned + Send + 'static> PortableReply for R {
    const IS_STREAMED: bool = false;

    fn depart(caller: Continuation<R>, by: impl Departure) {
        by.whole(caller);
    }

    fn arrive(by: impl Arrival) -> Continuation<R> {
        by.whole()
    }
}

#[diagnostic::do_not_recommend]
impl<T: Serialize + DeserializeOwned + Send + 'static> PortableReply for Streamed<T> {
    const IS_STREAMED: bool = true;

    fn room(caller: &Continuation<Self>) -> Option<usize> {
        caller.blank_reply()?.room()
    }

    fn depart(caller: Continuation<Self>, by: impl Departure) {
        by.streamed(caller);
    }

    fn arrive(by: impl Arrival) -> Continuation<Self> {
        by.streamed()
    }
}
