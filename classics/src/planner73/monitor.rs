//! `cons-monitor`, and the monitors and conditions that it makes.

use std::sync::Arc;

use frontdesk::Complaint;
use parking_lot::Mutex;

use super::activator::{Activator, NOT_APPLICABLE, Parcel, Step};
use super::census::Census;
use super::code::Position;
use super::value::{Exits, Object, Rest, Value};
use crate::greif::{Inside, Monitor};

const MAX_CONDITIONS: usize = 1024;

/// What a monitor and its conditions share. Conditions are numbered from 1.
pub(super) struct Building {
    pub(super) at: Position,
    monitor: Monitor<(), usize>,
    census: Census,
    /// For the census: how many are outside or in possession, and then on each condition. Who goes
    /// next is the monitor's business, but whether anyone does follows from these.
    counts: Mutex<Vec<usize>>,
}

impl Building {
    fn arrive(&self) {
        let mut counts = self.counts.lock();
        counts[0] += 1;
        if counts[0] > 1 {
            self.census.park();
        }
    }

    fn depart(&self, signal: Option<usize>) {
        let mut counts = self.counts.lock();
        let from = signal.filter(|&condition| counts[condition] > 0).unwrap_or(0);
        counts[from] = counts[from].saturating_sub(1);
        if counts[0] > 0 {
            self.census.unpark();
        }
    }
}

/// An activator's possession of a monitor. Dropping it leaves.
pub(super) struct Possession {
    pub(super) building: Arc<Building>,
    /// `None` once it is given up.
    inside: Option<Inside<(), usize>>,
}

impl Possession {
    fn give_up(mut self, signal: Option<usize>) -> Inside<(), usize> {
        self.building.depart(signal);
        self.inside.take().expect("it is given up once")
    }
}

impl Drop for Possession {
    fn drop(&mut self) {
        if self.inside.is_some() {
            self.building.depart(None);
        }
    }
}

impl Activator {
    pub(super) fn cons_monitor(&mut self, conditions: i128, maker: Value, exits: Exits) -> Step {
        let Some(count) = usize::try_from(conditions).ok().filter(|&n| n <= MAX_CONDITIONS) else {
            let why = format_args!("a monitor has 0 to {MAX_CONDITIONS} conditions");
            return self.complain(exits, NOT_APPLICABLE, why);
        };
        let building = Arc::new(Building {
            at: self.at,
            monitor: Monitor::new(&self.world.system, format!("monitor@{}", self.at), ()),
            census: self.world.census.clone(),
            counts: Mutex::new(vec![0; count + 1]),
        });
        let condition = |index| Value::object(Object::Condition(building.clone(), index));
        let conditions = Value::sequence((1..=count).map(condition).collect());
        let else_to = exits.else_to.clone();
        let then_to = exits.after(self.at, Rest::ConsMonitor(building));
        Step::Transmit(maker, Parcel::request(conditions, Exits { then_to, else_to }))
    }

    pub(super) async fn enter(
        &mut self,
        building: &Arc<Building>,
        target: &Value,
        parcel: Parcel,
    ) -> Result<Step, Complaint> {
        building.arrive();
        let inside = Some(building.monitor.enter().await?);
        self.possessions.push(Possession { building: building.clone(), inside });
        // A complaint leaves the monitor, as a reply does.
        let [then_to, else_to] = [parcel.exits.then_to, parcel.exits.else_to].map(|then_to| {
            Exits { then_to, ..Exits::DEFAULT }.after(building.at, Rest::Leave(building.clone()))
        });
        let parcel = Parcel::request(parcel.message, Exits { then_to, else_to });
        Ok(Step::Transmit(target.clone(), parcel))
    }

    pub(super) async fn wait(
        &mut self,
        building: &Arc<Building>,
        condition: usize,
        exits: Exits,
    ) -> Result<Step, Complaint> {
        let Some(possession) = self.take_possession(building) else {
            return Ok(self.complain(
                exits,
                NOT_APPLICABLE,
                "only the activator that has entered a monitor can wait in it",
            ));
        };
        building.counts.lock()[condition] += 1;
        let inside = possession.give_up(None);
        building.census.park();
        let inside = Some(inside.wait(condition).await?);
        self.possessions.push(Possession { building: building.clone(), inside });
        Ok(Step::reply(exits.then_to, Value::sequence(Vec::new())))
    }

    pub(super) fn signal(
        &mut self,
        building: &Arc<Building>,
        condition: usize,
        exits: Exits,
    ) -> Step {
        let next = exits.then_to.frame().map(|frame| &frame.rest);
        if !matches!(next, Some(Rest::Leave(left)) if Arc::ptr_eq(left, building)) {
            let why = "a signal must be the last statement inside its monitor";
            return self.complain(exits, NOT_APPLICABLE, why);
        }
        let Some(possession) = self.take_possession(building) else {
            return self.complain(exits, NOT_APPLICABLE, "a signal is outside its monitor");
        };
        possession.give_up(Some(condition)).signal(condition);
        Step::reply(exits.then_to, Value::sequence(Vec::new()))
    }

    /// Leaves a monitor on the way to `next`. If an ancestor has it, that does both.
    pub(super) fn leave(&mut self, building: Arc<Building>, next: Step) -> Step {
        let is_own = self.take_possession(&building).is_some();
        if is_own || !self.inherited.iter().any(|held| Arc::ptr_eq(held, &building)) {
            return next;
        }
        self.remains.departures.push((building, next));
        Step::End
    }

    fn take_possession(&mut self, building: &Arc<Building>) -> Option<Possession> {
        let mut held = self.possessions.iter();
        let index = held.rposition(|held| Arc::ptr_eq(&held.building, building))?;
        Some(self.possessions.remove(index))
    }
}
