//! One end of a channel, of either kind.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use frontdesk_runtime::System;
use frontdesk_runtime::plumbing::{Choice, Minted, SystemExt};
use frontdesk_trace::Id;
use frontdesk_trace::plumbing::IdExt;

use crate::channel::Channel;
use crate::site::Role;

pub(crate) struct End<T> {
    pub(crate) channel: Arc<Channel<T>>,
    role: Role,
    key: u64,
    /// The activity that used it last, or 0. The channel is told only when that changes.
    user: AtomicU64,
}

impl<T> End<T> {
    pub(crate) fn new(channel: Arc<Channel<T>>, role: Role) -> Self {
        End { key: channel.site.add_end(role), channel, role, user: AtomicU64::new(0) }
    }

    /// Notes who has this end, for deadlock reports.
    pub(crate) fn used_by(&self, user: Option<Id>) -> &Channel<T> {
        let bits = user.map_or(0, Id::bits);
        if self.user.load(Ordering::Relaxed) != bits {
            self.user.store(bits, Ordering::Relaxed);
            self.channel.site.hand_over(self.role, self.key, user);
        }
        &self.channel
    }

    pub(crate) fn is_closed(&self) -> bool {
        let site = &self.channel.site;
        let seen = site.is_closed(self.role);
        let observe = |system: &System| system.observe(Choice::Closed, Some(site.id), seen);
        site.system.as_ref().map_or(seen, observe)
    }
}

impl<T> Clone for End<T> {
    fn clone(&self) -> Self {
        self.used_by(Minted::maker());
        End::new(self.channel.clone(), self.role)
    }
}

impl<T> Drop for End<T> {
    fn drop(&mut self) {
        if self.channel.site.remove_end(self.role, self.key) {
            self.channel.disconnect(self.role);
        }
    }
}

impl<T> fmt::Debug for End<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.channel.site.name.fmt(f)
    }
}

/// An item of [`recv_any`](crate::Guards::recv_any) or [`send_any`](crate::Guards::send_any).
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a borrowed `{E}`",
    note = "lend the ends, as in `&receivers`; an item may also be an `Option`, an `Arc` or a reference"
)]
pub trait Lent<'a, E> {
    /// `None` for a guard that is disabled.
    fn end(self) -> Option<&'a E>;
}

macro_rules! lent {
    ($($type:ty: |$this:ident| $end:expr;)*) => {$(
        impl<'a, E> Lent<'a, E> for $type {
            fn end(self) -> Option<&'a E> {
                let $this = self;
                $end
            }
        }
    )*};
}

lent! {
    &'a E: |end| Some(end);
    &'a mut E: |end| Some(end);
    &&'a E: |end| Some(end);
    &'a Arc<E>: |end| Some(end);
    Option<&'a E>: |end| end;
    &'a Option<E>: |end| end.as_ref();
}
