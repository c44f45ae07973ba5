//! What people read in a `tracing` subscriber's output: a sentence for each event, spans, and warnings.
//!
//! None of it is in a recorder's log, and none is made unless a subscriber wants it.

mod names;
mod sentence;
mod spans;
mod warnings;

use std::fmt;

use tokio::runtime::Handle;
use tokio::time::Instant;

pub(crate) use self::names::Names;
pub(crate) use self::sentence::Sentence;
pub(crate) use self::spans::SPAN_STAND_INS;
pub use self::spans::{Stay, is_our_span};
pub(crate) use self::warnings::Limits;
pub use self::warnings::Warning;

/// The runtime's time. It may be asked as a thread ends, when tokio's own clock would panic.
pub fn now() -> Instant {
    match Handle::try_current() {
        Ok(_) => Instant::now(),
        Err(_) => std::time::Instant::now().into(),
    }
}

/// A type's name with no module paths, in its parameters either.
#[derive(Debug)]
pub struct ShortType<'a>(pub &'a str);

impl fmt::Display for ShortType<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ends_path = |letter: char| !(letter.is_alphanumeric() || "_:{}".contains(letter));
        let mut paths = self.0.split_inclusive(ends_path);
        paths.try_for_each(|path| f.write_str(path.rsplit("::").next().unwrap_or(path)))
    }
}

#[test]
fn a_short_type_keeps_its_parameters() {
    let name = "shop::main::{{closure}}::Put<alloc::string::String, (u8, &'static shop::Key)>";
    assert_eq!(ShortType(name).to_string(), "Put<String, (u8, &'static Key)>");
}
