//! The wrapper that makes an input of any stream.

use std::io::{self, ErrorKind, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll};

use frontdesk_trace::Name;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::Tape;
use crate::System;
use crate::activity::mint;
use crate::util::impl_debug;

/// A stream, such as one of TLS or a Unix socket, whose reads and writes are events of the system that opened it.
///
/// What is read goes into the log, though not to any other `tracing` subscriber. Only the system's own actors and tasks
/// are recorded, so do not hand it to `tokio::spawn`.
///
/// # Examples
///
/// ```
/// # #[cfg(unix)]
/// async fn connect() -> std::io::Result<impl tokio::io::AsyncRead + tokio::io::AsyncWrite> {
///     frontdesk::net::Recorded::open("database", tokio::net::UnixStream::connect("/run/database")).await
/// }
/// ```
pub struct Recorded<S> {
    /// `None` in a replay.
    pub(super) inner: Option<S>,
    /// `None` if nobody can ever listen.
    pub(super) tape: Option<Box<Tape>>,
}

/// Awaits `future` as an input of the running system. Only the second part of its output is recorded, and a replay has
/// only that.
pub(super) fn input<S, T: Serialize + DeserializeOwned>(
    name: Name,
    future: impl Future<Output = io::Result<(S, T)>>,
) -> impl Future<Output = io::Result<(Recorded<S>, T)>> {
    let id = mint();
    async move {
        let system = System::current().filter(|it| it.tracer().has_subscriber() || it.is_strict());
        let mut inner = None;
        let open = async {
            let (opened, detail) = future.await?;
            inner = Some(opened);
            Ok(detail)
        };
        let detail = match &system {
            // An activity may wait for several at once.
            Some(system) => system.io(format!("{name} {id}"), open).await?,
            None => open.await?,
        };
        Ok((Recorded { inner, tape: system.map(|system| Tape::new(system, id)) }, detail))
    }
}

/// What a replay's stream says to code that is no part of the system.
pub(super) fn absent() -> io::Error {
    io::Error::new(ErrorKind::NotConnected, "a replay opens no socket")
}

impl<S> Recorded<S> {
    /// Awaits `stream` as an [input](System::io) with this name. A replay never polls it.
    ///
    /// # Errors
    ///
    /// That of `stream`.
    ///
    /// # Cancel safety
    ///
    /// That of `stream`.
    pub fn open(
        name: impl Into<Name>,
        stream: impl IntoFuture<Output = io::Result<S>>,
    ) -> impl Future<Output = io::Result<Recorded<S>>> {
        let open = input(name.into(), async { Ok((stream.await?, ())) });
        async { Ok(open.await?.0) }
    }

    /// Makes another stream of this one, as a TLS handshake does. That is left out of the log and of a replay, and from
    /// then on it is the new stream's bytes that are recorded.
    ///
    /// # Errors
    ///
    /// That of `upgrade`.
    ///
    /// # Cancel safety
    ///
    /// The stream is dropped with the future.
    pub fn upgrade<T, F: Future<Output = io::Result<T>>>(
        self,
        upgrade: impl FnOnce(S) -> F,
    ) -> impl Future<Output = io::Result<Recorded<T>>> {
        Recorded::open("upgrade", async { upgrade(self.inner.ok_or_else(absent)?).await })
    }

    /// Uses the stream itself, as for an option of its socket. The outcome is recorded, and a replay leaves `look` out.
    ///
    /// # Errors
    ///
    /// That of `look`.
    pub fn sample<T: Serialize + DeserializeOwned>(
        &self,
        name: impl Into<Name>,
        look: impl FnOnce(&S) -> io::Result<T>,
    ) -> io::Result<T> {
        let look = || look(self.inner.as_ref().ok_or_else(absent)?);
        match &self.tape {
            Some(tape) => tape.system.sample_io(name, look),
            None => look(),
        }
    }
}

impl<S: Unpin> Recorded<S> {
    /// Its tape, if that has anything to do, and the stream.
    #[inline]
    fn parts(self: Pin<&mut Self>) -> (Option<&mut Tape>, io::Result<Pin<&mut S>>) {
        let Recorded { inner, tape } = self.get_mut();
        let tape = tape.as_deref_mut().filter(|tape| tape.is_needed());
        (tape, inner.as_mut().map(Pin::new).ok_or_else(|| ErrorKind::NotConnected.into()))
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Recorded<S> {
    #[inline]
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        match self.parts() {
            (Some(tape), inner) => tape.read(cx, buffer, |cx, buffer| inner?.poll_read(cx, buffer)),
            (None, inner) => inner?.poll_read(cx, buffer),
        }
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for Recorded<S> {
    #[inline]
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        match self.parts() {
            (Some(tape), inner) => {
                tape.write(cx, &[IoSlice::new(bytes)], |cx| inner?.poll_write(cx, bytes))
            }
            (None, inner) => inner?.poll_write(cx, bytes),
        }
    }

    #[inline]
    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        match self.parts() {
            (Some(tape), inner) => {
                tape.write(cx, slices, |cx| inner?.poll_write_vectored(cx, slices))
            }
            (None, inner) => inner?.poll_write_vectored(cx, slices),
        }
    }

    /// A replay has no stream to ask, and has to say the same.
    fn is_write_vectored(&self) -> bool {
        self.tape.is_some() || self.inner.as_ref().is_some_and(S::is_write_vectored)
    }

    #[inline]
    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        match self.parts() {
            (Some(tape), inner) => tape.flush(cx, |cx| inner?.poll_flush(cx)),
            (None, inner) => inner?.poll_flush(cx),
        }
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        match self.parts() {
            (Some(tape), inner) => tape.shut_down(cx, |cx| inner?.poll_shutdown(cx)),
            (None, inner) => inner?.poll_shutdown(cx),
        }
    }
}

impl_debug!([S] Recorded<S>, |it| { is_replayed: it.inner.is_none(), .. });
