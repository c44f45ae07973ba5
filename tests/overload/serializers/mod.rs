//! The forms of a serializer.

mod battery;
mod budget;
mod memory;
mod outbox;
mod wakers;

use std::time::Duration;

use frontdesk::policies::{BoundedExclusion, Exclusion};
use frontdesk::policy::Backlog;
use frontdesk::testkit::{Probe, Test};
use frontdesk::{Encased, Encasing, Message};

const MINUTE: Duration = Duration::from_secs(60);

/// It runs its code when it is dropped.
struct Parcel(usize, Option<Box<dyn FnOnce() + Send>>);

impl Message for Parcel {
    type Reply = ();
}

impl Drop for Parcel {
    fn drop(&mut self) {
        self.1.take().into_iter().for_each(|code| code());
    }
}

fn parcel(number: usize) -> Parcel {
    Parcel(number, None)
}

fn one_at_a_time(
    test: &Test,
    backlog: Backlog,
) -> (Encased<BoundedExclusion, Parcel>, Probe<Parcel>) {
    let worker = test.probe::<Parcel>("worker");
    let policy = Exclusion::new().with_backlog(backlog);
    (Encasing::new("desk", policy).around(worker.address()), worker)
}

async fn serve(worker: &mut Probe<Parcel>) -> usize {
    let (parcel, caller) = worker.expect::<Parcel>().await;
    caller.resume(());
    parcel.0
}
