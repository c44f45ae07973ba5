use std::mem;
use std::sync::mpsc;
use std::time::Duration;

use frontdesk_runtime::{Accepts, Address, Message, System};
use frontdesk_trace::Name;

use super::packer::Packer;
use super::setting::{InvalidSetting, or_panic, require};
use crate::policy::{Backlog, Layout, Policy, Queue, Step, View, layout};
use crate::{Encased, Encasing};

/// Admits requests in batches, one batch at a time and in order of arrival.
///
/// A batch goes when it is full, when its first request has waited for the delay, or when the
/// serializer [is draining](Policy::draining). While one is inside, the next gathers. A request that
/// is cancelled while it waits is in no batch.
///
/// Passes and messages of a batch are simply admitted together. [`around`](Self::around) also makes
/// one message of them.
///
/// # Examples
///
/// ```
/// use std::time::Duration;
///
/// use frontdesk::policies::{Batch, Batching};
/// use frontdesk::{Actor, Context, Handle, Message, join};
///
/// struct Square(u32);
/// impl Message for Square { type Reply = u32; }
///
/// struct Gpu;
/// impl Actor for Gpu { type Protocol = Batch<Square>; }
///
/// impl Handle<Batch<Square>> for Gpu {
///     async fn handle(&mut self, Batch(all): Batch<Square>, _: &mut Context<Self>) -> Vec<u32> {
///         assert_eq!(all.len(), 2);
///         all.iter().map(|Square(x)| x * x).collect()
///     }
/// }
///
/// # frontdesk::testkit::run(async |system| {
/// let gpu = system.spawn("gpu", Gpu);
/// let gpu = Batching::new(64, Duration::from_millis(2)).around(system, "batches", gpu).address();
/// let (nine, sixteen) = join(gpu.ask(Square(3)), gpu.ask(Square(4))).await;
/// assert_eq!((nine.unwrap(), sixteen.unwrap()), (9, 16));
/// # });
/// ```
#[derive(Debug)]
pub struct Batching {
    size: usize,
    delay: Duration,
    waiting: usize,
    /// How many of the batch that is being admitted are yet to join.
    rest: usize,
    /// Told the size of each batch before any of it is relayed.
    sizes: Option<mpsc::Sender<usize>>,
    backlog: Backlog,
}

/// Several messages as one. Its reply has one reply for each, in their order.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Batch<M>(pub Vec<M>);

impl<M: Message> Message for Batch<M> {
    type Reply = Vec<M::Reply>;

    fn failure(replies: &Self::Reply) -> Option<impl std::fmt::Display> {
        replies.iter().find_map(M::failure)
    }
}

impl Batching {
    /// A batch has at most `size` requests, and waits at most `delay` for more.
    ///
    /// # Panics
    ///
    /// If `size` is 0.
    #[track_caller]
    pub fn new(size: usize, delay: Duration) -> Self {
        or_panic(Self::try_new(size, delay))
    }

    /// Like [`new`](Self::new), with an error in place of the panic.
    pub fn try_new(size: usize, delay: Duration) -> Result<Self, InvalidSetting> {
        require(size > 0, format_args!("a batch needs room for a request"))?;
        Ok(Batching { size, delay, waiting: 0, rest: 0, sizes: None, backlog: Backlog::UNBOUNDED })
    }

    /// Limits how many may wait, and for how long. By default there is no limit.
    ///
    /// Requests wait while their batch gathers, so allow at least its size and more than its delay.
    #[must_use]
    pub fn with_backlog(self, backlog: Backlog) -> Self {
        Self { backlog, ..self }
    }

    /// Changes how long a batch waits for more.
    pub fn set_delay(&mut self, delay: Duration) {
        self.delay = delay;
    }

    /// Gives an actor that takes batches an address that takes single messages, and gives each
    /// caller its own reply.
    ///
    /// If a batch ends in a complaint, or in the wrong number of replies, all its callers get a
    /// complaint, which for a refusal has each one's own message. The address is that of a small
    /// actor in between, which ends when it is not needed, and drains when `resource` drains or
    /// stops. A `resource` that is draining waits for the last batch.
    pub fn around<M: Message, Q: Accepts<Batch<M>>>(
        self,
        system: &System,
        name: impl Into<Name>,
        resource: Address<Q>,
    ) -> Encased<Batching, M> {
        let (name, (sender, sizes)) = (name.into(), mpsc::channel());
        let packer = Packer::spawn(system, &name, resource, sizes);
        Encasing::new(name, Batching { sizes: Some(sender), ..self }).around(packer)
    }
}

layout!(LAYOUT { queues: GATHERING; crowds: BATCH; });

impl Policy for Batching {
    type Request = ();
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, (): &()) -> Step<Self> {
        self.waiting += 1;
        Self::enqueue(GATHERING)
            .guarantee(|s, _| {
                let Batching { size, delay, waiting, rest, .. } = *s.state();
                let is_due = waiting >= size || s.waited() >= delay || s.is_draining();
                rest > 0 || s.empty(BATCH) && is_due
            })
            .then(|batching, _| {
                if batching.rest == 0 {
                    batching.rest = batching.waiting.min(batching.size);
                    batching.sizes.iter().for_each(|sizes| _ = sizes.send(batching.rest));
                }
                batching.rest -= 1;
                batching.waiting -= 1;
                Step::join(BATCH)
            })
    }

    fn cancel(&mut self, (): &(), _: Queue) {
        self.waiting -= 1;
    }

    fn around_adjust<R>(&mut self, change: impl FnOnce(&mut Self) -> R) -> R {
        let (waiting, sizes) = (mem::take(&mut self.waiting), self.sizes.take());
        let output = change(self);
        (self.waiting, self.sizes) = (waiting, sizes);
        output
    }

    fn backlog(&self, _: Queue) -> Backlog {
        self.backlog
    }

    fn is_timed(&self) -> bool {
        true
    }

    fn alarm(view: &View<'_, Self>, (): &()) -> Option<Duration> {
        view.state().delay.checked_sub(view.waited())
    }
}
