//! The settings of a family, and its start.

use std::convert::Infallible;
use std::future::ready;
use std::hash::Hash;
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use frontdesk_trace::Name;

use super::{Family, Head, Heading, Shared, launcher};
use crate::actor::{ActorBuilder, Ordinary, Runner, Serves, Spawnable, Unsupervised};
use crate::address::Address;
use crate::complaint::BoxError;
use crate::life::{ActorCell, Settings};
use crate::services::Backoff;
use crate::services::supervisor::{GRACE, Supervised};
use crate::util::impl_debug;

#[derive(Clone, Copy, Debug)]
pub(super) struct Rules {
    pub(super) idle: Duration,
    pub(super) max_live: Option<usize>,
    /// How long a new key waits for a place.
    pub(super) patience: Duration,
    pub(super) backoff: Backoff,
}

pub(super) type Names<K> = Box<dyn Fn(&K) -> Name + Send + Sync>;

/// The settings of a [`Family`] that is yet to start. See [`ActorBuilder::keyed`].
#[must_use = "nothing starts until `spawn` is called"]
pub struct FamilyBuilder<'a, K, Kind = Ordinary, S = Unsupervised> {
    head: ActorBuilder<'a, Heading, S>,
    /// Those of each actor.
    settings: Settings,
    rules: Rules,
    names: Option<Names<K>>,
    kind: PhantomData<Kind>,
}

impl_debug!([K, Kind, S] FamilyBuilder<'_, K, Kind, S>, |it| { name: it.head.name, rules: it.rules });

impl<'a, Kind, S> ActorBuilder<'a, Kind, S> {
    /// Begins a [`Family`], with one actor for each key. The settings of a mailbox and its handlers are then each
    /// actor's, and those of a supervisor's child are the family's.
    pub fn keyed<K>(self) -> FamilyBuilder<'a, K, Kind, S> {
        let mut head = ActorBuilder::new(self.system, self.name, self.supervision);
        head.settings.capacity = self.settings.capacity;
        #[cfg(feature = "metrics")]
        {
            head.settings.is_metered = self.settings.is_metered;
        }
        let rules = Rules {
            idle: Duration::from_secs(120),
            max_live: None,
            patience: Duration::MAX,
            backoff: Backoff::new(Duration::from_millis(100), Duration::from_secs(10)),
        };
        let settings = Settings { grace: GRACE, ..self.settings };
        FamilyBuilder { head, settings, rules, names: None, kind: PhantomData }
    }
}

impl<K, Kind, S> FamilyBuilder<'_, K, Kind, S> {
    /// Passivates an actor that has been idle for `time`, or up to an eighth longer. The default is two minutes, and
    /// `Duration::MAX` means never.
    ///
    /// An actor is not idle while it has mail, a request that it has not answered, a [piped](crate::Context::pipe) future
    /// or a [continuation](crate::Context::continuation) that is to come back. Its timers do not keep it from being idle.
    pub fn passivate_after(mut self, time: Duration) -> Self {
        self.rules.idle = time;
        self
    }

    /// Has at most `count` actors at once. For another key, the idle one that was used longest ago is passivated. If
    /// none is idle, the key waits, or is [refused](Self::refuse_after). By default there is no limit.
    ///
    /// # Panics
    ///
    /// If `count` is 0.
    #[track_caller]
    pub fn max_live(mut self, count: usize) -> Self {
        assert!(count > 0, "a family needs room for at least one actor");
        self.rules.max_live = Some(count);
        self
    }

    /// Refuses a new key that has waited for `time` while [all the actors](Self::max_live) were busy. Its mail complains
    /// with [`Cause::Refused`](crate::Cause::Refused).
    ///
    /// An actor is busy until a moment after its reply, so allow a few milliseconds.
    pub fn refuse_after(mut self, time: Duration) -> Self {
        self.rules.patience = time;
        self
    }

    /// How long each actor's stop hook may take, and its [`may_passivate`](crate::Actor::may_passivate). One that takes
    /// longer is dropped, and reported with [`Exit::Overdue`](crate::Exit::Overdue). The default is 5 seconds.
    pub fn grace(mut self, grace: Duration) -> Self {
        self.settings.grace = grace;
        self
    }

    /// After a crash or a failed start, waits `first` before the key's next actor, and twice as long each further time,
    /// up to `longest`. The default is from 100 ms up to 10 seconds.
    ///
    /// # Panics
    ///
    /// If `first` is longer than `longest`.
    #[track_caller]
    pub fn backoff(mut self, first: Duration, longest: Duration) -> Self {
        self.rules.backoff = Backoff::new(first, longest);
        self
    }

    /// Names each actor after its key, in logs, reports and complaints. By default all have the family's name, and keys
    /// are shown nowhere.
    pub fn names<N: Into<Name>>(mut self, name: impl Fn(&K) -> N + Send + Sync + 'static) -> Self {
        self.names = Some(Box::new(move |key| name(key).into()));
        self
    }
}

impl<K: Clone + Eq + Hash + Send + Sync + 'static, Kind: 'static> FamilyBuilder<'_, K, Kind> {
    /// Starts the family. `state` is called with the key for each of its actors.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    pub fn spawn<A: Spawnable<How, Kind>, How: 'static>(
        self,
        state: impl Fn(K) -> A + Send + Sync + 'static,
    ) -> Family<K, A::Protocol> {
        self.spawn_with(move |key| ready(Ok::<_, Infallible>(state(key))))
    }

    /// Like `spawn`, for state that takes time to build, or may fail to. The key's waiting mail then complains with
    /// the error, as it does with that of [`Actor::start`](crate::Actor::start).
    pub fn spawn_with<A: Spawnable<How, Kind>, How: 'static, E: Into<BoxError>, F>(
        self,
        state: impl Fn(K) -> F + Send + Sync + 'static,
    ) -> Family<K, A::Protocol>
    where
        F: Future<Output = Result<A, E>> + Send + 'static,
    {
        let (head, make) = self.parts(state);
        let mut shared = None;
        let cell = head.launch::<_, (), _>(None, |mut runner, cell, _| {
            let head = make(cell);
            shared = Some(head.family.clone());
            let last = head.clone().last_act();
            runner.actor = Some(head);
            async move {
                Runner::run::<(), Heading>(&mut runner).await;
                last.await;
            }
        });
        Family { shared: shared.expect("it was launched"), head: Address::retained(cell) }
    }
}

impl<K: Clone + Eq + Hash + Send + Sync + 'static, Kind: 'static>
    FamilyBuilder<'_, K, Kind, Supervised<'_>>
{
    /// Starts the family as a child. `state` is called with the key for each of its actors.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    pub fn spawn<A: Spawnable<How, Kind>, How: 'static>(
        self,
        state: impl Fn(K) -> A + Send + Sync + 'static,
    ) -> Family<K, A::Protocol> {
        self.spawn_with(move |key| ready(Ok::<_, Infallible>(state(key))))
    }

    /// Like `spawn`, for state that takes time to build, or may fail to. The key's waiting mail then complains with
    /// the error, as it does with that of [`Actor::start`](crate::Actor::start).
    pub fn spawn_with<A: Spawnable<How, Kind>, How: 'static, E: Into<BoxError>, F>(
        self,
        state: impl Fn(K) -> F + Send + Sync + 'static,
    ) -> Family<K, A::Protocol>
    where
        F: Future<Output = Result<A, E>> + Send + 'static,
    {
        let (head, make) = self.parts(state);
        let mut shared = None;
        let cell = head.spawn_cell::<_, (), _, _, _>(|cell| {
            let head = make(cell);
            shared = Some(head.family.clone());
            let last = Box::pin(head.clone().last_act());
            (move || ready(Ok::<_, Infallible>(head.clone())), Some(last))
        });
        Family { shared: shared.expect("it was launched"), head: Address::retained(cell) }
    }
}

impl<'a, K: Clone + Eq + Hash + Send + Sync + 'static, Kind: 'static, S>
    FamilyBuilder<'a, K, Kind, S>
{
    /// The builder of its head, and what makes that one's state of its cell.
    #[expect(clippy::type_complexity, reason = "a closure has no name")]
    fn parts<A: Spawnable<How, Kind>, How: 'static, E: Into<BoxError>, F>(
        self,
        state: impl Fn(K) -> F + Send + Sync + 'static,
    ) -> (
        ActorBuilder<'a, Heading, S>,
        impl FnOnce(&Arc<ActorCell<A::Protocol>>) -> Head<K, A::Protocol>,
    )
    where
        F: Future<Output = Result<A, E>> + Send + 'static,
    {
        let FamilyBuilder { head, settings, rules, names, .. } = self;
        let settings =
            Settings { has_parent: true, is_keyed: true, is_users: A::IS_USERS, ..settings };
        let kind = <A as Serves<How, Kind>>::KIND;
        (head, move |cell| Head {
            family: Shared::new(cell.clone(), rules, (settings, kind), names),
            launch: launcher::<K, A, How, Kind, E, F>(state),
        })
    }
}
