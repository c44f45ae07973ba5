//! How a tracer finds the recorders of its subscriber, so that no filter stands in the way.
//!
//! A downcast finds one for good. Any other is *hidden*: it is inside a `reload`, where it can come
//! and go, or it is the second of two. Hidden layers put themselves on a list, each with its
//! subscriber once that is known. `tracing` tells some of them which that is. For the rest, a tracer
//! offers its subscriber a callsite, the *probe*, and sees which layers are asked about it.

use std::cell::RefCell;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Once, OnceLock};
use std::thread::{self, ThreadId};
use std::{mem, ptr};

use parking_lot::RwLock;
use tracing::dispatcher::{self, Dispatch, WeakDispatch};
use tracing::{Level, Metadata};
use tracing_core::callsite::DefaultCallsite;
use tracing_core::metadata::Kind;
use tracing_subscriber::Registry;

use super::Sink;
use super::layer::Recording;
use crate::plumbing::TARGET;

/// Tells subscribers apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SubscriberId(usize);

impl SubscriberId {
    /// `Dispatch` has no equality, but nearly every subscriber is built on a registry of its own.
    pub(crate) fn of(dispatch: &Dispatch) -> Option<SubscriberId> {
        dispatch.downcast_ref::<Registry>().map(|own| SubscriberId(ptr::from_ref(own).addr()))
    }

    pub(crate) fn current() -> Option<SubscriberId> {
        dispatcher::get_default(SubscriberId::of)
    }
}

/// What one layer knows of its place.
pub(super) struct Attachment {
    sink: Sink,
    is_alone: fn(&Dispatch) -> bool,
    made_on: ThreadId,
    made_under: Option<SubscriberId>,
    /// Whether it was built into a subscriber, and not put there by a reload.
    is_layered: AtomicBool,
    announced: Once,
    place: OnceLock<Place>,
}

struct Place {
    subscriber: WeakDispatch,
    route: Route,
    is_alone: bool,
}

#[derive(PartialEq)]
enum Route {
    Downcast,
    Hidden(SubscriberId),
    Events,
}

/// Readers take a copy, since a sink may keep them waiting.
static HIDDEN: RwLock<Hidden> = RwLock::new(Hidden { layers: None, versions: 0 });
/// Differs for each state of that list, and is 0 while it is empty.
static VERSION: AtomicU64 = AtomicU64::new(0);

struct Hidden {
    layers: Option<Arc<[Arc<Attachment>]>>,
    versions: u64,
}

fn hidden() -> Option<Arc<[Arc<Attachment>]>> {
    HIDDEN.read().layers.clone()
}

fn change_hidden(change: impl FnOnce(&mut Vec<Arc<Attachment>>)) {
    let mut hidden = HIDDEN.write();
    let mut layers = hidden.layers.as_deref().unwrap_or_default().to_vec();
    change(&mut layers);
    layers.retain(|layer| layer.sink.is_open());
    hidden.versions += 1;
    VERSION.store(if layers.is_empty() { 0 } else { hidden.versions }, Ordering::Release);
    hidden.layers = (!layers.is_empty()).then(|| layers.into());
}

/// Takes the layers of recorders that have ended off the list.
pub(super) fn forget_closed() {
    change_hidden(|_| {});
}

/// It is never registered, and no event comes from it. Its level gets it past most filters.
static PROBE: Metadata<'static> = tracing_core::metadata! {
    name: "probe",
    target: TARGET,
    level: Level::ERROR,
    fields: &[],
    callsite: &PROBE_SITE,
    kind: Kind::EVENT,
};
static PROBE_SITE: DefaultCallsite = DefaultCallsite::new(&PROBE);

thread_local! {
    /// The layers that this thread's probe has reached.
    static REACHED: RefCell<Vec<Arc<Attachment>>> = const { RefCell::new(Vec::new()) };
}

impl Attachment {
    pub(super) fn new(sink: Sink, is_alone: fn(&Dispatch) -> bool) -> Arc<Attachment> {
        Arc::new(Attachment {
            sink,
            is_alone,
            made_on: thread::current().id(),
            made_under: SubscriberId::current(),
            is_layered: AtomicBool::new(false),
            announced: Once::new(),
            place: OnceLock::new(),
        })
    }

    pub(super) fn sink(&self) -> &Sink {
        &self.sink
    }

    /// The layer is in some subscriber.
    pub(super) fn announce(self: &Arc<Self>) {
        self.announced.call_once(|| change_hidden(|layers| layers.push(self.clone())));
    }

    pub(super) fn layered(self: &Arc<Self>) {
        self.is_layered.store(true, Ordering::Relaxed);
        self.announce();
    }

    pub(super) fn withdraw(self: &Arc<Self>) {
        self.announced.call_once(|| {});
        change_hidden(|layers| layers.retain(|layer| !Arc::ptr_eq(layer, self)));
    }

    /// The layer is in `dispatch`. Returns whether that changes its answers to `tracing`.
    pub(super) fn attach(self: &Arc<Self>, dispatch: &Dispatch) -> bool {
        if self.place.get().is_some() {
            return false;
        }
        let route = match dispatch.downcast_ref() {
            Some(Recording { attachment: found, .. }) if Arc::ptr_eq(found, self) => {
                Route::Downcast
            }
            _ => SubscriberId::of(dispatch).map_or(Route::Events, Route::Hidden),
        };
        if !matches!(route, Route::Hidden(_)) {
            self.withdraw();
        }
        let is_alone = route != Route::Events && (self.is_alone)(dispatch);
        self.place.set(Place { subscriber: dispatch.downgrade(), route, is_alone }).is_ok()
            && is_alone
    }

    /// Whether tracers write to its sink.
    pub(super) fn is_found(&self) -> bool {
        self.place.get().is_some_and(|place| place.route != Route::Events)
    }

    pub(super) fn is_found_by_downcast(&self) -> bool {
        self.place.get().is_some_and(|place| place.route == Route::Downcast)
    }

    pub(super) fn subscriber_if_alone(&self) -> Option<Dispatch> {
        self.place.get().filter(|place| place.is_alone)?.subscriber.upgrade()
    }

    /// Returns whether `meta` is the probe.
    pub(super) fn answer_probe(self: &Arc<Self>, meta: &'static Metadata<'static>) -> bool {
        let is_probe = ptr::eq(meta, &PROBE);
        if is_probe {
            let _ = REACHED.try_with(|reached| reached.borrow_mut().push(self.clone()));
        }
        is_probe
    }

    /// All that there is to go by, if a filter keeps the probe from every layer beneath it.
    fn was_made_for(&self, id: SubscriberId) -> bool {
        match self.made_under.filter(|_| !self.is_layered.load(Ordering::Relaxed)) {
            Some(current) => current == id,
            None => self.made_on == thread::current().id(),
        }
    }
}

/// The recorders of one subscriber.
#[derive(Debug)]
pub(crate) struct Recorders {
    found: Option<Sink>,
    /// The version of the list in which the subscriber's hidden layers were last looked for.
    searched: AtomicU64,
}

impl Recorders {
    pub(crate) fn of(dispatch: &Dispatch) -> Recorders {
        let found = dispatch.downcast_ref().map(|Recording { attachment: layer, .. }| {
            if layer.attach(dispatch) {
                ask_again(dispatch);
            }
            layer.sink.clone()
        });
        let recorders = Recorders { found, searched: AtomicU64::new(0) };
        recorders.search(dispatch);
        recorders
    }

    pub(crate) fn found(&self) -> Option<&Sink> {
        self.found.as_ref()
    }

    /// Whether any subscriber in the process has a hidden layer.
    #[inline]
    pub(crate) fn are_any_hidden() -> bool {
        VERSION.load(Ordering::Relaxed) != 0
    }

    /// Calls `record` with the sink of each hidden layer of `dispatch`.
    #[cold]
    pub(crate) fn for_each_hidden(&self, dispatch: &Dispatch, record: &dyn Fn(&Sink)) {
        self.search(dispatch);
        let Some((id, layers)) = SubscriberId::of(dispatch).zip(hidden()) else { return };
        for layer in &*layers {
            if layer.place.get().is_some_and(|place| place.route == Route::Hidden(id)) {
                record(&layer.sink);
            }
        }
    }

    /// Calls `visit` with each of them.
    pub(crate) fn for_each(&self, dispatch: &Dispatch, visit: &dyn Fn(&Sink)) {
        self.found().into_iter().for_each(visit);
        if Recorders::are_any_hidden() {
            self.for_each_hidden(dispatch, visit);
        }
    }

    fn search(&self, dispatch: &Dispatch) {
        let version = VERSION.load(Ordering::Acquire);
        if version == self.searched.load(Ordering::Acquire) {
            return;
        }
        let layers = hidden().unwrap_or_default();
        if layers.iter().any(|layer| layer.place.get().is_none()) {
            let is_refused = dispatch.register_callsite(&PROBE).is_never();
            let reached = REACHED.try_with(|reached| mem::take(&mut *reached.borrow_mut()));
            let id = SubscriberId::of(dispatch).filter(|_| is_refused);
            let likely = layers.iter().filter(|layer| id.is_some_and(|id| layer.was_made_for(id)));
            let own = reached.iter().flatten().chain(likely);
            if own.filter(|layer| layer.attach(dispatch)).count() > 0 {
                ask_again(dispatch);
            }
        }
        self.searched.store(version, Ordering::Release);
    }
}

/// Has `tracing` ask for levels and interests again. It may ask only the current subscriber.
fn ask_again(dispatch: &Dispatch) {
    if SubscriberId::current() == SubscriberId::of(dispatch) {
        tracing::callsite::rebuild_interest_cache();
    }
}
