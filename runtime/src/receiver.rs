//! The actor's side of a mailbox: taking messages, running their handlers, and ending.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Poll, ready};

use frontdesk_trace::{Event, Id};

use crate::containment::{contain, discard};
use crate::inbox::{Head, Mail};
use crate::mailbox::{Ending, Frees, Mailbox};
use crate::serve::Serve;
use crate::span::Inherited;
use crate::system::{poll_turn, spend_turn};
use crate::task::{done, transpose};
use crate::{Actor, Context, Protocol};

/// The messages of actor `A`, as they lie in its mailbox.
pub(crate) type BodyOf<A> = <<A as Actor>::Protocol as Protocol>::Body;

/// An actor's state and its mail. Dropping it ends the actor, whether its loop has finished or
/// the runtime has dropped its task.
pub(crate) struct Receiver<P: Protocol, S> {
    pub(crate) mailbox: Arc<Mailbox<P>>,
    /// `None` only while the actor ends.
    state: Option<S>,
    /// The number of the actor's last event.
    pub(crate) seq: u64,
}

impl<P: Protocol, S> Receiver<P, S> {
    pub(crate) fn new(mailbox: Arc<Mailbox<P>>, state: S) -> Self {
        Receiver { mailbox, state: Some(state), seq: 0 }
    }

    #[inline]
    pub(crate) fn state(&mut self) -> &mut S {
        self.state.as_mut().expect("the state is there until the actor ends")
    }

    /// Takes the next message into the empty slot `mail`, and records its receipt. The slot stays
    /// empty when the actor is to stop. Returning the message instead would copy it several times.
    #[inline]
    pub(crate) fn next(
        &mut self,
        mail: &mut Option<Mail<P>>,
        frees: Frees,
    ) -> impl Future<Output = ()> {
        poll_fn(move |cx| {
            ready!(poll_turn(cx));
            ready!(self.mailbox.poll_next(mail, cx.waker(), frees));
            spend_turn(cx);
            if let Some(Mail { head, .. }) = mail {
                self.seq += 1;
                if self.mailbox.site.tracer().is_on() {
                    self.record_receipt(head.id);
                }
            }
            Poll::Ready(())
        })
    }

    #[cold]
    fn record_receipt(&self, msg: Id) {
        let site = &self.mailbox.site;
        site.tracer().emit(None, &Event::Receive { at: site.id, seq: self.seq, msg });
    }
}

impl<P: Protocol, S> Drop for Receiver<P, S> {
    fn drop(&mut self) {
        let Mailbox { site, ended, .. } = &*self.mailbox;
        // Ending is an activity of its own, under the actor's id.
        site.activity(site.id).enter(|| {
            let ending = self.mailbox.close(Ending::Shutdown);
            site.record(|| Event::Stop { at: site.id, seq: self.seq + 1, cause: ending.word() });
            discard(&site.name, || self.state = None);
            self.mailbox.bounce_all();
            site.record(|| done(None));
        });
        let _ = ended.set(site.id);
    }
}

/// Runs one handler as the activity of its message, in its sender's span.
///
/// The caller drops the handler before `head`, so that a serializer keeps the request in its
/// crowd until the handler is really gone.
#[inline]
pub(crate) fn activate<P: Protocol>(
    mailbox: &Mailbox<P>,
    head: &Head,
    mut handler: Pin<&mut (impl Future<Output = ()> + Send)>,
) -> impl Future<Output = ()> + Send {
    let site = &mailbox.site;
    site.activity(head.id).take_over();
    poll_fn(move |cx| {
        let _span = head.span().map(Inherited::enter);
        let outcome = ready!(transpose(contain(Some(&site.name), || handler.as_mut().poll(cx))));
        site.record(|| done(outcome.as_ref().err()));
        if outcome.is_err() && mailbox.stop_on_panic {
            mailbox.close(Ending::Panicked);
        }
        Poll::Ready(())
    })
}

/// The life of an ordinary actor.
pub(crate) async fn run<A: Serve<BodyOf<A>, How>, How>(mut receiver: Receiver<A::Protocol, A>) {
    let mailbox = receiver.mailbox.clone();
    let mut cx = Context { mailbox: mailbox.clone(), seq: 0 };
    let mut mail = None;
    loop {
        receiver.next(&mut mail, Frees::OnReceipt).await;
        let Some(Mail { head, body }) = mail.take() else { return };
        cx.seq = receiver.seq;
        let handler = pin!(receiver.state().serve(body, &mut cx));
        activate(&mailbox, &head, handler).await;
    }
}
