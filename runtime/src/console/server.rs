//! Talks to clients, within limits on their number, on the size of a request, and on their time and ours.

use std::io;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use frontdesk_trace::plumbing::console::{MAX_REQUEST, PATIENCE, Query, Request, Response};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::Mutex;
use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::{sleep, sleep_until, timeout};

use super::Service;
use super::order::Order;
use super::watch::{View, Watch};

const MAX_CLIENTS: usize = 16;
/// What each connection and each request is taken to cost at least.
const LEAST_COST: Duration = Duration::from_micros(500);
/// How long a save is taken to keep the recorder from its work.
const COST_OF_A_SAVE: Duration = Duration::from_millis(100);

/// Keeps all clients together to a tenth of one thread's time, but for bursts of a second.
#[derive(Clone, Default)]
pub(super) struct Allowance(Arc<parking_lot::Mutex<Option<Instant>>>);

impl Allowance {
    const SHARE: u32 = 10;
    const BURST: Duration = Duration::from_secs(1);

    pub(super) fn spend(&self, cost: Duration) {
        let mut repaid = self.0.lock();
        *repaid = (*repaid)
            .max(Some(Instant::now()))
            .map(|from| from + cost.min(Allowance::BURST) * Allowance::SHARE);
    }

    async fn recover(&self) {
        let due = self.0.lock().and_then(|it| it.checked_sub(Allowance::BURST * Allowance::SHARE));
        if let Some(due) = due.filter(|&due| due > Instant::now()) {
            sleep_until(due.into()).await;
        }
    }
}

pub(super) async fn accept(listener: UnixListener, owner: u32, service: Service) {
    let (mut clients, mut shared, allowance) = (JoinSet::new(), Weak::new(), Allowance::default());
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            // The process may be out of file descriptors.
            sleep(Duration::from_millis(100)).await;
            continue;
        };
        while clients.try_join_next().is_some() {}
        // Not every Unix goes by a socket's permissions.
        if !stream.peer_cred().is_ok_and(|peer| [owner, 0].contains(&peer.uid())) {
            refuse(stream, "the console is another user's".into()).await;
        } else if clients.len() >= MAX_CLIENTS {
            refuse(stream, format!("the console has {MAX_CLIENTS} clients already")).await;
        } else {
            // Its samples go with the last client.
            let new = || Arc::new(Mutex::new(Watch::new(service.clone(), allowance.clone())));
            let watch = shared.upgrade().unwrap_or_else(new);
            shared = Arc::downgrade(&watch);
            let (service, allowance) = (service.clone(), allowance.clone());
            clients.spawn(
                Client { service, allowance, watch, connected: Instant::now(), seen: None }
                    .serve(stream),
            );
        }
        allowance.spend(LEAST_COST);
        allowance.recover().await;
    }
}

/// A new connection has room for this much.
async fn refuse(mut stream: UnixStream, why: String) {
    let _ = send(&mut stream, line_of(&Response::Error(why))).await;
}

fn line_of(response: &Response) -> Vec<u8> {
    let mut line = serde_json::to_vec(response).unwrap_or_default();
    line.push(b'\n');
    line
}

async fn send(stream: &mut UnixStream, line: Vec<u8>) -> io::Result<()> {
    timeout(PATIENCE, stream.write_all(&line)).await?
}

struct Client {
    service: Service,
    allowance: Allowance,
    watch: Arc<Mutex<Watch>>,
    connected: Instant,
    /// What it was shown last, and in which order.
    seen: Option<(View, Option<Order>)>,
}

impl Client {
    async fn serve(mut self, stream: UnixStream) -> io::Result<()> {
        let (mut stream, mut line) = (BufReader::new(stream), Vec::new());
        loop {
            line.clear();
            let mut limited = (&mut stream).take(MAX_REQUEST as u64);
            if timeout(PATIENCE, limited.read_until(b'\n', &mut line)).await?? == 0 {
                return Ok(());
            }
            let request = match line.ends_with(b"\n") {
                true => serde_json::from_slice(&line).map_err(|error| error.to_string()),
                false => Err(format!("it is not a line of at most {MAX_REQUEST} bytes")),
            };
            self.allowance.spend(LEAST_COST);
            self.allowance.recover().await;
            let response = match request {
                Ok(Request::Look(query)) => self.look(&query).await,
                Ok(Request::Save) => line_of(&self.save().await),
                Err(why) => {
                    let why = format!("the console cannot read the request: {why}");
                    return send(stream.get_mut(), line_of(&Response::Error(why))).await;
                }
            };
            send(stream.get_mut(), response).await?;
        }
    }

    async fn look(&mut self, query: &Query) -> Vec<u8> {
        let (view, order) = match self.seen.take() {
            Some(seen) if !query.is_fresh => seen,
            seen => {
                // The old sample goes before a new one is taken.
                drop(seen);
                (self.watch.lock().await.view(self.connected).await, None)
            }
        };
        let began = Instant::now();
        let order = order.filter(|order| order.is_for(query));
        let order = order.unwrap_or_else(|| Order::new(&view.sample, query));
        let line = line_of(&Response::Page(Box::new(view.page(&order, query))));
        self.seen = Some((view, Some(order)));
        self.allowance.spend(began.elapsed());
        line
    }

    async fn save(&self) -> Response {
        self.allowance.spend(COST_OF_A_SAVE);
        let system = self.service.0.clone();
        let saved = spawn_blocking(move || system.tracer().save_window("a request at the console"));
        let saved = saved.await.unwrap_or_else(|panic| Some(Err(panic.into())));
        match saved.map(|folder| std::path::absolute(folder?)) {
            Some(Ok(folder)) => Response::Saved(folder.to_string_lossy().into()),
            Some(Err(error)) => Response::Error(format!("the window was not saved: {error}")),
            None => Response::Error("the service has no flight recorder".into()),
        }
    }
}
