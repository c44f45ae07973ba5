//! The same rules in plain tokio. As with an encased actor, a caller who leaves gives up its place in
//! line, and does not cut short work that has begun.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, RwLock, Semaphore, mpsc, oneshot};

use super::LIMIT;
use super::workload::{Count, Head, Room, Service, Tally, is_write};

#[derive(Clone)]
pub(super) struct Table(Arc<RwLock<Count>>);

impl Service for Table {
    fn start(_: Room) -> Self {
        Table(Arc::default())
    }

    async fn call(&self, request: u32) -> Option<u64> {
        let work = if is_write(request) {
            let mut count = self.0.clone().write_owned().await;
            tokio::spawn(async move { count.write().await })
        } else {
            let count = self.0.clone().read_owned().await;
            tokio::spawn(async move { count.read().await })
        };
        Some(work.await.unwrap())
    }

    fn check(tally: Tally) {
        Count::check(tally);
    }
}

#[derive(Clone)]
pub(super) struct Limited<const PERMITS: usize>(Arc<Semaphore>, Room);

impl<const PERMITS: usize> Limited<PERMITS> {
    async fn visit(&self, permit: OwnedSemaphorePermit, request: u32) -> Option<u64> {
        let room = self.1.clone();
        let work = tokio::spawn(async move {
            let _permit = permit;
            room.visit(request, PERMITS).await
        });
        Some(work.await.unwrap())
    }
}

impl<const PERMITS: usize> Service for Limited<PERMITS> {
    fn start(room: Room) -> Self {
        Limited(Arc::new(Semaphore::new(PERMITS)), room)
    }

    async fn call(&self, request: u32) -> Option<u64> {
        self.visit(self.0.clone().acquire_owned().await.unwrap(), request).await
    }
}

#[derive(Clone)]
pub(super) struct Shedding(Limited<LIMIT>);

impl Service for Shedding {
    fn start(room: Room) -> Self {
        Shedding(Limited::start(room))
    }

    async fn call(&self, request: u32) -> Option<u64> {
        self.0.visit(self.0.0.clone().try_acquire_owned().ok()?, request).await
    }
}

#[derive(Clone)]
pub(super) struct Disk(mpsc::Sender<(u32, oneshot::Sender<u64>)>);

struct Seek {
    /// The lowest goes first: how far along its sweep it is, and then when it came.
    rank: (i64, u64),
    track: u32,
    caller: oneshot::Sender<u64>,
}

impl Disk {
    const UP: usize = 0;
    const DOWN: usize = 1;

    async fn serve(mut requests: mpsc::Receiver<(u32, oneshot::Sender<u64>)>) {
        let mut sweeps = [BinaryHeap::new(), BinaryHeap::new()];
        let (mut head, mut direction, mut arrivals) = (Head::default(), Self::UP, 0);
        loop {
            let mut next = match sweeps.iter().all(BinaryHeap::is_empty) {
                true => requests.recv().await,
                false => requests.try_recv().ok(),
            };
            while let Some((track, caller)) = next {
                let sweep = match track.cmp(&head.0) {
                    Ordering::Greater => Self::UP,
                    Ordering::Less => Self::DOWN,
                    Ordering::Equal => 1 - direction,
                };
                let along = if sweep == Self::UP { i64::from(track) } else { -i64::from(track) };
                arrivals += 1;
                sweeps[sweep].push(Seek { rank: (along, arrivals), track, caller });
                next = requests.try_recv().ok();
            }
            if sweeps[direction].is_empty() {
                direction = 1 - direction;
            }
            let Some(Seek { track, caller, .. }) = sweeps[direction].pop() else { return };
            if !caller.is_closed() {
                let _ = caller.send(head.seek(track).await);
            }
        }
    }
}

impl Service for Disk {
    fn start(_: Room) -> Self {
        let (sender, requests) = mpsc::channel(65_536);
        tokio::spawn(Disk::serve(requests));
        Disk(sender)
    }

    async fn call(&self, track: u32) -> Option<u64> {
        let (caller, reply) = oneshot::channel();
        self.0.send((track, caller)).await.unwrap();
        Some(reply.await.unwrap())
    }

    fn check(tally: Tally) {
        Head::check(tally);
    }
}

impl Ord for Seek {
    fn cmp(&self, other: &Seek) -> Ordering {
        other.rank.cmp(&self.rank)
    }
}

impl PartialOrd for Seek {
    fn partial_cmp(&self, other: &Seek) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Seek {
    fn eq(&self, other: &Seek) -> bool {
        self.rank == other.rank
    }
}

impl Eq for Seek {}
