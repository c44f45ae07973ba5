//! How events reach a recorder.
//!
//! A tracer that finds the layer in its subscriber writes to the spool directly. That is faster
//! than visiting fields, and no filter stands in the way. A layer that cannot be found, because it
//! is reloadable or is the second of two, takes the same events from `tracing`.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{fmt, ptr};

use tracing::field::{self, Visit};
use tracing::level_filters::LevelFilter;
use tracing::subscriber::Interest;
use tracing::{Dispatch, Metadata, Subscriber};
use tracing_subscriber::layer::{Context, Filter, Layer};
use tracing_subscriber::registry::LookupSpan;

use super::Spool;
use crate::{Field, LEVEL, TARGET};

struct Recording {
    spool: Arc<Spool>,
    route: Route,
}

/// Whether tracers write directly. All those of one subscriber find the same layer, or none does.
#[derive(Clone, Default)]
struct Route(Arc<AtomicBool>);

pub(super) fn new<S>(spool: Arc<Spool>) -> impl Layer<S> + use<S>
where
    S: Subscriber + for<'a> LookupSpan<'a>,
{
    let route = Route::default();
    Recording { spool, route: route.clone() }.with_filter(route)
}

/// The spool of the recorder in `dispatch`, whose layer takes no more events from `tracing`.
pub(crate) fn direct_spool(dispatch: &Dispatch) -> Option<Arc<Spool>> {
    let Recording { spool, route } = dispatch.downcast_ref()?;
    // A layer in an `Option` or a `Vec` is not told of its registration.
    if !route.is_direct() {
        route.make_direct();
        tracing::callsite::rebuild_interest_cache();
    }
    Some(spool.clone())
}

impl Route {
    fn make_direct(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    fn is_direct(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    fn takes(&self, meta: &Metadata<'_>) -> bool {
        !self.is_direct() && meta.is_event() && meta.target() == TARGET && *meta.level() == LEVEL
    }
}

impl<S> Filter<S> for Route {
    fn enabled(&self, meta: &Metadata<'_>, _: &Context<'_, S>) -> bool {
        self.takes(meta)
    }

    fn callsite_enabled(&self, meta: &'static Metadata<'static>) -> Interest {
        if self.takes(meta) { Interest::always() } else { Interest::never() }
    }

    fn max_level_hint(&self) -> Option<LevelFilter> {
        Some(if self.is_direct() { LevelFilter::OFF } else { LevelFilter::from_level(LEVEL) })
    }
}

impl<S: Subscriber> Layer<S> for Recording {
    fn on_register_dispatch(&self, dispatch: &Dispatch) {
        if dispatch.downcast_ref().is_some_and(|found| ptr::eq(found, self)) {
            self.route.make_direct();
        }
    }

    fn on_event(&self, event: &tracing::Event<'_>, _: Context<'_, S>) {
        // A callsite's cached interest may be older than the route.
        if !self.route.takes(event.metadata()) {
            return;
        }
        // Not in the spool's own buffer, because visiting can run other people's code.
        let mut fields = Fields(Vec::with_capacity(256));
        event.record(&mut fields);
        if let Some((_comma, fields)) = fields.0.split_first() {
            self.spool.record(None, [(None, ())].into_iter(), |line, ()| {
                line.push(b'{');
                line.extend_from_slice(fields);
            });
        }
    }
}

struct Fields(Vec<u8>);

macro_rules! visit {
    ($($method:ident: $type:ty),*) => {$(
        fn $method(&mut self, field: &field::Field, value: $type) {
            value.write_as(field.name(), &mut self.0);
        }
    )*};
}

impl Visit for Fields {
    visit!(record_bool: bool, record_u64: u64, record_i64: i64, record_f64: f64, record_str: &str);

    fn record_debug(&mut self, field: &field::Field, value: &dyn fmt::Debug) {
        self.record_str(field, &format!("{value:?}"));
    }
}
