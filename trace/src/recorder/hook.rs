//! The panic hook, which gets the events before a panic into the log.

use std::panic::{self, PanicHookInfo};

use super::{Occasion, Sink, is_scribe};

pub(super) fn install(sink: Sink) {
    let earlier = panic::take_hook();
    panic::set_hook(Box::new(move |panic| {
        // A scribe would wait for itself.
        if sink.is_open() && !is_scribe() {
            let dying = sink.compact().filter(|_| cfg!(panic = "abort"));
            if dying.is_none_or(|spool| spool.save(Occasion::Panic, reason(panic)).is_err()) {
                let _ = sink.control().flush();
            }
        }
        earlier(panic);
    }));
}

fn reason(panic: &PanicHookInfo<'_>) -> String {
    let place = panic.location().map(|place| format!(" at {place}")).unwrap_or_default();
    format!("a panic{place}: {}", panic.payload_as_str().unwrap_or("it has no message"))
}
