//! TCP, and any other stream of bytes, as inputs of a system. This module needs the `net` feature.
//!
//! [`TcpListener`] and [`TcpStream`] have tokio's method names, and codecs and hyper work on them. While their system is
//! recorded, **all that is read from them is in the log**. Of what is written, only the length and a hash are. A replay
//! opens no socket: it gives back what was read, and diverges if anything else is written.
//!
//! ```
//! use frontdesk::log::Recording;
//! use frontdesk::net::{TcpListener, TcpStream};
//! use frontdesk::{Replay, System};
//! use tokio::io::{AsyncReadExt, AsyncWriteExt};
//!
//! async fn greet(_: &System) -> std::io::Result<String> {
//!     let listener = TcpListener::bind("127.0.0.1:0").await?;
//!     let mut client = TcpStream::connect(listener.local_addr()?).await?;
//!     listener.accept().await?.0.write_all(b"hello").await?;
//!     let mut greeting = String::new();
//!     client.read_to_string(&mut greeting).await.map(|_| greeting)
//! }
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), frontdesk::BoxError> {
//! let recording = Recording::start();
//! let system = System::new("greeter");
//! system.run(greet(&system)).await?;
//!
//! let replayed = Replay::new(recording.finish())?.run(greet).await?;
//! assert_eq!(replayed.output.unwrap()?, "hello");
//! # Ok(()) }
//! ```

mod stream;
mod tape;
mod tcp;

pub use self::stream::Recorded;
use self::tape::Tape;
pub use self::tcp::{OwnedReadHalf, OwnedWriteHalf, TcpListener, TcpStream};
