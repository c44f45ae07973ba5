//! Under more load than can be served, beside a future that is always busy, and after a burst.

mod actors;
mod channels;
mod handlers;
mod heap;
mod keyed;
mod policies;
mod serializers;
#[path = "../support/mod.rs"]
mod support;
