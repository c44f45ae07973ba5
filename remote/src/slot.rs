//! The last token of a subject in a node's inbox, which says what an answer is to.
//!
//! Each request has one written and two read, so this goes by bytes and not through `fmt`.

use std::time::Duration;

use async_nats::Subject;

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

fn push_hex(text: &mut Vec<u8>, before: u8, number: u64) {
    let digits: [u8; 16] =
        std::array::from_fn(|at| b"0123456789abcdef"[(number >> (60 - 4 * at)) as usize & 15]);
    text.push(before);
    text.extend_from_slice(&digits[(number | 1).leading_zeros() as usize / 4..]);
}

/// Takes a number off the front, and the `~` after it if there is more.
fn take_hex(text: &mut &[u8]) -> Option<u64> {
    let (mut number, mut count) = (0, 0);
    while let Some(digit) = text.get(count).and_then(|&byte| char::from(byte).to_digit(16)) {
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
        let mut text = Vec::with_capacity(inbox.len() + 48);
        text.extend_from_slice(inbox.as_bytes());
        let mut lettered = |letter, number| {
            text.push(b'.');
            push_hex(&mut text, letter, number);
        };
        match self {
            Slot::Look(lane) => lettered(b'l', lane),
            Slot::Session(lane) => lettered(b's', lane),
            Slot::Peer(peer) => lettered(b'p', peer),
            Slot::Mark(mark) => lettered(b'm', mark),
            Slot::Echo(echo) => lettered(b'r', echo),
            Slot::Request(token, None) => push_hex(&mut text, b'.', token),
            Slot::Request(token, Some(Place { session, number, within })) => {
                push_hex(&mut text, b'.', token);
                push_hex(&mut text, b'~', session);
                push_hex(&mut text, b'~', number);
                if let Some(within) = within {
                    push_hex(&mut text, b'~', within.as_micros().try_into().unwrap_or(u64::MAX));
                }
            }
        }
        String::from_utf8(text).expect("it is an inbox and ASCII").into()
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
            Some(length) => reply[..inbox.len() + length].into(),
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
