//! Takes snapshots.

use frontdesk_trace::Id;
use rustc_hash::FxHashMap;

use super::diagnosis::Party;
use super::snapshot::{
    ActorSnapshot, Awaited, ChannelSnapshot, FamilySnapshot, Handling, SerializerSnapshot,
    SystemSnapshot,
};
use super::{Lines, Titles};
use crate::activity::{Minted, Want};
use crate::life::{Census, Core, Phase, State};
use crate::mailbox::Queue;
use crate::message::Site;
use crate::system::System;

impl System {
    /// Lists every actor, serializer and channel of the system, and who awaits whom. A [`Family`](crate::Family) is
    /// one actor here.
    ///
    /// It looks at one after another and stops none, so in a busy system the parts may not agree.
    /// A channel, or a serializer around a value, is listed if it was made in one of the system's activities.
    ///
    /// # Examples
    ///
    /// ```
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() {
    /// let system = frontdesk::System::new("docs");
    /// let _tree = system.supervisor("tree").spawn();
    /// assert_eq!(system.snapshot().to_string(), "actor tree: starting, 0 queued");
    /// # }
    /// ```
    pub fn snapshot(&self) -> SystemSnapshot {
        let roster = self.roster();
        let channels: Vec<_> = roster.channels().map(|it| it.lines(usize::MAX)).collect();
        let mut titles = Titles::new(roster, channels.iter().flat_map(Lines::owners));
        let mut show = |actor: &Core, state: &State<_>| titles.show(actor, state);
        let mut actors: Vec<_> =
            roster.actors().iter().map(|actor| actor.snapshot_as_one(&mut show)).collect();
        let serializers: Vec<_> = roster.serializers().map(|it| it.inspect()).collect();

        let mut handlers: FxHashMap<Id, &mut ActorSnapshot> =
            actors.iter_mut().filter_map(|actor| Some((actor.handling?.id, actor))).collect();
        let mut awaits = |owner: Option<Id>, id, name: &_, want| {
            if let Some(actor) = owner.and_then(|owner| handlers.get_mut(&owner)) {
                actor.awaits.push(Awaited { id, name: Clone::clone(name), through: None, want });
            }
        };
        for desk @ SerializerSnapshot { id, name, .. } in &serializers {
            desk.waiters().for_each(|waiter| awaits(waiter.owner, *id, name, Want::Guard));
        }
        for Lines { id, name, senders, receivers, .. } in &channels {
            senders.first.iter().for_each(|it| awaits(it.owner(), *id, name, Want::Receiver));
            receivers.first.iter().for_each(|it| awaits(it.owner(), *id, name, Want::Sender));
        }

        let party = |txn: Minted| Party {
            id: txn.owner().unwrap_or(txn.id()),
            title: titles.get(txn.owner()),
        };
        let channel = |Lines { id, name, senders, receivers, .. }| {
            let [senders, receivers] =
                [senders, receivers].map(|line| line.first.into_iter().map(party).collect());
            ChannelSnapshot { id, name, senders, receivers }
        };
        SystemSnapshot {
            actors,
            serializers,
            channels: channels.into_iter().map(channel).collect(),
        }
    }
}

impl Core {
    /// For a family, with the sums of its actors' counts. `each` sees it and them, under their locks.
    pub(crate) fn snapshot_as_one(
        &self,
        each: &mut impl FnMut(&Core, &State<dyn Queue>),
    ) -> ActorSnapshot {
        let state = self.state.lock();
        each(self, &state);
        let mut row = self.snapshot(&state);
        drop(state);
        let Some(family) = self.site.system.roster().family(row.id) else { return row };
        let Census { activations, crashes, senders_waiting } = family.census();
        let mut keys = FamilySnapshot { live: 0, waiting: 0, activations, crashes };
        row.senders_waiting += senders_waiting;
        family.visit(&mut |member| {
            let state @ State { life, mailbox, .. } = &*member.state.lock();
            each(member, state);
            match life.phase() {
                Phase::Resting => keys.waiting += usize::from(!mailbox.is_empty()),
                Phase::Ended => {}
                _ => keys.live += 1,
            }
            row.queued += mailbox.queue.len();
            row.stashed += mailbox.queue.stashed();
            row.senders_waiting += mailbox.bound.waiting();
            row.overlapping += mailbox
                .running
                .max((!member.is_waiting() && life.phase() == Phase::Running).into());
        });
        ActorSnapshot { family: Some(keys), ..row }
    }

    pub(crate) fn snapshot(&self, state: &State<dyn Queue>) -> ActorSnapshot {
        let (rare, phase, mailbox) = (state.rare.as_deref(), state.life.phase(), &state.mailbox);
        let handling = self.in_hand(state).filter(|_| phase == Phase::Running);
        let awaits = rare.iter().flat_map(|rare| &rare.waits).map(|(_, on)| {
            let Site { id, name, .. } = on.life.site();
            let through = Some(on.site).filter(|site| site != id);
            Awaited { id: *id, name: name.clone(), through, want: on.want }
        });
        ActorSnapshot {
            id: self.site.id,
            name: self.site.name.clone(),
            supervisor: rare.and_then(|rare| Some(rare.parent.as_ref()?.actor().site.id)),
            phase,
            restarts: rare.map_or(0, |rare| rare.restarts),
            queued: mailbox.queue.len(),
            capacity: Some(mailbox.bound.capacity()).filter(|&capacity| capacity < usize::MAX),
            stashed: mailbox.queue.stashed(),
            senders_waiting: mailbox.bound.waiting(),
            handling: handling.map(|(id, name)| Handling { id, message_type: name() }),
            overlapping: mailbox.running,
            awaits: awaits.collect(),
            family: None,
        }
    }

    /// Those that are its own and may be under way: its hooks', and its handlers' as far as it knows them.
    pub(super) fn activities(&self, state: &State<dyn Queue>) -> impl Iterator<Item = Id> {
        let handlers = self.in_hand(state).map(|(msg, _)| msg).into_iter();
        #[cfg(feature = "console")]
        let handlers = handlers.chain(state.shared_handlers().map(|handler| handler.msg));
        handlers.chain([self.site.id])
    }
}
