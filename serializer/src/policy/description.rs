//! What a policy schedules on.

/// A small description of a request, such as read or write, a track or a tenant.
///
/// For a type of your own, an empty `impl` will do.
pub trait Description: Send + 'static {
    /// The request's class in logs and snapshots. Without one, it is `read` or `write` for a
    /// guard, and `use` for anything else.
    fn op(&self) -> Option<&'static str> {
        None
    }
}

/// Whether a request reads or writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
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
}

/// Lets a policy that treats all requests alike stand in front of a value.
impl From<Access> for () {
    #[inline]
    fn from(_: Access) {}
}

macro_rules! plain {
    ($($type:ty),*) => {$(impl Description for $type {})*};
}

plain!((), bool, u8, u16, u32, u64, usize, i8, i16, i32, i64, isize, &'static str, String);
