//! A way to a port of 127.0.0.1 that can be slow, or fall silent with neither end told.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::time::{self, Duration};

pub(crate) struct Cable {
    pub(crate) url: String,
    state: watch::Sender<State>,
}

#[derive(Clone, Copy, Default)]
struct State {
    /// With 0 it leads nowhere.
    port: u16,
    is_cut: bool,
    /// Connections of an earlier one are silent for good.
    generation: u32,
    bytes_per_second: Option<f64>,
}

impl Cable {
    pub(crate) async fn to(port: u16) -> Cable {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = listener.local_addr().unwrap().to_string();
        let (state, changes) = watch::channel(State { port, ..State::default() });
        tokio::spawn(async move {
            while let Ok((near, _)) = listener.accept().await {
                tokio::spawn(connect(near, changes.clone()));
            }
        });
        Cable { url, state }
    }

    /// What is sent meanwhile comes once it is mended.
    pub(crate) fn cut(&self, is_cut: bool) {
        self.state.send_modify(|state| state.is_cut = is_cut);
    }

    /// Loses all that its connections carry from now on, as a router does that has forgotten them. New ones work.
    pub(crate) fn forget(&self) {
        self.state.send_modify(|state| state.generation += 1);
    }

    pub(crate) fn limit(&self, bytes_per_second: f64) {
        self.state.send_modify(|state| state.bytes_per_second = Some(bytes_per_second));
    }

    /// For new connections.
    pub(crate) fn lead_to(&self, port: u16) {
        self.state.send_modify(|state| state.port = port);
    }
}

async fn connect(near: TcpStream, mut changes: watch::Receiver<State>) {
    let Ok(state) = changes.wait_for(|state| !state.is_cut).await.map(|state| *state) else {
        return;
    };
    if state.port != 0
        && let Ok(far) = TcpStream::connect(("127.0.0.1", state.port)).await
    {
        let _ = (near.set_nodelay(true), far.set_nodelay(true));
        let ((from_near, to_near), (from_far, to_far)) = (near.into_split(), far.into_split());
        let carry = |from, to| carry(from, to, changes.clone(), state.generation);
        tokio::join!(carry(from_near, to_far), carry(from_far, to_near));
    }
}

async fn carry(
    mut from: OwnedReadHalf,
    mut to: OwnedWriteHalf,
    mut changes: watch::Receiver<State>,
    generation: u32,
) {
    let mut buffer = vec![0; 64 << 10];
    loop {
        let count = from.read(&mut buffer).await.unwrap_or(0);
        let is_open = |state: &State| !state.is_cut && state.generation == generation;
        let Ok(state) = changes.wait_for(is_open).await.map(|state| *state) else {
            return std::future::pending().await;
        };
        if count == 0 || to.write_all(&buffer[..count]).await.is_err() {
            return;
        }
        if let Some(rate) = state.bytes_per_second {
            time::sleep(Duration::from_secs_f64(count as f64 / rate)).await;
        }
    }
}
