//! One message's way through an encasing: to the resource, perhaps more than once, and back.
//!
//! A call is an activity with the id of its message. Its events and the ids of its relays are its
//! own, whichever thread happens to move it along.
//!
//! A debug build gives a function's frame room for every move of a message or a reply. So those are
//! moved only in functions that return before the call goes on to another serializer.

use std::any::type_name;
use std::marker::PhantomData;
use std::sync::Arc;

use frontdesk_runtime::plumbing::{
    Activity, ComplaintExt, ContinuationExt, Destination, Gain, Head, Held, Letter, Mail, Offer,
    SendMode, Site, SystemExt, contain, done,
};
use frontdesk_runtime::{Accepts, Cause, Complaint, Continuation, Message, Protocol};
use frontdesk_trace::{Event, Id};
use parking_lot::Mutex;

use super::Describe;
use super::shared::Shared;
use crate::desk::record::Key;
use crate::policy::{Intercept, Outcome, Policy, Step, ThenTo};

type Answer<M> = Result<<M as Message>::Reply, Complaint>;

/// The policy sees descriptions only.
#[derive(Debug)]
pub enum Plain {}
/// The policy also sees messages and replies.
#[derive(Debug)]
pub enum Intercepting {}

/// [`Intercept`], or its defaults. Without specialization, the encasing has to say which.
#[expect(missing_docs, reason = "its items are those of `Intercept`")]
pub trait Extension<P: Policy, M: Message>: 'static {
    const SEES_OUTCOMES: bool = false;

    fn describe(message: &M) -> P::Request;

    fn reply(_policy: &mut P, _message: &M) -> Option<M::Reply> {
        None
    }

    fn keep(_message: &M) -> Option<M> {
        None
    }

    fn then_to(_policy: &mut P, _kept: Option<M>, outcome: Answer<M>) -> ThenTo<P, M> {
        ThenTo::Exit(outcome)
    }
}

impl<P: Policy, M: Describe<P::Request>> Extension<P, M> for Plain {
    fn describe(message: &M) -> P::Request {
        message.describe()
    }
}

impl<P: Intercept<M>, M: Describe<P::Request>> Extension<P, M> for Intercepting {
    const SEES_OUTCOMES: bool = true;

    fn describe(message: &M) -> P::Request {
        message.describe()
    }

    fn reply(policy: &mut P, message: &M) -> Option<M::Reply> {
        policy.reply(message)
    }

    fn keep(message: &M) -> Option<M> {
        P::keep(message)
    }

    fn then_to(policy: &mut P, kept: Option<M>, outcome: Answer<M>) -> ThenTo<P, M> {
        policy.then_to(kept, outcome)
    }
}

/// A request's place in a crowd, for one trip to the resource.
pub(super) struct Admission<P: Policy> {
    pub(super) key: Key,
    pub(super) req: Id,
    /// The id of the message that goes to the resource.
    pub(super) relay: Id,
    /// `None` only once the policy has it back.
    pub(super) grant: Option<P::Grant>,
}

/// A [`Call`] of any message type.
pub(super) trait AnyCall<P: Policy, Q: Protocol>: Send {
    fn activity(&mut self) -> &mut Activity;

    /// What came of its trip to the resource.
    fn outcome(&self) -> Outcome;

    /// Whether anyone gets its outcome, and that is not a refusal from further in.
    fn has_reply_to_give(&mut self) -> bool;

    /// Under the lock: see [`Form::reply`](crate::desk::Form::reply).
    fn reply(&mut self, policy: &mut P) -> bool;

    /// Under the lock: see [`Form::then_to`](crate::desk::Form::then_to).
    fn then_to(&mut self, policy: &mut P) -> Option<Step<P>>;

    /// After unlocking: sends the message to the resource.
    fn relay(self: Box<Self>, shared: &Arc<Shared<P, Q>>, admission: Admission<P>);

    /// After unlocking: gives the caller the complaint, or else the outcome that the call has.
    fn exit(self: Box<Self>, site: &Site, complaint: Option<Complaint>);
}

pub(super) struct Call<M: Message, X> {
    /// Keeps the request in the crowd of any serializer outside this one.
    head: Head,
    /// While the resource has the message, this is what the policy chose to keep of it.
    message: Option<M>,
    outcome: Option<Answer<M>>,
    /// `None` once it has had the outcome.
    continuation: Option<Continuation<M::Reply>>,
    activity: Activity,
    extension: PhantomData<fn() -> X>,
}

impl<M: Message, X> Call<M, X> {
    pub(super) fn new(head: Head, letter: Letter<M>, site: &Site) -> Box<Self> {
        Box::new(Call {
            message: Some(letter.message),
            outcome: None,
            continuation: Some(letter.continuation),
            activity: site.activity(head.id),
            head,
            extension: PhantomData,
        })
    }

    /// Moves the message into `mail`, on its way to the resource. If `keep` or `label` panics, that
    /// is the call's outcome instead.
    fn address<P: Policy, Q: Accepts<M>>(
        &mut self,
        shared: &Shared<P, Q>,
        &Admission { req, relay, .. }: &Admission<P>,
        in_flight: &Arc<InFlight<P, Q, M, X>>,
        mail: &mut Option<Mail<Q>>,
    ) where
        X: Extension<P, M>,
    {
        let (site, Call { head, message, activity, .. }) = (&shared.site, &mut *self);
        let (head, continuation) =
            (head.relay(relay, in_flight.clone()), in_flight.clone().continuation());
        let addressed = activity.enter(|| {
            site.record(|| Event::ResourceRequest { at: site.id, req, msg: Some(relay) });
            contain(Some(&site.name), || {
                let mut kept = None;
                message.iter().for_each(|message| kept = X::keep(message));
                pack(mail, head, message, continuation);
                mail.iter_mut().for_each(|mail| mail.announce(shared.resource.site()));
                std::mem::swap(message, &mut kept);
            })
        });
        if let Err(panic) = addressed {
            let _ = contain(None, || (*mail, self.message) = (None, None));
            self.fail(panic);
        }
    }

    /// Shows the policy the outcome, and gives the next step if there is one.
    fn show_outcome<P: Policy>(&mut self, policy: &mut P) -> Option<Step<P>>
    where
        X: Extension<P, M>,
    {
        let outcome = self.outcome.take()?;
        match X::then_to(policy, self.message.take(), outcome) {
            ThenTo::Exit(outcome) => {
                self.outcome = Some(outcome);
                None
            }
            ThenTo::Again(message, step) => {
                self.message = Some(message);
                Some(step)
            }
        }
    }

    fn fail(&mut self, complaint: Complaint) {
        self.outcome = Some(Err(complaint));
    }

    /// Makes `complaint` its outcome. A refusal takes the message back to the caller.
    fn turn_away(&mut self, site: &Site, mut complaint: Complaint) {
        let is_refusal = complaint.cause().is_refusal();
        if is_refusal || matches!(complaint.cause(), Cause::Stopped | Cause::Closed) {
            let label = || self.message.as_ref()?.label();
            site.report_undelivered(self.head.id, type_name::<M>(), label);
        }
        if is_refusal && let Some(message) = self.message.take() {
            complaint = complaint.with_message(message);
        }
        self.fail(complaint);
    }

    fn answer(&mut self, site: &Site) {
        let Call { outcome, continuation, activity, .. } = self;
        activity.enter(|| {
            // A waker can panic, and so can a reply that nobody wants as it is dropped.
            let _ = contain(Some(&site.name), || {
                let caller = continuation.take().expect("a call exits once");
                match outcome.take() {
                    Some(outcome) => caller.finish(outcome),
                    None => caller.complain(Complaint::new(Cause::Dropped, None)),
                }
            });
            site.record(|| done(None));
        });
    }
}

impl<P: Policy, Q: Accepts<M>, M: Message, X: Extension<P, M>> AnyCall<P, Q> for Call<M, X> {
    fn activity(&mut self) -> &mut Activity {
        &mut self.activity
    }

    fn outcome(&self) -> Outcome {
        match &self.outcome {
            Some(Ok(_)) => Outcome::Succeeded,
            // Its caller gave up while it waited in a serializer further in.
            Some(Err(why)) if matches!(why.cause(), Cause::Cancelled) => Outcome::Abandoned,
            _ => Outcome::Failed,
        }
    }

    fn has_reply_to_give(&mut self) -> bool {
        let is_refused = matches!(&self.outcome, Some(Err(why)) if why.cause().is_refusal());
        let destination = self.continuation.as_mut().map(Continuation::destination);
        !is_refused && !matches!(destination, Some(Destination::Nobody))
    }

    fn reply(&mut self, policy: &mut P) -> bool {
        self.outcome = self.message.as_ref().and_then(|message| X::reply(policy, message)).map(Ok);
        self.outcome.is_some()
    }

    fn then_to(&mut self, policy: &mut P) -> Option<Step<P>> {
        if X::SEES_OUTCOMES { self.show_outcome(policy) } else { None }
    }

    fn relay(mut self: Box<Self>, shared: &Arc<Shared<P, Q>>, admission: Admission<P>) {
        let in_flight = Arc::new(InFlight(Mutex::new(None)));
        let mut mail = None;
        self.address(shared, &admission, &in_flight, &mut mail);
        *in_flight.0.lock() = Some(InFlightState { shared: shared.clone(), admission, call: self });
        drop(in_flight);
        if mail.is_some()
            && let Offer::Closed(complaint) = shared.resource.offer(&mut mail, SendMode::Force)
        {
            bounce(shared.resource.site(), &mut mail, complaint);
        }
    }

    fn exit(mut self: Box<Self>, site: &Site, complaint: Option<Complaint>) {
        if let Some(complaint) = complaint {
            self.turn_away(site, complaint);
        }
        self.answer(site);
    }
}

fn pack<Q: Accepts<M>, M: Message>(
    mail: &mut Option<Mail<Q>>,
    head: Head,
    message: &mut Option<M>,
    continuation: Continuation<M::Reply>,
) {
    let message = message.take().expect("a call that is admitted has its message");
    *mail = Some(Mail::new(head, Letter { message, continuation }));
}

/// Ends mail that came too late.
#[cold]
pub(super) fn bounce<Q: Protocol>(site: &Site, mail: &mut Option<Mail<Q>>, complaint: Complaint) {
    if let Some(mail) = mail.take() {
        site.bounce(mail, complaint);
    }
}

/// A call that is at the resource. The relayed message's continuation and its head each hold a
/// reference, so the call leaves its crowd when the reply has come *and* the handler is gone.
struct InFlight<P: Policy, Q: Accepts<M>, M: Message, X: Extension<P, M>>(
    Mutex<Option<InFlightState<P, Q, M, X>>>,
);

struct InFlightState<P: Policy, Q: Protocol, M: Message, X> {
    shared: Arc<Shared<P, Q>>,
    admission: Admission<P>,
    call: Box<Call<M, X>>,
}

impl<P: Policy, Q: Accepts<M>, M: Message, X: Extension<P, M>> InFlight<P, Q, M, X> {
    fn continuation(self: Arc<Self>) -> Continuation<M::Reply> {
        Continuation::link(move |outcome| {
            if let Some(state) = &mut *self.0.lock() {
                state.call.outcome = Some(outcome);
            }
        })
    }
}

impl<P: Policy, Q: Accepts<M>, M: Message, X: Extension<P, M>> Drop for InFlight<P, Q, M, X> {
    fn drop(&mut self) {
        let Some(InFlightState { shared, admission, mut call }) = self.0.get_mut().take() else {
            return;
        };
        let (site, Admission { req, relay, .. }) = (&shared.site, &admission);
        call.activity.enter(|| {
            site.record(|| Event::ResourceReply { at: site.id, req: *req, msg: Some(*relay) });
        });
        let Some(script) = site.system.script() else { return shared.leave(admission, call) };
        let (this, held) =
            (shared.clone(), Held::Gain(shared.clone(), admission.req, Gain::Return));
        script.hold(held, Box::new(move || this.leave(admission, call)));
    }
}
