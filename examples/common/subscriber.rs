//! Sends the events to the log, and to the terminal if `RUST_LOG` is set.

use std::io::{self, IsTerminal};
use std::path::Path;

use frontdesk::Recorder;
use tracing_subscriber::EnvFilter;
use tracing_subscriber::prelude::*;

/// A failed write is not told as it happens, since `finish` returns it too.
pub(super) fn recorder(path: &Path) -> io::Result<Recorder> {
    Recorder::builder().on_error(|_| {}).create(path)
}

/// Each layer has its own filter, so `RUST_LOG` does not thin the log.
pub(super) fn install(recorder: Option<&Recorder>) {
    let live = std::env::var_os(EnvFilter::DEFAULT_ENV).map(|_| {
        let layer = tracing_subscriber::fmt::layer()
            .with_ansi(io::stderr().is_terminal())
            .log_internal_errors(false);
        layer.with_writer(io::stderr).with_filter(EnvFilter::from_default_env())
    });
    if live.is_some() || recorder.is_some() {
        tracing_subscriber::registry().with(recorder.map(Recorder::layer)).with(live).init();
    }
}
