//! Actors that handle one message at a time.

use std::pin::pin;

use frontdesk_trace::Kind;

use super::guard::activate;
use super::{BodyOf, Serves, next};
use crate::Context;
use crate::activity::Activity;
use crate::inbox::{Inbox, Mail};
use crate::mailbox::Frees;
use crate::protocol::Body;
use crate::serve::Serve;

/// The manner of an actor that handles one message at a time.
#[derive(Debug)]
pub enum Ordinary {}

impl<A: Serve<BodyOf<A>, How>, How> Serves<How, Ordinary> for A {
    const KIND: Kind = Kind::Actor;

    #[inline]
    fn serve_all(actor: &mut Option<A>, cx: &mut Context<A>) -> impl Future<Output = ()> + Send {
        serve_in_turn(actor.as_mut().expect("a run has its state"), cx)
    }
}

// As an `async fn` it would keep a second copy of its arguments, in every actor's task.
#[inline]
pub(crate) fn serve_in_turn<A: Serve<BodyOf<A>, How>, How>(
    actor: &mut A,
    cx: &mut Context<A>,
) -> impl Future<Output = ()> + Send {
    let mailbox = cx.mailbox.clone();
    async move {
        let (_own, mut mail) = (Activity::set_aside(), None);
        loop {
            next(cx, &mut mail, Frees::OnReceipt).await;
            let Some(Mail { head, body }) = mail.take() else { return };
            cx.extra = head.extra();
            {
                let (message, handler) = (body.type_name(), pin!(Some(actor.serve(body, cx))));
                activate(mailbox.core(), &head, message, handler).await;
            }
            cx.extra = None;
        }
    }
}
