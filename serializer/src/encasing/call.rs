//! One message's way through an encasing: to the resource, perhaps more than once, and back.
//!
//! A call is an activity with the id of its message. Its events and the ids of its relays are its
//! own, whichever thread happens to move it along.
//!
//! A debug build gives a function's frame room for every move of a message or a reply. So those are
//! moved only in functions that return before the call goes on to another serializer.

use std::any::type_name;
use std::marker::PhantomData;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use frontdesk_runtime::plumbing::{
    Activity, ComplaintExt, ContinuationExt, Destination, Flag, Gain, Head, Held, Inbox, Letter,
    Mail, Offer, Returns, SendMode, Sent, Site, Trip, contain,
};
use frontdesk_runtime::{Accepts, Cause, Complaint, Continuation, Message, Protocol};
use frontdesk_trace::{Event, Id, Name};

use super::extension::{Answer, Extension};
use super::group::{Awaited, Group};
use super::host::Shared;
use crate::desk::record::Key;
use crate::policy::{Outcome, Policy, Step, ThenTo};

/// A [`Call`] of any message type.
pub(super) trait AnyCall<P: Policy, Q: Protocol>: Send {
    fn activity(&mut self) -> &mut Activity;

    /// Whether anyone gets its outcome, and that is not a refusal from further in.
    fn has_reply_to_give(&mut self) -> bool;

    /// Under the lock: see [`Form::reply`](crate::desk::Form::reply).
    fn reply(&mut self, policy: &mut P) -> bool;

    /// Under the lock: see [`Form::then_to`](crate::desk::Form::then_to).
    fn then_to(&mut self, policy: &mut P) -> Option<Step<P>>;

    /// Under the lock: it has joined a crowd. This gives the id of the message that goes to the resource.
    fn admit(&mut self, key: Key, grant: P::Grant, group: &mut Option<Box<Group<Q>>>) -> Id;

    /// Under the lock: see [`Form::flag`](crate::desk::Form::flag).
    fn flag(&mut self) -> Flag;

    /// After unlocking: sends the message to the resource.
    fn relay(self: Box<Self>, shared: &Arc<Shared<P, Q>>);

    /// After unlocking: gives the caller the complaint, or else the outcome that the call has.
    fn exit(self: Box<Self>, site: &Site, complaint: Option<Complaint>);
}

/// It is kept in a [`Trip`], whose head and continuation go to the resource. So it leaves its crowd when
/// the reply has come *and* the handler is gone.
pub(super) struct Call<P: Policy, Q: Protocol, M: Message, X> {
    msg: Id,
    req: Id,
    /// While the resource has the message, this is what the policy chose to keep of it.
    message: Option<M>,
    /// It has come back from the resource, and goes again.
    is_repeated: bool,
    activity: Activity,
    /// Its key, and the id of its last relay.
    admission: (Key, Id),
    /// Set while it is in a crowd, until the policy has it back.
    grant: Option<P::Grant>,
    /// Set while it is at the resource.
    shared: Option<Arc<Shared<P, Q>>>,
    extension: PhantomData<fn() -> X>,
}

type Record<P, Q, M, X> = Trip<<M as Message>::Reply, Call<P, Q, M, X>>;

impl<P: Policy, Q: Accepts<M>, M: Message, X: Extension<P, M>> Call<P, Q, M, X> {
    #[inline]
    pub(super) fn boxed(
        head: Head,
        letter: Letter<M>,
        (site, req): (&Site, Id),
    ) -> Box<dyn AnyCall<P, Q>> {
        let msg = head.id;
        Trip::new(
            head,
            letter.continuation,
            Self {
                msg,
                req,
                message: Some(letter.message),
                is_repeated: false,
                activity: site.activity(msg),
                admission: (0, msg),
                grant: None,
                shared: None,
                extension: PhantomData,
            },
        )
    }

    /// Records that its message goes to the resource `to`, and says whether that was wanted. What the policy
    /// keeps of the message is put in `kept`.
    #[inline(never)]
    fn announce(
        &mut self,
        site: &Site,
        to: &Site,
        kept: &mut Option<M>,
    ) -> Result<bool, Complaint> {
        let Call { req, message: Some(message), activity, admission: (_, msg), .. } = self else {
            return Ok(false);
        };
        let (req, msg, grant) = (*req, *msg, self.grant.as_ref().filter(|_| !self.is_repeated));
        activity.enter(|| {
            if site.tracer().is_on() {
                record_relay(site, req, msg);
            }
            contain(Some(&site.name), || {
                grant.inspect(|grant| X::rewrite(message, grant));
                *kept = X::keep(message);
                let is_traced = to.tracer().is_on();
                if is_traced {
                    let (message_type, at_once) = (type_name::<M>(), None);
                    let send = Sent { msg, req: msg, message_type, at_once, follows_at_once: true };
                    to.record_send(send, message.label());
                }
                is_traced
            })
        })
    }

    /// Moves the message into `mail`, on its way to the resource. If the user's code panics, that
    /// is the call's outcome instead, and it comes back.
    #[inline]
    fn address(
        mut record: Box<Record<P, Q, M, X>>,
        (shared, resource): (&Arc<Shared<P, Q>>, &dyn Inbox<Q>),
        mail: &mut Option<Mail<Q>>,
    ) -> Option<Box<Record<P, Q, M, X>>> {
        record.call.shared = Some(shared.clone());
        let mut kept = None;
        let mut is_traced = false;
        if X::SEES_OUTCOMES || shared.host.site.tracer().is_on() {
            let (outcome, call) = record.parts();
            match call.announce(&shared.host.site, resource.site(), &mut kept) {
                Ok(is_wanted) => is_traced = is_wanted,
                Err(panic) => {
                    call.abort(outcome, &mut kept, panic);
                    return Some(record);
                }
            }
        }
        std::mem::swap(&mut record.call.message, &mut kept);
        let relay = record.call.admission.1;
        let (head, mut continuation) = record.depart(relay);
        if is_traced {
            continuation.attach(resource.site(), relay);
        }
        let head =
            if X::HAS_GROUP { head.keeping((), Awaited::by(&shared.host.life)) } else { head };
        pack(mail, head, &mut kept, continuation);
        None
    }

    #[inline]
    fn send(record: Box<Record<P, Q, M, X>>, shared: &Arc<Shared<P, Q>>, resource: &dyn Inbox<Q>) {
        let mut mail = None;
        if let Some(record) = Call::address(record, (shared, resource), &mut mail) {
            Call::returned(record);
        } else if let Offer::Closed(complaint) = resource.offer(&mut mail, SendMode::Force) {
            bounce(resource.site(), &mut mail, complaint);
        }
    }

    /// The policy has chosen a resource that the group does not have.
    #[cold]
    fn go_nowhere(mut record: Box<Record<P, Q, M, X>>, shared: &Arc<Shared<P, Q>>, why: Name) {
        let (site, (outcome, call)) = (&shared.host.site, record.parts());
        if site.tracer().is_on() {
            call.activity.enter(|| record_relay(site, call.req, call.admission.1));
        }
        call.shared = Some(shared.clone());
        call.abort(outcome, &mut None, Complaint::unserved(Cause::FaultyPolicy(why), &site.name));
        Call::returned(record);
    }

    #[cold]
    fn abort(&mut self, outcome: &mut Option<Answer<M>>, kept: &mut Option<M>, panic: Complaint) {
        let _ = contain(None, || (*kept, self.message) = (None, None));
        *outcome = Some(Err(panic));
    }

    /// Shows the policy the outcome, and gives the next step if there is one.
    fn show(&mut self, outcome: &mut Option<Answer<M>>, policy: &mut P) -> Option<Step<P>> {
        let answer = outcome.take()?;
        match X::then_to(policy, self.message.take(), answer) {
            ThenTo::Exit(answer) => {
                *outcome = Some(answer);
                None
            }
            ThenTo::Again(message, step) => {
                (self.message, self.is_repeated) = (Some(message), true);
                Some(step)
            }
        }
    }

    /// Makes `complaint` its outcome. A refusal or a closing takes the message back to the caller.
    #[inline(never)]
    fn turn_away(
        &mut self,
        outcome: &mut Option<Answer<M>>,
        site: &Site,
        mut complaint: Complaint,
    ) {
        let cause = complaint.cause();
        if cause.is_refusal() || matches!(cause, Cause::Stopped | Cause::Closed) {
            let label = || self.message.as_ref()?.label();
            site.report_undelivered(self.msg, type_name::<M>(), label);
            if let Some(message) = self.message.take() {
                complaint = complaint.with_message(message);
            }
        }
        *outcome = Some(Err(complaint));
    }

    #[inline]
    fn answer(
        &mut self,
        caller: Continuation<M::Reply>,
        outcome: &mut Option<Answer<M>>,
        site: &Site,
    ) {
        self.activity.enter(|| {
            // A waker can panic, and so can a reply that nobody wants as it is dropped.
            let _ = contain(Some(&site.name), || match outcome.take() {
                Some(outcome) => caller.finish(outcome),
                None => caller.complain(Complaint::new(Cause::Dropped, None)),
            });
            if site.tracer().is_on() {
                site.record_done(true);
            }
        });
    }
}

impl<P, Q, M, X> AnyCall<P, Q> for Record<P, Q, M, X>
where
    P: Policy,
    Q: Accepts<M>,
    M: Message,
    X: Extension<P, M>,
{
    fn activity(&mut self) -> &mut Activity {
        &mut self.call.activity
    }

    fn has_reply_to_give(&mut self) -> bool {
        let is_refused = matches!(self.parts().0, Some(Err(why)) if why.cause().is_refusal());
        !is_refused && !matches!(self.caller().destination(), Destination::Nobody)
    }

    fn reply(&mut self, policy: &mut P) -> bool {
        let (outcome, call) = self.parts();
        *outcome = call.message.as_ref().and_then(|message| X::reply(policy, message)).map(Ok);
        outcome.is_some()
    }

    fn then_to(&mut self, policy: &mut P) -> Option<Step<P>> {
        let (outcome, call) = self.parts();
        let step = if X::SEES_OUTCOMES { call.show(outcome, policy) } else { None };
        // A dismissal is for one stay.
        step.inspect(|_| self.set_interest(None))
    }

    fn flag(&mut self) -> Flag {
        let flag = Flag::under(self.caller().interest());
        self.set_interest(Some(flag.interest()));
        flag
    }

    fn admit(&mut self, key: Key, grant: P::Grant, group: &mut Option<Box<Group<Q>>>) -> Id {
        if let (true, Some(group)) = (X::HAS_GROUP, group) {
            group.choose(key, contain(None, || X::resource(&grant)).ok().flatten());
        }
        let relay = self.call.activity.mint();
        (self.call.admission, self.call.grant) = ((key, relay), Some(grant));
        relay
    }

    fn relay(self: Box<Self>, shared: &Arc<Shared<P, Q>>) {
        if X::HAS_GROUP {
            match shared.with_group(|group| group.chosen(self.call.admission.0)) {
                Ok((resource, _awaited)) => Call::send(self, shared, &*resource),
                Err(why) => Call::go_nowhere(self, shared, why),
            }
        } else if let Some(resource) = &shared.host.resource {
            Call::send(self, shared, &**resource);
        }
    }

    fn exit(mut self: Box<Self>, site: &Site, complaint: Option<Complaint>) {
        if let Some(complaint) = complaint {
            let (outcome, call) = self.parts();
            call.turn_away(outcome, site, complaint);
        }
        let caller = self.take_caller();
        let (outcome, call) = self.parts();
        call.answer(caller, outcome, site);
    }
}

impl<P: Policy, Q: Accepts<M>, M: Message, X: Extension<P, M>> Returns<M::Reply>
    for Call<P, Q, M, X>
{
    fn returned(mut record: Box<Record<P, Q, M, X>>) {
        let (outcome, call) = record.parts();
        let ending = match outcome {
            Some(Ok(reply)) => {
                let cost = catch_unwind(AssertUnwindSafe(|| X::cost(reply)));
                (Outcome::Succeeded, cost.ok().flatten())
            }
            Some(Err(why)) => ending_in(why),
            None => (Outcome::Failed, None),
        };
        let shared = call.shared.take().expect("it was at the resource");
        let (site, req, (key, relay)) = (&shared.host.site, call.req, call.admission);
        if site.tracer().is_on() {
            call.activity.enter(|| record_return(site, req, relay));
        }
        let (mut grant, how) = (call.grant.take(), (ending, X::SEES_OUTCOMES));
        if X::HAS_GROUP {
            drop(shared.with_group(|group| group.forget(key)));
        }
        let Some(script) = shared.script() else {
            return shared.leave((key, &mut grant), how, record);
        };
        let (this, held) = (shared.clone(), Held::Gain(shared.clone(), req, Gain::Return));
        script.hold(held, Box::new(move || this.leave((key, &mut grant), how, record)));
    }
}

/// What the policy is told of a relay that has ended in a complaint, and its cost.
#[cold]
fn ending_in(complaint: &Complaint) -> (Outcome, Option<u32>) {
    let outcome = match complaint.cause() {
        Cause::Cancelled | Cause::DeadlinePassed | Cause::Dismissed => Outcome::Abandoned,
        _ => Outcome::Failed,
    };
    (outcome, complaint.is_unserved().then_some(0))
}

// Each of these comes straight after another event: its admission, or the end of its relay or of the
// handler.

#[inline(never)]
fn record_relay(site: &Site, req: Id, relay: Id) {
    site.record_often(
        true,
        #[inline(always)]
        move || Event::ResourceRequest { at: site.id, req, msg: Some(relay) },
    );
}

#[inline(never)]
fn record_return(site: &Site, req: Id, relay: Id) {
    site.record_often(
        true,
        #[inline(always)]
        move || Event::ResourceReply { at: site.id, req, msg: Some(relay) },
    );
}

#[inline]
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
