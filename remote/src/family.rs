//! The callers' side of a family that is spread over nodes.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use frontdesk_runtime::plumbing::KeyedBody;
use frontdesk_runtime::{Address, Protocol};
use serde::Serialize;

use crate::front::{self, Key, Keying};
use crate::proxy::Proxy;
use crate::subject::{hash_of_key, shard_of};
use crate::{Error, Node, Portable, contents, portable};

/// A family of keyed actors that other nodes [offer](crate::OfferBuilder::family). A clone is the same handle.
///
/// To stop, drain or kill any of its addresses closes them all, and does nothing on other nodes.
pub struct RemoteFamily<K, P: Protocol> {
    proxy: Arc<Proxy>,
    /// Nothing is sent to it.
    stand_in: Address<P>,
    key: PhantomData<fn(K)>,
}

impl Node {
    /// A handle to the family that is offered as `name` with this many shards, now or later. It asks nobody.
    ///
    /// # Errors
    ///
    /// If the name or the count is not allowed, or two of the protocol's messages have the same name.
    pub fn lookup_family<K: Serialize, P: Portable>(
        &self,
        name: &str,
        shards: u32,
    ) -> Result<RemoteFamily<K, P>, Error> {
        portable::check::<P>()?;
        let mut own = None;
        let stand_in = Proxy::open(self, name, self.route(name, Some(shards))?, |proxy| {
            front::address(own.insert(proxy).clone(), Keying::None)
        });
        Ok(RemoteFamily { proxy: own.expect("it was opened"), stand_in, key: PhantomData })
    }
}

pub(crate) fn encode_key(key: &impl Serialize) -> Key {
    contents::encode(key).map(Into::into).map_err(|why| format!("its key does not encode: {why}"))
}

impl<K: Serialize, P: Portable> RemoteFamily<K, P> {
    /// The address of one key, on whichever node has its shard.
    pub fn key(&self, key: K) -> Address<P> {
        front::address(self.proxy.clone(), Keying::Fixed(encode_key(&key)))
    }

    /// One address for all keys, for a protocol whose messages are all [`Keyed`](frontdesk_runtime::Keyed).
    pub fn address(&self) -> Address<P>
    where
        P::Body: KeyedBody<K>,
    {
        front::address(
            self.proxy.clone(),
            Keying::InMessage(|body: &P::Body| encode_key(body.family_key())),
        )
    }

    /// The shard of a key, unless it has no JSON. That is [`shard_of`] the 64-bit FNV-1a hash of its compact JSON,
    /// on every node and in every release.
    pub fn shard_of(&self, key: &K) -> Option<u32> {
        Some(shard_of(hash_of_key(&encode_key(key).ok()?), self.proxy.windows.len() as u32))
    }
}

impl<K, P: Protocol> Clone for RemoteFamily<K, P> {
    fn clone(&self) -> Self {
        RemoteFamily {
            proxy: self.proxy.clone(),
            stand_in: self.stand_in.clone(),
            key: PhantomData,
        }
    }
}

impl<K, P: Protocol> fmt::Debug for RemoteFamily<K, P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("RemoteFamily").field(&self.stand_in.name()).finish()
    }
}
