//! Which types are `Send` and `Sync`. These are checked when the test is compiled.

use std::cell::Cell;
use std::marker::PhantomPinned;
use std::rc::Rc;
use std::sync::MutexGuard;

use frontdesk::guard::{
    Acquire, MappedWriteGuard, OwnedPass, OwnedReadGuard, OwnedWriteGuard, ReadGuard, Write,
    WriteGuard,
};
use frontdesk::policies::Fcfs;
use frontdesk::{
    Address, Ask, Complaint, Continuation, Crash, Encased, Errand, Exit, Message, Reports,
    SendError, Serializer, Supervisor, System, WeakAddress, csp,
};
use static_assertions::{assert_impl_all, assert_not_impl_any};

struct Ping;

impl Message for Ping {
    type Reply = Cell<u8>;
}

type OnlySend = Cell<u8>;
type OnlySync = MutexGuard<'static, u8>;

assert_impl_all!(System: Send, Sync);
assert_impl_all!(Address<Ping>: Send, Sync);
assert_impl_all!(Ask<'static, Ping, Ping>: Send, Unpin);
assert_impl_all!(Continuation<OnlySend>: Send, Sync);
assert_impl_all!(Complaint: std::error::Error, Send, Sync);
assert_impl_all!(SendError<Ping>: std::error::Error, Send, Sync);
assert_impl_all!(WeakAddress<Ping>: Send, Sync);
assert_impl_all!(Supervisor: Send, Sync);
assert_impl_all!(Errand: Send, Sync);
assert_impl_all!(Exit: Send, Sync);
assert_impl_all!(Reports<Crash>: Send, Sync, Unpin);
assert_impl_all!(Encased<Fcfs, Ping>: Send, Sync);

assert_impl_all!(Serializer<OnlySend, Fcfs>: Send, Sync);
assert_not_impl_any!(Serializer<Rc<u8>, Fcfs>: Send, Sync);
assert_not_impl_any!(Serializer<OnlySync, Fcfs>: Send, Sync);

assert_impl_all!(Acquire<&'static Serializer<OnlySend, Fcfs>, Write>: Send, Unpin);
assert_impl_all!(ReadGuard<'static, u8, Fcfs>: Send, Sync);
assert_impl_all!(OwnedPass<Fcfs>: Send, Sync);
assert_impl_all!(WriteGuard<'static, OnlySend, Fcfs>: Send);
assert_not_impl_any!(WriteGuard<'static, OnlySend, Fcfs>: Sync);
assert_not_impl_any!(ReadGuard<'static, u8, Fcfs, OnlySend>: Send, Sync);
assert_not_impl_any!(MappedWriteGuard<'static, u8, Fcfs, OnlySync>: Send);
assert_not_impl_any!(OwnedWriteGuard<Rc<u8>, Fcfs>: Send, Sync);
assert_not_impl_any!(OwnedReadGuard<OnlySync, Fcfs>: Send);

assert_impl_all!(csp::Sender<OnlySend>: Send, Sync, Clone);
assert_impl_all!(csp::Receiver<OnlySend>: Send, Sync, Clone);
assert_impl_all!(csp::ReceiverStream<PhantomPinned>: Send, Sync, Unpin);
assert_impl_all!(csp::Sending<'static, (OnlySend, PhantomPinned)>: Send, Unpin);
assert_impl_all!(csp::SendingFrom<'static, OnlySend>: Send, Unpin);
assert_impl_all!(csp::Receiving<'static, OnlySend>: Send, Unpin);
assert_impl_all!(csp::Alternative: Send, Sync);
assert_impl_all!(csp::SendError<PhantomPinned>: std::error::Error, Send, Sync);
