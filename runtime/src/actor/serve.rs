//! Finds the handler for each message of a protocol, at compile time.
//!
//! `How` records which handler trait the actor implements for each message. The compiler infers
//! it where the actor is spawned, which lets the traits stand side by side without overlapping.

use std::marker::PhantomData;

use super::{Actor, Context, Handle, HandleShared, Receive, ReceiveShared, Replying};
use crate::message::{Letter, Message, Never, OneOf, with_variants};

/// The handler returns its reply.
#[derive(Debug)]
pub enum Returns {}
/// The handler takes the continuation.
#[derive(Debug)]
pub enum Continues {}

/// The actor is one of ours, and takes every message of its protocol alike.
#[derive(Debug)]
pub enum Alike {}

/// The protocol has one message here, and `How` is that one's.
#[derive(Debug)]
pub struct One<How>(PhantomData<How>);

/// An actor with a `&mut self` handler for every message in `B`.
pub trait Serve<B, How>: Actor {
    /// Handles one of them.
    fn serve(&mut self, body: B, cx: &mut Context<Self>) -> impl Future<Output = ()> + Send;
}

/// A message for which `A` has a `&mut self` handler. Were it a trait of `A`, an error would speak only of `Spawnable`.
#[diagnostic::on_unimplemented(
    message = "`{A}` has no `&mut self` handler for `{Self}`",
    label = "its protocol includes `{Self}`",
    note = "implement `Handle<{Self}>` or `Receive<{Self}>`, or for a local actor `HandleLocal` or `ReceiveLocal`",
    note = "a shared handler, as of `&self` in a `concurrent` block, needs `spawn_concurrent`"
)]
pub trait ServedAlone<A: Actor, How>: Message {
    fn serve(
        actor: &mut A,
        letter: Letter<Self>,
        cx: &mut Context<A>,
    ) -> impl Future<Output = ()> + Send;
}

#[diagnostic::do_not_recommend]
impl<A: Handle<M>, M: Message> ServedAlone<A, Returns> for M {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn serve(
        actor: &mut A,
        letter: Letter<M>,
        cx: &mut Context<A>,
    ) -> impl Future<Output = ()> + Send {
        Replying::<_, M>::new(letter.continuation, cx, |cx| actor.handle(letter.message, cx))
    }
}

#[diagnostic::do_not_recommend]
impl<A: Receive<M>, M: Message> ServedAlone<A, Continues> for M {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn serve(
        actor: &mut A,
        letter: Letter<M>,
        cx: &mut Context<A>,
    ) -> impl Future<Output = ()> + Send {
        actor.receive(letter.message, cx.hand_over::<M>(letter.continuation), cx)
    }
}

impl<A: Actor, M: ServedAlone<A, How>, How> Serve<Letter<M>, One<How>> for A {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn serve(&mut self, letter: Letter<M>, cx: &mut Context<A>) -> impl Future<Output = ()> + Send {
        M::serve(self, letter, cx)
    }
}

impl<A: Actor> Serve<Never, ()> for A {
    fn serve(&mut self, never: Never, _: &mut Context<A>) -> impl Future<Output = ()> + Send {
        never
    }
}

macro_rules! serve {
    ($($variant:ident $how:ident $_number:literal),*) => {
        // `Actor` is implied, but without it this is the only impl left for a type that is no actor, and
        // the compiler tries ever larger protocols for ever.
        impl<A: Actor $(+ Serve<$variant, $how>)*, $($variant, $how),*> Serve<OneOf<$($variant),*>, ($($how),*)> for A {
            #[inline]
            fn serve(&mut self, body: OneOf<$($variant),*>, cx: &mut Context<A>) -> impl Future<Output = ()> + Send {
                match body {
                    $(OneOf::$variant { it } => OneOf::$variant { it: Serve::<$variant, $how>::serve(self, it, cx) },)*
                }
            }
        }
    };
}

with_variants!(serve);

/// An actor with a `&self` handler for `M`.
pub trait ServeShared<M: Message, How>: Actor + Sync {
    fn serve(&self, letter: Letter<M>, cx: &mut Context<Self>) -> impl Future<Output = ()> + Send;
}

impl<A: HandleShared<M>, M: Message> ServeShared<M, Returns> for A {
    #[inline]
    fn serve(&self, letter: Letter<M>, cx: &mut Context<A>) -> impl Future<Output = ()> + Send {
        Replying::<_, M>::new(letter.continuation, cx, |cx| {
            HandleShared::handle(self, letter.message, cx)
        })
    }
}

impl<A: ReceiveShared<M>, M: Message> ServeShared<M, Continues> for A {
    #[inline]
    fn serve(&self, letter: Letter<M>, cx: &mut Context<A>) -> impl Future<Output = ()> + Send {
        ReceiveShared::receive(self, letter.message, cx.hand_over::<M>(letter.continuation), cx)
    }
}
