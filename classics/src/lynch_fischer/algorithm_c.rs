//! Algorithm C, up to the TALK₁ subregion.

use super::Flaw;
use super::hierarchy::{Hierarchy, Settings};
use super::manager::Entry;
use super::value::{X, ZERO};

/// *l*-exclusion without lockout, with a supervisor, through a variable of at most ⌈N/2⌉ + 13 values
/// (theorem 4).
///
/// A worker adds 1 to a count in the variable. One that finds that full becomes the *executive*: it
/// clears the count, makes as many workers idle, and later brings them back one at a time.
#[derive(Clone, Debug)]
pub struct AlgorithmC(Settings);

impl AlgorithmC {
    /// For this many processes, of which `limit` may be inside.
    ///
    /// # Panics
    ///
    /// Unless there are 1 to 100, and the limit is from 1 to that number.
    #[track_caller]
    pub fn new(processes: usize, limit: usize) -> AlgorithmC {
        AlgorithmC(Settings::new(processes, limit))
    }

    /// With one of the paper's faults, to see it fail.
    #[must_use]
    pub fn with_flaw(self, flaw: Flaw) -> AlgorithmC {
        AlgorithmC(Settings { flaw: Some(flaw), ..self.0 })
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Arrival {
    at: At,
    /// How many it has made idle, as an executive.
    idlers: u8,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
enum At {
    #[default]
    Start,
    /// ① It is the executive, has `count` more to stop, and may have interrupted a message.
    Exec {
        count: u8,
        m: Option<X>,
    },
    /// ②
    Increment,
    Hold(X),
    Idle,
    /// ③
    Wait,
    Recall,
    Recalling,
    Recalled,
}

impl Hierarchy for AlgorithmC {
    type Arrival = Arrival;
    /// `COUNT`
    type Tally = u8;

    const IS_FIFO: bool = false;

    fn arrive(&self, Arrival { at, idlers }: &mut Arrival, _: u8, x: &mut X) -> Option<u8> {
        use At::*;
        let Settings { n, flaw, .. } = self.0;
        let full =
            if flaw == Some(Flaw::CountsToTheFloor) { (n / 2).max(1) } else { n.div_ceil(2) };
        let gone = if flaw == Some(Flaw::GoneOfItsOwn) { X::Gone } else { X::Done };
        loop {
            (*at, *x) = match (*at, *x) {
                (Start, X::Number(count)) if count == full => (Exec { count, m: None }, ZERO),
                (Start, _) => (Increment, *x),

                (Exec { .. }, X::Stop) => return None,
                (Exec { count: count @ 1.., m }, found) => {
                    *idlers += 1;
                    match found {
                        X::Number(more) => (Exec { count: count + more - 1, m }, X::Stop),
                        m => (Exec { count: count - 1, m: Some(m) }, X::Stop),
                    }
                }
                (Exec { m: None, .. }, _) => (Increment, *x),
                (Exec { m: Some(m), .. }, ZERO) => (Increment, m),

                (Increment, X::Stop) => (Idle, X::Number(1)),
                (Increment, X::Number(count)) => (Wait, X::Number(count + 1)),
                (Increment, m) => (Hold(m), X::Number(1)),
                (Hold(m), ZERO) => (Wait, m),

                (Hold(m), X::Stop) if flaw != Some(Flaw::HolderIgnoresStop) => (Idle, m),
                (Wait, X::Stop) if flaw != Some(Flaw::WaiterIgnoresStop) => (Idle, ZERO),
                (Idle, X::Go) => (Wait, gone),

                (Wait, X::Talk1) | (Recalled, ZERO) => (Recall, *x),
                (Recall, _) if *idlers == 0 => return Some(0),
                (Recall, _) => (Recalling, X::Go),
                (Recalling, found) if found == gone => {
                    *idlers -= 1;
                    (Recalled, X::Number(1))
                }
                _ => return None,
            };
        }
    }

    fn note(&self, count: &mut u8, more: u8) {
        *count += more;
    }

    fn is_incomplete(&self, count: &u8) -> bool {
        *count > 0
    }

    fn hear(&self, count: &mut u8, queue: &mut Vec<Entry>, worker: Entry, _: u8) {
        queue.push(worker);
        *count -= 1;
    }

    fn notes(&self, &count: &u8) -> Vec<u8> {
        (count > 0).then_some(count).into_iter().collect()
    }

    fn settings(&self) -> Settings {
        self.0
    }
}
