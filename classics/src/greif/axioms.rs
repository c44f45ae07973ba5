//! The files in `classics/specs`, for programs that check their own runs.

use frontdesk::log::Spec;

macro_rules! axioms {
    ($($(#[$doc:meta])* $name:ident = $file:literal,)*) => {
        /// One of the thesis's specifications. Each is also a file in `classics/specs`, for
        /// `frontdesk check --spec`.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Axioms {
            $(
                $(#[$doc])*
                #[doc = concat!("\n\nThe file is `", $file, "`.")]
                $name,
            )*
        }

        impl Axioms {
            /// Its rules.
            pub fn spec(self) -> Spec {
                let text = match self {
                    $(Axioms::$name => include_str!(concat!("../../specs/", $file)),)*
                };
                Spec::parse(text).expect("the tests parse every file")
            }
        }
    };
}

axioms! {
    /// 3.2: a [`Cell`](super::Cell) gives what was stored last.
    Cell = "cell.spec",
    /// 4.2: a [protected](super::data_base::protected) data base serves all, in turn.
    ProtectedDataBase = "protected-data-base.spec",
    /// 5.1: a read finds the last write of its record.
    ReliableDataBase = "reliable-data-base.spec",
    /// 7.1 and 7.3: what holds of both kinds of [`Semaphore`](super::Semaphore).
    Semaphore = "semaphore.spec",
    /// 7.1: what holds of the fair one besides.
    FairSemaphore = "fair-semaphore.spec",
    /// A.4: a [`Monitor`](super::Monitor) and its conditions.
    Monitor = "monitor.spec",
    /// 4.1: the operations of a [program](super::programs) do not overlap.
    MutualExclusion = "mutual-exclusion.spec",
    /// 5.2: a write overlaps no other operation.
    ReadersWriters = "readers-writers.spec",
    /// 5.2: no read gets in between a write's announcement and its end.
    WriterPriority = "writer-priority.spec",
    /// 5.2: writes go in the order of their announcements, and every operation is served.
    Service = "service.spec",
    /// 8.1: a read that arrives after a write's announcement waits for it.
    Announcement = "announcement.spec",
    /// 8.3: a read that arrives after a write waits for it.
    NoLaterReader = "no-later-reader.spec",
}
