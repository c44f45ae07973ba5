//! Two clients that try each command.

use std::io::{self, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

/// Which client says what, and the reply that it is to get. To say nothing is to wait a moment.
const TALK: [(usize, &str, &str); 10] = [
    (0, "PING", "+PONG"),
    (0, "SET tea green\nGET tea", "+OK\n$5\ngreen"),
    (0, "INCR cups\nINCR cups", ":1\n:2"),
    (0, "DEL tea cups milk", ":2"),
    (0, "SET kettle hot PX 50", "+OK"),
    (1, "SUBSCRIBE news", "*3\n$9\nsubscribe\n$4\nnews\n:1"),
    (0, "PUBLISH news ready", ":1"),
    (1, "", "*3\n$7\nmessage\n$4\nnews\n$5\nready"),
    (0, "GET kettle", "$-1"),
    (0, "FLY", "-ERR unknown command"),
];

/// Gives what was said.
pub(crate) fn run(server: SocketAddr) -> io::Result<String> {
    let (mut clients, mut lines) =
        ([TcpStream::connect(server)?, TcpStream::connect(server)?], Vec::new());
    for (number, says, expected) in TALK {
        let (client, expected) =
            (&mut clients[number], format!("{expected}\n").replace('\n', "\r\n"));
        match says {
            "" => std::thread::sleep(Duration::from_millis(100)),
            _ => client.write_all(format!("{says}\n").as_bytes())?,
        }
        let mut reply = vec![0; expected.len()];
        client.set_read_timeout(Some(Duration::from_secs(30)))?;
        client.read_exact(&mut reply)?;
        let reply = String::from_utf8_lossy(&reply);
        if reply != expected {
            return Err(io::Error::other(format!("{says:?} got {reply:?}, and not {expected:?}")));
        }
        let (says, reply) = (says.replace('\n', "; "), reply.trim_end().replace("\r\n", " "));
        lines.push(format!("client {}  {says:<24} {reply}", number + 1));
    }
    Ok(lines.join("\n"))
}
