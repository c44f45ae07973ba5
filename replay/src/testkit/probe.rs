//! An actor whose mail a test reads.

use std::any::type_name;
use std::time::Duration;

use always_send::AlwaysSend;
use frontdesk_runtime::plumbing::{Alike, Body, Serve, impl_debug};
use frontdesk_runtime::{
    Accepts, Actor, Address, Context, Continuation, Message, Protocol, System,
};
use frontdesk_trace::Name;
use futures_util::FutureExt;
use tokio::sync::mpsc;
use tokio::time::timeout;

/// An actor of any protocol, whose messages the test receives and answers. See
/// [`Test::probe`](super::Test::probe).
pub struct Probe<P: Protocol> {
    address: Address<P>,
    mail: AlwaysSend<Received<P>>,
}

struct Received<P: Protocol>(mpsc::UnboundedReceiver<P::Body>);

struct Relay<P: Protocol>(mpsc::UnboundedSender<P::Body>);

impl<P: Protocol> Actor for Relay<P> {
    type Protocol = P;
    const IS_USERS: bool = false;
}

impl<P: Protocol> Serve<P::Body, Alike> for Relay<P> {
    async fn serve(&mut self, body: P::Body, _: &mut Context<Self>) {
        // With the probe gone, the request complains as it is dropped.
        let _ = self.0.send(body);
    }
}

impl<P: Protocol> Probe<P> {
    pub(super) fn spawn(system: &System, name: Name) -> Self {
        let (sender, mail) = mpsc::unbounded_channel();
        let mail = AlwaysSend::new(Received(mail));
        Probe { address: system.spawn::<_, Alike>(name, Relay::<P>(sender)), mail }
    }

    /// The address to give to the code under test.
    pub fn address(&self) -> Address<P> {
        self.address.clone()
    }

    /// Waits for the next message, and gives it with its continuation.
    ///
    /// # Panics
    ///
    /// If that is not an `M`, or the probe has been stopped.
    ///
    /// # Cancel safety
    ///
    /// Nothing is lost if it is dropped.
    pub fn expect<M: Message>(&mut self) -> impl Future<Output = (M, Continuation<M::Reply>)> + Send
    where
        P: Accepts<M>,
    {
        let (name, wanted) = (self.address.name(), type_name::<M>());
        self.mail.inner.0.recv().map(move |body| match body.map(P::unwrap) {
            Some(Ok(letter)) => (letter.message, letter.continuation),
            Some(Err(other)) => panic!("{name} expected {wanted}, but got {}", other.type_name()()),
            None => panic!("{name} expected {wanted}, but was stopped"),
        })
    }

    /// Lets `duration` of virtual time pass.
    ///
    /// # Panics
    ///
    /// If a message has come, or comes meanwhile.
    ///
    /// # Cancel safety
    ///
    /// Nothing is lost if it is dropped.
    #[expect(clippy::manual_async_fn, reason = "rustc cannot always infer that it is `Send`")]
    pub fn expect_nothing(&mut self, duration: Duration) -> impl Future<Output = ()> + Send {
        async move {
            if let Ok(Some(body)) = timeout(duration, self.mail.inner.0.recv()).await {
                panic!("{} expected nothing, but got {}", self.address.name(), body.type_name()());
            }
        }
    }
}

impl_debug!([P: Protocol] Probe<P>, |it| (it.address));
