//! An actor used as a scheduler, as people write one by hand: first come, first served.

use std::collections::VecDeque;

use frontdesk::Access;
use tokio::sync::{mpsc, oneshot};

use super::contestants::Lock;

enum Command {
    Acquire(Access, oneshot::Sender<()>),
    Release(Access),
}

/// Unbounded, because a guard sends from `Drop`.
pub(super) struct Scheduler<const WRITERS: usize>(mpsc::UnboundedSender<Command>);

pub(super) struct Turn<'a>(&'a mpsc::UnboundedSender<Command>, Access);

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        self.0.send(Command::Release(self.1)).unwrap();
    }
}

impl<const WRITERS: usize> Scheduler<WRITERS> {
    async fn acquire(&self, access: Access) -> Turn<'_> {
        let (grant, granted) = oneshot::channel();
        self.0.send(Command::Acquire(access, grant)).unwrap();
        granted.await.unwrap();
        Turn(&self.0, access)
    }

    async fn serve(mut commands: mpsc::UnboundedReceiver<Command>) {
        let (mut waiting, mut readers, mut writers) = (VecDeque::new(), 0, 0);
        while let Some(command) = commands.recv().await {
            match command {
                Command::Acquire(access, grant) => waiting.push_back((access, grant)),
                Command::Release(Access::Read) => readers -= 1,
                Command::Release(Access::Write) => writers -= 1,
            }
            while let Some((access, _)) = waiting.front() {
                match access {
                    Access::Read if writers == 0 => readers += 1,
                    Access::Write if readers == 0 && writers < WRITERS => writers += 1,
                    _ => break,
                }
                waiting.pop_front().unwrap().1.send(()).unwrap();
            }
        }
    }
}

impl<const WRITERS: usize> Lock for Scheduler<WRITERS> {
    const WRITERS: usize = WRITERS;
    type Written<'a> = Turn<'a>;

    fn new() -> Self {
        let (sender, commands) = mpsc::unbounded_channel();
        tokio::spawn(Self::serve(commands));
        Scheduler(sender)
    }

    fn write(&self) -> impl Future<Output = Turn<'_>> {
        self.acquire(Access::Write)
    }

    fn read(&self) -> impl Future<Output = impl Send> {
        self.acquire(Access::Read)
    }
}
