//! An actor that runs whatever code a test sends it.

use std::pin::Pin;

use frontdesk::{
    Access, Actor, Address, Context, Continuation, Describe, Message, Name, Receive, ReceiveShared,
    System,
};

type Code = Box<dyn FnOnce(Continuation<u32>) -> Pin<Box<dyn Future<Output = ()> + Send>> + Send>;

pub(crate) struct Act {
    label: &'static str,
    access: Access,
    code: Code,
}

impl Act {
    pub(crate) fn new<F>(code: impl FnOnce(Continuation<u32>) -> F + Send + 'static) -> Act
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let code: Code = Box::new(|continuation| Box::pin(code(continuation)));
        Act { label: "", access: Access::Write, code }
    }

    pub(crate) fn reply(reply: u32) -> Act {
        Act::new(async move |continuation| continuation.resume(reply))
    }

    pub(crate) fn panic() -> Act {
        Act::new(async |_continuation| panic!("out of paper"))
    }

    /// Replies with 0 once the returned value is dropped.
    pub(crate) fn held() -> (Act, impl Send) {
        let (release, released) = tokio::sync::oneshot::channel::<()>();
        let act = Act::new(async |continuation| {
            let _ = released.await;
            continuation.resume(0);
        });
        (act, release)
    }

    pub(crate) fn read(self, label: &'static str) -> Act {
        Act { label, access: Access::Read, ..self }
    }

    pub(crate) fn write(self, label: &'static str) -> Act {
        Act { label, access: Access::Write, ..self }
    }
}

impl Message for Act {
    type Reply = u32;

    fn label(&self) -> Option<Name> {
        Some(self.label.into())
    }
}

impl Describe<Access> for Act {
    fn describe(&self) -> Access {
        self.access
    }
}

pub(crate) struct Puppet;

impl Actor for Puppet {
    type Protocol = Act;
}

impl Receive<Act> for Puppet {
    async fn receive(&mut self, act: Act, continuation: Continuation<u32>, _: &mut Context<Self>) {
        (act.code)(continuation).await;
    }
}

/// The same, with every message overlapping.
pub(crate) struct Troupe;

impl Actor for Troupe {
    type Protocol = Act;
}

impl ReceiveShared<Act> for Troupe {
    async fn receive(&self, act: Act, continuation: Continuation<u32>, _: &mut Context<Self>) {
        (act.code)(continuation).await;
    }
}

pub(crate) fn puppet() -> Address<Act> {
    System::new("test").spawn("puppet", Puppet)
}

pub(crate) fn troupe() -> Address<Act> {
    System::new("test").spawn_concurrent("troupe", Troupe)
}
