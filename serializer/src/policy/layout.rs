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
    /// A bit for each discipline that some queue has, so that no code for the others is compiled in.
    pub(crate) disciplines: u8,
}

impl Queue {
    pub(crate) fn index(self) -> usize {
        self.0.into()
    }
}

impl Crowd {
    /// Stands for no crowd.
    pub(crate) const NONE: Crowd = Crowd(u16::MAX);

    pub(crate) fn index(self) -> usize {
        self.0.into()
    }
}

impl Layout {
    pub(crate) fn queue_name(&self, queue: Queue) -> &'static str {
        self.queues[queue.index()].0
    }

    pub(crate) fn has(&self, discipline: Discipline) -> bool {
        self.disciplines & (1 << discipline as u8) != 0
    }

    pub(crate) fn is(&self, queue: Queue, discipline: Discipline) -> bool {
        self.has(discipline)
            && (self.disciplines.is_power_of_two() || self.queues[queue.index()].1 == discipline)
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
/// The lines may stand in any order, and any may be left out:
///
/// | Line | The head is |
/// |---|---|
/// | `queues` | the earliest. |
/// | `priority_queues` | the earliest with the lowest [number](crate::policy::Enqueue::priority). |
/// | `newest_first_queues` | the latest. |
/// | `per_key_queues` | the earliest with the [key](crate::policy::Description::key) that has the lowest [rank](crate::policy::Policy::rank). A key has a queue only while it has waiters. |
/// | `first_ready_queues` | the earliest whose guarantee holds. Finding it costs O(waiters). |
/// | `crowds` | |
///
/// Logs and snapshots give the names in lower case. The constants mean something only to the
/// policies that have this layout.
#[doc(hidden)]
#[macro_export]
macro_rules! __layout {
    ($vis:vis $layout:ident { $($lines:tt)* }) => {
        $crate::__layout!(@sort ($vis $layout) [] [] [] [] [] [] $($lines)*);
    };
    // Moves the names of each line to their list. The lists are in the order of the table above.
    (@sort $head:tt [$($have:tt)*] $b:tt $c:tt $d:tt $e:tt $f:tt
        queues: $($name:ident),+; $($rest:tt)*) => {
        $crate::__layout!(@sort $head [$($have)* $($name)+] $b $c $d $e $f $($rest)*);
    };
    (@sort $head:tt $a:tt [$($have:tt)*] $c:tt $d:tt $e:tt $f:tt
        priority_queues: $($name:ident),+; $($rest:tt)*) => {
        $crate::__layout!(@sort $head $a [$($have)* $($name)+] $c $d $e $f $($rest)*);
    };
    (@sort $head:tt $a:tt $b:tt [$($have:tt)*] $d:tt $e:tt $f:tt
        newest_first_queues: $($name:ident),+; $($rest:tt)*) => {
        $crate::__layout!(@sort $head $a $b [$($have)* $($name)+] $d $e $f $($rest)*);
    };
    (@sort $head:tt $a:tt $b:tt $c:tt [$($have:tt)*] $e:tt $f:tt
        per_key_queues: $($name:ident),+; $($rest:tt)*) => {
        $crate::__layout!(@sort $head $a $b $c [$($have)* $($name)+] $e $f $($rest)*);
    };
    (@sort $head:tt $a:tt $b:tt $c:tt $d:tt [$($have:tt)*] $f:tt
        first_ready_queues: $($name:ident),+; $($rest:tt)*) => {
        $crate::__layout!(@sort $head $a $b $c $d [$($have)* $($name)+] $f $($rest)*);
    };
    (@sort $head:tt $a:tt $b:tt $c:tt $d:tt $e:tt [$($have:tt)*]
        crowds: $($name:ident),+; $($rest:tt)*) => {
        $crate::__layout!(@sort $head $a $b $c $d $e [$($have)* $($name)+] $($rest)*);
    };
    (@sort ($vis:vis $layout:ident) [$($fifo:ident)*] [$($ranked:ident)*] [$($newest:ident)*]
        [$($keyed:ident)*] [$($ready:ident)*] [$($crowd:ident)*]) => {
        $crate::__layout!(@number $vis, Queue, queue, [
            $($fifo)* $($ranked)* $($newest)* $($keyed)* $($ready)*
        ]);
        $crate::__layout!(@number $vis, Crowd, crowd, [$($crowd)*]);
        $vis const $layout: $crate::policy::Layout = $crate::plumbing::layout(
            const { &[
                $(($crate::__layout!(@name $fifo), $crate::policy::Discipline::Fifo),)*
                $(($crate::__layout!(@name $ranked), $crate::policy::Discipline::Priority),)*
                $(($crate::__layout!(@name $newest), $crate::policy::Discipline::NewestFirst),)*
                $(($crate::__layout!(@name $keyed), $crate::policy::Discipline::PerKey),)*
                $(($crate::__layout!(@name $ready), $crate::policy::Discipline::FirstReady),)*
            ] },
            const { &[$($crate::__layout!(@name $crowd),)*] },
        );
    };
    (@sort $head:tt $a:tt $b:tt $c:tt $d:tt $e:tt $f:tt $first:tt $($rest:tt)*) => {
        ::core::compile_error!(::core::concat!(
            "`layout!` cannot read the line that begins with `", ::core::stringify!($first),
            "`. A line is `KIND: NAME, NAME;`, where KIND is `queues`, `priority_queues`, ",
            "`newest_first_queues`, `per_key_queues`, `first_ready_queues` or `crowds`",
        ));
    };
    (@number $vis:vis, $type:ident, $new:ident, [$($name:ident)*]) => {
        $crate::__layout!(@each $vis, $type, $new, [$($name)*] $($name)*);
    };
    (@each $vis:vis, $type:ident, $new:ident, $all:tt $($name:ident)*) => {
        $($vis const $name: $crate::policy::$type =
            $crate::plumbing::$new($crate::__layout!(@index $all $name));)*
    };
    (@index [$($all:ident)*] $name:ident) => {{
        #[allow(dead_code, non_camel_case_types, clippy::upper_case_acronyms)]
        enum Index { $($all),* }
        Index::$name as u16
    }};
    (@name $name:ident) => {{
        const UPPER: &str = ::core::stringify!($name);
        const LOWER: [u8; UPPER.len()] = $crate::plumbing::lowercase(UPPER);
        match ::core::str::from_utf8(&LOWER) {
            ::core::result::Result::Ok(name) => name,
            ::core::result::Result::Err(_) => UPPER,
        }
    }};
}
