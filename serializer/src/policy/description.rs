//! What a policy schedules on.

use std::hash::Hash;

/// A small description of a request, such as read or write, a track or a tenant.
///
/// For a type of your own, an empty `impl` will do.
pub trait Description: Send + 'static {
    /// The request's class in logs and snapshots. Without one, it is `read` or `write` for a
    /// guard, and `use` for anything else.
    fn op(&self) -> Option<&'static str> {
        None
    }

    /// Which requests line up together in a [per-key queue](super::layout). By default all do. A
    /// number or a string is its own key.
    fn key(&self) -> impl Hash + Eq {}

    /// Calls `code` with this description, as a constant if the type has few values. The compiler
    /// then knows which guarantee the policy chooses, and inlines it.
    #[doc(hidden)]
    #[inline(always)]
    fn as_constant<R>(&self, code: impl FnOnce(&Self) -> R) -> R {
        code(self)
    }
}

/// Whether a request reads or writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Access {
    /// It can share the resource with other reads.
    Read,
    /// It needs the resource to itself.
    Write,
}

impl Description for Access {
    fn op(&self) -> Option<&'static str> {
        Some(match self {
            Access::Read => "read",
            Access::Write => "write",
        })
    }

    #[inline(always)]
    fn as_constant<R>(&self, code: impl FnOnce(&Self) -> R) -> R {
        match self {
            Access::Read => code(&Access::Read),
            Access::Write => code(&Access::Write),
        }
    }
}

/// Lets a policy that treats all requests alike stand in front of a value.
impl From<Access> for () {
    #[inline]
    fn from(_: Access) {}
}

macro_rules! plain {
    ($($type:ty),*) => {$(
        impl Description for $type {
            fn key(&self) -> impl Hash + Eq {
                self
            }
        }
    )*};
}

plain!((), bool, u8, u16, u32, u64, usize, i8, i16, i32, i64, isize, &'static str, String);
