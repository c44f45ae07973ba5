//! The guards of an alternative.
//!
//! They are a list in the type of the round. Building and dropping a vector of boxed guards in each
//! round would cost more than the rendezvous.

use std::time::Duration;

use tokio::time::Instant;

use crate::port::{Input, Output, Port, Shared, Source};
use crate::site::{Role, Site};

const ONCE: &str = "a guard wins once";

/// When a guard is available.
#[derive(Clone, Copy, Debug)]
pub enum Kind<'a> {
    Disabled,
    Io(&'a Site, Role),
    Local(Local),
}

/// Guards, numbered from 0, whose closures give an `R`.
pub trait List<R> {
    fn count(&self) -> usize;

    fn kind(&self, guard: usize) -> Kind<'_>;

    /// `None` for a guard that has no channel.
    fn port(&mut self, guard: usize) -> Option<&mut dyn Port>;

    /// Calls the winner's closure.
    fn run(&mut self, guard: usize) -> R;

    /// Whether the channel of an enabled guard that is essential has closed.
    fn has_lost_essential(&self) -> bool {
        false
    }
}

impl<R> List<R> for () {
    fn count(&self) -> usize {
        0
    }

    fn kind(&self, _: usize) -> Kind<'_> {
        Kind::Disabled
    }

    #[inline(always)]
    fn port(&mut self, _: usize) -> Option<&mut dyn Port> {
        None
    }

    fn run(&mut self, _: usize) -> R {
        unreachable!("an empty list has no winner")
    }
}

impl<R, A: List<R>, B: List<R>> List<R> for (A, B) {
    fn count(&self) -> usize {
        self.0.count() + self.1.count()
    }

    fn kind(&self, guard: usize) -> Kind<'_> {
        match guard.checked_sub(self.0.count()) {
            None => self.0.kind(guard),
            Some(guard) => self.1.kind(guard),
        }
    }

    #[inline(always)]
    fn port(&mut self, guard: usize) -> Option<&mut dyn Port> {
        match guard.checked_sub(self.0.count()) {
            None => self.0.port(guard),
            Some(guard) => self.1.port(guard),
        }
    }

    fn run(&mut self, guard: usize) -> R {
        match guard.checked_sub(self.0.count()) {
            None => self.0.run(guard),
            Some(guard) => self.1.run(guard),
        }
    }

    fn has_lost_essential(&self) -> bool {
        self.0.has_lost_essential() || self.1.has_lost_essential()
    }
}

/// Guards with a condition, which may also be essential.
#[derive(Debug)]
pub struct When<G, const IS_ESSENTIAL: bool = false>(pub(crate) G, pub(crate) bool);

impl<R, G: List<R>, const IS_ESSENTIAL: bool> List<R> for When<G, IS_ESSENTIAL> {
    fn count(&self) -> usize {
        self.0.count()
    }

    fn kind(&self, guard: usize) -> Kind<'_> {
        if self.1 { self.0.kind(guard) } else { Kind::Disabled }
    }

    #[inline(always)]
    fn port(&mut self, guard: usize) -> Option<&mut dyn Port> {
        self.0.port(guard)
    }

    fn run(&mut self, guard: usize) -> R {
        self.0.run(guard)
    }

    fn has_lost_essential(&self) -> bool {
        let is_closed =
            |guard| matches!(self.0.kind(guard), Kind::Io(site, role) if site.is_closed(role));
        self.1
            && if IS_ESSENTIAL {
                (0..self.count()).any(is_closed)
            } else {
                self.0.has_lost_essential()
            }
    }
}

/// What a guard waits for, and how that gives an `R` by way of an `F`.
pub trait Wait<F, R> {
    fn kind(&self) -> Kind<'_>;

    fn port(&mut self) -> Option<&mut dyn Port>;

    fn run(&mut self, then: F) -> R;
}

impl<T, R, F: FnOnce(T) -> R> Wait<F, R> for Input<'_, T> {
    fn kind(&self) -> Kind<'_> {
        Kind::Io(&self.channel.site, Role::Input)
    }

    #[inline(always)]
    fn port(&mut self) -> Option<&mut dyn Port> {
        Some(self)
    }

    fn run(&mut self, then: F) -> R {
        then(self.value.take().expect(ONCE))
    }
}

impl<T, S: Source<T>, R, F: FnOnce() -> R> Wait<F, R> for Output<'_, T, S> {
    fn kind(&self) -> Kind<'_> {
        Kind::Io(&self.channel.site, Role::Output)
    }

    #[inline(always)]
    fn port(&mut self) -> Option<&mut dyn Port> {
        Some(self)
    }

    fn run(&mut self, then: F) -> R {
        then()
    }
}

/// What a guard without a channel waits for.
#[derive(Clone, Copy, Debug)]
pub enum Local {
    Boolean,
    Deadline(Instant),
    Timeout(Duration),
    Default,
}

impl<R, F: FnOnce() -> R> Wait<F, R> for Local {
    fn kind(&self) -> Kind<'_> {
        Kind::Local(*self)
    }

    #[inline(always)]
    fn port(&mut self) -> Option<&mut dyn Port> {
        None
    }

    fn run(&mut self, then: F) -> R {
        then()
    }
}

/// One guard, and its closure.
#[derive(Debug)]
pub struct One<W, F>(pub(crate) W, pub(crate) Option<F>);

impl<R, F, W: Wait<F, R>> List<R> for One<W, F> {
    fn count(&self) -> usize {
        1
    }

    fn kind(&self, _: usize) -> Kind<'_> {
        self.0.kind()
    }

    #[inline(always)]
    fn port(&mut self, _: usize) -> Option<&mut dyn Port> {
        self.0.port()
    }

    fn run(&mut self, _: usize) -> R {
        self.0.run(self.1.take().expect(ONCE))
    }
}

/// Like [`Wait`], for a closure that is also told which member of a [`Many`] has won.
pub trait Member<F, R>: Port {
    fn run(&mut self, place: usize, then: F) -> R;
}

impl<T, R, F: FnOnce(usize, T) -> R> Member<F, R> for Input<'_, T> {
    fn run(&mut self, place: usize, then: F) -> R {
        then(place, self.value.take().expect(ONCE))
    }
}

impl<T, S: Source<T>, R, F: FnOnce(usize) -> R> Member<F, R> for Output<'_, T, S> {
    fn run(&mut self, place: usize, then: F) -> R {
        then(place)
    }
}

/// Any number of like guards, with one closure. A `K` is kept until the round is dropped.
#[derive(Debug)]
pub struct Many<P, F, K = ()> {
    /// `None` for one that is disabled.
    pub(crate) members: Vec<Option<P>>,
    pub(crate) then: Option<F>,
    pub(crate) _kept: K,
}

impl<R, F, P: Member<F, R>, K> List<R> for Many<P, F, K> {
    fn count(&self) -> usize {
        self.members.len()
    }

    fn kind(&self, guard: usize) -> Kind<'_> {
        let place = self.members[guard].as_ref().map(P::place);
        place.map_or(Kind::Disabled, |(site, role)| Kind::Io(site, role))
    }

    #[inline(always)]
    fn port(&mut self, guard: usize) -> Option<&mut dyn Port> {
        Some(self.members[guard].as_mut()?)
    }

    fn run(&mut self, guard: usize) -> R {
        self.members[guard].as_mut().expect(ONCE).run(guard, self.then.take().expect(ONCE))
    }
}

/// Puts a shared value back in its slot, unless it has been sent.
#[derive(Debug)]
pub struct PutBack<'a, T>(pub(crate) Shared<T>, pub(crate) &'a mut Option<T>);

impl<T> Drop for PutBack<'_, T> {
    fn drop(&mut self) {
        *self.1 = self.0.lock().take();
    }
}
