//! The recorder's layer, which is to change nothing for the others.
//!
//! Tracers write to the spool directly once they have found the layer (`attachment`), so it needs
//! nothing from `tracing`. It cannot say so with a per-layer filter, which panics in a reload and
//! on the `fmt` subscriber. Nor has a plain layer one neutral answer: how its level and interest
//! are combined with its neighbours' depends on where it is. So its answers do too.

use std::any::TypeId;
use std::fmt;
use std::sync::Arc;

use tracing::field::{self, Visit};
use tracing::level_filters::LevelFilter;
use tracing::subscriber::Interest;
use tracing::{Dispatch, Metadata, Subscriber};
use tracing_subscriber::layer::{Context, Identity, Layer, Layered};
use tracing_subscriber::{Registry, reload};

use super::Spool;
use super::attachment::Attachment;
use crate::{Field, LEVEL, TARGET};

pub(super) struct Recording(pub(super) Arc<Attachment>);

/// The `Option` is `None` on a bare registry. That tells the layer above to disregard our `OFF`.
type Whole<S> = Layered<Recording, Option<Identity>, S>;

pub(super) fn new<S: Subscriber>(spool: Arc<Spool>) -> impl Layer<S> + use<S> {
    let attachment = Attachment::new(spool, is_alone::<S>);
    Layer::and_then((!is_registry::<S>()).then(Identity::new), Recording(attachment))
}

fn is_registry<S: 'static>() -> bool {
    TypeId::of::<S>() == TypeId::of::<Registry>()
}

/// Whether the layer on top of `S` is ours and nothing else.
fn is_alone<S: Subscriber>(dispatch: &Dispatch) -> bool {
    dispatch.is::<Layered<Whole<S>, S>>()
        || dispatch.is::<Layered<Option<Whole<S>>, S>>()
        || dispatch.is::<Layered<reload::Layer<Whole<S>, S>, S>>()
        || dispatch.is::<Layered<reload::Layer<Option<Whole<S>>, S>, S>>()
}

impl<S: Subscriber> Layer<S> for Recording {
    fn on_layer(&mut self, _: &mut S) {
        self.0.layered();
    }

    fn on_register_dispatch(&self, dispatch: &Dispatch) {
        self.0.attach(dispatch);
    }

    /// Any level would be taken for that of the layers that it is joined to, unless it is alone.
    fn max_level_hint(&self) -> Option<LevelFilter> {
        self.0.announce();
        let dispatch = self.0.subscriber_if_alone()?;
        match is_registry::<S>() {
            true => Some(LevelFilter::OFF),
            false => dispatch.downcast_ref::<S>()?.max_level_hint(),
        }
    }

    /// In a `Vec`, `always` would overrule a filter beside it.
    fn register_callsite(&self, meta: &'static Metadata<'static>) -> Interest {
        self.0.announce();
        match self.0.answer_probe(meta) || self.0.subscriber_if_alone().is_some() {
            true => Interest::always(),
            false => Interest::sometimes(),
        }
    }

    /// For a layer that no tracer can find, inside a wrapper that passes on little but events.
    fn on_event(&self, event: &tracing::Event<'_>, _: Context<'_, S>) {
        let meta = event.metadata();
        if self.0.is_found() || meta.target() != TARGET || *meta.level() != LEVEL {
            return;
        }
        // Not in the spool's own buffer, because visiting can run other people's code.
        let mut fields = Fields(Vec::with_capacity(256));
        event.record(&mut fields);
        if let Some((_comma, fields)) = fields.0.split_first() {
            self.0.spool().record(None, [(None, ())].into_iter(), |line, ()| {
                line.push(b'{');
                line.extend_from_slice(fields);
            });
        }
    }
}

impl Drop for Recording {
    fn drop(&mut self) {
        self.0.withdraw();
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
