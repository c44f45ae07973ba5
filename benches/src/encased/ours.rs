//! The resources as actors, each in its serializer.

use frontdesk::policies::{Elevator, Exclusion, FairShare, Fcfs, SingleWriter, Tenant, Track};
use frontdesk::policy::Backlog;
use frontdesk::{
    Access, Actor, Address, Context, Describe, Handle, HandleShared, Message, System, encase,
    protocol,
};
use tracing::subscriber::{NoSubscriber, with_default};

use super::LIMIT;
use super::workload::{Count, Head, Room, Service, Tally, is_write};

/// One that has no subscriber, whether or not the process has.
fn system() -> System {
    with_default(NoSubscriber::new(), || System::new("bench"))
}

struct Read;

impl Message for Read {
    type Reply = u64;
}

impl Describe<Access> for Read {
    fn describe(&self) -> Access {
        Access::Read
    }
}

struct Write;

impl Message for Write {
    type Reply = u64;
}

impl Describe<Access> for Write {
    fn describe(&self) -> Access {
        Access::Write
    }
}

protocol!(Counting = Read | Write);

struct Counter(Count);

impl Actor for Counter {
    type Protocol = Counting;
}

impl HandleShared<Read> for Counter {
    async fn handle(&self, _: Read, _: &mut Context<Self>) -> u64 {
        self.0.read().await
    }
}

impl Handle<Write> for Counter {
    async fn handle(&mut self, _: Write, _: &mut Context<Self>) -> u64 {
        self.0.write().await
    }
}

#[derive(Clone)]
pub(super) struct Table<const HAS_SUBSCRIBER: bool>(Address<Counting>);

impl<const HAS_SUBSCRIBER: bool> Service for Table<HAS_SUBSCRIBER> {
    fn start(_: Room) -> Self {
        let system = if HAS_SUBSCRIBER { System::new("bench") } else { system() };
        let counter = system.spawn_concurrent("counter", Counter(Count::default()));
        Table(encase("table", Fcfs::new(), counter))
    }

    async fn call(&self, request: u32) -> Option<u64> {
        let reply =
            if is_write(request) { self.0.ask(Write).await } else { self.0.ask(Read).await };
        Some(reply.unwrap())
    }

    fn check(tally: Tally) {
        Count::check(tally);
    }
}

struct Use(u32);

impl Message for Use {
    type Reply = u64;
}

impl Describe<Access> for Use {
    fn describe(&self) -> Access {
        if is_write(self.0) { Access::Write } else { Access::Read }
    }
}

impl Describe<Track> for Use {
    fn describe(&self) -> Track {
        Track(self.0)
    }
}

impl Describe<Tenant<u32>> for Use {
    fn describe(&self) -> Tenant<u32> {
        Tenant::new(self.0 / 125)
    }
}

/// Lets one in at a time.
struct Single(Room);

impl Actor for Single {
    type Protocol = Use;
}

impl Handle<Use> for Single {
    async fn handle(&mut self, Use(request): Use, _: &mut Context<Self>) -> u64 {
        self.0.visit(request, 1).await
    }
}

/// Expects at most so many at a time.
struct Several(Room, usize);

impl Actor for Several {
    type Protocol = Use;
}

impl HandleShared<Use> for Several {
    async fn handle(&self, Use(request): Use, _: &mut Context<Self>) -> u64 {
        self.0.visit(request, self.1).await
    }
}

struct Drive(Head);

impl Actor for Drive {
    type Protocol = Use;
}

impl Handle<Use> for Drive {
    async fn handle(&mut self, Use(track): Use, _: &mut Context<Self>) -> u64 {
        self.0.seek(track).await
    }
}

macro_rules! service {
    ($name:ident $(<const $flag:ident>)?, |$room:pat_param| $address:expr $(, $check:path)?) => {
        #[derive(Clone)]
        pub(super) struct $name$(<const $flag: bool>)?(Address<Use>);

        impl$(<const $flag: bool>)? Service for $name$(<$flag>)? {
            fn start($room: Room) -> Self {
                $name($address)
            }

            async fn call(&self, request: u32) -> Option<u64> {
                let reply = self.0.ask(Use(request)).await;
                reply.inspect_err(|why| assert!(why.cause().is_refusal(), "{why}")).ok()
            }

            $(fn check(tally: Tally) {
                $check(tally);
            })?
        }
    };
}

fn several(room: Room, limit: usize) -> Address<Use> {
    system().spawn_concurrent("room", Several(room, limit))
}

service!(Alone, |room| encase("alone", Exclusion::new(), system().spawn("room", Single(room))));
service!(Limited, |room| encase("limited", Exclusion::limit(LIMIT), several(room, LIMIT)));
service!(Shedding, |room| {
    let policy = Exclusion::limit(LIMIT).with_backlog(Backlog::refusing(0));
    encase("shedding", policy, several(room, LIMIT))
});
service!(
    Disk,
    |_| encase("disk", Elevator::new(), system().spawn("drive", Drive(Head::default()))),
    Head::check
);
service!(Database<const IS_NESTED>, |room| {
    let policy = SingleWriter::new().with_readers(LIMIT);
    let inner = encase("database", policy, several(room, LIMIT + 1));
    if IS_NESTED { encase("tenants", FairShare::<u32>::new(4 * LIMIT), inner) } else { inner }
});
