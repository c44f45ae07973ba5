//! Replies that nobody looks at, and the errors in them.

use parking_lot::Mutex;

use super::link::Request;
use super::{Continuation, Destination, Link, Message, trampoline};
use crate::complaint::{Complaint, contain};

pub(crate) type Report<R> = Box<dyn FnOnce(&R) + Send>;

/// Each serializer that a request is forwarded through adds a link. Past this many it counts as heard.
const MAX_LINKS: usize = 64;

/// False if [`Message::failure`] can only give `None`, as it does by default.
#[inline(always)]
pub(crate) fn can_fail<M: Message>() -> bool {
    fn has_size<'a, R: 'a, T>(_: impl FnOnce(&'a R) -> T) -> bool {
        size_of::<T>() > 0
    }
    has_size(M::failure)
}

/// Leads to a continuation that is known not to look at its reply.
struct Unheard<R: Send + 'static> {
    inner: Continuation<R>,
    report: Mutex<Option<Report<R>>>,
}

impl<R: Send + 'static> Link<R> for Unheard<R> {
    fn finish(self: Box<Self>, outcome: Result<R, Complaint>) {
        let Unheard { inner, report } = *self;
        if let (Ok(reply), Some(report)) = (&outcome, report.into_inner()) {
            let _ = contain(None, || report(reply));
        }
        trampoline::call(move || inner.finish(outcome));
    }

    fn request(&mut self) -> Option<&mut Request> {
        self.inner.traced()
    }

    fn destination(&mut self) -> Destination<'_> {
        self.inner.destination()
    }

    fn hand_off(self: Box<Self>) {
        self.inner.hand_off();
    }

    fn inner(&self) -> Option<&Continuation<R>> {
        Some(&self.inner)
    }

    fn is_heard(&self) -> bool {
        false
    }

    fn report(&self) -> Option<&Mutex<Option<Report<R>>>> {
        Some(&self.report)
    }
}

impl<R: Send + 'static> Continuation<R> {
    /// Marks one whose reply nobody looks at, and has that shown to `report`.
    pub(crate) fn unheard(self, report: Option<Report<R>>) -> Self {
        Continuation::from_link(Unheard { inner: self, report: Mutex::new(report) })
    }

    /// The link at which it is known that nobody looks at the reply.
    fn unheard_end(&self) -> Option<&Self> {
        let is_end =
            |link: &&Self| link.is_nobody() || link.as_link().is_some_and(|it| !it.is_heard());
        self.chain().take(MAX_LINKS).find(is_end)
    }

    #[cfg(feature = "checkpoint")]
    pub(crate) fn is_heard(&self) -> bool {
        self.unheard_end().is_none()
    }

    /// Whether nobody looks at the reply. If so, the caller is to report it, and no handler that has had this before.
    pub(crate) fn take_over_report(&self) -> bool {
        let Some(end) = self.unheard_end() else { return false };
        let _earlier = end.as_link().and_then(Link::report).and_then(|it| it.lock().take());
        true
    }

    /// If nobody looks at the reply, has that shown to what `report` gives, in place of any earlier one.
    pub(crate) fn reporting(self, report: impl FnOnce() -> Report<R>) -> Self {
        let Some(end) = self.unheard_end() else { return self };
        let Some(place) = end.as_link().and_then(Link::report) else {
            return self.unheard(Some(report()));
        };
        let _earlier = place.lock().replace(report());
        self
    }
}

/// Gives the `Err` of a reference to a `Result`, and `None` for any other type, for [`Message::failure`].
///
/// The error is shown by its `Display`, or else by its `Debug`, or else by the name of its type.
///
/// ```
/// let reply: Result<(), _> = Err(["no ink"]);
/// assert_eq!(frontdesk::error_in!(&reply).unwrap().to_string(), r#"["no ink"]"#);
/// assert!(frontdesk::error_in!(&7).is_none());
/// ```
#[macro_export]
macro_rules! error_in {
    ($reply:expr) => {{
        #[allow(unused_imports)]
        use $crate::plumbing::errors::{ByDebug as _, ByDisplay as _, ByName as _, NoResult as _};
        (&&&&$crate::plumbing::errors::Reply($reply)).error_in()
    }};
}

/// For `error_in!`. A call takes the first of these traits that applies, since each is one reference further in.
#[expect(missing_docs, missing_debug_implementations, reason = "only the macro names them")]
pub mod errors {
    use std::any::type_name;
    use std::convert::Infallible;
    use std::fmt::{self, Debug, Display};

    pub struct Reply<'a, R>(pub &'a R);

    pub struct Debugged<'a, E>(&'a E);

    impl<E: Debug> Display for Debugged<'_, E> {
        fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            self.0.fmt(f)
        }
    }

    macro_rules! ways {
        ($($name:ident [$($params:tt)*] $type:ty, |$reply:pat_param| -> $error:ty $body:block)*) => {$(
            pub trait $name {
                type Error;
                fn error_in(&self) -> Option<Self::Error>;
            }

            impl<'a, $($params)*> $name for $type {
                type Error = $error;

                #[inline]
                fn error_in(&self) -> Option<$error> {
                    let $reply = self.0;
                    $body
                }
            }
        )*};
    }

    ways! {
        ByDisplay [T, E: Display] &&&Reply<'a, Result<T, E>>, |it| -> &'a E { it.as_ref().err() }
        ByDebug [T, E: Debug] &&Reply<'a, Result<T, E>>, |it| -> Debugged<'a, E> { it.as_ref().err().map(Debugged) }
        ByName [T, E] &Reply<'a, Result<T, E>>, |it| -> &'static str { it.is_err().then(type_name::<E>) }
        NoResult [R] Reply<'a, R>, |_| -> Infallible { None }
    }
}
