//! Ready-made policies. Each is written on the public API alone.
//!
//! | Policy | Who goes next | Who can starve |
//! |---|---|---|
//! | [`Exclusion`] | The earliest, while fewer than the limit are inside. | Nobody. |
//! | [`Fcfs`] | The earliest. Reads that are next to each other go together. | Nobody. |
//! | [`ReadConcurrently`] | All waiting reads and one write, by turns. | Nobody. |
//! | [`WriterPriority`] | Writes, whenever there is one. | Reads. |
//! | [`ReaderPriority`] | Reads, whenever there is one. | Writes. |
//! | [`WriterExcludesOthers`] | The earliest that can. Reads pass a waiting write. | Writes. |
//! | [`Elevator`] | The nearest track in the direction of the sweep. | Nobody. |

mod elevator;
mod exclusion;
mod fcfs;
mod read_concurrently;
mod reader_priority;
mod writer_excludes_others;
mod writer_priority;

pub use elevator::{Elevator, Track};
pub use exclusion::Exclusion;
pub use fcfs::Fcfs;
pub use read_concurrently::ReadConcurrently;
pub use reader_priority::ReaderPriority;
pub use writer_excludes_others::WriterExcludesOthers;
pub use writer_priority::WriterPriority;
