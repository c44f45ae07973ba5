//! The last token of a subject in a node's inbox, which says what an answer is to.
//!
//! Each request has one written and two read, so this goes by bytes and not through `fmt`.

use std::time::Duration;

use async_nats::Subject;

use crate::arena;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Slot {
    /// A request's token. Its place is here and not in its frame, so its bytes are the same wherever it is sent.
    Request(u64, Option<Place>),
    /// These two have a lane's id.
    Look(u64),
    Session(u64),
    Peer(u64),
    Mark(u64),
    Echo(u64),
}

/// Where a request stands in a session.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Place {
    pub(crate) session: u64,
    pub(crate) number: u64,
    /// How far off its deadline was.
    pub(crate) within: Option<Duration>,
}

/// A slot's text, which is written from its end.
struct Text {
    bytes: [u8; 4 * 17],
    start: usize,
}

impl Text {
    fn push(&mut self, byte: u8) {
        self.start -= 1;
        self.bytes[self.start] = byte;
    }

    fn push_hex(&mut self, before: u8, mut number: u64) {
        loop {
            self.push(DIGITS[number as usize & 15]);
            number >>= 4;
            if number == 0 {
                return self.push(before);
            }
        }
    }
}

const DIGITS: &[u8; 16] = b"0123456789abcdef";

/// Each digit's value, and 16 for any other byte.
const VALUES: [u8; 256] = {
    let (mut values, mut value) = ([16; 256], 0);
    while value < 16 {
        values[DIGITS[value] as usize] = value as u8;
        value += 1;
    }
    values
};

/// Takes a number off the front, and the `~` after it if there is more.
fn take_hex(text: &mut &[u8]) -> Option<u64> {
    let (mut number, mut count) = (0, 0);
    for digit in text.iter().map(|&byte| VALUES[usize::from(byte)]).take_while(|&it| it < 16) {
        (number, count) = (number << 4 | u64::from(digit), count + 1);
    }
    *text = match &text[count..] {
        [b'~', rest @ ..] | rest @ [] => rest,
        _ => return None,
    };
    (1..=16).contains(&count).then_some(number)
}

pub(crate) fn inbox_of(subject: &str) -> &str {
    &subject[..subject.bytes().rposition(|byte| byte == b'.').unwrap_or(subject.len())]
}

impl Slot {
    /// For what is sent to a node itself.
    pub(crate) const NODE: Slot = Slot::Request(0, None);

    pub(crate) fn under(self, inbox: &str) -> Subject {
        let mut text = Text { bytes: [0; _], start: 4 * 17 };
        let (letter, number) = match self {
            Slot::Look(lane) => (b'l', lane),
            Slot::Session(lane) => (b's', lane),
            Slot::Peer(peer) => (b'p', peer),
            Slot::Mark(mark) => (b'm', mark),
            Slot::Echo(echo) => (b'r', echo),
            Slot::Request(token, None) => (b'.', token),
            Slot::Request(token, Some(Place { session, number, within })) => {
                if let Some(within) = within {
                    text.push_hex(b'~', within.as_micros().try_into().unwrap_or(u64::MAX));
                }
                text.push_hex(b'~', number);
                text.push_hex(b'~', session);
                (b'.', token)
            }
        };
        text.push_hex(letter, number);
        if letter != b'.' {
            text.push(b'.');
        }
        arena::subject([inbox.as_bytes(), &text.bytes[text.start..]])
    }

    /// A subject's inbox and slot.
    pub(crate) fn of(subject: &str) -> Option<(&str, Slot)> {
        let inbox = inbox_of(subject);
        let mut text = subject.as_bytes().get(inbox.len() + 1..)?;
        let lettered = match text.first()? {
            b'l' => Slot::Look,
            b's' => Slot::Session,
            b'p' => Slot::Peer,
            b'm' => Slot::Mark,
            b'r' => Slot::Echo,
            _ => {
                let token = take_hex(&mut text)?;
                if text.is_empty() {
                    return Some((inbox, Slot::Request(token, None)));
                }
                let (session, number) = (take_hex(&mut text)?, take_hex(&mut text)?);
                let within = take_hex(&mut text).map(Duration::from_micros);
                return Some((
                    inbox,
                    Slot::Request(token, Some(Place { session, number, within })),
                ));
            }
        };
        Some((inbox, lettered(take_hex(&mut &text[1..])?)))
    }
}

/// A request's reply subject, without its place. A request is known by it.
#[derive(Clone)]
pub(crate) struct Sender {
    pub(crate) subject: Subject,
    /// The length of its inbox and its token, unless it is no node's.
    parts: Option<(usize, u64)>,
}

impl Sender {
    pub(crate) fn of(reply: Subject) -> (Sender, Option<Place>) {
        let Some((inbox, Slot::Request(token, place))) = Slot::of(&reply) else {
            return (Sender { subject: reply, parts: None }, None);
        };
        let parts = Some((inbox.len(), token));
        let subject = match reply.as_bytes()[inbox.len()..].iter().position(|&byte| byte == b'~') {
            Some(length) => arena::subject([&reply.as_bytes()[..inbox.len() + length]]),
            None => reply,
        };
        (Sender { subject, parts }, place)
    }

    /// Its inbox and its token.
    pub(crate) fn parts(&self) -> Option<(&str, u64)> {
        self.parts.map(|(inbox, token)| (&self.subject[..inbox], token))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slot_is_read_as_it_was_written_and_a_plain_token_is_hex() {
        for number in [0, 1, 15, 16, 0xabc, 1 << 63, u64::MAX] {
            assert_eq!(*Slot::Request(number, None).under("a.b"), format!("a.b.{number:x}"));
            let place =
                |within| Slot::Request(number, Some(Place { session: !number, number, within }));
            let lettered = [Slot::Look, Slot::Session, Slot::Peer, Slot::Mark, Slot::Echo];
            let places = [place(None), place(Some(Duration::from_micros(number)))];
            for slot in lettered.map(|slot| slot(number)).into_iter().chain(places) {
                assert_eq!(Slot::of(&slot.under("a~.b")), Some(("a~.b", slot)));
            }
        }
        for odd in ["", "a", "a.", "a.l", "a.1x", "a.~1", "a.1~2", "a.é", "a.11111111111111111"] {
            assert_eq!(Slot::of(odd), None, "{odd}");
        }
    }
}
