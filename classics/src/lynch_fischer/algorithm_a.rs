//! Algorithm A: the workers take turns at being the supervisor.
//!
//! Two things keep this small, and use no more values than the paper does. It sends the manager's
//! state as a list of numbers in unary, where one number would be exponential in N: `DONE` ends each,
//! and the first says how many follow. And `LIST` leaves out the values that the clerk ignores, where
//! it would grow for as long as the sender is slow.

use std::fmt;

use super::Flaw;
use super::hierarchy::Hierarchy;
use super::manager::Manager;
use super::value::{self, X};
use super::worker::Worker;
use crate::listing::{Cells, Listing, Region, Word};

/// [`AlgorithmB`](super::AlgorithmB) or [`AlgorithmC`](super::AlgorithmC) without a supervisor
/// (theorem 2). That takes *l* + 5 more values.
///
/// A worker that is in a protocol simulates the manager and the clerk. As it leaves, it sends their
/// state to another, or leaves that in the variable if there is none.
#[derive(Clone, Debug)]
pub struct AlgorithmA<H>(H);

impl<H: Hierarchy> AlgorithmA<H> {
    /// Removes the supervisor from `system`. This has that one's [flaw](Flaw) too, if it has one.
    pub fn new(system: H) -> AlgorithmA<H> {
        AlgorithmA(system)
    }
}

/// The values of its variable.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Value {
    Ordinary(X),
    // Selection values: whoever finds one becomes the supervisor.
    /// The manager's state while no worker is in a protocol, which is `CR`.
    Free(u8),
    New,
    // Communication values.
    Send,
    Ack,
    Done,
}

const ZERO: Value = Value::Ordinary(value::ZERO);
/// The first word that is no ordinary value.
const BASE: Word = 1000;
const WORDS: [(Value, &str); 4] =
    [(Value::New, "NEW"), (Value::Send, "A-SEND"), (Value::Ack, "A-ACK"), (Value::Done, "A-DONE")];

impl Value {
    fn word(self) -> Word {
        match self {
            Value::Ordinary(x) => x.word(),
            Value::Free(cr) => 2 * BASE + Word::from(cr),
            _ => {
                BASE + WORDS.iter().position(|&(value, _)| value == self).expect("it is listed")
                    as Word
            }
        }
    }

    fn of(word: Word) -> Value {
        match (word / BASE, word % BASE) {
            (0, _) => Value::Ordinary(X::of(word)),
            (1, place) => WORDS[place as usize].0,
            (_, cr) => Value::Free(cr as u8),
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Value::Ordinary(x) => x.fmt(f),
            Value::Free(cr) => write!(f, "FREE({cr})"),
            _ => f.write_str(WORDS[(self.word() - BASE) as usize].1),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Process<A, T> {
    p: Worker<A>,
    /// A communication value that it has interrupted, or has yet to send.
    m: Option<Value>,
    at: At<T>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum At<T> {
    /// ①, and ③ once the worker is preliminary.
    Uninvolved,
    /// ②a. The last number of `code` is still coming.
    Receiving { code: Vec<u8>, list: Vec<X> },
    /// ②b to ②d
    Supervising(Manager<T>),
    /// ②e, with the numbers that are left to send, last first.
    Sending(Vec<u8>),
}

impl<H: Hierarchy> AlgorithmA<H> {
    fn has(&self, flaw: Flaw) -> bool {
        self.0.settings().flaw == Some(flaw)
    }

    fn delta(&self, Process { p, m, at }: &mut Process<H::Arrival, H::Tally>, value: &mut Value) {
        use At::*;
        let system = &self.0;
        // Puts an ordinary value back, or else what it holds.
        let restore = |x: X, m: &mut Option<Value>| {
            m.take_if(|_| x == value::ZERO).unwrap_or(Value::Ordinary(x))
        };
        loop {
            match (&mut *at, *value) {
                (Uninvolved, _) if p.is_preliminary() => {
                    match (*value, *m) {
                        (ZERO, Some(held)) => (*value, *m) = (held, None),
                        (_, Some(_)) => return,
                        (_, None) => {}
                    }
                    return p.step(system, &mut { value::ZERO });
                }
                (Uninvolved, Value::Free(cr)) => {
                    (*at, *value) = (Supervising(Manager::decode(system, &[cr])), ZERO)
                }
                (Uninvolved, Value::New) => {
                    (*m, *value) = (Some(Value::Ack), ZERO);
                    *at = Receiving { code: vec![0], list: Vec::new() };
                }
                (Uninvolved, Value::Ordinary(mut x)) => {
                    p.step(system, &mut x);
                    return *value = restore(x, m);
                }
                (Uninvolved, communication) => (*m, *value) = (Some(communication), ZERO),

                (Receiving { code, list }, found) => {
                    let is_finished = found == Value::Done && code.len() > code[0].into();
                    match found {
                        Value::Send => *code.last_mut().expect("a number is coming") += 1,
                        Value::Done if !is_finished => code.push(0),
                        _ => {}
                    }
                    let mut x = match found {
                        Value::Ordinary(x) if !self.has(Flaw::ReceiverClearsAll) => x,
                        Value::Ordinary(_) => value::ZERO,
                        Value::Ack if self.has(Flaw::ReceiverClearsAll) => value::ZERO,
                        _ => {
                            *m = (!is_finished).then_some(Value::Ack);
                            value::ZERO
                        }
                    };
                    if !p.is_preliminary() {
                        p.step(system, &mut x);
                    }
                    // What the clerk does to the variable does not depend on its state.
                    let seen = x;
                    Manager::default().clerk(system, &mut x);
                    list.extend((seen != x).then_some(seen));
                    *value = restore(x, m);
                    if is_finished {
                        let mut manager = Manager::decode(system, &code[1..]);
                        list.iter_mut().for_each(|seen| manager.clerk(system, seen));
                        *at = Supervising(manager);
                    }
                    return;
                }

                (Supervising(manager), Value::Ordinary(mut x)) => {
                    if !p.is_preliminary() || !manager.is_safe() {
                        manager.step(system, &mut x);
                        manager.clerk(system, &mut x);
                        if !p.is_preliminary() {
                            p.step(system, &mut x);
                        }
                    } else if x != value::ZERO && self.has(Flaw::ClerkOnWorker) {
                        Manager::default().clerk(system, &mut x);
                    } else if x != value::ZERO {
                        manager.clerk(system, &mut x);
                    } else {
                        let mut code = manager.code(system);
                        if let [cr] = code[..] {
                            (*at, *value) = (Uninvolved, Value::Free(cr));
                            continue;
                        }
                        code.insert(0, code.len() as u8);
                        code.reverse();
                        return (*at, *value) = (Sending(code), Value::New);
                    }
                    return *value = Value::Ordinary(x);
                }

                (Sending(code), Value::Ack) => {
                    match code.last_mut().filter(|c| **c > 0) {
                        Some(c) => (*c, *value) = (*c - 1, Value::Send),
                        None => (_, *value) = (code.pop(), Value::Done),
                    }
                    if !code.is_empty() {
                        return;
                    }
                    *at = Uninvolved;
                }
                (Supervising(_) | Sending(_), _) => return,
            }
        }
    }
}

impl<H: Hierarchy> Listing for AlgorithmA<H> {
    type Process = Process<H::Arrival, H::Tally>;
    type Servant = ();

    fn step(&self, process: &mut Self::Process, cells: impl Cells) {
        cells.update(0, process, |process, word| {
            let mut value = Value::of(word);
            self.delta(process, &mut value);
            value.word()
        });
    }

    fn region(&self, process: &Self::Process) -> Region {
        process.p.region()
    }

    fn is_fifo(&self) -> bool {
        H::IS_FIFO
    }

    fn has_had_turn(&self, process: &Self::Process) -> bool {
        self.0.has_had_turn(&process.p)
    }

    fn processes(&self) -> usize {
        self.0.processes()
    }

    fn limit(&self) -> usize {
        self.0.limit()
    }

    fn process(&self, i: usize) -> Self::Process {
        Process { p: self.0.process(i), m: None, at: At::Uninvolved }
    }

    fn cells(&self) -> Vec<Word> {
        vec![Value::Free(0).word()]
    }

    fn show(&self, _: usize, value: Word) -> (String, String) {
        ("X".into(), Value::of(value).to_string())
    }
}
