//! The recorder's layer, which is to change nothing for the others.
//!
//! Tracers write to the sink directly once they have found the layer (`attachment`), so it needs
//! nothing from `tracing`. A per-layer filter would say so, but panics in a reload and on the `fmt`
//! subscriber. So the layer only passes for one that has such a filter, which makes `tracing` go by
//! the other layers' interest. Where that is not seen, a layer has no one neutral answer: how its
//! level and interest are combined with its neighbours' depends on where it is. So its answers do too.

use std::any::TypeId;
use std::sync::Arc;
use std::{fmt, ptr};

use tracing::field::{self, Visit};
use tracing::level_filters::LevelFilter;
use tracing::subscriber::Interest;
use tracing::{Dispatch, Metadata, Subscriber};
use tracing_subscriber::filter::Filtered;
use tracing_subscriber::layer::{Context, Filter, Layer, Layered};
use tracing_subscriber::{Registry, reload};

use super::attachment::Attachment;
use super::{Moment, NamedEvent, Sink};
use crate::event::USER;
use crate::field::{Datum, Field};
use crate::opening::epoch;
use crate::plumbing::{LEVEL, TARGET};

pub(super) struct Recording {
    pub(super) attachment: Arc<Attachment>,
    /// It is never layered or asked about an event.
    filtered: Filtered<Unused, Unused, Registry>,
}

/// A layer and a filter that no downcast can ask for.
struct Unused;

impl Layer<Registry> for Unused {}

impl Filter<Registry> for Unused {
    fn enabled(&self, _: &Metadata<'_>, _: &Context<'_, Registry>) -> bool {
        false
    }
}

pub(super) fn new<S: Subscriber>(sink: Sink) -> impl Layer<S> + use<S> {
    let attachment = Attachment::new(sink, is_alone::<S>);
    Recording { attachment, filtered: Filtered::new(Unused, Unused) }
}

/// Whether the layer on top of `S` is ours and nothing else.
fn is_alone<S: Subscriber>(dispatch: &Dispatch) -> bool {
    dispatch.is::<Layered<Recording, S>>()
        || dispatch.is::<Layered<Option<Recording>, S>>()
        || dispatch.is::<Layered<reload::Layer<Recording, S>, S>>()
        || dispatch.is::<Layered<reload::Layer<Option<Recording>, S>, S>>()
}

impl<S: Subscriber> Layer<S> for Recording {
    fn on_layer(&mut self, _: &mut S) {
        self.attachment.layered();
    }

    fn on_register_dispatch(&self, dispatch: &Dispatch) {
        self.attachment.attach(dispatch);
    }

    /// Any level would be taken for that of the layers that it is joined to, unless it is alone.
    fn max_level_hint(&self) -> Option<LevelFilter> {
        self.attachment.announce();
        let dispatch = self.attachment.subscriber_if_alone()?;
        // In a reload it does not pass for a filtered layer, and `OFF` would be taken at its word.
        match self.attachment.is_found_by_downcast() {
            true => Some(LevelFilter::OFF),
            false => dispatch.downcast_ref::<S>()?.max_level_hint(),
        }
    }

    /// In a `Vec`, `always` would overrule a filter beside it.
    fn register_callsite(&self, meta: &'static Metadata<'static>) -> Interest {
        self.attachment.announce();
        match self.attachment.answer_probe(meta) || self.attachment.subscriber_if_alone().is_some()
        {
            true => Interest::always(),
            false => Interest::sometimes(),
        }
    }

    /// `tracing` asks by a downcast whether a layer has a filter of its own.
    #[expect(unsafe_code, reason = "the method is declared so")]
    unsafe fn downcast_raw(&self, id: TypeId) -> Option<*const ()> {
        if id == TypeId::of::<Self>() {
            return Some(ptr::from_ref(self).cast());
        }
        // SAFETY: what it gives points into `self`, and is what any filtered layer gives for `id`.
        unsafe { self.filtered.downcast_raw(id) }
    }

    /// For a layer that no tracer can find, inside a wrapper that passes on little but events.
    fn on_event(&self, event: &tracing::Event<'_>, _: Context<'_, S>) {
        let meta = event.metadata();
        if self.attachment.is_found() || meta.target() != TARGET || *meta.level() != LEVEL {
            return;
        }
        // Not in the sink's own buffer, because visiting can run other people's code.
        let mut visited = Visited::default();
        event.record(&mut visited);
        let Some(name) = &visited.name else { return };
        // Ours have a sentence for people, which no log has.
        let own =
            visited.fields.iter().filter(|(key, _)| *key != "message" || name.starts_with(USER));
        let fields: Vec<_> = own.map(|(key, value)| (*key, value.datum())).collect();
        let moment = Moment { system: None, epoch: epoch(), at_once: false };
        self.attachment.sink().record(moment, &NamedEvent { stamp: None, name, fields });
    }
}

impl Drop for Recording {
    fn drop(&mut self) {
        self.attachment.withdraw();
    }
}

#[derive(Default)]
struct Visited {
    name: Option<String>,
    fields: Vec<(&'static str, Owned)>,
}

enum Owned {
    Text(String),
    Other(Option<Datum<'static>>),
}

impl Owned {
    fn datum(&self) -> Option<Datum<'_>> {
        match self {
            Owned::Text(text) => text.datum(),
            Owned::Other(datum) => *datum,
        }
    }
}

macro_rules! visit {
    ($($method:ident: $type:ty => $datum:ident),*) => {$(
        fn $method(&mut self, field: &field::Field, value: $type) {
            let datum = value.datum().map(|_| Datum::$datum(value));
            self.fields.push((field.name(), Owned::Other(datum)));
        }
    )*};
}

impl Visit for Visited {
    visit! {
        record_bool: bool => Bool, record_u64: u64 => Unsigned, record_i64: i64 => Signed,
        record_f64: f64 => Float
    }

    fn record_str(&mut self, field: &field::Field, value: &str) {
        match field.name() {
            "event" => self.name = Some(value.into()),
            name => self.fields.push((name, Owned::Text(value.into()))),
        }
    }

    fn record_debug(&mut self, field: &field::Field, value: &dyn fmt::Debug) {
        self.record_str(field, &format!("{value:?}"));
    }
}
