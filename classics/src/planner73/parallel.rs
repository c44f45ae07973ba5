//! The parallel sequence.
//!
//! Each element is evaluated by a task, which ends with what it has sent to joins. The parent waits
//! for them all. An element's continuation can be used more than once, and then the whole's gets a
//! sequence for every choice of one value from each element.

use std::mem;
use std::sync::Arc;

use frontdesk::Task;
use futures_util::future::BoxFuture;

use super::activator::{Activator, Step};
use super::census::{MAX_ACTIVATORS, Shift};
use super::code::{Code, Position};
use super::monitor::{Building, Possession};
use super::value::{Env, Exits, Join, Rest, Value};

/// A value for an element of a parallel sequence.
pub(super) struct Arrival {
    pub(super) at: Position,
    pub(super) join: Join,
    pub(super) index: usize,
    pub(super) value: Value,
}

/// What an activator and its children leave to its parent.
#[derive(Default)]
pub(super) struct Remains {
    pub(super) arrivals: Vec<Arrival>,
    /// Monitors of an ancestor's that are to be left, and what is to follow.
    pub(super) departures: Vec<(Arc<Building>, Step)>,
    /// The system was shut down while it waited, so the program is over.
    pub(super) is_cut_off: bool,
    /// What it was inside then. To give that up would let others go on.
    possessions: Vec<Possession>,
}

impl Activator {
    pub(super) async fn fork(&mut self, code: &Code, env: &Env, exits: Exits) -> Step {
        if !self.has_room(code.parts.len()) {
            return self.too_many();
        }
        let join = Join::new();
        let steps = code.parts.iter().enumerate().map(|(index, part)| {
            let then_to = exits.clone().after(part.at, Rest::Element(join.clone(), index));
            Step::Eval(part.clone(), env.clone(), Exits { then_to, else_to: exits.else_to.clone() })
        });
        self.run_all(steps.collect()).await;

        let mut values = vec![Vec::new(); code.parts.len()];
        for arrival in self.remains.arrivals.extract_if(.., |arrival| arrival.join.is(&join)) {
            values[arrival.index].push(arrival.value);
        }
        let count = values.iter().fold(1_usize, |count, values| count.saturating_mul(values.len()));
        if count > 1 && !self.has_room(count) {
            return self.too_many();
        }
        let reply = |mut choice: usize| {
            let pick = |values: &Vec<Value>| {
                let value = values[choice % values.len()].clone();
                choice /= values.len();
                value
            };
            Step::reply(exits.then_to.clone(), Value::sequence(values.iter().map(pick).collect()))
        };
        self.go_on((0..count).map(reply).collect()).await
    }

    /// Takes these steps, and those that children have left to it. One alone it takes itself.
    async fn go_on(&mut self, mut steps: Vec<Step>) -> Step {
        while !self.remains.is_cut_off {
            for (building, next) in mem::take(&mut self.remains.departures) {
                steps.push(self.leave(building, next));
            }
            steps.retain(|step| !matches!(step, Step::End));
            if steps.len() <= 1 {
                return steps.pop().unwrap_or(Step::End);
            }
            self.run_all(mem::take(&mut steps)).await;
        }
        Step::End
    }

    /// The answer depends on other activators, so a replay takes it from the log.
    fn has_room(&self, count: usize) -> bool {
        let has_room = || self.world.census.has_room(count);
        count <= MAX_ACTIVATORS && self.world.system.sample("room for activators", has_room)
    }

    fn too_many(&mut self) -> Step {
        let why = format_args!("there would be more than {MAX_ACTIVATORS} activators");
        self.complain(Exits::DEFAULT, "too-many", why)
    }

    /// Takes each step in a new activator, and waits until they have all ended.
    async fn run_all(&mut self, steps: Vec<Step>) {
        if steps.is_empty() {
            return;
        }
        let shifts = self.world.census.fork(steps.len());
        let spawn = |(step, shift)| {
            let held = self.possessions.iter().map(|held| &held.building);
            let inherited = self.inherited.iter().chain(held).cloned().collect();
            let child = Activator { at: self.at, inherited, ..Activator::new(self.world.clone()) };
            self.world.system.spawn_task(child.live(step, shift))
        };
        let children: Vec<Task<_>> = steps.into_iter().zip(shifts).map(spawn).collect();
        for child in children {
            let Remains { arrivals, departures, is_cut_off, possessions } =
                self.world.outcome(child.await).await;
            self.remains.arrivals.extend(arrivals);
            self.remains.departures.extend(departures);
            self.remains.is_cut_off |= is_cut_off;
            self.remains.possessions.extend(possessions);
        }
    }

    fn live(mut self, step: Step, shift: Shift) -> BoxFuture<'static, Remains> {
        Box::pin(async move {
            self.run(step).await;
            if self.remains.is_cut_off {
                self.remains.possessions.append(&mut self.possessions);
            }
            self.possessions.clear();
            drop(shift);
            self.remains
        })
    }
}
