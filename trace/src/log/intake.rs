//! Tells our lines from others, and puts their events in a store.

use std::borrow::Cow;
use std::hash::{Hash, Hasher};
use std::mem;
use std::ops::Range;
use std::time::UNIX_EPOCH;

use memchr::memmem;
use rustc_hash::FxHasher;

use super::frame::Frame;
use super::json::{self, Fields, Object, Scalar, get};
use super::source::End;
use super::store::{Datum, Marks, Record, Store};
use super::symbols::Sym;
use super::{EventKind, Loss, ReadError, Value};
use crate::format::STATE;
use crate::plumbing::TARGET;
use crate::{Id, field};

/// Keeps every index, and every count of edges, within 32 bits.
const MAX_ITEMS: usize = 1_000_000_000;
/// Of one event, besides those that a `Record` has a place for.
const MAX_FIELDS: usize = u16::MAX as usize;

/// How many records are kept of a log that is only skimmed.
const SKIMMED: usize = 10_000;

const RECENT_FIELDS: usize = 1024;

const TEXT: &str = "text";
const COUNT: &str = "a whole number from 1 up";

/// What the stock formatter writes beside an event's fields when it flattens them.
const FORMATTERS: [&str; 3] = ["timestamp", "level", "target"];
/// What it may write after them. A user's event can have these too.
const TRAILERS: [&str; 4] = ["threadName", "threadId", "filename", "line_number"];

pub(super) struct Intake {
    pub(super) store: Store,
    pub(super) taken: Vec<Taken>,
    /// Those of the file that is being read. Its last stretch has no end yet.
    frame: Frame,
    stretches: Vec<Stretch>,
    /// How many lines the earlier files had. A record's line counts on from those.
    earlier_lines: usize,
    /// By a hash of a record's other fields, where the last such begin.
    recent_fields: Vec<u32>,
}

/// A field's value, as either format has it.
#[derive(Clone, Copy)]
enum Given<'a> {
    Text(&'a str),
    Id(Id),
    Other(Datum),
}

impl<'a> From<field::Datum<'a>> for Given<'a> {
    #[inline]
    fn from(datum: field::Datum<'a>) -> Given<'a> {
        match datum {
            field::Datum::Id(id) => Given::Id(id),
            field::Datum::Text(text) | field::Datum::Word(text) => Given::Text(text),
            field::Datum::Unsigned(number) => Given::Other(number.into()),
            field::Datum::Signed(number) => Given::Other(Datum::Integer(number)),
            field::Datum::Float(number) => Given::Other(number.into()),
            field::Datum::Bool(flag) => Given::Other(Datum::Bool(flag)),
        }
    }
}

fn given<'a>(
    fields: &'a Fields<'_>,
) -> impl DoubleEndedIterator<Item = (&'a str, Given<'a>)> + ExactSizeIterator + Clone {
    fields.iter().map(|(key, value)| match value {
        Scalar::Text(text) => (&**key, Given::Text(text)),
        Scalar::Other(datum) => (&**key, Given::Other(*datum)),
    })
}

/// A file that has been read.
pub(super) struct Taken {
    /// `None` if it is read alone.
    pub(super) name: Option<String>,
    pub(super) frame: Frame,
    pub(super) end: End,
    pub(super) earlier_lines: usize,
    pub(super) stretches: Vec<Stretch>,
}

/// The records between two gaps, and whether the run has events before and after them.
pub(super) struct Stretch {
    pub(super) records: Range<usize>,
    pub(super) has_open_start: bool,
    pub(super) has_open_end: bool,
}

impl Stretch {
    fn from(first: usize, has_open_start: bool) -> Stretch {
        Stretch { records: first..first, has_open_start, has_open_end: true }
    }
}

impl Intake {
    pub(super) fn new() -> Intake {
        let (taken, frame, earlier_lines) = Default::default();
        let stretches = vec![Stretch::from(0, false)];
        Intake {
            store: Store::new(),
            taken,
            frame,
            stretches,
            earlier_lines,
            recent_fields: vec![0; RECENT_FIELDS],
        }
    }

    pub(super) fn end_frame(&mut self, end: &End) -> Result<Frame, ReadError> {
        let mut frame = mem::take(&mut self.frame);
        frame.finish();
        if frame.is_empty() { Err(ReadError::NoEvents { lines: end.lines }) } else { Ok(frame) }
    }

    pub(super) fn end_file(
        &mut self,
        name: Option<String>,
        end: End,
        is_compact: bool,
    ) -> Result<(), ReadError> {
        let (mut frame, count) = (self.end_frame(&end)?, self.store.records.len());
        let mut stretches = mem::replace(&mut self.stretches, vec![Stretch::from(count, false)]);
        if let Some(last) = stretches.last_mut() {
            if is_compact || last.has_open_start {
                frame.doubt_end();
            }
            (last.records.end, last.has_open_end) = (count, frame.cut.is_some());
        }
        let earlier_lines = self.earlier_lines;
        self.earlier_lines += end.lines;
        self.taken.push(Taken { name, frame, end, earlier_lines, stretches });
        Ok(())
    }

    fn open_window(&mut self) {
        let count = self.store.records.len();
        self.stretches.pop_if(|last| {
            last.records.end = count;
            last.records.is_empty()
        });
        self.stretches.push(Stretch::from(count, true));
    }

    /// Takes a line of format 2.
    pub(super) fn take_decoded<'a>(
        &mut self,
        line: usize,
        name: &'a str,
        fields: &[(&'a str, field::Datum<'a>)],
    ) -> Result<(), ReadError> {
        self.check_size(line)?;
        // Nearly every line is a sound event, and needs none of the looks that a line of text does.
        let (kind, first_field) = (EventKind::from_name(name), self.store.fields.len());
        let is_usual = kind != EventKind::Unknown
            && fields.last().is_some_and(|(key, _)| *key == "t_us")
            && !fields.iter().any(|(key, _)| matches!(*key, "target" | "level" | "event"));
        let own = fields.iter().map(|&(key, datum)| (key, datum.into()));
        if is_usual
            && let Ok(record) =
                self.record(self.earlier_lines + line, (kind, name), own.clone(), (false, false))
        {
            self.frame.count(false);
            self.push(record);
            return Ok(());
        }
        self.store.fields.truncate(first_field);
        let scalar = |(key, value): (&'a str, Given<'a>)| match value {
            Given::Text(text) => (key.into(), Scalar::Text(text.into())),
            Given::Id(id) => (key.into(), Scalar::Text(id.to_string().into())),
            Given::Other(datum) => (key.into(), Scalar::Other(datum)),
        };
        let top = [("event", Given::Text(name))].into_iter().chain(own).map(scalar).collect();
        if !self.take_object(line, Object { top, nested: Vec::new() })? {
            self.frame.pass_over(line);
        }
        Ok(())
    }

    /// Takes only what such a line says of the frame.
    pub(super) fn skim(
        &mut self,
        line: usize,
        name: &str,
        fields: &[(&str, field::Datum<'_>)],
    ) -> Result<(), ReadError> {
        match name {
            STATE | "log-window" => {}
            _ if name.starts_with("log-") => self.take_decoded(line, name, fields)?,
            _ => self.frame.count(false),
        }
        Ok(())
    }

    /// The same for a line of text.
    pub(super) fn skim_text(&mut self, line: usize, bytes: &[u8]) -> Result<(), ReadError> {
        self.take(line, bytes)?;
        if self.store.records.len() > SKIMMED {
            (self.store, self.stretches) = (Store::new(), vec![Stretch::from(0, false)]);
        }
        Ok(())
    }

    fn check_size(&self, line: usize) -> Result<(), ReadError> {
        if (self.earlier_lines + line).max(self.store.fields.len()) > MAX_ITEMS {
            return Err(ReadError::TooLarge { line });
        }
        Ok(())
    }

    pub(super) fn take(&mut self, line: usize, bytes: &[u8]) -> Result<(), ReadError> {
        self.check_size(line)?;
        // A collector may put the name of a host or a container first, and DOS ends with Ctrl-Z.
        let bytes = bytes.strip_suffix(b"\x1a").unwrap_or(bytes).trim_ascii();
        let json = &bytes[memchr::memchr(b'{', bytes).unwrap_or(bytes.len())..];
        let is_ours = match str::from_utf8(json).map(json::parse) {
            Ok(Ok(object)) => self.take_object(line, object)?,
            _ if !looks_ours(json) => false,
            Err(_) if json.ends_with(b"}") => return Err(ReadError::Encoding { line }),
            Err(error) => self.damaged(line, error.to_string()),
            Ok(Err(error)) => self.damaged(line, error.to_string().replace(" line 1", "")),
        };
        if !is_ours && !bytes.is_empty() {
            self.frame.pass_over(line);
        }
        Ok(())
    }

    fn damaged(&mut self, line: usize, why: String) -> bool {
        self.frame.damage.get_or_insert(Loss::Damaged { line, why });
        true
    }

    /// Whether the line is one of ours.
    fn take_object(&mut self, line: usize, object: Object<'_>) -> Result<bool, ReadError> {
        let Object { top, nested } = &object;
        let target = get(top, "target").and_then(Scalar::text);
        let fields = if nested.is_empty() { top } else { nested };
        let name = get(fields, "event").and_then(Scalar::text);
        let Some(name) = name.filter(|_| target.is_none_or(|target| target == TARGET)) else {
            return Ok(false);
        };
        let kind = EventKind::from_name(name);
        match (kind, name) {
            (EventKind::Unknown, "log-window") => {
                self.open_window();
                return Ok(true);
            }
            (EventKind::Unknown, STATE) => return self.restate(line, fields).map(|()| true),
            (EventKind::Unknown, _) if self.frame.take(line, name, fields)? => return Ok(true),
            _ => {}
        }
        let is_formatted = target.is_some() || !nested.is_empty() || get(top, "level").is_some();
        let has = |field| get(fields, field).is_some();
        // Another program's line may well have a field called `event`.
        let is_surely_ours = || {
            target.is_some()
                || has("t_us")
                || has("sys")
                || has("at") && has("seq")
                || has("by") && has("n")
        };

        let first_field = self.store.fields.len();
        let made = self.record(
            self.earlier_lines + line,
            (kind, name),
            given(fields),
            (is_formatted, is_formatted && nested.is_empty()),
        );
        let is_plausible =
            kind == EventKind::User || required(kind).len() > 1 || has("at") && has("req");
        let mut record = match made {
            _ if self.store.fields.len() - first_field > MAX_FIELDS
                && (is_plausible || is_surely_ours()) =>
            {
                return Err(ReadError::TooManyFields { line });
            }
            Ok(record) if is_plausible || is_surely_ours() => record,
            Err((field, expected)) if is_surely_ours() => {
                let event = Value::Text(name).to_string();
                return Err(ReadError::Field { line, event, field, expected });
            }
            _ => {
                self.store.fields.truncate(first_field);
                return Ok(false);
            }
        };
        if is_formatted && !has("t_us") {
            record.micros = timestamp(top).unwrap_or(0);
        }
        self.frame.count(is_formatted);
        self.push(record);
        Ok(true)
    }

    /// Adds a record whose other fields are the last in the store.
    fn push(&mut self, mut record: Record) {
        let Store { fields, records, .. } = &mut self.store;
        let (earlier, own) = fields.split_at(record.first_field as usize);
        let mut hasher = FxHasher::default();
        for (key, datum) in own {
            match datum {
                Datum::Text(text) => (key, text).hash(&mut hasher),
                Datum::Integer(number) => (key, number).hash(&mut hasher),
                _ => key.hash(&mut hasher),
            }
        }
        let recent = &mut self.recent_fields[hasher.finish() as usize % RECENT_FIELDS];
        if earlier.get(*recent as usize..).is_some_and(|same| same.starts_with(own)) {
            fields.truncate(mem::replace(&mut record.first_field, *recent) as usize);
        } else {
            *recent = record.first_field;
        }
        records.push(record);
    }

    /// Takes a `log-state` line, if it restates an event for a window.
    fn restate(&mut self, line: usize, fields: &Fields<'_>) -> Result<(), ReadError> {
        let name = get(fields, "state").and_then(Scalar::text).unwrap_or_default();
        let kind = EventKind::from_name(name);
        let is_in_window = self.stretches.last().is_some_and(|stretch| stretch.has_open_start);
        if !is_in_window || matches!(kind, EventKind::Unknown | EventKind::User) {
            return Ok(());
        }
        let rename = |(key, value): &(Cow<'_, str>, Scalar<'_>)| {
            let key = match &**key {
                "state" | "by" | "n" => return None,
                "place" => "at",
                "number" => "seq",
                key => key,
            };
            Some((key.to_owned().into(), value.to_owned()))
        };
        let mut own: Fields<'_> = fields.iter().filter_map(rename).collect();
        // What an actor does not know of a message that it is handling.
        match (kind, get(fields, "msg")) {
            (EventKind::Send, Some(msg)) if get(fields, "req").is_none() => {
                own.push(("req".into(), msg.to_owned()))
            }
            (EventKind::Receive, _) => own.push(("seq".into(), Scalar::Other(Datum::Integer(1)))),
            _ => {}
        }
        let made =
            self.record(self.earlier_lines + line, (kind, name), given(&own), (false, false));
        let wrong =
            |(field, expected)| ReadError::Field { line, event: STATE.into(), field, expected };
        let mut record = made.map_err(wrong)?;
        record.marks.is_restated = true;
        record.seq = if kind == EventKind::Receive { 0 } else { record.seq };
        self.store.records.push(record);
        Ok(())
    }

    /// The event, or the field that is wrong and what it should be.
    fn record<'a>(
        &mut self,
        line: usize,
        (kind, name): (EventKind, &str),
        fields: impl DoubleEndedIterator<Item = (&'a str, Given<'a>)> + ExactSizeIterator + Clone,
        (is_formatted, is_flattened): (bool, bool),
    ) -> Result<Record, (&'static str, &'static str)> {
        let Store { symbols, fields: others, .. } = &mut self.store;
        let first_field = others.len();
        let (mut at, mut by, mut req, mut msg) = (None, None, None, None);
        let (mut seq, mut n, mut micros) = (0, 0, 0);
        // A user's fields come before these.
        let last = || fields.clone().rposition(|(key, _)| matches!(key, "n" | "sys" | "target"));
        let last = (is_flattened && kind == EventKind::User).then(last).flatten();
        let is_users = |place| Some(place) < last;
        for (place, (key, value)) in fields.enumerate() {
            let mut datum = || match value {
                Given::Text(text) => Datum::Text(symbols.intern(text)),
                Given::Id(id) => Datum::Text(symbols.intern_id(id)),
                Given::Other(datum) => datum,
            };
            let mut id =
                |field| if let Datum::Text(id) = datum() { Ok(id) } else { Err((field, TEXT)) };
            let number =
                if let Given::Other(datum) = value { Scalar::Other(datum).count() } else { None };
            let count = |field| number.filter(|&count| count > 0).ok_or((field, COUNT));
            match key {
                "event" => {}
                "at" => at = Some(id("at")?),
                "by" => by = Some(id("by")?),
                "req" if kind != EventKind::User => req = Some(id("req")?),
                "msg" if kind != EventKind::User => msg = Some(id("msg")?),
                "seq" => seq = count("seq")?,
                "n" => n = count("n")?,
                // The sentence that is for people.
                "message" if is_formatted && kind != EventKind::User => {}
                "t_us" => micros = number.unwrap_or(0),
                key if is_flattened && FORMATTERS.contains(&key) => {}
                key if is_flattened && TRAILERS.contains(&key) && !is_users(place) => {}
                key => {
                    let datum = datum();
                    others.push((Sym::known(key).unwrap_or_else(|| symbols.intern(key)), datum));
                }
            }
        }
        let others = &others[first_field..];
        let other = |key| others.iter().find(|field| field.0 == key).map(|field| field.1);
        let paired = [("at", seq > 0), ("by", n > 0), ("n", by.is_some())];
        let paired = paired.into_iter().filter_map(|(field, is_due)| is_due.then_some(field));
        for field in required(kind).iter().copied().chain(paired) {
            let (is_there, expected) = match field {
                "at" => (at.is_some(), TEXT),
                "by" => (by.is_some(), TEXT),
                "req" => (req.is_some(), TEXT),
                "msg" => (msg.is_some(), TEXT),
                "seq" => (seq > 0, COUNT),
                "n" => (n > 0, COUNT),
                "after" | "guard" | "sender_guard" | "receiver_guard" => {
                    let value = symbols.key(field).and_then(other);
                    (matches!(value, Some(Datum::Integer(0..))), "a whole number")
                }
                _ => (matches!(symbols.key(field).and_then(other), Some(Datum::Text(_))), TEXT),
            };
            if !is_there {
                return Err((field, expected));
            }
        }
        let field_count = others.len().min(MAX_FIELDS) as u16;
        let (name, line, first_field) = (symbols.intern(name), line as u32, first_field as u32);
        let marks = Marks::default();
        Ok(Record {
            kind,
            name,
            line,
            at,
            seq,
            by,
            n,
            req,
            msg,
            micros,
            first_field,
            field_count,
            marks,
        })
    }
}

/// The fields that the order and the checks cannot do without.
fn required(kind: EventKind) -> &'static [&'static str] {
    use EventKind::*;
    match kind {
        SystemStart => &["node"],
        Spawn | Await => &["child"],
        Send => &["msg", "req", "to"],
        Full | DeadLetter | Unheard => &["msg"],
        Receive => &["at", "seq", "msg"],
        Start | Ready | Passivating | Stopping | Down | Stop | Arrive => &["at", "seq"],
        Reply | Complaint | Resume | GiveUp => &["req"],
        Request | ResourceRequest | ResourceReply => &["at", "req"],
        Entry | Exit => &["at", "seq", "req"],
        Guarantee | Established | Cancel => &["at", "seq", "req", "queue"],
        JoinCrowd | LeaveCrowd => &["at", "seq", "req", "crowd"],
        Close | RunOut | Tick | Adjust | Drain => &["at", "after"],
        Withdraw | Dismiss => &["at", "req", "after"],
        Offer => &["at", "txn", "guard", "role"],
        Rendezvous => &["at", "seq", "sender", "sender_guard", "receiver", "receiver_guard"],
        PassOn => &["at", "seq", "sender", "from", "receiver", "receiver_guard"],
        Discard => &["at", "seq", "sender", "from"],
        Conclude => &["txn", "outcome"],
        Outbound | Inbound => &["packet"],
        Done | Interrupt | Signal | Go | Verdict | Fire | Route | Lookup => &[],
        Wake | Timeout | Choice | Input | Io | Contents | Teardown | User | Unknown => &[],
    }
}

/// For what is not JSON.
fn looks_ours(json: &[u8]) -> bool {
    let has = |text: &[u8]| memmem::find(json, text).is_some();
    json.starts_with(b"{\"event\"")
        || has(b"\"fields\":{\"event\"")
        || has(b"\"target\":\"frontdesk\"")
}

fn timestamp(top: &Fields<'_>) -> Option<u64> {
    let text = get(top, "timestamp")?.text()?;
    // Only differences are shown, so the offset of a local time does not matter.
    let offset = text.get(19..)?.find(['+', '-']).map_or(text.len(), |at| 19 + at);
    let time = humantime::parse_rfc3339_weak(&text[..offset]).ok()?;
    time.duration_since(UNIX_EPOCH).ok()?.as_micros().try_into().ok()
}
