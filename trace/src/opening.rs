//! What an actor, a serializer or a channel says so that a reader can begin at any segment.
//!
//! Time is divided into *epochs*, and a recorder begins a new one for each segment. An event has the epoch
//! in which it was numbered, so none has a later one than its effects. An entity compares the epoch with
//! that of its last [`Opening`], and makes another if they differ.
//!
//! One that has waiters or members has to speak even if it has no events. So it puts itself on the
//! [roll](enlist), which is called at the start of each segment, and stays there until it is idle.
//!
//! The epoch and the roll are the whole process's, so that an entity has one mark for any number of
//! recorders. A recorder may thus be told more often than it asks.

use std::mem;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Weak;
use std::sync::atomic::{AtomicU32, Ordering};

use parking_lot::Mutex;

use crate::field::{Datum, Field, Named};
use crate::format::STATE;
use crate::recorder::{Pen, is_scribe};
use crate::{Discipline, Event, Id, Kind, Name};

/// How many of those who wait in a mailbox or at a channel are restated. No verdict needs them.
pub const MAX_SHOWN: usize = 1000;

/// On a cache line that is written only as a segment begins.
#[repr(align(128))]
struct Current(AtomicU32);

static EPOCH: Current = Current(AtomicU32::new(0));
static ROLL: Mutex<Vec<Weak<dyn Resident>>> = Mutex::new(Vec::new());

/// The present epoch. It is 0 until the process has had a recorder of format 2.
#[inline]
pub fn epoch() -> u32 {
    EPOCH.0.load(Ordering::Relaxed)
}

/// Begins an epoch, and gives it.
pub(crate) fn next_epoch() -> u32 {
    EPOCH.0.fetch_add(1, Ordering::SeqCst).wrapping_add(1)
}

/// An entity on the roll.
pub trait Resident: Send + Sync {
    /// Makes its opening if it has waiters or members. Says whether it stays on the roll.
    fn answer(&self) -> bool;
}

/// Puts an entity on the roll, where it is not yet.
pub fn enlist(resident: Weak<dyn Resident>) {
    let mut roll = ROLL.lock();
    if roll.len() == roll.capacity() {
        roll.retain(|resident| resident.strong_count() > 0);
        let living = roll.len();
        roll.reserve(living);
    }
    roll.push(resident);
}

pub(crate) fn call_roll() {
    // Or a recorder could end its segment while another has the list.
    static CALLING: Mutex<()> = Mutex::new(());
    let _calling = CALLING.lock();
    let mut roll = mem::take(&mut *ROLL.lock());
    // This may be the last owner of a policy, whose `drop` is the user's code.
    let answer = |resident: &Weak<dyn Resident>| resident.upgrade().is_some_and(|it| it.answer());
    roll.retain(|resident| catch_unwind(AssertUnwindSafe(|| answer(resident))).unwrap_or(false));
    ROLL.lock().append(&mut roll);
}

/// An entity as it is at some moment of an epoch.
#[derive(Debug)]
pub struct Opening {
    /// The epoch.
    pub epoch: u32,
    /// Its id.
    pub id: Id,
    /// What it is.
    pub kind: Kind,
    /// Its name.
    pub name: Name,
    /// A serializer's layout and numbers.
    pub desk: Option<DeskState>,
    /// Who is there.
    pub present: Vec<Restated>,
}

/// What only a serializer has to say.
#[derive(Debug)]
pub struct DeskState {
    /// Its last `seq`.
    pub after: u64,
    /// Its last `turn`.
    pub turn: u64,
    /// Its queues.
    pub queues: &'static [(&'static str, Discipline)],
    /// Its crowds.
    pub crowds: &'static [&'static str],
}

/// Something that has happened, and still matters.
#[derive(Debug)]
pub enum Restated {
    /// An event as it was, but for its stamp.
    Event(Event),
    /// The `entry` of a request that has been in a crowd since, and waits again.
    Served(Event),
    /// A message that an actor is handling, with its type if that is known.
    Handling(Id, Option<&'static str>),
}

impl Opening {
    /// An entity where nobody is, or that says only its name.
    pub fn new(epoch: u32, id: Id, kind: Kind, name: Name) -> Opening {
        Opening { epoch, id, kind, name, desk: None, present: Vec::new() }
    }

    pub(crate) fn put(&self, pen: &mut Pen<'_>) {
        let (place, word) = (("place", self.id.datum()), |word| Some(Datum::Word(word)));
        let say = |pen: &mut Pen<'_>, state, fields: &[Named<'_>]| {
            pen.put_named(STATE, &[&[("state", word(state))], fields], None);
        };
        pen.is_restating = true;
        for restated in &self.present {
            match restated {
                Restated::Event(event) | Restated::Served(event) => {
                    let (state, mut fields) = event.parts();
                    fields.iter_mut().for_each(|(name, _)| *name = state_field(name));
                    let is_served = matches!(restated, Restated::Served(_));
                    fields.push(("served", is_served.then_some(Datum::Bool(true))));
                    say(pen, state, &fields);
                }
                Restated::Handling(msg, message_type) => {
                    let msg = ("msg", msg.datum());
                    if let Some(name) = message_type {
                        say(pen, "send", &[msg, ("to", place.1), ("message_type", word(name))]);
                    }
                    say(pen, "receive", &[place, msg]);
                }
            }
        }
        // The rest is of a fixed size, and comes with an event unless it answers the roll.
        pen.is_restating = is_scribe();
        let desk = self.desk.as_ref();
        for (queue, discipline) in desk.iter().flat_map(|desk| desk.queues) {
            say(pen, "queue", &[place, ("queue", word(queue)), ("discipline", discipline.datum())]);
        }
        for crowd in desk.iter().flat_map(|desk| desk.crowds) {
            say(pen, "crowd", &[place, ("crowd", word(crowd))]);
        }
        // Last, so that a log which has this has all of the opening.
        let (after, turn) = desk.map(|desk| (desk.after, desk.turn)).unzip();
        let (kind, name) = (("kind", self.kind.datum()), ("name", self.name.datum()));
        let numbers = [("after", after.datum()), ("turn", turn.datum())];
        say(pen, "spawn", &[("child", place.1), kind, name, numbers[0], numbers[1]]);
        pen.is_restating = false;
    }
}

/// What a field is called in a `log-state` line. With its own name, a reader that does not know such
/// lines would take them for events.
pub(crate) fn state_field(name: &str) -> &str {
    match name {
        "at" => "place",
        "seq" => "number",
        _ => name,
    }
}
