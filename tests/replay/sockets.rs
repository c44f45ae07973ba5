//! Streams whose reads are inputs, and whose writes are compared.

use std::io::{self, ErrorKind, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use frontdesk::log::Log;
use frontdesk::net::{Recorded, TcpListener, TcpStream};
use frontdesk::{Recorder, Replay, System, join};
use futures_util::FutureExt;
use tokio::io::{AsyncReadExt, AsyncWrite, AsyncWriteExt, BufWriter, DuplexStream, duplex};
use tokio::runtime::{Builder, Runtime};
use tracing_subscriber::prelude::*;

use crate::stage::{paused, record, replay};
use crate::support::log::Buffer;

fn with_io() -> Runtime {
    Builder::new_multi_thread().worker_threads(2).enable_all().build().unwrap()
}

/// Every byte, and more of them than one event or a socket's buffer holds.
fn payload() -> Vec<u8> {
    (0..300_000_u32).map(|count| (count % 257) as u8).collect()
}

/// A server that sends back what it gets, plus `shift`, and its client.
async fn echo(system: &System, shift: u8) -> io::Result<(Vec<u8>, String)> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let client = TcpStream::connect(listener.local_addr()?).await?;
    let (mut server, peer) = listener.accept().await?;
    assert_eq!((peer, server.peer_addr()?), (client.local_addr()?, peer));
    server.set_nodelay(true)?;
    assert!(server.nodelay()?);
    let server = system.spawn_task(async move {
        let mut buffer = vec![0; 50_000];
        while let length @ 1.. = server.read(&mut buffer).await? {
            buffer.iter_mut().for_each(|byte| *byte = byte.wrapping_add(shift));
            server.write_all(&buffer[..length]).await?;
        }
        io::Result::Ok(())
    });
    let ((mut reader, mut writer), mut echoed) = (client.into_split(), Vec::new());
    let write = async {
        writer.write_all(&payload()).await?;
        writer.shutdown().await
    };
    let (written, read) = join(write, reader.read_to_end(&mut echoed)).await;
    written.and(read).and(server.await.unwrap())?;
    Ok((echoed, peer.to_string()))
}

#[test]
fn tcp_replays_with_no_socket_and_another_answer_diverges() {
    let (live, log) = record(with_io(), async |system| echo(system, 0).await.unwrap());
    assert!(live.0 == payload());
    // This runtime has no I/O, so it would panic at a socket.
    let replayed = replay(&log, async |system| echo(system, 0).await.unwrap()).unwrap();
    assert!(replayed.cut.is_none() && replayed.output == Some(live));

    let divergence = replay(&log, async |system| echo(system, 1).await).unwrap_err();
    assert!(divergence.happened.contains("op=write"), "{divergence}");
    assert!(divergence.who().unwrap().starts_with("the task from tests/replay/sockets.rs:"));
}

#[test]
fn it_works_outside_a_system_and_with_no_recorder() {
    let system = System::new("plain");
    let runtime = with_io();
    assert!(runtime.block_on(system.run(echo(&system, 0))).unwrap().0 == payload());
    assert!(runtime.block_on(echo(&system, 0)).unwrap().0 == payload());
}

#[test]
fn errors_come_back_with_their_kinds_and_codes() {
    let main = async |_: &System| {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        let in_use = TcpListener::bind(address).await.unwrap_err();
        let mut client = TcpStream::connect(address).await.unwrap();
        client.write_all(b"unread").await.unwrap();
        let (mut server, _) = listener.accept().await.unwrap();
        server.read_u8().await.unwrap();
        // To close with bytes unread resets the connection.
        drop(server);
        let errors =
            [in_use, client.read_u8().await.unwrap_err(), client.write(b"x").await.unwrap_err()];
        errors.map(|error| (error.kind(), error.raw_os_error(), error.to_string()))
    };
    let (live, log) = record(with_io(), main);
    let kinds = [ErrorKind::AddrInUse, ErrorKind::ConnectionReset, ErrorKind::BrokenPipe];
    assert_eq!(live.each_ref().map(|error| error.0), kinds);
    assert_eq!(replay(&log, main).unwrap().output, Some(live));
}

/// A stream of four bytes' room, whose far end is not the system's. That sends `words` a while apart, and reads slowly.
async fn far_end(words: &'static [&'static str]) -> Recorded<DuplexStream> {
    let open = async {
        let (near, far) = duplex(4);
        let (mut reader, mut writer) = tokio::io::split(far);
        let pause = || tokio::time::sleep(Duration::from_millis(10));
        tokio::spawn(async move {
            for word in words {
                writer.write_all(word.as_bytes()).await.unwrap();
                pause().await;
            }
            writer.shutdown().await
        });
        tokio::spawn(async move {
            while reader.read_u8().await.is_ok() {
                pause().await;
            }
        });
        Ok(near)
    };
    Recorded::open("far end", open).await.unwrap()
}

#[test]
fn what_was_ready_is_ready_and_what_had_to_wait_waits_through_any_wrapper() {
    let main = async |_: &System| {
        let stream = far_end(&["abc", "d", "efgh"]).await;
        let mut stream = stream.upgrade(async |inner| Ok(BufWriter::new(inner))).await.unwrap();
        let mut seen = String::new();
        loop {
            let byte = match stream.read_u8().now_or_never() {
                Some(byte) => byte,
                None => {
                    seen.push('|');
                    let slices = [IoSlice::new(seen.as_bytes()), IoSlice::new(b"!")];
                    assert_eq!(stream.write_vectored(&slices).await.unwrap(), seen.len() + 1);
                    seen.extend(stream.flush().now_or_never().is_none().then_some('~'));
                    stream.flush().await.unwrap();
                    stream.read_u8().await
                }
            };
            let Ok(byte) = byte else { return seen };
            seen.push(byte.into());
        }
    };
    let (live, log) = record(paused(), main);
    assert_eq!(live, "|abc|~defg|~h");
    assert_eq!(replay(&log, main).unwrap().output, Some(live));
}

#[test]
fn a_replay_may_read_with_a_smaller_buffer_and_may_not_write_less_or_more() {
    let main = async |room: usize, answer: &[u8]| {
        let (mut stream, mut buffer) = (far_end(&["abcd"]).await, [0; 4]);
        for part in buffer.chunks_mut(room) {
            stream.read_exact(part).await.unwrap();
        }
        stream.write_all(answer).await.unwrap();
        buffer
    };
    let (_, log) = record(paused(), async |_| main(4, b"ok").await);
    assert_eq!(replay(&log, async |_| main(3, b"ok").await).unwrap().output, Some(*b"abcd"));
    assert!(replay(&log, async |_| main(4, b"o").await).unwrap_err().happened.contains("length=1"));
    let more = replay(&log, async |_| main(4, b"okay").await).unwrap_err();
    assert!(more.happened.contains("more=true"), "{more}");
}

#[test]
fn a_connection_comes_to_the_listener_that_it_came_to() {
    let main = async |_: &System| {
        let bind = async || TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (public, admin) = (bind().await, bind().await);
        let _client = TcpStream::connect(admin.local_addr().unwrap()).await.unwrap();
        tokio::select! {
            biased;
            _ = public.accept() => "public",
            _ = admin.accept() => "admin",
        }
    };
    let (_, log) = record(with_io(), main);
    assert_eq!(replay(&log, main).unwrap().output, Some("admin"));
}

/// Its second flush fails.
struct FillingUp(u8);

impl AsyncWrite for FillingUp {
    fn poll_write(
        self: Pin<&mut Self>,
        _: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(mut self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.0 += 1;
        Poll::Ready(if self.0 == 2 { Err(ErrorKind::StorageFull.into()) } else { Ok(()) })
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_flush(cx)
    }
}

#[test]
fn a_flush_fails_where_it_did() {
    let main = async |_: &System| {
        let mut stream = Recorded::open("disk", async { Ok(FillingUp(0)) }).await.unwrap();
        vec![stream.flush().await.is_ok(), stream.flush().await.is_ok()]
    };
    let (_, log) = record(paused(), main);
    assert_eq!(replay(&log, main).unwrap().output, Some(vec![true, false]));
}

/// What a compact recorder has of a run, and what the stock formatter prints of it as JSON at every level.
pub(crate) fn record_and_print(main: impl AsyncFnOnce(&System)) -> (Log, String) {
    let (file, printed) = (tempfile::NamedTempFile::new().unwrap(), Buffer::default());
    let recorder = Recorder::builder().compact().create(&file).unwrap();
    let format = tracing_subscriber::fmt::layer().json().with_writer(printed.clone());
    let subscriber = tracing_subscriber::registry().with(recorder.layer()).with(format);
    tracing::subscriber::with_default(subscriber, || {
        let system = System::new("test");
        paused().block_on(system.run(main(&system)));
    });
    recorder.finish().unwrap();
    (Log::open(&file).unwrap(), printed.text())
}

#[test]
fn what_is_read_goes_to_a_recorder_and_to_no_other_subscriber() {
    let main = async |_: &System| {
        let mut stream = far_end(&["pw42"]).await;
        stream.read_u32().await.unwrap();
        stream.write_all(b"pw43").await.unwrap();
    };
    let (log, printed) = record_and_print(main);
    assert!(log.events().any(|event| event.text("data") == Some("pw42")));
    assert!(log.events().all(|event| !event.to_string().contains("pw43")));
    assert!(
        printed.contains(r#""op":"read""#) && !printed.contains("pw4") && !printed.contains("hash")
    );

    assert!(paused().block_on(Replay::new(log).unwrap().run(main)).unwrap().output.is_some());
    assert!(replay(&printed, main).unwrap_err().happened.contains("only a `Recorder`"));
}
