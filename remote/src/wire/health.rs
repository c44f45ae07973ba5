//! Whether this node's own connection is up, backed up or dead.
//!
//! The NATS client takes minutes to notice that its server has gone without a word. So whenever a beat has brought
//! nothing, the server is made to say something.

use std::sync::atomic::Ordering::Relaxed;

use async_nats::connection::State;
use async_nats::{Client, Subscriber};
use futures_util::FutureExt;
use tokio::task::coop::unconstrained;
use tokio::time::Instant;

use super::{BEATS, Wire};
use crate::Error;
use crate::frame::Frame;
use crate::slot::Slot;

/// After so many quiet beats, two prods have had no answer.
const DOWN: u32 = 3;
const REPLACED: u32 = 2 * BEATS;
/// With fewer bytes in a beat, nothing is queued behind them.
const BUSY: u64 = 16 << 10;
/// For how many beats in a row a connection may pass for backed up.
const MAX_BACKED_UP: u64 = 12 * BEATS as u64;

pub(super) struct Health {
    /// It has ended, and serves only to send a `PING`, which needs no permission.
    prod: Subscriber,
    bytes: u64,
    connections: u64,
    /// Beats in which nothing has come.
    quiet: u32,
    /// How many echoes have been sent, and the last that is back.
    echoes: u64,
    echoed: u64,
    down_since: Option<Instant>,
    /// When it was last down, or found to be a new connection.
    broken_at: Option<Instant>,
}

impl Health {
    pub(super) async fn new(client: &Client) -> Result<Health, Error> {
        Ok(Health {
            prod: client.subscribe(client.new_inbox()).await.or(Err(Error::Disconnected))?,
            bytes: 0,
            connections: client.statistics().connects.load(Relaxed).max(1),
            quiet: 0,
            echoes: 0,
            echoed: 0,
            down_since: None,
            broken_at: None,
        })
    }

    pub(super) fn hear_echo(&mut self, echo: u64) {
        self.echoed = self.echoed.max(echo);
    }

    fn prod(&mut self) {
        let _ = unconstrained(self.prod.drain()).now_or_never();
    }
}

impl Wire {
    pub(crate) fn is_connected(&self) -> bool {
        self.client.connection_state() == State::Connected
    }

    /// How many bytes have come from a server.
    pub(super) fn bytes_heard(&self) -> u64 {
        self.client.statistics().in_bytes.load(Relaxed)
    }

    /// How many connections it has had.
    pub(super) fn connections(&self) -> u64 {
        self.client.statistics().connects.load(Relaxed)
    }

    /// Has the server say something.
    pub(super) fn prod(&self) {
        self.health.lock().prod();
    }

    /// Since when it has been down, as of the last beat, unless it is back.
    pub(super) fn down_since(&self) -> Option<Instant> {
        let health = self.health.lock();
        health.down_since.filter(|_| self.bytes_heard() == health.bytes)
    }

    /// Whether it has been broken within the patience, so that other nodes may not be back yet.
    pub(super) fn was_broken_lately(&self) -> bool {
        let health = self.health.lock();
        health.connections < self.connections()
            || health.broken_at.is_some_and(|at| at.elapsed() < self.patience)
    }

    /// Says whether this beat counts against those who have been silent. It does not if their words may be
    /// queued behind what has come.
    pub(super) fn beat_health(&self) -> bool {
        let (mut health, now) = (self.health.lock(), Instant::now());
        let (bytes, connections) = (self.bytes_heard(), self.connections());
        let (come, is_connected) = (bytes - health.bytes, self.is_connected());
        health.quiet = if come == 0 && is_connected { health.quiet + 1 } else { 0 };
        let is_down = !is_connected || health.quiet >= DOWN;
        health.down_since = is_down.then(|| health.down_since.filter(|_| come == 0).unwrap_or(now));
        if is_down || connections > health.connections {
            (health.broken_at, health.echoed) = (Some(now), health.echoes);
        }
        (health.bytes, health.connections) = (bytes, connections.max(1));
        match health.quiet {
            0 => {}
            quiet if quiet % REPLACED == 0 => {
                let _ = unconstrained(self.client.force_reconnect()).now_or_never();
            }
            _ => health.prod(),
        }
        if come < BUSY {
            return true;
        }
        let is_backed_up =
            (1..MAX_BACKED_UP).contains(&health.echoes.saturating_sub(health.echoed));
        health.echoes += 1;
        let echo = Slot::Echo(health.echoes);
        drop(health);
        // A client with `no_echo` hears instead that nobody is there.
        self.signal(echo.under(&self.inbox), echo, &Frame::Accepted);
        !is_backed_up
    }
}
