//! Events that a program adds to the order.

use frontdesk_trace::Tracer;
use tracing::callsite::DefaultCallsite;

use super::current_tracer;

/// Adds an event of your own to the log, in the order of the running handler or task.
///
/// A specification can then speak of it by its name, in quotation marks. In the log the name has
/// `user:` before it. A field is a number, a `bool`, text, an [`Id`](frontdesk_trace::Id) or an
/// `Option` of one. `None`, NaN and an infinity are left out. The values are not evaluated unless
/// events are wanted. An event has up to 32 fields.
///
/// In a plain tokio task the event is logged, but precedes and follows nothing.
///
/// # Examples
///
/// ```
/// let (order, cents) = (7, 1250);
/// frontdesk::event!("charged", order, amount = cents, currency = "EUR");
/// ```
///
/// The fields `event`, `at`, `seq`, `by`, `n`, `sys`, `t_us`, `timestamp`, `level`, `target`,
/// `fields`, `span` and `spans` are the log's own.
///
/// ```compile_fail,E0080
/// frontdesk::event!("charged", seq = 7);
/// ```
#[macro_export]
macro_rules! event {
    (@value $field:ident) => { $field };
    (@value $field:ident $value:expr) => { $value };
    ($name:literal $(, $field:ident $(= $value:expr)?)* $(,)?) => {{
        const _: () = $crate::plumbing::check_fields(&[$(::core::stringify!($field)),*]);
        let site = $crate::plumbing::stand_in!($crate::plumbing::DefaultCallsite, $name, $($field)*);
        if let ::core::option::Option::Some(tracer) = $crate::plumbing::listener(site) {
            // A match keeps the temporaries, and no value sees the name of another field.
            match ($(&$crate::event!(@value $field $($value)?),)*) {
                ($($field,)*) => {
                    let stamp = $crate::plumbing::stamp(&tracer);
                    tracer.emit_user(
                        stamp,
                        (
                            ::core::concat!("user:", $name),
                            [$((::core::stringify!($field), $crate::plumbing::Field::datum($field)),)*],
                        ),
                        || $crate::plumbing::tracing::event!(
                            name: $name,
                            target: $crate::plumbing::TARGET,
                            $crate::plumbing::LEVEL,
                            event = ::core::concat!("user:", $name),
                            $($field = $crate::plumbing::Field::value($field),)*
                            by = $crate::plumbing::Field::value(&stamp.map(|stamp| stamp.by)),
                            n = stamp.map(|stamp| stamp.n),
                            sys = $crate::plumbing::Field::value(&tracer.system()),
                        ),
                    );
                }
            }
        }
    }};
}

/// Where the running activity's events go, if those that `site` stands in for are wanted.
pub fn listener(site: &'static DefaultCallsite) -> Option<Tracer> {
    Some(current_tracer()).filter(|tracer| tracer.is_on_for(site))
}
