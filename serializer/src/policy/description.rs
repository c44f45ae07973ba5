//! What a policy schedules on.

use std::hash::Hash;
use std::sync::Arc;

/// A small description of a request, such as read or write, a track or a tenant.
///
/// For a type of your own, an empty `impl` will do.
#[diagnostic::on_unimplemented(
    message = "a policy cannot schedule on `{Self}`",
    note = "add `impl Description for {Self} {{}}`, which may be empty"
)]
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

/// A description that can be made from [`Access`] alone, as [`read`](crate::Serializer::read) and
/// [`write`](crate::Serializer::write) do. Every type with `From<Access>` implements this.
#[diagnostic::on_unimplemented(
    message = "this policy schedules on `{Self}`, which `read` and `write` cannot make",
    note = "pass one to `read_with` or `write_with`"
)]
pub trait FromAccess: From<Access> {}

#[diagnostic::do_not_recommend]
impl<D: From<Access>> FromAccess for D {}

/// Lets a policy that treats all requests alike stand in front of a value.
impl From<Access> for () {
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

plain!(u8, u16, u32, u64, u128, usize, i8, i16, i32, i64, i128, isize);
plain!((), bool, char, &'static str, String, Arc<str>);

/// The first part is the key.
impl<A: Description, B: Send + 'static> Description for (A, B) {
    fn op(&self) -> Option<&'static str> {
        self.0.op()
    }

    fn key(&self) -> impl Hash + Eq {
        self.0.key()
    }
}
