//! Values from outside the system, which are recorded so that a replay can give them back.

use std::future::{pending, poll_fn};
use std::io::{self, ErrorKind};
use std::pin::pin;

use frontdesk_trace::plumbing::MAX_TEXT;
use frontdesk_trace::{Event, Name};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{System, to_exact_json, to_exact_json_of};
use crate::activity::{Activity, recorded, take_turn};
use crate::steer::Step;

/// The kinds of error that have names.
const KINDS: [ErrorKind; 38] = {
    use ErrorKind::*;
    [
        NotFound,
        PermissionDenied,
        ConnectionRefused,
        ConnectionReset,
        HostUnreachable,
        NetworkUnreachable,
        ConnectionAborted,
        NotConnected,
        AddrInUse,
        AddrNotAvailable,
        NetworkDown,
        BrokenPipe,
        AlreadyExists,
        WouldBlock,
        NotADirectory,
        IsADirectory,
        DirectoryNotEmpty,
        ReadOnlyFilesystem,
        StaleNetworkFileHandle,
        InvalidInput,
        InvalidData,
        TimedOut,
        WriteZero,
        StorageFull,
        NotSeekable,
        QuotaExceeded,
        FileTooLarge,
        ResourceBusy,
        ExecutableFileBusy,
        Deadlock,
        CrossesDevices,
        TooManyLinks,
        InvalidFilename,
        ArgumentListTooLong,
        Interrupted,
        Unsupported,
        UnexpectedEof,
        OutOfMemory,
    ]
};

/// An `io::Error` in a log: its kind, its code and its text.
type IoError = (String, Option<i32>, String);

fn describe(error: &io::Error) -> IoError {
    (format!("{:?}", error.kind()), error.raw_os_error(), error.to_string())
}

fn restore((kind, code, text): IoError) -> io::Error {
    // The others can only be had from a code.
    let unnamed = (0..256).map(|code| io::Error::from_raw_os_error(code).kind());
    let kind = KINDS
        .into_iter()
        .chain([ErrorKind::Other])
        .chain(unnamed)
        .find(|known| format!("{known:?}") == kind);
    // A code means something else on another operating system.
    let native = code.map(io::Error::from_raw_os_error).filter(|error| error.to_string() == text);
    native.unwrap_or_else(|| io::Error::new(kind.unwrap_or(ErrorKind::Other), text))
}

/// The same as text for one field.
#[cfg(feature = "net")]
pub(crate) fn error_to_text(error: &io::Error) -> String {
    let (kind, code, mut text) = describe(error);
    // JSON may take six bytes for one.
    text.truncate(text.floor_char_boundary(MAX_TEXT / 8));
    serde_json::json!([kind, code, text]).to_string()
}

#[cfg(feature = "net")]
pub(crate) fn error_from_text(text: &str) -> io::Error {
    serde_json::from_str(text).map_or_else(|_| io::Error::other(text), restore)
}

fn write_result<T: Serialize + DeserializeOwned>(
    result: &io::Result<T>,
) -> serde_json::Result<String> {
    to_exact_json_of::<Result<T, IoError>>(&result.as_ref().map_err(describe))
}

fn read_result<T>(result: Result<T, IoError>) -> io::Result<T> {
    result.map_err(restore)
}

impl System {
    /// Awaits something outside the system, such as a request to another service, and records its
    /// output as JSON. A replay gives that back and never polls `future`.
    ///
    /// So `future` must not use the system's actors or serializers, other than through a
    /// [`Door`](crate::Door).
    ///
    /// While events are wanted, the output is serialized, and a copy is deserialized to compare
    /// with it. One that does not come back the same, such as NaN or `Some(None)`, is left out of
    /// the log, and a replay ends there with an error.
    ///
    /// # Cancel safety
    ///
    /// That of `future`.
    ///
    /// # Examples
    ///
    /// ```
    /// # async fn fetch_price(_: &str) -> Result<u32, std::fmt::Error> { Ok(7) }
    /// async fn price(system: &frontdesk::System) -> Result<u32, String> {
    ///     let fetch = async { fetch_price("tea").await.map_err(|error| error.to_string()) };
    ///     system.input("price", fetch).await
    /// }
    /// ```
    pub async fn input<T: Serialize + DeserializeOwned>(
        &self,
        name: impl Into<Name>,
        future: impl IntoFuture<Output = T>,
    ) -> T {
        self.input_as(name.into(), future, to_exact_json, |value| value).await
    }

    /// Like [`input`](Self::input), for I/O. An error comes back with its kind, code and text.
    ///
    /// # Cancel safety
    ///
    /// That of `future`.
    pub async fn io<T: Serialize + DeserializeOwned>(
        &self,
        name: impl Into<Name>,
        future: impl IntoFuture<Output = io::Result<T>>,
    ) -> io::Result<T> {
        self.input_as(name.into(), future, write_result, read_result).await
    }

    async fn input_as<T, Recorded: DeserializeOwned>(
        &self,
        name: Name,
        future: impl IntoFuture<Output = T>,
        write: impl FnOnce(&T) -> serde_json::Result<String>,
        read: impl FnOnce(Recorded) -> T,
    ) -> T {
        poll_fn(take_turn).await;
        if self.step(|| Step::Input(&name)).await.is_some() {
            if let Some(value) = self.replay_input(&name, None) {
                return read(value);
            }
            return pending().await;
        }
        // It does not run in a replay, so it must take no ids from the activity.
        let (mut outside, mut future) = (Activity::outside(), pin!(future.into_future()));
        let output = poll_fn(|cx| recorded(cx, |cx| outside.enter(|| future.as_mut().poll(cx))));
        let output = output.await;
        self.record_input(&name, None, || write(&output));
        output
    }

    /// Like [`input`](Self::input), for what can be read at once, such as a setting.
    ///
    /// A replay calls `read` only if the log has no such value here, because it is cut off or the
    /// program has diverged.
    pub fn sample<T: Serialize + DeserializeOwned>(
        &self,
        name: impl Into<Name>,
        read: impl FnOnce() -> T,
    ) -> T {
        self.sample_as(name.into(), read, to_exact_json, |value| value)
    }

    /// The same for I/O.
    #[cfg(feature = "net")]
    pub(crate) fn sample_io<T: Serialize + DeserializeOwned>(
        &self,
        name: impl Into<Name>,
        read: impl FnOnce() -> io::Result<T>,
    ) -> io::Result<T> {
        self.sample_as(name.into(), read, write_result, read_result)
    }

    fn sample_as<T, Recorded: DeserializeOwned>(
        &self,
        name: Name,
        look: impl FnOnce() -> T,
        write: impl FnOnce(&T) -> serde_json::Result<String>,
        read: impl FnOnce(Recorded) -> T,
    ) -> T {
        self.replay_input(&name, Some(true)).map(read).unwrap_or_else(|| {
            let value = Activity::outside().enter(look);
            self.record_input(&name, Some(true), || write(&value));
            value
        })
    }

    /// A random number, which is not fit for secrets. It is recorded, and in a simulation it comes
    /// from the seed. For many numbers, seed a generator of your own with it.
    pub fn random(&self) -> u64 {
        self.sample("random", || {
            self.seeded().map_or_else(|| fastrand::u64(..), |seeded| seeded.lock().u64(..))
        })
    }

    /// A long value takes several events, and one that has no exact JSON is left out.
    pub(crate) fn record_input(
        &self,
        name: &Name,
        at_once: Option<bool>,
        json: impl FnOnce() -> serde_json::Result<String>,
    ) {
        if !self.tracer().is_on() {
            return;
        }
        // A replay does not run the same serde code, so that must take no ids from the activity.
        let json = match Activity::outside().enter(json) {
            Ok(json) => json,
            Err(why) => {
                let (name, refused) = (name.clone(), Some(why.to_string().into()));
                return self.note(|| Event::Input {
                    name,
                    value: None,
                    more: None,
                    at_once,
                    refused,
                });
            }
        };
        let mut rest = json.as_str();
        while !rest.is_empty() {
            let part;
            (part, rest) = rest.split_at(rest.floor_char_boundary(MAX_TEXT));
            self.note_part(name, part, !rest.is_empty(), at_once);
        }
    }

    /// The recorded value, if this is a replay and the running activity's next event has it.
    pub(crate) fn replay_input<T: DeserializeOwned>(
        &self,
        name: &Name,
        at_once: Option<bool>,
    ) -> Option<T> {
        let (mut json, mut read) = (String::new(), None);
        self.steer()?.input(name, &mut |part, more| {
            json.push_str(part);
            if !more {
                read = Some(serde_json::from_str(&json)?);
            }
            self.note_part(name, part, more, at_once);
            Ok(())
        });
        read
    }

    fn note_part(&self, name: &Name, part: &str, more: bool, at_once: Option<bool>) {
        let (value, more) = (Some(part.to_owned().into()), more.then_some(true));
        self.note(|| Event::Input { name: name.clone(), value, more, at_once, refused: None });
    }
}
