//! The enum in which a protocol's messages travel, and their handlers run.
//!
//! It has sixteen variants, of which those that are not needed are [`Never`]. A larger protocol is a tree of them, so
//! two jumps reach any of 256 messages, and the compiler never has far to recurse.

use std::pin::Pin;
use std::task::{Context, Poll};

use pin_project_lite::pin_project;

use super::{Letter, Message};

/// Calls a macro with each variant of [`OneOf`]: its name, which is also its type's, a spare name, and its number.
#[doc(hidden)]
#[macro_export]
macro_rules! __with_variants {
    ($then:ident) => {
        $then! {
            V0 W0 0, V1 W1 1, V2 W2 2, V3 W3 3, V4 W4 4, V5 W5 5, V6 W6 6, V7 W7 7, V8 W8 8, V9 W9 9,
            V10 W10 10, V11 W11 11, V12 W12 12, V13 W13 13, V14 W14 14, V15 W15 15
        }
    };
}

pub use __with_variants as with_variants;

/// A variant that is not in use.
#[derive(Debug)]
pub enum Never {}

impl Future for Never {
    type Output = ();

    fn poll(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<()> {
        match *self {}
    }
}

/// A body that has the letters of `M` at `Path`.
pub trait Holds<M: Message, Path>: Sized {
    /// Puts a letter in its place.
    fn put(letter: Letter<M>) -> Self;
    /// Takes the letter out, if it is of this type.
    fn take(self) -> Result<Letter<M>, Self>;
}

/// A path into variant `NUMBER`, and then on by `Rest`. The empty path is `()`.
#[derive(Debug)]
pub struct At<const NUMBER: u8, Rest>(Rest);

impl<M: Message> Holds<M, ()> for Letter<M> {
    #[inline]
    fn put(letter: Letter<M>) -> Self {
        letter
    }

    fn take(self) -> Result<Letter<M>, Self> {
        Ok(self)
    }
}

macro_rules! declare {
    ($($variant:ident $_spare:ident $number:literal),*) => {
        pin_project! {
            /// See the module.
            #[project = Pinned]
            #[allow(missing_docs, missing_debug_implementations)]
            pub enum OneOf<$($variant = Never),*> {
                $($variant { #[pin] it: $variant },)*
            }
        }

        impl<$($variant: Future<Output = ()>),*> Future for OneOf<$($variant),*> {
            type Output = ();

            #[cfg_attr(not(debug_assertions), inline(always))]
            fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
                match self.project() {
                    $(Pinned::$variant { it } => it.poll(cx),)*
                }
            }
        }

        declare!(@each [$($variant),*] $($variant $number)*);
    };
    (@each $all:tt $($variant:ident $number:literal)*) => {
        $(declare!(@holds $all $variant $number);)*
    };
    (@holds [$($all:ident),*] $variant:ident $number:literal) => {
        impl<M: Message, Rest, $($all),*> Holds<M, At<$number, Rest>> for OneOf<$($all),*>
        where
            $variant: Holds<M, Rest>,
        {
            #[inline]
            fn put(letter: Letter<M>) -> Self {
                OneOf::$variant { it: $variant::put(letter) }
            }

            fn take(self) -> Result<Letter<M>, Self> {
                match self {
                    OneOf::$variant { it } => it.take().map_err(|it| OneOf::$variant { it }),
                    other => Err(other),
                }
            }
        }
    };
}

with_variants!(declare);
