//! Ready-made policies. Each is written on the public API alone.
//!
//! These are the papers':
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
//!
//! These admit requests to a service:
//!
//! | Policy | Who goes next | Who can starve |
//! |---|---|---|
//! | [`WeightedLimit`] | The most urgent for its age, when its cost fits. | Nobody. |
//! | [`RateLimit`] | The most urgent, when the bucket has its tokens. | The less urgent. |
//! | [`KeyedRateLimit`] | Whoever's own bucket has its tokens. The others are refused. | Nobody waits. |
//! | [`FairShare`] | The tenant that is furthest behind its share. | Only a tenant that is paused. |
//! | [`CoDel`] | The earliest, or under overload the latest. | Nobody waits long. |
//! | [`Aimd`] | The earliest, under a limit that follows failures and delays. | Nobody. |
//! | [`CircuitBreaker`] | The earliest, unless too many have failed of late. | Nobody. |
//! | [`SingleWriter`] | Reads at once, and writes one by one beside them. | Nobody. |
//! | [`Lender`] | The most urgent, when an object is idle. | The less urgent. |
//! | [`Batching`] | A batch, when it is full or has waited. | Nobody. |
//! | [`Conditional`] | The earliest whose condition holds. | One whose condition seldom does. |
//! | [`PerKey`] | For each key, as under [`Fcfs`]. | Nobody. |

mod aimd;
mod batching;
mod circuit_breaker;
mod codel;
mod conditional;
mod demand;
mod elevator;
mod exclusion;
mod fair_share;
mod fcfs;
mod keyed_rate_limit;
mod lender;
mod packer;
mod per_key;
mod rate_limit;
mod read_concurrently;
mod reader_priority;
pub(crate) mod setting;
mod single_writer;
mod weighted_limit;
mod writer_excludes_others;
mod writer_priority;

pub use aimd::Aimd;
pub use batching::{Batch, Batching};
pub use circuit_breaker::{Circuit, CircuitBreaker};
pub use codel::CoDel;
pub use conditional::{Condition, Conditional};
pub use demand::Demand;
pub use elevator::{Elevator, Track};
pub use exclusion::{BoundedExclusion, Exclusion};
pub use fair_share::{FairShare, Tenant};
pub use fcfs::Fcfs;
pub use keyed_rate_limit::KeyedRateLimit;
pub use lender::Lender;
pub use per_key::{Keyed, PerKey};
pub use rate_limit::RateLimit;
pub use read_concurrently::ReadConcurrently;
pub use reader_priority::ReaderPriority;
pub use setting::InvalidSetting;
pub use single_writer::SingleWriter;
pub use weighted_limit::WeightedLimit;
pub use writer_excludes_others::WriterExcludesOthers;
pub use writer_priority::WriterPriority;
