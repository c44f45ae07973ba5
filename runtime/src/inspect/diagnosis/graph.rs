//! Who waits for whom, at one look.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use frontdesk_trace::plumbing::Escaped;
use frontdesk_trace::{Discipline, Id, Name};

use super::Party;
use crate::activity::{ChannelWait, Fact, Holder, Want};
use crate::inspect::snapshot::{ActorSnapshot, RequestSnapshot, SerializerSnapshot};
use crate::inspect::{Entry, Survey, titles};
use crate::life::Phase;
use crate::util::impl_debug;

/// Something that can be held up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Node {
    /// A handler, hook, task or branch going on.
    Activity(Id),
    /// An activity's wait for the thing with the second id.
    Wait(Id, Id),
    /// All of an activity's branches ending.
    Branches(Id),
    /// A request moving on from where it is.
    Request(Id),
    /// An actor taking its next message, starting or stopping.
    Actor(Id),
    /// A place coming free at an actor or a serializer.
    Room(Id),
    /// All of an actor's shared handlers ending.
    Handlers(Id),
}

#[derive(Clone, Default)]
pub(super) struct Vertex {
    pub(super) on: BTreeSet<Node>,
    /// Any one of those can free it. Otherwise it needs them all.
    pub(super) has_choice: bool,
    /// Something that is not in the graph may free it too.
    pub(super) is_doubtful: bool,
    pub(super) party: Option<Party>,
    /// If it is a wait to tell people of: for what, and where.
    pub(super) wait: Option<(Want, Name)>,
}

/// Who waits for whom.
#[derive(Default)]
pub struct Graph(pub(super) BTreeMap<Node, Vertex>);

struct Builder<'a> {
    graph: Graph,
    actors: &'a [ActorSnapshot],
    names: HashMap<Id, Name>,
    titles: HashMap<Id, String>,
    parents: HashMap<Id, Id>,
    /// The activity that waits for each request.
    callers: HashMap<Id, Id>,
}

impl Fact {
    /// The actors and serializers that it names.
    fn places(&self) -> Vec<Id> {
        let actor = |holder: &Holder| if let Holder::Actor(id) = holder { Some(*id) } else { None };
        match self {
            Fact::Reply { at, .. } | Fact::Room { at, .. } => vec![*at],
            Fact::End(id) | Fact::Alone(id) | Fact::Shares(id) => vec![*id],
            Fact::Partner(guards) => {
                guards.iter().flat_map(|guard| &guard.holders).filter_map(actor).collect()
            }
            _ => Vec::new(),
        }
    }
}

impl Graph {
    /// Closes `survey`, and puts what it has heard together with the mailboxes and serializers.
    pub fn of(survey: Survey<'_>) -> Graph {
        let (entries, roster) = (survey.entries(), survey.system.roster());
        drop(survey);
        // Of those that are idle, only the ones that somebody waits at have a part in it.
        let named: HashSet<_> = entries.iter().flat_map(|entry| entry.fact.places()).collect();
        let mut cores = roster.actors_with_keyed();
        cores.retain(|actor| named.contains(&actor.site.id) || !actor.is_unoccupied());
        let is_in_use = |desk: &SerializerSnapshot| {
            named.contains(&desk.id) || desk.members().chain(desk.waiters()).next().is_some()
        };
        let serializers: Vec<_> =
            roster.serializers().map(|it| it.inspect()).filter(is_in_use).collect();
        let actors: Vec<_> =
            cores.iter().map(|actor| actor.snapshot(&actor.state.lock())).collect();
        let names = actors.iter().map(|actor| (actor.id, actor.name.clone()));
        let names =
            names.chain(serializers.iter().map(|desk| (desk.id, desk.name.clone()))).collect();
        let (graph, titles, parents, callers) = Default::default();
        let mut builder = Builder { graph, actors: &actors, names, titles, parents, callers };

        entries.iter().for_each(|entry| builder.introduce(entry));
        for actor in
            cores.iter().filter(|actor| !actor.is_waiting() || actor.phase() != Phase::Running)
        {
            let queued = actor.state.lock().mailbox.queue.ids();
            for id in queued {
                builder.link(Node::Request(id), Node::Actor(actor.site.id));
            }
        }
        entries.iter().for_each(|entry| builder.place(entry));
        serializers.iter().for_each(|desk| builder.serializer(desk));
        entries.iter().for_each(|entry| builder.wait(entry));
        builder.actors();
        builder.graph
    }
}

impl Builder<'_> {
    fn vertex(&mut self, node: Node) -> &mut Vertex {
        self.graph.0.entry(node).or_default()
    }

    fn link(&mut self, from: Node, to: Node) -> &mut Vertex {
        let vertex = self.vertex(from);
        vertex.on.insert(to);
        vertex
    }

    fn add(&mut self, from: Node, to: Node) {
        self.link(from, to);
    }

    /// A branch goes by the name of what it is a part of.
    fn party(&self, activity: Id) -> Option<Party> {
        let id =
            std::iter::successors(Some(activity), |id| self.parents.get(id).copied()).last()?;
        Some(Party { id, title: self.titles.get(&id)?.clone() })
    }

    fn introduce(&mut self, Entry { activity, actor, fact }: &Entry) {
        if let Some(actor) = actor {
            self.titles.insert(*activity, Escaped(actor).to_string());
        }
        match *fact {
            Fact::Began(kind, location) => {
                self.titles.insert(*activity, titles::of_scope(*activity, kind, location));
            }
            Fact::Joins(branch) => _ = self.parents.insert(branch, *activity),
            Fact::Reply { req, .. } | Fact::Turn(req) => _ = self.callers.insert(req, *activity),
            _ => {}
        }
    }

    /// Notes what an activity is and has.
    fn place(&mut self, &Entry { activity, ref fact, .. }: &Entry) {
        let (node, party) = (Node::Activity(activity), self.party(activity));
        let vertex = self.vertex(node);
        (vertex.has_choice, vertex.party) = (true, party);
        match *fact {
            Fact::Elsewhere => vertex.is_doubtful = true,
            Fact::Answers(req) => self.add(Node::Request(req.unwrap_or(activity)), node),
            // Its handler has not begun, so it still has the continuation.
            Fact::Alone(_) => self.add(Node::Request(activity), node),
            Fact::Shares(actor) => self.add(Node::Handlers(actor), node),
            _ => {}
        }
    }

    fn wait(&mut self, &Entry { activity, ref fact, .. }: &Entry) {
        let node = Node::Activity(activity);
        let name = |id| self.names.get(&id).cloned().unwrap_or_else(|| id.to_string().into());
        let (key, target, wait) = match *fact {
            // Its queue tells of a request that waits in one.
            Fact::Turn(req) => return self.add(node, Node::Request(req)),
            Fact::Reply { req, .. }
                if self.graph.0.get(&Node::Request(req)).is_some_and(|at| at.wait.is_some()) =>
            {
                return self.add(node, Node::Request(req));
            }
            Fact::Reply { req, at } => (req, Node::Request(req), (Want::Reply, name(at))),
            Fact::Room { msg, at } => (msg, Node::Room(at), (Want::Room, name(at))),
            Fact::End(actor) => (actor, Node::Actor(actor), (Want::End, name(actor))),
            Fact::Awaits(task) => {
                let name =
                    self.titles.get(&task).map_or_else(|| name(task), |title| title.clone().into());
                (task, Node::Activity(task), (Want::End, name))
            }
            Fact::Alone(actor) => return self.add(node, Node::Handlers(actor)),
            Fact::Joins(branch) => {
                self.link(Node::Branches(activity), Node::Activity(branch));
                return self.add(node, Node::Branches(activity));
            }
            Fact::Partner(ref guards) => {
                return guards.iter().for_each(|guard| self.guard(activity, guard));
            }
            Fact::Elsewhere | Fact::Answers(_) | Fact::Shares(_) | Fact::Began(..) => return,
        };
        if matches!(target, Node::Request(_)) && !self.graph.0.contains_key(&target) {
            // Its handler may have passed the continuation on.
            self.link(target, Node::Activity(key)).is_doubtful = true;
        }
        let party = self.party(activity);
        self.link(node, Node::Wait(activity, key));
        let vertex = self.link(Node::Wait(activity, key), target);
        (vertex.party, vertex.wait) = (party, Some(wait));
    }

    fn guard(&mut self, activity: Id, ChannelWait { key, at, want, holders }: &ChannelWait) {
        let on = holders.iter().map(|holder| match *holder {
            Holder::Actor(id) => Node::Actor(id),
            Holder::Activity(id) => Node::Activity(id),
        });
        self.add(Node::Activity(activity), Node::Wait(activity, *key));
        *self.vertex(Node::Wait(activity, *key)) = Vertex {
            on: on.collect(),
            has_choice: true,
            // An end may have moved since it was used.
            is_doubtful: true,
            party: self.party(activity),
            wait: Some((*want, at.clone())),
        };
    }

    fn actors(&mut self) {
        for &ActorSnapshot { id, ref name, phase, handling, overlapping, .. } in self.actors {
            let is_in_hook = matches!(phase, Phase::Starting | Phase::Stopping);
            let busy =
                handling.map(|message| message.id).or(is_in_hook.then_some(id)).map(Node::Activity);
            let party = Some(Party { id, title: Escaped(name).to_string() });
            *self.vertex(Node::Actor(id)) =
                Vertex { on: busy.into_iter().collect(), party, ..Vertex::default() };

            // A concurrent actor has room when any of its handlers ends.
            let mut on = self.vertex(Node::Handlers(id)).on.clone();
            on.extend((busy.is_some() || on.is_empty()).then_some(Node::Actor(id)));
            let is_doubtful = on.len() < overlapping;
            *self.vertex(Node::Room(id)) =
                Vertex { on, has_choice: true, is_doubtful, ..Vertex::default() };
        }
    }

    /// Whose request it is, and which.
    fn request(&self, request: &RequestSnapshot) -> Party {
        let RequestSnapshot { id, op, label, owner, location, unpolled, .. } = request;
        let which = match (label, location) {
            (Some(label), _) => format!("{op} {label:?}"),
            (None, Some(location)) => format!("{op} from {location}"),
            (None, None) => format!("{op} {}", titles::short(*id)),
        };
        let which =
            if *unpolled { format!("{which}, admitted but not polled since") } else { which };
        match self.callers.get(id).copied().or(*owner).and_then(|whose| self.party(whose)) {
            Some(Party { id, title }) => Party { id, title: format!("{title} ({which})") },
            None => Party { id: *id, title: format!("the {which}") },
        }
    }

    fn serializer(&mut self, desk: &SerializerSnapshot) {
        let node = |request: &RequestSnapshot| Node::Request(request.id);
        let on = desk.members().chain(desk.waiters()).map(node).collect();
        *self.vertex(Node::Room(desk.id)) = Vertex { on, has_choice: true, ..Vertex::default() };

        for member in desk.members() {
            let party = member.relay.is_none().then(|| self.request(member));
            // A relayed request is inside until it is answered and its handler has ended.
            let on = member
                .relay
                .into_iter()
                .flat_map(|relay| [Node::Request(relay), Node::Activity(relay)]);
            let on = on.chain(member.owner.map(Node::Activity)).collect();
            *self.vertex(node(member)) =
                Vertex { on, is_doubtful: member.is_owned, party, ..Vertex::default() };
        }
        let mut members_by_key = HashMap::<_, BTreeSet<_>>::new();
        for member in desk.members() {
            members_by_key.entry(member.key).or_default().insert(node(member));
        }
        for queue in &desk.queues {
            let reads = |name| queue.head_reads.contains(&name);
            let crowds =
                desk.crowds.iter().filter(|crowd| queue.head_reads.is_empty() || reads(crowd.name));
            let others =
                desk.queues.iter().filter(|other| reads(other.name) && other.name != queue.name);
            let heads = others.filter_map(|other| other.waiters.first());
            let blockers: BTreeSet<_> =
                crowds.flat_map(|crowd| &crowd.members).chain(heads).map(node).collect();
            let mut heads = HashMap::new();
            for waiter in &queue.waiters {
                let head = match queue.discipline {
                    Discipline::FirstReady => waiter,
                    _ => *heads.entry(waiter.key).or_insert(waiter),
                };
                let (on, reads_only_state) = if waiter.id != head.id {
                    ([node(head)].into(), false)
                } else if waiter.is_held_back {
                    (members_by_key.get(&waiter.key).cloned().unwrap_or_default(), false)
                } else {
                    (blockers.clone(), queue.head_reads.is_empty())
                };
                let caller = self
                    .callers
                    .get(&waiter.id)
                    .and_then(|&id| self.graph.0.get(&Node::Activity(id)));
                let vertex = Vertex {
                    on,
                    has_choice: true,
                    // The policy's state can change with any entry, and a caller may give up.
                    is_doubtful: reads_only_state
                        || desk.alarm.is_some()
                        || queue.evicts
                        || caller.is_some_and(|caller| caller.is_doubtful),
                    party: Some(self.request(waiter)),
                    wait: Some((Want::Guard, desk.name.clone())),
                };
                *self.vertex(node(waiter)) = vertex;
            }
        }
    }
}

impl_debug!(Graph, |_| { .. });
