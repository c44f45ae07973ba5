//! Lets calls in from outside the system, and records them.
//!
//! A door is an activity. For each call it records the input and spawns a task, under its lock, so
//! the tasks' ids follow from the order of the calls.

use std::future::poll_fn;
use std::panic::Location;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use frontdesk_trace::{Kind, Name};
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{System, Task, to_exact_json};
use crate::activity::{Activity, OpenScope};
use crate::complaint::{Cause, Complaint};
use crate::steer::{Expected, Step};
use crate::util::{impl_clone, impl_debug};

type Handler<I, O> = dyn Fn(I) -> BoxFuture<'static, O> + Send + Sync;

/// The way into a system for code that has no identity in it, such as an HTTP server's handlers.
/// See [`System::door`].
pub struct Door<I, O> {
    name: Name,
    /// `None` in a replay, whose calls come from the log.
    shared: Option<Arc<Shared<I, O>>>,
}

struct Shared<I, O> {
    system: System,
    handler: Arc<Handler<I, O>>,
    location: &'static Location<'static>,
    scope: Mutex<OpenScope>,
}

impl System {
    /// Makes a door, each of whose calls runs `handler` in a task of this system.
    ///
    /// A call's input is recorded as the output of an [`input`](Self::input) is. A replay makes the
    /// recorded calls itself, so a service runs again without its clients.
    ///
    /// # Examples
    ///
    /// ```
    /// use std::sync::Arc;
    ///
    /// use frontdesk::policies::Fcfs;
    /// use frontdesk::{Serializer, System};
    ///
    /// async fn service(system: &System) {
    ///     let total = Arc::new(Serializer::new("total", Fcfs::new(), 0));
    ///     let add = system.door("add", move |amount: u64| {
    ///         let total = total.clone();
    ///         async move {
    ///             let mut total = total.write().await.unwrap();
    ///             *total += amount;
    ///             *total
    ///         }
    ///     });
    ///     // The server runs as an input, so a replay leaves it out.
    ///     let server = async { assert_eq!(add.call(42).await.unwrap(), 42) };
    ///     system.input("server", server).await;
    /// }
    /// # frontdesk::testkit::run(async |test| service(test).await);
    /// ```
    #[track_caller]
    pub fn door<I, F>(
        &self,
        name: impl Into<Name>,
        handler: impl Fn(I) -> F + Send + Sync + 'static,
    ) -> Door<I, F::Output>
    where
        I: Serialize + DeserializeOwned + Send + 'static,
        F: Future<Output: Send> + Send + 'static,
    {
        let (name, scope) = (name.into(), self.scope());
        let shared = Shared {
            system: self.clone(),
            handler: Arc::new(move |input| Box::pin(handler(input))),
            location: Location::caller(),
            scope: Mutex::new(OpenScope::begin(scope, Kind::Door, Some(name.clone()))),
        };
        if self.script().is_none() {
            return Door { name, shared: Some(Arc::new(shared)) };
        }
        self.start(shared.call_as_recorded(name.clone()));
        Door { name, shared: None }
    }
}

impl<I: Serialize + DeserializeOwned + Send + 'static, O: Send + 'static> Shared<I, O> {
    /// Call this as the door's activity.
    fn admit(&self, input: I) -> Task<O> {
        let handler = self.handler.clone();
        Task::spawn(&self.system, self.location, async move { handler(input).await })
    }

    async fn call_as_recorded(self, name: Name) {
        let next = |cx: &mut Context<'_>| loop {
            let Some(Expected::Input) = ready!(self.system.poll_step(Step::Call, cx)) else {
                return Poll::Ready(());
            };
            match self.system.replay_input(&name, None) {
                Some(input) => drop(self.admit(input)),
                None => return Poll::Pending,
            }
        };
        poll_fn(|cx| self.scope.lock().enter(|| next(cx))).await;
    }
}

impl<I: Serialize + DeserializeOwned + Send + 'static, O: Send + 'static> Door<I, O> {
    /// Runs the door's handler on `input`, and gives its output.
    ///
    /// # Errors
    ///
    /// If the handler panicked. In a replay, every call gets [`Cause::Closed`].
    ///
    /// # Cancel safety
    ///
    /// Dropping the future [cancels](Task::cancel) the handler.
    pub async fn call(&self, input: I) -> Result<O, Complaint> {
        let Some(shared) = &self.shared else {
            return Err(Complaint::new(Cause::Closed, Some(&self.name)));
        };
        let json = shared
            .system
            .tracer()
            .is_on()
            .then(|| Activity::outside().enter(|| to_exact_json(&input)));
        let task = shared.scope.lock().enter(|| {
            json.into_iter().for_each(|json| shared.system.record_input(&self.name, None, || json));
            shared.admit(input)
        });
        let _cancel = scopeguard::guard(task.abort_handle(), |handle| handle.abort());
        task.await
    }
}

impl_clone!([I, O] Door<I, O>, name, shared);
impl_debug!([I, O] Door<I, O>, |it| (it.name));
