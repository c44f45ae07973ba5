//! Keys, and how a message gives its own.

use std::hash::Hash;

use crate::message::{Letter, Message, Never, OneOf, with_variants};

pub(super) trait Key: Clone + Eq + Hash + Send + Sync + 'static {}

impl<K: Clone + Eq + Hash + Send + Sync + 'static> Key for K {}

/// A message that says which actor of a [`Family`](crate::Family) it is for. It is needed only for the
/// [address of the whole family](crate::Family::address).
///
/// ```
/// use frontdesk::{Keyed, Message};
///
/// struct Deposit { account: String, amount: u64 }
/// impl Message for Deposit { type Reply = u64; }
///
/// impl Keyed<String> for Deposit {
///     fn family_key(&self) -> &String {
///         &self.account
///     }
/// }
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` does not say which key it is for",
    note = "implement `Keyed<{K}>` for it, leave it out with `Family::narrow`, or send it to `Family::key`"
)]
pub trait Keyed<K>: Message {
    /// The key.
    fn family_key(&self) -> &K;
}

/// Letters whose messages are all [`Keyed`].
pub trait KeyedBody<K> {
    /// That of its message.
    fn family_key(&self) -> &K;
}

impl<K, M: Keyed<K>> KeyedBody<K> for Letter<M> {
    #[inline]
    fn family_key(&self) -> &K {
        self.message.family_key()
    }
}

impl<K> KeyedBody<K> for Never {
    fn family_key(&self) -> &K {
        match *self {}
    }
}

macro_rules! keyed {
    ($($variant:ident $_spare:ident $_number:literal),*) => {
        impl<Key, $($variant: KeyedBody<Key>),*> KeyedBody<Key> for OneOf<$($variant),*> {
            #[inline]
            fn family_key(&self) -> &Key {
                match self {
                    $(OneOf::$variant { it } => it.family_key(),)*
                }
            }
        }
    };
}

with_variants!(keyed);
