//! A bridge that bears ten tonnes: an actor, a serializer of its own, and their events.
//!
//! In a new crate, this needs `frontdesk` with the feature `macros`, `tokio` with `macros` and
//! `rt-multi-thread`, and `tracing-subscriber`.

use std::time::Duration;

use frontdesk::policy::{Departure, Description, Layout, Policy, Step, layout};
use frontdesk::{Complaint, Context, Continuation, System, actor, encase, join_all};
use tracing_subscriber::filter::LevelFilter;

struct Bridge;

#[actor]
impl Bridge {
    /// The bridge is free for the next message at once. The lorry is on it until `across` is used.
    #[message(describe(Tonnes = Tonnes(*tonnes)), label = format!("{tonnes} t"))]
    fn cross(&mut self, tonnes: u32, across: Continuation<String>, cx: &Context<Self>) {
        let drive = cx.system().sleep(Duration::from_millis(20));
        cx.system().spawn_task(async move {
            drive.await;
            across.resume(format!("{tonnes} t is across"));
        });
    }
}

/// What the policy sees of a message.
struct Tonnes(u32);

impl Description for Tonnes {}

/// Lorries go in order of arrival, each when there is enough to spare.
struct WeightLimit {
    spare: u32,
}

layout!(LAYOUT { queues: WAITING; crowds: CROSSING; });

impl Policy for WeightLimit {
    type Request = Tonnes;
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, _: &Tonnes) -> Step<Self> {
        let fits = Self::enqueue(WAITING).guarantee(|s, lorry| lorry.0 <= s.state().spare);
        fits.then(|limit, lorry| {
            limit.spare -= lorry.0;
            Step::join(CROSSING)
        })
    }

    fn leave(&mut self, lorry: &Tonnes, _: Departure, _: ()) {
        self.spare += lorry.0;
    }
}

#[tokio::main]
async fn main() -> Result<(), Complaint> {
    let events = tracing_subscriber::fmt().with_max_level(LevelFilter::DEBUG);
    events.with_writer(std::io::stderr).init();

    let bridge = System::new("valley").spawn("bridge", Bridge);
    let bridge = encase("barrier", WeightLimit { spare: 10 }, bridge);
    // The first two cross together. The last would fit beside them, but does not overtake.
    for report in join_all([5, 4, 7, 1].map(|tonnes| bridge.cross(tonnes))).await {
        println!("{}", report?);
    }
    Ok(())
}
