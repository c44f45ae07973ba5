//! What the other frontdesk crates and the macros build on. It may change in any release.

use std::sync::{Arc, Weak};
use std::task::{Context, Poll};

use frontdesk_trace::{Discipline, Event, Id, Name, Tracer};
use serde::de::DeserializeOwned;

use crate::snapshot::{CrowdSnapshot, QueueSnapshot, RequestSnapshot, SerializerSnapshot};
use crate::{Address, Cause, Complaint, Continuation, Crash, Protocol, Reports, System, Task};

pub use frontdesk_trace::plumbing::{Field, LEVEL, TARGET, check_fields, stand_in};
pub use futures_util::future::{AbortHandle, BoxFuture, abortable};
pub use tracing;
pub use tracing::callsite::DefaultCallsite;

pub use crate::activity::{
    Activity, ChannelWait, Fact, Holder, Minted, OpenScope, Scope, current_tracer, done,
    has_usual_turn, inherited_deadline, listener, mint, needs_others, poll_turn, record, report,
    spend_turn, spend_turns, stamp, take_turn,
};
pub use crate::actor::{Alike, Serve, listen_in, monitor_intake, put_in_front};
pub use crate::address::{Inbox, StreamEnd, deliver, open_stream, ready_items};
#[cfg(feature = "checkpoint")]
pub use crate::checkpoint::{Rebuilt, what};
pub use crate::complaint::{Circumstances, contain, ending, panic_text, wake};
pub use crate::inspect::diagnosis::Graph;
#[cfg(feature = "console")]
pub use crate::inspect::{Glance, Load};
pub use crate::inspect::{Inspect, InspectChannel, Lines, Survey, Waiting};
pub use crate::life::{
    Core, KeepAlive, Life, Lifecycle, RefCounts, ShutdownPlace, Signal, Term, Watcher, ended,
    is_users_actor, spawned_by,
};
pub use crate::mailbox::{Abandoned, Bound, Offer, SendMode, Ticket};
pub use crate::message::{
    Arrival, At, Body, Departure, Destination, Flag, Head, Holds, Interest, Letter, Link, Loss,
    Mail, MessageSet, Never, OneOf, PortableReply, Returns, Sent, Site, Trip, errors,
    with_variants,
};
#[cfg(feature = "metrics")]
pub use crate::meter::{Instruments, Reading};
pub use crate::services::KeyedBody;
pub use crate::steer::{
    Change, Choice, Control, Cutoff, Expected, Followed, Gain, Held, INJECTED_PANIC, Injection,
    Meeting, PanicPoint, Recorded, Refusal, Script, Steer, SteeredActor, SteeredChannel,
    SteeredSerializer, Step, Transfer, take_recorded_turn,
};
pub use crate::system::{block_on, timeout, to_exact_json};
#[cfg(feature = "console")]
pub use crate::util::clock::Moment;
pub use crate::util::{impl_clone, impl_debug, trim};

/// Declares a trait through which other crates call what a public type keeps from users.
macro_rules! expose {
    ($($name:ident [$($params:tt)*] [$($arguments:tt)*] $type:ty { $([$($signature:tt)*] $body:expr;)* })*) => {$(
        #[expect(missing_docs, reason = "each method is described where it is defined")]
        pub trait $name<$($params)*>: Sized {
            $(fn $($signature)*;)*
        }

        impl<$($params)*> $name<$($arguments)*> for $type {
            $(#[inline] fn $($signature)* { $body })*
        }
    )*};
}

expose! {
    SystemExt [] [] System {
        [build(node: Name, incarnation: u64, steer: Option<Arc<dyn Steer>>) -> System]
            System::build(node, incarnation, steer);
        [tracer(&self) -> &Tracer] self.tracer();
        [start(&self, task: impl Future<Output = ()> + Send + 'static)] self.start(task);
        [note(&self, event: impl FnOnce() -> Event)] self.note(event);
        [record_input(&self, name: &Name, json: impl FnOnce() -> serde_json::Result<String>)]
            self.record_input(name, None, json);
        [replay_input<T: DeserializeOwned>(&self, name: &Name) -> Option<T>]
            self.replay_input(name, None);
        [enrol(&self, serializer: Weak<dyn Inspect>)] self.enrol(serializer);
        [delist(&self)] self.delist();
        [enrol_channel(&self, channel: Weak<dyn InspectChannel>)] self.enrol_channel(channel);
        [delist_channel(&self)] self.delist_channel();
        [report_crash(&self, crash: Crash)] self.report_crash(crash);
        [pace(&self)] self.pace();
        [has_actors(&self) -> bool] self.has_actors();
        [forget_past(&self)] self.forget_past();
        [all_crashes(&self) -> Reports<Crash>] self.all_crashes();
        [report_discard(&self, id: Id, to: Id, name: &Name, message_type: &'static str)]
            self.report_dead_letter(id, to, name, message_type, || None);
        [is_steered(&self) -> bool] self.is_steered();
        [script(&self) -> Option<&dyn Script>] self.script();
        [injects(&self, injection: Injection) -> bool] self.injects(injection);
        [poll_step(&self, step: Step<'_>, cx: &mut Context<'_>) -> Poll<Option<Expected>>]
            self.poll_step(step, cx);
        [poll_request(&self, step: Step<'_>, cx: &mut Context<'_>) -> Poll<()>]
            self.poll_request(step, cx);
        [poll_foreign(what: &str, name: &str, cx: Option<&mut Context<'_>>) -> Poll<()>]
            System::poll_foreign(what, name, cx);
        [await_choice(&self, choice: Choice, id: Id, wait: impl Future<Output = ()> + Send) -> impl Future<Output = Option<()>> + Send]
            self.await_choice(choice, id, wait);
        [record_choice(&self, choice: Choice, id: Option<Id>)] self.record_choice(choice, id);
        [observe(&self, choice: Choice, id: Option<Id>, seen: bool) -> bool]
            self.observe(choice, id, seen);
    }
    AddressExt [P: Protocol] [P] Address<P> {
        [new(inbox: Arc<dyn Inbox<P>>) -> Self] Address::new(inbox);
        [inbox(&self) -> &Arc<dyn Inbox<P>>] self.inbox();
        [adapt(&self, offer: fn(&dyn Inbox<P>, &mut Option<Mail<P>>, SendMode<'_>) -> Offer) -> Self]
            self.adapt(offer, |inbox, actor, mail| inbox.leads_to(actor, mail));
    }
    FamilyExt [K, P: Protocol] [K, P] crate::Family<K, P> { [life(&self) -> Arc<dyn Life>] self.life(); }
    ContinuationExt [R: Send + 'static] [R] Continuation<R> {
        [link(then: impl FnOnce(Result<R, Complaint>) + Send + 'static) -> Self] Self::link(then);
        [from_link(link: impl Link<R> + 'static) -> Self] Continuation::from_link(link);
        [destination(&mut self) -> Destination<'_>] self.destination();
        [attach(&mut self, to: &Site, msg: Id)] _ = self.attach(to.tracer(), msg, to.id);
        [interest(&self) -> Interest] self.interest();
        [take_over_report(&self) -> bool] self.take_over_report();
        [hand_off(self)] self.hand_off();
        [request(&mut self) -> Option<Id>] self.request();
    }
    ComplaintExt [] [] Complaint {
        [new(cause: Cause, origin: Option<&Name>) -> Self] Complaint::new(cause, origin);
        [under(cause: Cause, origin: Option<&Name>, circumstances: Circumstances) -> Self]
            Complaint::under(cause, origin, circumstances);
        [unserved(cause: Cause, origin: &Name) -> Self] Complaint::unserved(cause, origin);
        [is_unserved(&self) -> bool] self.is_unserved();
    }
    CauseExt [] [] Cause {
        [text(&self) -> String] self.text();
        [from_word(word: &str, text: String) -> Self] Cause::from_word(word, text);
    }
    SnapshotExt [] [] SerializerSnapshot {
        // The types may gain fields, so the serializer's crate fills in what these begin.
        [new(id: Id, name: Name, closed: Option<Complaint>) -> Self]
            Self { id, name, closed, alarm: None, queues: vec![], crowds: vec![] };
        [queue(name: &'static str, discipline: Discipline) -> QueueSnapshot]
            QueueSnapshot { name, discipline, waiters: vec![], head_reads: vec![], evicts: false };
        [crowd(name: &'static str, members: Vec<RequestSnapshot>) -> CrowdSnapshot]
            CrowdSnapshot { name, members };
        [request(id: Id, op: &'static str, label: Option<Name>) -> RequestSnapshot] RequestSnapshot {
            id, op, label, owner: None, location: None, relay: None, priority: None, key: None,
            is_owned: false, is_held_back: false, unpolled: false,
        };
    }
    TaskExt [T] [T] Task<T> { [abort_handle(&self) -> AbortHandle] self.abort_handle(); }
}
