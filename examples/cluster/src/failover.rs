//! Runs three members as processes of their own, kills the one that has the ledger, and shows the takeover.

use std::path::Path;
use std::time::Duration;

use frontdesk::remote::Node;
use frontdesk::{Address, BoxError, System};
use tokio::runtime::Runtime;

use crate::demo::Process;
use crate::member::{Add, Added};
use crate::nats_server::NatsServer;
use crate::say;
use crate::start::Finding;

const MEMBERS: [&str; 3] = ["north", "east", "west"];
const TERM_MS: &str = "2000";

pub(crate) fn run(folder: &Path) -> Result<(), BoxError> {
    let store = tempfile::tempdir()?;
    let nats =
        NatsServer::start(&["--jetstream".into(), "--store_dir".into(), store.path().into()])?;
    say(format!("nats-server listens on {}, and the term is {TERM_MS} ms", nats.url()))?;
    let (store_text, mut members) = (store.path().to_string_lossy(), Vec::new());
    for name in MEMBERS {
        let role = ["member", "--name", name, "--store", &store_text, "--term-ms", TERM_MS];
        let mut member = Process::start(&role, &nats, &folder.join(format!("{name}.jsonl")))?;
        member.line()?;
        members.push((name, member));
    }
    let system = System::new("demo");
    Runtime::new()?.block_on(system.run(async {
        let node = Node::connect(&system, async_nats::connect(nats.url())).await?;
        let (ledger, mut count): (Address<Add>, _) = (node.lookup("ledger")?, 0);
        let mut add = async || -> Result<Added, BoxError> {
            count += 1;
            let added = ledger.ask(Add(count.to_string())).await??;
            say(format!("{} counts {}, with fence {}", added.node, added.value, added.fence))?;
            if added.value != count {
                return Err(Finding(format!("{count} writes were acknowledged")).into());
            }
            Ok(added)
        };
        for is_killed in [true, false] {
            add().await?;
            let (old, began) = (add().await?, system.now());
            let at =
                members.iter().position(|(name, _)| *name == old.node).ok_or("it is no member")?;
            let (_, owner) = members.remove(at);
            say(format!("{} is {}", old.node, if is_killed { "killed" } else { "shut down" }))?;
            if is_killed {
                owner.kill()
            } else {
                drop(owner)
            }
            // A request to a process that the server has yet to miss would have an unknown outcome.
            system.sleep(Duration::from_millis(50)).await;
            let (new, time) = (add().await?, system.now() - began);
            say(format!("{} has taken over, after {:.1} s", new.node, time.as_secs_f64()))?;
        }
        node.close().await;
        Ok(())
    }))
}
