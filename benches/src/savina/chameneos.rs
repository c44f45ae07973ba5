//! Creatures meet in pairs at a mall, and both change colour. The unit is a meeting.

use std::time::Instant;

use tokio::sync::mpsc;

use crate::frameworks::{Framework, Role, Workload, each};

#[derive(Clone, Copy)]
pub(super) struct Chameneos {
    pub(super) creatures: u64,
    pub(super) meetings: u64,
}

/// A creature's address, and its colour: 0, 1 or 2.
struct Visitor<F: Framework>(F::Ref<Creature<F>>, u8);

struct Mall<F: Framework> {
    meetings_left: u64,
    waiting: Option<Visitor<F>>,
}

impl<F: Framework> Role for Mall<F> {
    type Message = Visitor<F>;

    async fn handle(&mut self, visitor: Visitor<F>) -> u64 {
        if self.meetings_left == 0 {
            F::tell::<Creature<F>>(&visitor.0, ToCreature::Closed).await;
        } else if let Some(first) = self.waiting.take() {
            self.meetings_left -= 1;
            F::tell::<Creature<F>>(&first.0, ToCreature::Meet(visitor)).await;
        } else {
            self.waiting = Some(visitor);
        }
        0
    }
}

struct Creature<F: Framework> {
    own: Option<F::Ref<Creature<F>>>,
    mall: F::Ref<Mall<F>>,
    colour: u8,
    meetings: u64,
    tallies: mpsc::UnboundedSender<u64>,
}

enum ToCreature<F: Framework> {
    Begin(F::Ref<Creature<F>>),
    Meet(Visitor<F>),
    Change(u8),
    Closed,
}

impl<F: Framework> Role for Creature<F> {
    type Message = ToCreature<F>;

    async fn handle(&mut self, message: ToCreature<F>) -> u64 {
        match message {
            ToCreature::Begin(own) => self.own = Some(own),
            ToCreature::Meet(Visitor(other, colour)) => {
                // Alike stay as they are, and unlike both take the third colour.
                (self.colour, self.meetings) = ((6 - self.colour - colour) % 3, self.meetings + 1);
                F::tell::<Self>(&other, ToCreature::Change(self.colour)).await;
            }
            ToCreature::Change(colour) => {
                (self.colour, self.meetings) = (colour, self.meetings + 1)
            }
            ToCreature::Closed => {
                self.own = None;
                self.tallies.send(self.meetings).unwrap();
            }
        }
        if let Some(own) = self.own.clone() {
            F::tell::<Mall<F>>(&self.mall, Visitor(own, self.colour)).await;
        }
        0
    }
}

impl Workload for Chameneos {
    async fn run<F: Framework>(self, framework: F) -> f64 {
        let (start, (tallies, mut tally)) = (Instant::now(), mpsc::unbounded_channel());
        let mall = framework.spawn(Mall::<F> { meetings_left: self.meetings, waiting: None }).await;
        let mut creatures = Vec::new();
        for number in 0..self.creatures {
            let (mall, tallies, colour) = (mall.clone(), tallies.clone(), (number % 3) as u8);
            let creature = Creature::<F> { own: None, mall, colour, meetings: 0, tallies };
            let creature = framework.spawn(creature).await;
            F::tell::<Creature<F>>(&creature, ToCreature::Begin(creature.clone())).await;
            creatures.push(creature);
        }
        let mut met = 0;
        for _ in 0..self.creatures {
            met += tally.recv().await.unwrap();
        }
        let figure = each(start, self.meetings);
        assert_eq!(met, 2 * self.meetings);
        creatures.into_iter().for_each(F::release::<Creature<F>>);
        F::release::<Mall<F>>(mall);
        figure
    }
}
