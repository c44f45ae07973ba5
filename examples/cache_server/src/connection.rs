//! The actor of one connection. Its requests are read beside it, so that it can pass messages on meanwhile.

use std::collections::BTreeSet;
use std::future::ready;
use std::mem;
use std::sync::Arc;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use frontdesk::guard::OwnedPass;
use frontdesk::net::{OwnedReadHalf, OwnedWriteHalf, TcpStream};
use frontdesk::policies::Exclusion;
use frontdesk::{Address, BoxError, Context, Serializer, System, actor};
use futures_util::{StreamExt, stream};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::resp::{self, Reply, Request};
use crate::store::{Command, StoreMethods, StoreProtocol};

/// How many messages a subscriber may be behind. With the next, that bounds what it holds to 64 MiB.
pub(crate) const MAX_BEHIND: usize = 4096;
/// The most bytes of a message, and of a channel's name.
const MAX_MESSAGE: usize = 16 << 10;
const MAX_NAME: usize = 256;
const MAX_CHANNELS: usize = 1024;
const TOO_LONG: &str = "ERR a channel's name has at most 256 bytes, and a message 16 KiB";
/// It reads this much at once, and writes once it has as much.
const BUFFER: usize = 16 << 10;

pub(crate) struct Connection {
    reader: Option<OwnedReadHalf>,
    writer: OwnedWriteHalf,
    unwritten: Vec<u8>,
    store: Address<StoreProtocol>,
    channels: BTreeSet<Bytes>,
    allows_debug: bool,
    _place: OwnedPass<Exclusion>,
}

#[actor(pub(crate))]
impl Connection {
    #[on_start]
    fn listen(&mut self, cx: &Context<Self>) {
        let reader = self.reader.take().expect("it is never restarted");
        // Unlike a piped future, a stream does not hold up a drain.
        let errors = stream::once(read(reader, cx.address())).filter_map(ready);
        cx.attach(errors, |error| HangUp { error });
    }

    /// Says whether to go on. The store gets the commands that stand together as one message.
    async fn answer(&mut self, requests: Vec<Request>, cx: &Context<Self>) -> bool {
        let answer = async {
            let mut commands = Vec::new();
            for request in requests {
                let Some((name, arguments)) = request.split_first() else { continue };
                let name = name.to_ascii_uppercase();
                match command(&name, arguments, self.allows_debug)
                    .filter(|_| self.channels.is_empty())
                {
                    Some(command) => commands.push(command),
                    None => {
                        self.execute(mem::take(&mut commands)).await?;
                        self.answer_other(&name, arguments, cx).await?;
                    }
                }
            }
            self.execute(commands).await?;
            self.flush().await
        };
        answer.await.is_ok()
    }

    async fn deliver(&mut self, channel: Bytes, message: Bytes, cx: &Context<Self>) {
        Reply::Array(["message".into(), channel, message].map(Reply::text).into())
            .write(&mut self.unwritten);
        if self.flush().await.is_err() {
            cx.finish();
        }
    }

    /// Any error comes first, and then the end.
    async fn hang_up(&mut self, error: Option<&'static str>, cx: &Context<Self>) {
        let Some(error) = error else { return cx.finish() };
        Reply::Error(error).write(&mut self.unwritten);
        let _ = self.flush().await;
    }
}

impl Connection {
    pub(crate) fn new(
        stream: TcpStream,
        store: Address<StoreProtocol>,
        allows_debug: bool,
        _place: OwnedPass<Exclusion>,
    ) -> Connection {
        let ((reader, writer), (unwritten, channels)) = (stream.into_split(), Default::default());
        Connection {
            reader: Some(reader),
            writer,
            unwritten,
            store,
            channels,
            allows_debug,
            _place,
        }
    }

    async fn execute(&mut self, commands: Vec<Command>) -> Result<(), BoxError> {
        if !commands.is_empty() {
            for reply in self.store.execute(commands).await? {
                self.reply(reply).await?;
            }
        }
        Ok(())
    }

    async fn answer_other(
        &mut self,
        name: &[u8],
        arguments: &[Bytes],
        cx: &Context<Self>,
    ) -> Result<(), BoxError> {
        let is_long = |channel: &Bytes| channel.len() > MAX_NAME;
        let reply = match (name, arguments) {
            (b"SUBSCRIBE", _) if arguments.iter().any(is_long) => Reply::Error(TOO_LONG),
            (b"PUBLISH", [channel, message]) if is_long(channel) || message.len() > MAX_MESSAGE => {
                Reply::Error(TOO_LONG)
            }
            (b"SUBSCRIBE", [_, ..]) if self.channels.len() + arguments.len() <= MAX_CHANNELS => {
                for channel in arguments {
                    if self.channels.insert(channel.clone()) {
                        self.store.subscribe(channel.clone(), cx.address().narrow()).await?;
                    }
                    let count = Reply::Integer(self.channels.len() as i64);
                    self.reply(Reply::Array(vec![
                        Reply::text("subscribe"),
                        Reply::text(channel.clone()),
                        count,
                    ]))
                    .await?;
                }
                return Ok(());
            }
            (b"SUBSCRIBE", [_, ..]) => Reply::Error("ERR a connection has at most 1,024 channels"),
            (b"PING", []) if !self.channels.is_empty() => {
                Reply::Array(["pong", ""].map(Reply::text).into())
            }
            _ if !self.channels.is_empty() => {
                Reply::Error("ERR a subscriber may only SUBSCRIBE and PING")
            }
            (b"PING", []) => Reply::Status("PONG"),
            (b"PING", [text]) => Reply::text(text.clone()),
            (b"PUBLISH", [channel, message]) => {
                Reply::Integer(self.store.publish(channel.clone(), message.clone()).await? as i64)
            }
            (b"DEBUG", [word]) if self.allows_debug && word.eq_ignore_ascii_case(b"DEADLOCK") => {
                plant_deadlock(cx.system());
                Reply::Status("OK")
            }
            (b"PING" | b"GET" | b"SET" | b"DEL" | b"INCR" | b"SUBSCRIBE" | b"PUBLISH", _) => {
                Reply::Error("ERR wrong arguments for this command")
            }
            _ => Reply::Error("ERR unknown command"),
        };
        self.reply(reply).await
    }

    async fn reply(&mut self, reply: Reply) -> Result<(), BoxError> {
        reply.write(&mut self.unwritten);
        if self.unwritten.len() < BUFFER { Ok(()) } else { self.flush().await }
    }

    async fn flush(&mut self) -> Result<(), BoxError> {
        self.writer.write_all(&self.unwritten).await?;
        self.unwritten.clear();
        self.unwritten.shrink_to(2 * BUFFER);
        Ok(())
    }
}

/// The next requests are read only once the last have been answered, so a client that takes no replies is not read.
async fn read(
    mut reader: OwnedReadHalf,
    connection: Address<ConnectionProtocol>,
) -> Option<&'static str> {
    let mut buffer = BytesMut::new();
    loop {
        buffer.reserve(BUFFER);
        let Ok(1..) = reader.read_buf(&mut buffer).await else { return None };
        let mut requests = Vec::new();
        let error = loop {
            match resp::take_request(&mut buffer) {
                Ok(Some(request)) => requests.push(request),
                other => break other.err(),
            }
        };
        let goes_on = requests.is_empty() || matches!(connection.answer(requests).await, Ok(true));
        if error.is_some() || !goes_on {
            return error;
        }
    }
}

fn command(name: &[u8], arguments: &[Bytes], allows_debug: bool) -> Option<Command> {
    Some(match (name, arguments) {
        (b"GET", [key]) => Command::Get(key.clone()),
        (b"SET", [key, value]) => Command::Set(key.clone(), value.clone(), None),
        (b"SET", [key, value, unit, count]) => {
            let (_, millis) = [("EX", 1000), ("PX", 1)]
                .into_iter()
                .find(|it| unit.eq_ignore_ascii_case(it.0.as_bytes()))?;
            let lasts =
                resp::number::<u64>(count)?.checked_mul(millis).filter(|&lasts| lasts > 0)?;
            Command::Set(key.clone(), value.clone(), Some(lasts))
        }
        (b"DEL", [_, ..]) => Command::Del(arguments.into()),
        (b"INCR", [key]) => Command::Incr(key.clone()),
        (b"DEBUG", [word]) if allows_debug && word.eq_ignore_ascii_case(b"PANIC") => Command::Panic,
        _ => return None,
    })
}

/// Two tasks take two locks in opposite orders, for `frontdesk top` to find.
fn plant_deadlock(system: &System) {
    let locks = Arc::new(["left", "right"].map(|name| Serializer::bare(name, Exclusion::new())));
    for first in 0..2 {
        let (locks, pause) = (locks.clone(), system.clone());
        system.spawn_task(async move {
            let _held = locks[first].pass(()).await?;
            pause.sleep(Duration::from_millis(10)).await;
            locks[1 - first].pass(()).await.map(drop)
        });
    }
}
