//! Finds each message's wire form, at compile time.

#![expect(clippy::result_large_err, reason = "the caller is handed on, and is no error")]

use std::any::type_name;
use std::sync::Arc;

use frontdesk_runtime::plumbing::{Body, Head, Letter, Never, OneOf, PortableReply, with_variants};
use frontdesk_runtime::{Message, Protocol};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Error;
use crate::caller::Caller;
use crate::contents::Json;
use crate::proxy::{Proxy, Way};

/// A protocol whose messages and replies all implement serde's `Serialize` and `Deserialize`, or for a
/// [streamed](frontdesk_runtime::Streamed) reply its items. Every such protocol implements this, which is needed only as a bound.
///
/// They travel as JSON. A message's type is known by its serde name, so two programs need not share
/// a crate, and `#[serde(rename = "…")]` keeps the name when the type's changes.
#[diagnostic::on_unimplemented(
    message = "the messages of `{Self}` cannot travel to another node",
    note = "each message, and each reply, must implement serde's `Serialize` and `Deserialize`"
)]
pub trait Portable: Protocol<Body: Carry> {}

#[diagnostic::do_not_recommend]
impl<P: Protocol<Body: Carry>> Portable for P {}

/// A letter of any of a protocol's types.
#[diagnostic::on_unimplemented(
    message = "a message in `{Self}` cannot travel to another node",
    note = "each message, and each reply, must implement serde's `Serialize` and `Deserialize`"
)]
pub trait Carry: Body {
    fn names() -> Vec<&'static str>;

    fn depart(self, head: Head, by: &Arc<Proxy>, way: Way);

    /// The letter for a message that has come, or else its caller and what is wrong.
    fn arrive(name: &str, json: &Json, caller: Caller) -> Result<Self, (Caller, Option<String>)>;
}

pub(crate) fn name_of<M: DeserializeOwned>() -> &'static str {
    let bare = || type_name::<M>().split('<').next()?.rsplit("::").next();
    serde_name::trace_name::<M>().or_else(bare).unwrap_or_default()
}

pub(crate) fn check<P: Portable>() -> Result<(), Error> {
    let mut names = P::Body::names();
    names.sort_unstable();
    match names.windows(2).find(|pair| pair[0] == pair[1]) {
        Some(pair) => Err(Error::Namesakes(pair[0].into())),
        None => Ok(()),
    }
}

/// Decodes a message of one type. The error is `None` if it has another type's name.
pub(crate) fn decode<M: DeserializeOwned>(name: &str, json: &Json) -> Result<M, Option<String>> {
    if name != name_of::<M>() {
        return Err(None);
    }
    json.decode().map_err(Some)
}

impl<M> Carry for Letter<M>
where
    M: Message<Reply: PortableReply> + Serialize + DeserializeOwned,
{
    fn names() -> Vec<&'static str> {
        vec![name_of::<M>()]
    }

    fn depart(self, head: Head, by: &Arc<Proxy>, way: Way) {
        by.send(head, self, way);
    }

    fn arrive(
        name: &str,
        json: &Json,
        mut caller: Caller,
    ) -> Result<Self, (Caller, Option<String>)> {
        let message = match M::Reply::IS_STREAMED && name == name_of::<M>() {
            false => decode(name, json),
            true => {
                let mut json = json.clone();
                let room = json.take_line().and_then(|line| line.decode());
                room.map(|room| caller.room = room).map_err(Some).and_then(|()| decode(name, &json))
            }
        };
        match message {
            Ok(message) => Ok(Letter { message, continuation: M::Reply::arrive(caller) }),
            Err(why) => Err((caller, why)),
        }
    }
}

impl Carry for Never {
    fn names() -> Vec<&'static str> {
        Vec::new()
    }

    fn depart(self, _: Head, _: &Arc<Proxy>, _: Way) {
        match self {}
    }

    fn arrive(_: &str, _: &Json, caller: Caller) -> Result<Self, (Caller, Option<String>)> {
        Err((caller, None))
    }
}

macro_rules! carry {
    ($($variant:ident $_spare:ident $_number:literal),*) => {
        impl<$($variant: Carry),*> Carry for OneOf<$($variant),*> {
            fn names() -> Vec<&'static str> {
                [$($variant::names()),*].concat()
            }

            fn depart(self, head: Head, by: &Arc<Proxy>, way: Way) {
                match self {
                    $(OneOf::$variant { it } => it.depart(head, by, way),)*
                }
            }

            fn arrive(name: &str, json: &Json, mut caller: Caller) -> Result<Self, (Caller, Option<String>)> {
                let tries: [fn(&str, &Json, _) -> _; _] =
                    [$(|name, json, caller| $variant::arrive(name, json, caller).map(|it| OneOf::$variant { it })),*];
                for arrive in tries {
                    match arrive(name, json, caller) {
                        Err((again, None)) => caller = again,
                        known => return known,
                    }
                }
                Err((caller, None))
            }
        }
    };
}

with_variants!(carry);
