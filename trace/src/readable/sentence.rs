//! An event in words: who does what, and where.

use std::fmt;

use super::names::{Names, short};
use crate::field::clip;
use crate::name::Escaped;
use crate::{Event, Id, Name};

pub(crate) struct Sentence<'a> {
    pub(crate) event: &'a Event,
    /// The activity that caused it.
    pub(crate) by: Option<Id>,
    pub(crate) names: &'a Names,
}

impl fmt::Display for Sentence<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Escaped(clip(&self.words())).fmt(f)
    }
}

impl Sentence<'_> {
    fn title(&self, id: Id) -> Name {
        self.names.get(id).map_or_else(|| short(id).into(), |known| known.title)
    }

    /// A request goes by its latest message.
    fn request(&self, id: Id) -> Name {
        self.names.get(id).and_then(|known| known.sequel).unwrap_or_else(|| self.title(id))
    }

    /// Whoever is running: for a handler, its actor.
    fn subject(&self) -> Name {
        let Some(by) = self.by else { return "a caller outside".into() };
        self.names.get(by).and_then(|known| known.handler).unwrap_or_else(|| self.title(by))
    }

    fn words(&self) -> String {
        // Each id that is listed stands for its title.
        macro_rules! say {
            ($($id:ident)*: $($text:tt)*) => {{
                $(let $id = if stringify!($id) == "req" { self.request(*$id) } else { self.title(*$id) };)*
                format!($($text)*)
            }};
        }
        let who = self.subject();
        let detail = |detail: &Option<Name>| {
            detail.as_ref().map(|detail| format!(": {detail}")).unwrap_or_default()
        };

        use Event::*;
        match self.event {
            SystemStart { node, .. } => format!("the system {node} starts"),
            Spawn { kind, name: Some(name), .. } => {
                format!("{who} makes the {} {name}", kind.word())
            }
            Spawn { child, .. } => say!(child: "{who} starts {child}"),
            Done { panic } => {
                let message = self.by.and_then(|by| self.names.get(by));
                match (message.filter(|known| known.handler.is_some()), panic) {
                    (Some(known), None) => format!("{who} is done with {}", known.title),
                    (Some(known), _) => format!("{who} panics in {}{}", known.title, detail(panic)),
                    (None, None) => format!("{who} ends"),
                    (None, _) => format!("{who} panics{}", detail(panic)),
                }
            }
            Await { child } => say!(child: "{who} sees {child} end"),

            Send { msg, to, .. } => say!(msg to: "{who} sends {msg} to {to}"),
            Full { msg, to } => say!(msg to: "{to} has no room for {msg}"),
            DeadLetter { msg, to, cause } => say!(msg to: "{msg} does not reach {to}: {cause}"),
            Unheard { msg, to } => say!(msg to: "{msg} fails at {to}, and nobody hears of it"),
            Receive { at, msg, .. } => say!(at msg: "{at} receives {msg}"),
            Interrupt { .. } => format!("{who} is interrupted"),

            Signal { to, signal, .. } => say!(to: "{who} signals {to}: {signal}"),
            RunOut { at, .. } => say!(at: "{at} can get no more mail"),
            Go { child, .. } => say!(child: "{who} tells {child} to start"),
            Start { at, run, .. } => say!(at: "{at} begins run {run}"),
            Ready { at, .. } => say!(at: "{at} is ready"),
            Passivating { at, .. } => say!(at: "{at} is asked whether it may be passivated"),
            Stopping { at, .. } => say!(at: "{at} is stopping"),
            Down { at, cause, .. } => say!(at: "{at} is down: {cause}"),
            Verdict { child, verdict, .. } => say!(child: "{who} decides on {child}: {verdict}"),
            Stop { at, cause, .. } => say!(at: "{at} has ended: {cause}"),

            Fire { to, tick } => say!(to: "a timer of {to} fires, tick {tick}"),
            Route { to, worker } => say!(to: "{who} chooses worker {worker}, {to}"),
            Lookup { name, found: Some(_) } => format!("{who} looks up {name}"),
            Lookup { name, .. } => format!("{who} looks up {name}, and finds none"),

            Wake { .. } => format!("{who} wakes"),
            Timeout { .. } => format!("{who} times out"),
            Choice { what, id: Some(id), .. } => say!(id: "{who} checks {what} of {id}"),
            Choice { what, .. } => format!("{who} checks {what}"),
            Input { name, .. } => format!("{who} takes the input {name}"),
            Io { op, error: Some(_), .. } => format!("{who} fails to {} a stream", op.word()),
            Io { op, .. } => format!("{who} has a {} of a stream", op.word()),
            Contents { actor, what, .. } => say!(actor: "{actor} records a {what}"),
            Teardown {} => "the runtime drops a task".into(),

            Reply { at, req, forwarded: None } => say!(at req: "{at} answers {req}"),
            Reply { at, req, .. } => say!(at req: "{at} leaves {req} to another node"),
            Complaint { at, req, cause, detail: why } => {
                say!(at req: "{req} fails at {at}: {cause}{}", detail(why))
            }
            Resume { req } => say!(req: "{who} has the outcome of {req}"),
            GiveUp { req, cause } => say!(req: "{who} gives up on {req}: {cause}"),
            Arrive { branch, .. } => format!("{who} brings branch {branch} to its join"),

            Request { at, req, .. } => say!(at req: "{req} arrives at {at}"),
            Entry { at, req, .. } => say!(at req: "{req} enters {at}"),
            Guarantee { at, req, queue, .. } => {
                say!(at req: "{req} waits at {at} in queue {queue}")
            }
            Established { at, req, queue, .. } => {
                say!(at req: "{req} has its turn at {at} in queue {queue}")
            }
            Cancel { at, req, queue, .. } => {
                say!(at req: "{req} is taken out of queue {queue} at {at}")
            }
            JoinCrowd { at, req, crowd, .. } => say!(at req: "{req} joins crowd {crowd} at {at}"),
            ResourceRequest { at, req, .. } => say!(at req: "{req} gets the resource of {at}"),
            ResourceReply { at, req, .. } => say!(at req: "{req} gives back the resource of {at}"),
            LeaveCrowd { at, req, crowd, .. } => say!(at req: "{req} leaves crowd {crowd} at {at}"),
            Exit { at, req, .. } => say!(at req: "{req} exits {at}"),
            Withdraw { at, req, .. } => say!(at req: "the caller of {req} at {at} has given up"),
            Dismiss { at, req, cause, .. } => say!(at req: "{at} dismisses {req}: {cause}"),
            Tick { at, .. } => say!(at: "{at} reads the clock"),
            Adjust { at, .. } => say!(at: "{who} adjusts the policy of {at}"),
            Drain { at, .. } => say!(at: "{at} will get no more requests"),
            Close { at, cause, .. } => say!(at: "{at} closes: {cause}"),

            Outbound { what, .. } => format!("{who} sends a {what} to another node"),
            Inbound { .. } => format!("{who} hears from another node"),

            Offer { at, role: "input", .. } => say!(at: "{who} offers to receive on {at}"),
            Offer { at, .. } => say!(at: "{who} offers to send on {at}"),
            Rendezvous { at, .. } => say!(at: "a sender and a receiver meet on {at}"),
            PassOn { at, .. } => say!(at: "a value on {at} goes to another receiver"),
            Discard { at, .. } => say!(at: "a value on {at} has no receiver left"),
            Conclude { outcome, .. } => format!("{who} ends its offers: {outcome}"),
        }
    }
}
