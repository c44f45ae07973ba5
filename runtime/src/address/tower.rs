//! An address as a `tower::Service`.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tower_service::Service;

use super::Address;
use crate::activity::take_turn;
use crate::complaint::Complaint;
use crate::message::{Accepts, Message, Site};
use crate::steer::{Choice, Step};

/// A call is an [`ask`](Address::ask), with its cancel safety. The service is ready for as long as
/// the address takes messages, and the call waits for room. This needs the `tower` feature.
impl<P: Accepts<M>, M: Message> Service<M> for Address<P> {
    type Response = M::Reply;
    type Error = Complaint;
    type Future = Pin<Box<dyn Future<Output = Result<M::Reply, Complaint>> + Send>>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Complaint>> {
        let (inbox, Site { id, system, .. }) = (self.inbox(), self.site());
        let is_closed = inbox.life().turns_away() || inbox.refusal().is_some();
        if is_closed {
            ready!(take_turn(cx));
        }
        ready!(system.poll_step(Step::Choice(Choice::Closed, Some(*id)), cx));
        Poll::Ready(match system.observe(Choice::Closed, Some(*id), is_closed) {
            true => Err(inbox.refusal().unwrap_or_else(|| inbox.life().refusal())),
            false => Ok(()),
        })
    }

    fn call(&mut self, message: M) -> Self::Future {
        let address = self.clone();
        Box::pin(async move { address.ask(message).await })
    }
}
