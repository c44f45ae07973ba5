//! Declaring queues and crowds.

use frontdesk_trace::Discipline;

/// A line of requests, each waiting for its guarantee. Only the head can go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Queue(pub(crate) u16);

/// A set of requests that are using the resource.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Crowd(pub(crate) u16);

/// A policy's queues and crowds. See [`layout!`](super::layout).
#[derive(Clone, Copy, Debug)]
pub struct Layout {
    pub(crate) queues: &'static [(&'static str, Discipline)],
    pub(crate) crowds: &'static [&'static str],
    pub(crate) has_priorities: bool,
}

impl Queue {
    #[doc(hidden)]
    pub const fn new(index: u16) -> Queue {
        Queue(index)
    }

    #[inline]
    pub(crate) fn index(self) -> usize {
        self.0.into()
    }
}

impl Crowd {
    /// Stands for no crowd.
    pub(crate) const NONE: Crowd = Crowd(u16::MAX);

    #[doc(hidden)]
    pub const fn new(index: u16) -> Crowd {
        Crowd(index)
    }

    #[inline]
    pub(crate) fn index(self) -> usize {
        self.0.into()
    }
}

impl Layout {
    #[doc(hidden)]
    pub const fn new(
        queues: &'static [(&'static str, Discipline)],
        crowds: &'static [&'static str],
    ) -> Layout {
        // Priority queues come last.
        let has_priorities = matches!(queues.last(), Some((_, Discipline::Priority)));
        Layout { queues, crowds, has_priorities }
    }

    #[doc(hidden)]
    pub const fn lowercase<const N: usize>(name: &str) -> [u8; N] {
        let mut bytes = [0; N];
        bytes.copy_from_slice(name.as_bytes());
        bytes.make_ascii_lowercase();
        bytes
    }

    pub(crate) fn queue_name(&self, queue: Queue) -> &'static str {
        self.queues[queue.index()].0
    }

    /// Whether `queue` is a priority queue.
    #[inline(always)]
    pub(crate) fn is_ranked(&self, queue: Queue) -> bool {
        self.has_priorities && self.queues[queue.index()].1 == Discipline::Priority
    }

    pub(crate) fn crowd_name(&self, crowd: Crowd) -> &'static str {
        self.crowds[crowd.index()]
    }
}

/// Declares a constant for each queue and crowd of a policy, and a [`Layout`] of them all.
///
/// ```
/// frontdesk::policy::layout!(LAYOUT {
///     queues: WAITING;
///     priority_queues: UP, DOWN;
///     crowds: READERS, WRITER;
/// });
/// ```
///
/// The three lines stand in this order, and any may be left out. Logs and snapshots give the names
/// in lower case. The constants mean something only to the policies that have this layout.
#[doc(hidden)]
#[macro_export]
macro_rules! __layout {
    ($vis:vis $layout:ident {
        $(queues: $($fifo:ident),+;)?
        $(priority_queues: $($ranked:ident),+;)?
        $(crowds: $($crowd:ident),+;)?
    }) => {
        $crate::__layout!(@number $vis, Queue, [$($($fifo)+)? $($($ranked)+)?]);
        $crate::__layout!(@number $vis, Crowd, [$($($crowd)+)?]);
        $vis const $layout: $crate::policy::Layout = $crate::policy::Layout::new(
            const { &[
                $($(($crate::__layout!(@name $fifo), $crate::policy::Discipline::Fifo),)+)?
                $($(($crate::__layout!(@name $ranked), $crate::policy::Discipline::Priority),)+)?
            ] },
            const { &[$($($crate::__layout!(@name $crowd),)+)?] },
        );
    };
    (@number $vis:vis, $type:ident, [$($name:ident)*]) => {
        $crate::__layout!(@each $vis, $type, [$($name)*] $($name)*);
    };
    (@each $vis:vis, $type:ident, $all:tt $($name:ident)*) => {
        $($vis const $name: $crate::policy::$type =
            $crate::policy::$type::new($crate::__layout!(@index $all $name));)*
    };
    (@index [$($all:ident)*] $name:ident) => {{
        #[allow(dead_code, non_camel_case_types, clippy::upper_case_acronyms)]
        enum Index { $($all),* }
        Index::$name as u16
    }};
    (@name $name:ident) => {{
        const UPPER: &str = ::core::stringify!($name);
        const LOWER: [u8; UPPER.len()] = $crate::policy::Layout::lowercase(UPPER);
        match ::core::str::from_utf8(&LOWER) {
            ::core::result::Result::Ok(name) => name,
            ::core::result::Result::Err(_) => UPPER,
        }
    }};
}
