//! The identity of whoever a message is sent to.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU16, AtomicU32};

use frontdesk_trace::plumbing::{Opening, Place, epoch};
use frontdesk_trace::{Event, Id, Kind, Name, Tracer};

use super::{Body, Mail, Protocol};
use crate::System;
use crate::activity::{self, Activity, done};
use crate::complaint::{Cause, Complaint, contain};
#[cfg(feature = "metrics")]
use crate::meter::Meter;
use crate::steer::Refusal;

/// The identity of an actor or an encasing.
#[derive(Debug)]
pub struct Site {
    /// The id in its events.
    pub id: Id,
    /// The name in its complaints.
    pub name: Name,
    /// The system that it belongs to.
    pub system: System,
    kind: Kind,
    /// The epoch in which it last said its name, and the low bits of that of its last receipt.
    named: AtomicU32,
    pub(crate) received: AtomicU16,
    /// Whether it is on the recorders' roll.
    pub(crate) is_listed: AtomicBool,
    #[cfg(feature = "metrics")]
    pub(crate) meter: Option<Box<Meter>>,
}

/// The fields of a `send`, but for its addressee and its label.
#[derive(Clone, Copy, Debug)]
#[expect(missing_docs, reason = "they are those of the log format")]
pub struct Sent {
    pub msg: Id,
    pub req: Id,
    pub message_type: &'static str,
    pub at_once: Option<bool>,
    /// Whether nothing that takes time has come since this thread's last event.
    pub follows_at_once: bool,
}

impl Sent {
    #[inline(always)]
    fn event(self, to: Id, label: Option<Name>) -> Event {
        let Sent { msg, req, message_type, at_once, .. } = self;
        Event::Send { msg, req, to, message_type, label, at_once }
    }
}

impl Site {
    /// Makes an identity, and records that the running activity did.
    #[inline(always)]
    pub fn new(name: Name, kind: Kind, system: System) -> Site {
        let site = Site::unrecorded(activity::mint(), name, kind, system);
        activity::record(site.tracer(), || site.spawn());
        site
    }

    /// One with an id that it is given. Its [spawn](Self::record_spawn) is yet to be recorded.
    #[inline(always)]
    pub(crate) fn unrecorded(id: Id, name: Name, kind: Kind, system: System) -> Site {
        let named = epoch().into();
        Site {
            id,
            name,
            system,
            kind,
            named,
            received: 0.into(),
            is_listed: false.into(),
            #[cfg(feature = "metrics")]
            meter: None,
        }
    }

    #[cfg(feature = "metrics")]
    pub(crate) fn metered(self, meter: Option<Box<Meter>>) -> Site {
        Site { meter, ..self }
    }

    #[cfg(feature = "console")]
    pub(crate) fn is_concurrent(&self) -> bool {
        self.kind == Kind::ConcurrentActor
    }

    /// Has `post` put message `msg` in the mailbox or the stash. It says whether it did.
    #[inline(always)]
    #[cfg_attr(not(feature = "metrics"), expect(unused_variables))]
    pub(crate) fn posting(&self, msg: Id, post: impl FnOnce() -> bool) {
        #[cfg(feature = "metrics")]
        if let Some(meter) = &self.meter {
            meter.expect(msg);
            return if post() { meter.arrived() } else { meter.dropped(msg) };
        }
        post();
    }

    pub(crate) fn record_spawn(&self) {
        self.named.store(epoch(), Relaxed);
        activity::record(self.tracer(), || self.spawn());
    }

    fn spawn(&self) -> Event {
        Event::Spawn { child: self.id, kind: self.kind, name: Some(self.name.clone()) }
    }

    /// Where its events go.
    pub fn tracer(&self) -> &Tracer {
        self.system.tracer()
    }

    /// A complaint from here.
    #[cold]
    pub fn complaint(&self, cause: Cause) -> Complaint {
        Complaint::new(cause, Some(&self.name))
    }

    /// Emits an event of the running activity.
    pub fn record(&self, event: impl FnOnce() -> Event) {
        #[cold]
        fn emit(site: &Site, event: impl FnOnce() -> Event) {
            site.tracer().emit_at(site.place(), activity::stamp(site.tracer()), &event());
        }

        if self.tracer().is_on() {
            emit(self, event);
        }
    }

    /// Emits an event that each request has, while the tracer is on. See [`Tracer::emit_often`]. With `at_once`,
    /// nothing that takes time has come since this thread's last event.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub fn record_often(&self, at_once: bool, event: impl Fn() -> Event) {
        let place = Place { at_once, ..self.place() };
        self.tracer().emit_often(Some(place), activity::stamp(self.tracer()), event);
    }

    /// Records a message's `send`, while the tracer is on.
    #[inline(always)]
    pub fn record_send(&self, send: Sent, label: Option<Name>) {
        match label {
            None => self.record_unlabelled(&send),
            label => self.record_labelled(&send, label),
        }
    }

    #[inline(never)]
    fn record_unlabelled(&self, &send: &Sent) {
        self.record_often(
            send.follows_at_once,
            #[inline(always)]
            move || send.event(self.id, None),
        );
    }

    #[inline(never)]
    fn record_labelled(&self, send: &Sent, label: Option<Name>) {
        let place = Place { at_once: send.follows_at_once, ..self.place() };
        self.tracer().emit_at(place, activity::stamp(self.tracer()), &send.event(self.id, label));
    }

    /// Records that a caller has its outcome, while the tracer is on.
    #[inline(never)]
    pub(crate) fn record_resume(&self, req: Id) {
        self.record_often(
            false,
            #[inline(always)]
            move || Event::Resume { req },
        );
    }

    /// Records the end of a message's activity, while the tracer is on.
    #[inline(never)]
    pub fn record_done(&self, at_once: bool) {
        self.record_often(
            at_once,
            #[inline(always)]
            move || Event::Done { panic: None },
        );
    }

    /// Comes before each of its events. It says its name once in each epoch.
    #[inline(always)]
    pub(crate) fn place(&self) -> Place<'_> {
        let epoch = epoch();
        if self.named.load(Relaxed) != epoch {
            self.introduce(epoch);
        }
        Place { id: self.id, name: &self.name, epoch, at_once: false }
    }

    #[cold]
    fn introduce(&self, epoch: u32) {
        self.named.store(epoch, Relaxed);
        self.tracer().emit_opening(&self.opening(epoch));
    }

    pub(crate) fn opening(&self, epoch: u32) -> Opening {
        Opening::new(epoch, self.id, self.kind, self.name.clone())
    }

    /// The activity that handles message `msg` here.
    pub fn activity(&self, msg: Id) -> Activity {
        Activity::new(msg, Some(self.system.id()))
    }

    /// Reports that message `msg` came too late.
    #[cold]
    pub(crate) fn dead_letter(&self, msg: Id, body: &impl Body, complaint: &Complaint) {
        self.record(|| Event::DeadLetter { msg, to: self.id, cause: complaint.cause().word() });
        if body.is_reported() {
            self.report_undelivered(msg, body.type_name()(), || body.label());
        }
    }

    /// Tells the system's observers of a message that will never be handled.
    pub fn report_undelivered(
        &self,
        msg: Id,
        message_type: &'static str,
        label: impl Fn() -> Option<Name>,
    ) {
        #[cfg(feature = "metrics")]
        self.meter.iter().for_each(|meter| meter.dead_letter());
        let label = || contain(None, &label).unwrap_or_default();
        self.system.report_dead_letter(msg, self.id, &self.name, message_type, label);
    }

    /// The complaint of a recorded refusal, once that can be had. Only a failure has to have happened
    /// again, and be what senders get `now`.
    pub fn refusal_for(
        &self,
        why: &Refusal,
        now: impl FnOnce() -> Option<Complaint>,
    ) -> Option<Complaint> {
        match why {
            Refusal::Stopped => Some(self.complaint(Cause::Stopped)),
            Refusal::Closed => Some(self.complaint(Cause::Closed)),
            Refusal::Failure(word) => now().filter(|complaint| complaint.cause().word() == &**word),
        }
    }

    /// Ends mail that came too late.
    pub fn bounce<P: Protocol>(&self, mail: Mail<P>, complaint: Complaint) {
        self.end_unhandled(mail, complaint.clone(), |mail| {
            self.dead_letter(mail.head.id, &mail.body, &complaint)
        });
    }

    /// Ends mail as the activity that would have handled it, which calls `first` first.
    pub(crate) fn end_unhandled<P: Protocol>(
        &self,
        mail: Mail<P>,
        complaint: Complaint,
        first: impl FnOnce(&Mail<P>),
    ) {
        #[cfg(feature = "metrics")]
        self.meter.iter().for_each(|meter| meter.dropped(mail.head.id));
        self.activity(mail.head.id).enter(|| {
            first(&mail);
            // A message may panic as it is dropped, and whoever ends it has more to do.
            let dropped = contain(None, || mail.body.complain(complaint));
            self.record(|| done(dropped.as_ref().err()));
        });
    }
}
