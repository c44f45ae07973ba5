//! What the tests of failover offer, and what they hear of it.

use std::sync::Arc;
use std::time::Duration;

use frontdesk::{Actor, BoxError, Context, Exit, Handle, Keyed, Message, protocol};
use frontdesk_remote::Fence;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

/// For the tests that wait for it to run out.
pub(crate) const TERM: Duration = Duration::from_secs(2);
/// No test could wait for this to.
pub(crate) const LONG: Duration = Duration::from_secs(3600);

/// A key, and a number to note. It is answered with the node's name and its fence.
#[derive(Serialize, Deserialize)]
pub(crate) struct Note(pub(crate) u32, pub(crate) u64);
/// Keeps a key's actor for ever.
#[derive(Serialize, Deserialize)]
pub(crate) struct Hang(pub(crate) u32);
/// Keeps its thread for so long.
#[derive(Serialize, Deserialize)]
pub(crate) struct Block(pub(crate) u32, pub(crate) Duration);

macro_rules! keyed {
    ($($message:ident -> $reply:ty),*) => {$(
        impl Message for $message {
            type Reply = $reply;
        }

        impl Keyed<u32> for $message {
            fn family_key(&self) -> &u32 {
                &self.0
            }
        }
    )*};
}

keyed!(Note -> (String, Fence), Hang -> (), Block -> ());
protocol!(pub(crate) Notes = Note | Hang | Block);

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Step {
    Start,
    Note(u64),
    Stop(String),
}

/// A key, a node, and what its actor did there.
type Line = (u32, &'static str, Step);

#[derive(Clone, Default)]
pub(crate) struct Diary(Arc<Mutex<Vec<Line>>>);

impl Diary {
    pub(crate) fn of(&self, key: u32) -> Vec<(&'static str, Step)> {
        self.0.lock().iter().filter(|it| it.0 == key).map(|it| (it.1, it.2.clone())).collect()
    }

    /// The numbers that were noted for a key, whose actors must have come one after another.
    pub(crate) fn notes(&self, key: u32) -> Vec<u64> {
        let (mut live, mut notes) = (None, Vec::new());
        for (node, step) in self.of(key) {
            assert_eq!(live, (step != Step::Start).then_some(node), "{key}: {step:?} on {node}");
            match step {
                Step::Start => live = Some(node),
                Step::Note(number) => notes.push(number),
                Step::Stop(_) => live = None,
            }
        }
        notes
    }

    pub(crate) fn scribe(&self, key: u32, node: &'static str, fence: Fence) -> Scribe {
        Scribe { diary: self.clone(), key, node, fence }
    }
}

pub(crate) struct Scribe {
    diary: Diary,
    key: u32,
    node: &'static str,
    fence: Fence,
}

impl Scribe {
    fn write(&self, step: Step) {
        self.diary.0.lock().push((self.key, self.node, step));
    }
}

impl Actor for Scribe {
    type Protocol = Notes;

    async fn start(&mut self, _: &mut Context<Self>) -> Result<(), BoxError> {
        if self.node == "broken" {
            return Err("no disk".into());
        }
        self.write(Step::Start);
        Ok(())
    }

    async fn stop(&mut self, exit: &Exit, _: &mut Context<Self>) {
        // Time for the next one to start too early.
        tokio::time::sleep(Duration::from_millis(300)).await;
        self.write(Step::Stop(format!("{exit:?}")));
    }
}

impl Handle<Note> for Scribe {
    async fn handle(&mut self, Note(_, number): Note, _: &mut Context<Self>) -> (String, Fence) {
        self.write(Step::Note(number));
        (self.node.into(), self.fence)
    }
}

impl Handle<Hang> for Scribe {
    async fn handle(&mut self, _: Hang, _: &mut Context<Self>) {
        std::future::pending().await
    }
}

impl Handle<Block> for Scribe {
    async fn handle(&mut self, Block(_, time): Block, _: &mut Context<Self>) {
        std::thread::sleep(time);
    }
}
