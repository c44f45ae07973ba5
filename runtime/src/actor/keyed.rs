//! An actor's own side of being one of a family: its key's address, and its say in being passivated.

use std::marker::PhantomData;
use std::sync::Arc;

use frontdesk_trace::{Event, Kind};

use super::{Actor, Context, Guarded, Runner, Serves};
use crate::address::Address;
use crate::complaint::Cause;
use crate::life::{Exit, Life, Signal};
use crate::message::{Answerer, Protocol};

/// What an actor knows of its family.
pub(crate) trait OwnKey<P: Protocol>: Answerer {
    fn address(&self) -> Address<P>;

    /// It has refused to be passivated.
    fn stays(self: Arc<Self>);
}

pub(super) struct KeyOf<A: Actor>(pub(super) Option<Arc<dyn OwnKey<A::Protocol>>>);

impl<A: Actor> Context<A> {
    /// Has an actor of a [`Family`](crate::Family) passivated after this message, even if it has open requests. Its
    /// other mail waits for the key's next actor. For any other actor this is [`finish`](Self::finish).
    pub fn passivate(&self) {
        let exit = if self.cell.is_keyed { Exit::Passivated } else { Exit::Finished };
        self.cell.core().halt_itself(exit);
    }

    pub(crate) fn set_key(&mut self, key: Arc<dyn OwnKey<A::Protocol>>) {
        self.key.0 = Some(key);
    }
}

/// The kind of a keyed actor that otherwise is of kind `K`.
#[derive(Debug)]
pub(crate) struct Passivable<K>(PhantomData<K>);

impl<A: Serves<How, K>, How, K> Serves<How, Passivable<K>> for A {
    const KIND: Kind = <A as Serves<How, K>>::KIND;

    #[expect(clippy::manual_async_fn, reason = "that would keep its argument twice")]
    fn serve_all(runner: &mut Runner<A>) -> impl Future<Output = ()> + Send {
        async move {
            loop {
                <A as Serves<How, K>>::serve_all(runner).await;
                // Boxed, so that it does not count towards the size of an idle actor's task.
                if !runner.core().is_asked_to_passivate() || Box::pin(runner.consents()).await {
                    return;
                }
                runner.core().signal(Signal::Stay);
                runner.cx.key.0.clone().into_iter().for_each(OwnKey::stays);
            }
        }
    }
}

impl<A: Actor> Runner<A> {
    /// Whether the run is to end, after [`Actor::may_passivate`].
    async fn consents(&mut self) -> bool {
        self.record(|at, seq| Event::Passivating { at, seq });
        let Runner { actor: Some(actor), cx } = self else { return true };
        let cell = cx.cell.clone();
        let (core, site) = (cell.core(), &cell.site);
        let hook = async { site.system.timeout(core.grace(), actor.may_passivate(cx)).await };
        let failure = match Guarded::new(core, hook).await {
            Ok(Ok(Ok(consents))) => return consents,
            Ok(Ok(Err(error))) => Exit::Failed(site.complaint(Cause::Failed(error))),
            Ok(Err(_)) => Exit::Overdue,
            Err(broken) => {
                broken.end_run(core);
                return true;
            }
        };
        site.system.report_crash(core.crash(failure));
        false
    }
}
