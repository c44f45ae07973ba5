//! Finds the handler for each message of a protocol, at compile time.
//!
//! `How` records which handler trait the actor implements for each message. The compiler infers
//! it where the actor is spawned, which lets the traits stand side by side without overlapping.

use futures_util::future::Either;

use super::{Actor, Caller, Context, Handle, HandleShared, Receive, ReceiveShared, Replying};
use crate::message::{Letter, Message};

/// The handler returns its reply.
#[derive(Debug)]
pub enum Returns {}
/// The handler takes the continuation.
#[derive(Debug)]
pub enum Continues {}

/// The actor is one of ours, and takes every message of its protocol alike.
#[derive(Debug)]
pub enum Alike {}

/// An actor with a `&mut self` handler for every message in `B`.
#[diagnostic::on_unimplemented(
    message = "`{Self}` lacks a `&mut self` handler for a message of its protocol",
    label = "no `Handle` or `Receive` for `{B}`",
    note = "if its handler is a `HandleShared` or `ReceiveShared`, use `spawn_concurrent`"
)]
pub trait Serve<B, How>: Actor {
    /// Handles one of them.
    fn serve(&mut self, body: B, cx: &mut Context<Self>) -> impl Future<Output = ()> + Send;
}

impl<A: Handle<M>, M: Message> Serve<Letter<M>, Returns> for A {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn serve(&mut self, letter: Letter<M>, cx: &mut Context<A>) -> impl Future<Output = ()> + Send {
        cx.cell.risk_panic();
        Replying::new(letter.continuation, cx, |cx| self.handle(letter.message, cx))
    }
}

impl<A: Receive<M>, M: Message> Serve<Letter<M>, Continues> for A {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn serve(&mut self, letter: Letter<M>, cx: &mut Context<A>) -> impl Future<Output = ()> + Send {
        cx.cell.risk_panic();
        cx.caller = Caller::of(&letter.continuation);
        self.receive(letter.message, letter.continuation, cx)
    }
}

// `Actor` is implied, but without it this is the only impl left for a type that is no actor, and
// the compiler tries ever larger protocols for ever.
impl<A, L, R, HowL, HowR> Serve<Either<L, R>, (HowL, HowR)> for A
where
    A: Actor + Serve<L, HowL> + Serve<R, HowR>,
{
    #[inline]
    fn serve(
        &mut self,
        body: Either<L, R>,
        cx: &mut Context<A>,
    ) -> impl Future<Output = ()> + Send {
        match body {
            Either::Left(body) => Either::Left(Serve::<L, HowL>::serve(self, body, cx)),
            Either::Right(body) => Either::Right(Serve::<R, HowR>::serve(self, body, cx)),
        }
    }
}

/// An actor with a `&self` handler for `M`.
pub trait ServeShared<M: Message, How>: Actor + Sync {
    fn serve(&self, letter: Letter<M>, cx: &mut Context<Self>) -> impl Future<Output = ()> + Send;
}

impl<A: HandleShared<M>, M: Message> ServeShared<M, Returns> for A {
    #[inline]
    fn serve(&self, letter: Letter<M>, cx: &mut Context<A>) -> impl Future<Output = ()> + Send {
        cx.cell.risk_panic();
        Replying::new(letter.continuation, cx, |cx| HandleShared::handle(self, letter.message, cx))
    }
}

impl<A: ReceiveShared<M>, M: Message> ServeShared<M, Continues> for A {
    #[inline]
    fn serve(&self, letter: Letter<M>, cx: &mut Context<A>) -> impl Future<Output = ()> + Send {
        cx.cell.risk_panic();
        cx.caller = Caller::of(&letter.continuation);
        ReceiveShared::receive(self, letter.message, letter.continuation, cx)
    }
}
