//! Programs that schedule the reads and writes of a data base.
//!
//! Each takes a data base, and gives an address of the same type. Whatever it is made of, an
//! operation leaves the same events, so one specification serves them all:
//!
//! | Event | Greif's | When |
//! |---|---|---|
//! | `rw-request` | `E` | It arrives. |
//! | `rw-announce` | `E_aw` | The program takes notice of a write. |
//! | `rw-in` | `E_in` | It goes to the data base. |
//! | `rw-out` | `E_out` | It is back, and has yet to check out. |
//!
//! Each has the program's id as `rw`, the operation's number as `ticket`, and `op`.

mod courtois;
mod lipton;
mod monitor;

use frontdesk::policy::Policy;
use frontdesk::{
    Accepts, Access, Actor, Address, Complaint, Context, Continuation, Id, Message, ReceiveShared,
    Serializer, System, event,
};

pub use self::courtois::courtois;
pub use self::lipton::lipton;
pub use self::monitor::{Listing, monitor};
use super::Semaphore;
use super::data_base::{Read, Records, Write};

/// Figure 7.1: each operation between a P and a V of `semaphore`.
pub fn semaphore(
    system: &System,
    semaphore: Semaphore,
    data_base: Address<Records>,
) -> Address<Records> {
    spawn(system, semaphore, data_base)
}

impl Program for Semaphore {
    type Pass<'a> = ();

    async fn check_in(&self, _: Operation) -> Result<(), Complaint> {
        self.p().await
    }

    async fn check_out(&self, _: Access, (): ()) -> Result<(), Complaint> {
        self.v().await
    }
}

/// Each operation under a pass from a serializer, for comparison. Its entry is a write's
/// announcement.
pub fn serializer<P: Policy<Request: From<Access>>>(
    system: &System,
    policy: P,
    data_base: Address<Records>,
) -> Address<Records> {
    spawn(system, Serializer::bare("serializer", policy), data_base)
}

impl<P: Policy<Request: From<Access>>> Program for Serializer<(), P> {
    type Pass<'a> = frontdesk::guard::Pass<'a, P>;

    async fn check_in(&self, operation: Operation) -> Result<Self::Pass<'_>, Complaint> {
        // Nobody can hear of this but through the entry, so it precedes just what that does.
        operation.announce();
        self.pass(operation.access.into()).await
    }

    async fn check_out<'a>(&'a self, _: Access, pass: Self::Pass<'a>) -> Result<(), Complaint> {
        drop(pass);
        Ok(())
    }
}

/// The code before and after an operation (6.1).
trait Program: Send + Sync + 'static {
    /// What an operation keeps in between.
    type Pass<'a>: Send;

    fn check_in(
        &self,
        operation: Operation,
    ) -> impl Future<Output = Result<Self::Pass<'_>, Complaint>> + Send;

    fn check_out<'a>(
        &'a self,
        access: Access,
        pass: Self::Pass<'a>,
    ) -> impl Future<Output = Result<(), Complaint>> + Send;
}

#[derive(Clone, Copy)]
struct Operation {
    rw: Id,
    ticket: u64,
    access: Access,
}

macro_rules! mark {
    ($name:literal, $operation:expr) => {{
        let Operation { rw, ticket, access } = $operation;
        event!($name, rw, ticket, op = frontdesk::policy::Description::op(&access));
    }};
}

impl Operation {
    /// Does nothing for a read.
    fn announce(self) {
        if self.access == Access::Write {
            mark!("rw-announce", self);
        }
    }
}

fn spawn(system: &System, program: impl Program, data_base: Address<Records>) -> Address<Records> {
    system.spawn_concurrent("rw", ReadersWriters { program, data_base })
}

/// Figure 6.3. A handler runs to its end even if its caller gives up, so it always checks out.
struct ReadersWriters<P> {
    program: P,
    data_base: Address<Records>,
}

impl<P: Program> ReadersWriters<P> {
    async fn serve<M: Message>(
        &self,
        access: Access,
        message: M,
        cx: &mut Context<Self>,
    ) -> Result<M::Reply, Complaint>
    where
        Records: Accepts<M>,
    {
        let operation = Operation { rw: cx.id(), ticket: cx.seq(), access };
        mark!("rw-request", operation);
        let pass = self.program.check_in(operation).await?;
        mark!("rw-in", operation);
        let outcome = self.data_base.ask(message).await;
        mark!("rw-out", operation);
        self.program.check_out(access, pass).await?;
        outcome
    }
}

impl<P: Program> Actor for ReadersWriters<P> {
    type Protocol = Records;
}

impl<P: Program> ReceiveShared<Read> for ReadersWriters<P> {
    async fn receive(&self, read: Read, then_to: Continuation<u64>, cx: &mut Context<Self>) {
        then_to.finish(self.serve(Access::Read, read, cx).await);
    }
}

impl<P: Program> ReceiveShared<Write> for ReadersWriters<P> {
    async fn receive(&self, write: Write, then_to: Continuation<()>, cx: &mut Context<Self>) {
        then_to.finish(self.serve(Access::Write, write, cx).await);
    }
}
