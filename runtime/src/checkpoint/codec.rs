//! The bytes of a state, a message or an outcome: MessagePack with the names of fields, which every serde attribute can
//! read back.

use std::any::Any;

use frontdesk_trace::Id;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::stand_in;
use crate::System;
use crate::activity::Activity;
use crate::complaint::{Complaint, contain};
use crate::message::{Body, Letter, Message, Never, OneOf, Protocol, Site, with_variants};

/// Or else what is wrong.
pub(super) type Coded<T> = Result<T, String>;

/// Runs the user's serde code. A replay does not run the same, so it must take no ids from the activity.
fn apart<T, E: ToString>(system: &System, code: impl FnOnce() -> Result<T, E>) -> Coded<T> {
    let outcome = Activity::outside().enter(|| stand_in::within(system, || contain(None, code)));
    outcome.map_err(|panic| panic.to_string())?.map_err(|error| error.to_string())
}

pub(super) fn write(system: &System, value: &impl Serialize, bytes: &mut Vec<u8>) -> Coded<()> {
    apart(system, || rmp_serde::encode::write_named(bytes, value))
}

pub(super) fn read<T: DeserializeOwned>(system: &System, bytes: &[u8]) -> Coded<T> {
    apart(system, || rmp_serde::from_slice(bytes))
}

/// Letters whose messages have serde's traits. Before each is its variant at each level of its protocol.
#[diagnostic::on_unimplemented(
    message = "a message in `{Self}` cannot be saved in a log",
    note = "each message of a checkpointed actor must implement serde's `Serialize` and `Deserialize`"
)]
pub trait Saved: Body {
    fn save(&self, site: &Site, msg: Id, bytes: &mut Vec<u8>) -> Coded<()>;

    /// Also says whether it has a deadline.
    fn restore(site: &Site, msg: Id, bytes: &[u8]) -> Coded<(Self, bool)>;
}

impl<M: Message + Serialize + DeserializeOwned> Saved for Letter<M> {
    fn save(&self, site: &Site, msg: Id, bytes: &mut Vec<u8>) -> Coded<()> {
        let form = stand_in::form_of(&self.continuation, [msg, site.id].map(Some));
        write(&site.system, &(&self.message, form), bytes)
    }

    fn restore(site: &Site, msg: Id, bytes: &[u8]) -> Coded<(Self, bool)> {
        let (message, form): (M, stand_in::Form) = read(&site.system, bytes)?;
        let continuation = stand_in::continuation(&site.system, form, [msg, site.id].map(Some));
        Ok((Letter { message, continuation }, form.2))
    }
}

const NO_SUCH_MESSAGE: &str = "its protocol has no such message";

impl Saved for Never {
    fn save(&self, _: &Site, _: Id, _: &mut Vec<u8>) -> Coded<()> {
        match *self {}
    }

    fn restore(_: &Site, _: Id, _: &[u8]) -> Coded<(Self, bool)> {
        Err(NO_SUCH_MESSAGE.into())
    }
}

/// What a [`Checkpoint`](super::Checkpoint) may ask: `()`, or any protocol whose replies have serde's traits. It is
/// needed only as a bound.
#[diagnostic::on_unimplemented(
    message = "the replies of `{Self}` cannot be saved in a log",
    note = "it must be `()`, or a message or protocol whose replies implement serde's `Serialize` and `Deserialize`"
)]
pub trait Asks {
    /// Gives `None` unless `outcome` is that of one of its messages. An ask knows no more of its reply than its type.
    #[doc(hidden)]
    fn save(system: &System, outcome: &dyn Any, bytes: &mut Vec<u8>) -> Option<Coded<()>>;

    /// The same for an empty `Option` of one.
    #[doc(hidden)]
    fn restore(system: &System, bytes: &[u8], slot: &mut dyn Any) -> Option<Coded<()>>;
}

impl Asks for () {
    fn save(_: &System, _: &dyn Any, _: &mut Vec<u8>) -> Option<Coded<()>> {
        None
    }

    fn restore(_: &System, _: &[u8], _: &mut dyn Any) -> Option<Coded<()>> {
        None
    }
}

#[diagnostic::do_not_recommend]
impl<P: Protocol<Body: Replies>> Asks for P {
    fn save(system: &System, outcome: &dyn Any, bytes: &mut Vec<u8>) -> Option<Coded<()>> {
        P::Body::save(system, outcome, bytes)
    }

    fn restore(system: &System, bytes: &[u8], slot: &mut dyn Any) -> Option<Coded<()>> {
        P::Body::restore(system, bytes, slot)
    }
}

/// [`Asks`], for letters.
pub trait Replies {
    fn save(_: &System, _: &dyn Any, _: &mut Vec<u8>) -> Option<Coded<()>> {
        None
    }

    fn restore(_: &System, _: &[u8], _: &mut dyn Any) -> Option<Coded<()>> {
        None
    }
}

impl Replies for Never {}

impl<M: Message<Reply: Serialize + DeserializeOwned>> Replies for Letter<M> {
    fn save(system: &System, outcome: &dyn Any, bytes: &mut Vec<u8>) -> Option<Coded<()>> {
        Some(write(system, outcome.downcast_ref::<Result<M::Reply, Complaint>>()?, bytes))
    }

    fn restore(system: &System, bytes: &[u8], slot: &mut dyn Any) -> Option<Coded<()>> {
        let slot = slot.downcast_mut::<Option<Result<M::Reply, Complaint>>>()?;
        Some(read(system, bytes).map(|outcome| *slot = Some(outcome)))
    }
}

macro_rules! each_variant {
    ($($variant:ident $_spare:ident $number:literal),*) => {
        impl<$($variant: Saved),*> Saved for OneOf<$($variant),*> {
            fn save(&self, site: &Site, msg: Id, bytes: &mut Vec<u8>) -> Coded<()> {
                match self {$(
                    OneOf::$variant { it } => {
                        bytes.push($number);
                        it.save(site, msg, bytes)
                    }
                )*}
            }

            fn restore(site: &Site, msg: Id, bytes: &[u8]) -> Coded<(Self, bool)> {
                match bytes {
                    $([$number, rest @ ..] => {
                        $variant::restore(site, msg, rest).map(|(it, flag)| (OneOf::$variant { it }, flag))
                    })*
                    _ => Err(NO_SUCH_MESSAGE.into()),
                }
            }
        }

        impl<$($variant: Replies),*> Replies for OneOf<$($variant),*> {
            fn save(system: &System, outcome: &dyn Any, bytes: &mut Vec<u8>) -> Option<Coded<()>> {
                None$(.or_else(|| $variant::save(system, outcome, bytes)))*
            }

            fn restore(system: &System, bytes: &[u8], slot: &mut dyn Any) -> Option<Coded<()>> {
                None$(.or_else(|| $variant::restore(system, bytes, slot)))*
            }
        }
    };
}

with_variants!(each_variant);
