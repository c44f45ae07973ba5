//! Each crate's channel with the least buffer that it has, used so that no value is lost.

use std::pin::pin;

use frontdesk::csp::{self, Alternative, alternative};
use futures_util::StreamExt;
use tokio::sync::mpsc;

pub(super) trait Channel: 'static {
    type Sender: Send + Sync;
    type Receiver: Send;

    fn pair() -> (Self::Sender, Self::Receiver);

    fn send(sender: &Self::Sender, value: u64) -> impl Future<Output = ()> + Send;

    fn recv(receiver: &mut Self::Receiver) -> impl Future<Output = Option<u64>> + Send;

    /// Selects until all have closed, and gives the sum.
    fn drain(receivers: [Self::Receiver; 4]) -> impl Future<Output = u64> + Send;
}

/// Sums what four futures give, made again for each value, until they all give `None`.
macro_rules! sum_by_select {
    ($($next:expr),*) => {{
        let mut sum = 0;
        loop {
            tokio::select! {
                $(Some(value) = $next => sum += value,)*
                else => break sum,
            }
        }
    }};
}

pub(super) struct Ours;

impl Channel for Ours {
    type Sender = csp::Sender<u64>;
    type Receiver = csp::Receiver<u64>;

    fn pair() -> (Self::Sender, Self::Receiver) {
        csp::channel("values")
    }

    async fn send(sender: &Self::Sender, value: u64) {
        sender.send(value).await.unwrap();
    }

    async fn recv(receiver: &mut Self::Receiver) -> Option<u64> {
        receiver.recv().await
    }

    async fn drain([a, b, c, d]: [Self::Receiver; 4]) -> u64 {
        let (mut rounds, mut sum) = (Alternative::new(), 0);
        loop {
            alternative! { rounds;
                value = recv(a) => sum += value,
                value = recv(b) => sum += value,
                value = recv(c) => sum += value,
                value = recv(d) => sum += value,
                closed => break sum,
            }
        }
    }
}

pub(super) struct Tokio;

impl Channel for Tokio {
    type Sender = mpsc::Sender<u64>;
    type Receiver = mpsc::Receiver<u64>;

    fn pair() -> (Self::Sender, Self::Receiver) {
        mpsc::channel(1)
    }

    async fn send(sender: &Self::Sender, value: u64) {
        sender.send(value).await.unwrap();
    }

    async fn recv(receiver: &mut Self::Receiver) -> Option<u64> {
        receiver.recv().await
    }

    async fn drain([mut a, mut b, mut c, mut d]: [Self::Receiver; 4]) -> u64 {
        sum_by_select!(a.recv(), b.recv(), c.recv(), d.recv())
    }
}

pub(super) struct Flume;

impl Channel for Flume {
    type Sender = flume::Sender<u64>;
    type Receiver = flume::Receiver<u64>;

    fn pair() -> (Self::Sender, Self::Receiver) {
        flume::bounded(0)
    }

    async fn send(sender: &Self::Sender, value: u64) {
        sender.send_async(value).await.unwrap();
    }

    async fn recv(receiver: &mut Self::Receiver) -> Option<u64> {
        receiver.recv_async().await.ok()
    }

    async fn drain(receivers: [Self::Receiver; 4]) -> u64 {
        let [mut a, mut b, mut c, mut d] = receivers.each_ref().map(flume::Receiver::stream);
        sum_by_select!(a.next(), b.next(), c.next(), d.next())
    }
}

pub(super) struct Kanal;

impl Channel for Kanal {
    type Sender = kanal::AsyncSender<u64>;
    type Receiver = kanal::AsyncReceiver<u64>;

    fn pair() -> (Self::Sender, Self::Receiver) {
        kanal::bounded_async(0)
    }

    async fn send(sender: &Self::Sender, value: u64) {
        sender.send(value).await.unwrap();
    }

    async fn recv(receiver: &mut Self::Receiver) -> Option<u64> {
        receiver.recv().await.ok()
    }

    /// A receive that is dropped can lose a value, and its stream repeats one if it is polled
    /// unwoken. So each receive is kept until it ends.
    async fn drain([a, b, c, d]: [Self::Receiver; 4]) -> u64 {
        let mut from_a = pin!(a.recv());
        let mut from_b = pin!(b.recv());
        let mut from_c = pin!(c.recv());
        let mut from_d = pin!(d.recv());
        let (mut is_open, mut sum) = ([true; 4], 0);
        loop {
            let (place, received) = tokio::select! {
                received = &mut from_a, if is_open[0] => { from_a.set(a.recv()); (0, received) }
                received = &mut from_b, if is_open[1] => { from_b.set(b.recv()); (1, received) }
                received = &mut from_c, if is_open[2] => { from_c.set(c.recv()); (2, received) }
                received = &mut from_d, if is_open[3] => { from_d.set(d.recv()); (3, received) }
                else => break sum,
            };
            match received {
                Ok(value) => sum += value,
                Err(_) => is_open[place] = false,
            }
        }
    }
}
