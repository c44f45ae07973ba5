//! An address as a `tower::Service`.

use std::pin::Pin;
use std::task::{Context, Poll};

use tower_service::Service;

use crate::{Accepts, Address, Complaint, Message};

/// A call is an [`ask`](Address::ask), with its cancel safety. The service is always ready, and the
/// call waits for room. This needs the `tower` feature.
impl<P: Accepts<M>, M: Message> Service<M> for Address<P> {
    type Response = M::Reply;
    type Error = Complaint;
    type Future = Pin<Box<dyn Future<Output = Result<M::Reply, Complaint>> + Send>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Complaint>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, message: M) -> Self::Future {
        let address = self.clone();
        Box::pin(async move { address.ask(message).await })
    }
}
