//! tokio's TCP types, recorded.

use std::io;
use std::net::SocketAddr;

use tokio::net::{self, ToSocketAddrs};

use super::Recorded;
use super::stream::{absent, input};

/// Like tokio's. For other options, [`open`](Recorded::open) one from a `TcpSocket`.
pub type TcpListener = Recorded<net::TcpListener>;
/// Like tokio's. Its other options can be had through [`sample`](Recorded::sample).
pub type TcpStream = Recorded<net::TcpStream>;
/// See [`TcpStream::into_split`].
pub type OwnedReadHalf = Recorded<net::tcp::OwnedReadHalf>;
/// See [`TcpStream::into_split`].
pub type OwnedWriteHalf = Recorded<net::tcp::OwnedWriteHalf>;

impl TcpListener {
    /// Listens at `address`.
    ///
    /// # Cancel safety
    ///
    /// Nothing is lost if it is dropped.
    pub fn bind(address: impl ToSocketAddrs) -> impl Future<Output = io::Result<TcpListener>> {
        Recorded::open("bind", net::TcpListener::bind(address))
    }

    /// Waits for a connection, and gives the address of its other end too.
    ///
    /// # Cancel safety
    ///
    /// No connection is lost if it is dropped.
    pub fn accept(&self) -> impl Future<Output = io::Result<(TcpStream, SocketAddr)>> {
        input("accept".into(), async { self.inner.as_ref().ok_or_else(absent)?.accept().await })
    }

    /// Where it listens.
    pub fn local_addr(&self) -> io::Result<SocketAddr> {
        self.sample("local-addr", net::TcpListener::local_addr)
    }
}

impl TcpStream {
    /// Connects to `address`.
    ///
    /// # Cancel safety
    ///
    /// A connection that it has made is closed if it is dropped.
    pub fn connect(address: impl ToSocketAddrs) -> impl Future<Output = io::Result<TcpStream>> {
        Recorded::open("connect", net::TcpStream::connect(address))
    }

    /// The address of this end.
    pub fn local_addr(&self) -> io::Result<SocketAddr> {
        self.sample("local-addr", net::TcpStream::local_addr)
    }

    /// The address of the other end.
    pub fn peer_addr(&self) -> io::Result<SocketAddr> {
        self.sample("peer-addr", net::TcpStream::peer_addr)
    }

    /// Whether `TCP_NODELAY` is set.
    pub fn nodelay(&self) -> io::Result<bool> {
        self.sample("nodelay", net::TcpStream::nodelay)
    }

    /// Sets `TCP_NODELAY`, with which small writes are sent at once.
    pub fn set_nodelay(&self, nodelay: bool) -> io::Result<()> {
        self.sample("set-nodelay", |stream| stream.set_nodelay(nodelay))
    }

    /// Halves that different tasks can use. To drop the second shuts its direction down.
    pub fn into_split(self) -> (OwnedReadHalf, OwnedWriteHalf) {
        let (read, write) = self.inner.map(net::TcpStream::into_split).unzip();
        let other = self.tape.as_ref().map(|tape| tape.for_other_half());
        (Recorded { inner: read, tape: self.tape }, Recorded { inner: write, tape: other })
    }
}
