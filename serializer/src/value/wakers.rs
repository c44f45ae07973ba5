//! The wakers of the requests that one input has decided.

use std::cell::Cell;
use std::task::Waker;

use frontdesk_runtime::plumbing::wake;

use crate::desk::Form;
use crate::desk::record::Key;
use crate::policy::Policy;
use frontdesk_runtime::plumbing::trim::KEPT;

type Buffer = Box<Others>;

#[derive(Default)]
struct Others(Vec<Waker>);

thread_local! {
    /// Kept between inputs, so that waking many does not allocate. One that a burst made is not.
    static SPARE: Cell<Option<Buffer>> = const { Cell::new(None) };
}

/// The desk's form for one input.
pub(crate) struct Waking<'a, const IS_GENERAL: bool>(pub(super) &'a mut Wakers);

pub(crate) struct Wakers {
    /// Usually it is the only one.
    first: Option<Waker>,
    /// Boxed, so that the usual case stays in registers.
    rest: Option<Buffer>,
}

impl Wakers {
    pub(super) const NONE: Self = Wakers { first: None, rest: None };

    /// Call this after unlocking.
    #[inline(always)]
    pub(super) fn wake(self) {
        if let Some(first) = self.first {
            wake(first);
        }
        if let Some(rest) = self.rest {
            wake_all(rest);
        }
    }
}

fn borrow_spare() -> Buffer {
    SPARE.try_with(Cell::take).ok().flatten().unwrap_or_default()
}

fn wake_all(mut wakers: Buffer) {
    wakers.0.drain(..).for_each(wake);
    if wakers.0.capacity() <= KEPT {
        let _ = SPARE.try_with(|spare| spare.set(Some(wakers)));
    }
}

impl<P: Policy, const IS_GENERAL: bool> Form<P> for Waking<'_, IS_GENERAL> {
    const IS_GENERAL: bool = IS_GENERAL;

    #[inline(always)]
    fn decided(&mut self, _: Key, waker: Option<Waker>) {
        let Wakers { first, rest } = self.0;
        match (waker, &first) {
            (Some(waker), None) => *first = Some(waker),
            (Some(waker), Some(_)) => rest.get_or_insert_with(borrow_spare).0.push(waker),
            (None, _) => {}
        }
    }

    fn wake(&mut self, waker: Waker) {
        self.0.rest.get_or_insert_with(borrow_spare).0.push(waker);
    }
}
