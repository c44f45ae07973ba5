//! A member's own clients. Each prints `KEY REQUEST` and then `added VALUE` or `error: CAUSE`.

use std::time::Duration;

use frontdesk::remote::{Fence, Node, RemoteSerializer};
use frontdesk::{Address, BoxError, System, event, join_all};

use crate::member::{Add, Added, Count, Counter, Flags, SHARDS};
use crate::{Stop, say};

/// So many have a key in each shard.
const ACCOUNTS: u32 = 12;
const PAUSE: Duration = Duration::from_millis(150);

enum Target {
    Actor(Address<Add>),
    /// The holder of a lease writes the journal itself.
    Turns(RemoteSerializer<()>, Box<Counter>),
}

pub(crate) async fn run(
    system: &System,
    node: &Node,
    flags: &Flags,
    stop: Stop,
) -> Result<(), BoxError> {
    let accounts = node.lookup_family::<u32, Count>("accounts", SHARDS)?;
    let account = |key| (format!("account-{key}"), Target::Actor(accounts.key(key).narrow()));
    let turns = Target::Turns(
        node.lookup_serializer("turns")?,
        Counter::new(flags, "turns", Fence(0)).into(),
    );
    let others =
        [("ledger".into(), Target::Actor(node.lookup("ledger")?)), ("turns".into(), turns)];
    let work = async |(key, mut target): (String, Target)| {
        for number in (0..).take_while(|_| !system.sample("stop", || *stop.borrow())) {
            let request = format!("{}/{key}/{number}", flags.name);
            let outcome = target.add(system, request.clone()).await;
            event!("ended", request = request.as_str());
            match outcome {
                Ok(added) => say(format!("{key} {request} added {}", added.value))?,
                Err(why) => say(format!("{key} {request} error: {why}"))?,
            }
            system.sleep(PAUSE).await;
        }
        Ok(())
    };
    join_all((0..ACCOUNTS).map(account).chain(others).map(work)).await.into_iter().collect()
}

impl Target {
    async fn add(&mut self, system: &System, request: String) -> Result<Added, BoxError> {
        let (turns, counter) = match self {
            Target::Actor(counter) => return Ok(counter.ask(Add(request)).await??),
            Target::Turns(turns, counter) => (turns, counter),
        };
        let lease = turns.pass(()).await?;
        counter.fence = lease.fence();
        event!("holds", fence = lease.fence().0);
        let mut write = async |request| {
            let time = system.wall_clock();
            if !lease.is_held() {
                return Err("the lease is lost".into());
            }
            counter.write(system, time, request).await
        };
        // It stays for a while, so that a fault is likely to find somebody inside.
        for _ in 0..4 {
            write(None).await?;
            system.sleep(PAUSE / 2).await;
        }
        event!("handled", request = request.as_str());
        write(Some(request)).await
    }
}
