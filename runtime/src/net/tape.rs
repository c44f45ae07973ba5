//! Records the operations on one stream, or gives them back.
//!
//! Code on a stream often does one thing if an operation is ready and another if it is not, as a codec flushes when no
//! more has come. So an event says whether its operation had been pending since the activity's last event, and in a
//! replay it is pending first exactly then. It never waits for other activities, since it shares nothing with them.

use std::collections::VecDeque;
use std::io::{self, IoSlice};
use std::task::{Context, Poll, ready};

use frontdesk_trace::plumbing::{Operation, Private, bytes_of, parts_of};
use frontdesk_trace::{Event, Id, Stamp};
use tokio::io::ReadBuf;

use crate::System;
use crate::activity::{self, Activity, survey};
use crate::steer::{Expected, Step, Transfer};
use crate::system::{error_from_text, error_to_text};

const NO_BYTES: &str = "a read whose bytes are not in the log, where only a `Recorder` puts them";

pub(super) struct Tape {
    pub(super) system: System,
    socket: Id,
    /// For each operation, the activity's next event as it was last pending.
    pending_at: [Option<Stamp>; 4],
    /// A flush has been recorded to wait.
    is_flushing: bool,
    /// In a replay, what a read had no room for.
    unread: VecDeque<u8>,
}

type Outcome<T = ()> = Poll<io::Result<T>>;

impl Tape {
    pub(super) fn new(system: System, socket: Id) -> Box<Tape> {
        let (pending_at, is_flushing, unread) = Default::default();
        Box::new(Tape { system, socket, pending_at, is_flushing, unread })
    }

    pub(super) fn for_other_half(&self) -> Box<Tape> {
        Tape::new(self.system.clone(), self.socket)
    }

    #[inline]
    pub(super) fn is_needed(&self) -> bool {
        self.system.tracer().is_on() || survey::is_open()
    }

    pub(super) fn read(
        &mut self,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
        live: impl FnOnce(&mut Context<'_>, &mut ReadBuf<'_>) -> Outcome,
    ) -> Outcome {
        const READ: Operation = Operation::Read;
        if self.unread.is_empty() {
            let Some(first) = ready!(self.recall(READ, cx)) else {
                let before = buffer.filled().len();
                let outcome = ready!(self.outside(READ, cx, |cx| live(cx, buffer)));
                self.note_failure(READ, outcome)?;
                let waited = self.has_waited(READ);
                if self.system.tracer().is_on() {
                    for (data, more) in parts_of(&buffer.filled()[before..]) {
                        self.note(
                            READ,
                            Transfer { data: Some(data), more, waited, ..Transfer::default() },
                        );
                    }
                }
                return Poll::Ready(Ok(()));
            };
            ready!(self.read_again(first))?;
        }
        let (front, _) = self.unread.as_slices();
        let length = front.len().min(buffer.remaining());
        buffer.put_slice(&front[..length]);
        self.unread.drain(..length);
        Poll::Ready(Ok(()))
    }

    fn read_again(&mut self, first: Transfer) -> Outcome {
        let mut next = Some(first);
        while let Some(part) = next {
            if let (None, None, Some(script)) = (&part.data, &part.error, self.system.script()) {
                script.diverge(NO_BYTES);
                return Poll::Pending;
            }
            self.unread.extend(part.data.iter().flat_map(|data| bytes_of(data)));
            let has_more = part.more;
            self.repeat(Operation::Read, part)?;
            next = has_more.then(|| self.peek(Operation::Read)).flatten();
            if has_more && next.is_none() {
                // The log is cut here.
                self.unread.clear();
                return Poll::Pending;
            }
        }
        Poll::Ready(Ok(()))
    }

    pub(super) fn write(
        &mut self,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
        live: impl FnOnce(&mut Context<'_>) -> Outcome<usize>,
    ) -> Outcome<usize> {
        const WRITE: Operation = Operation::Write;
        let (most, waited) = match ready!(self.recall(WRITE, cx)) {
            Some(Transfer { written: Some((length, _)), waited, .. }) => (length as usize, waited),
            Some(failed) => return Poll::Ready(self.repeat(WRITE, failed).map(|()| 0)),
            None => {
                let outcome = ready!(self.outside(WRITE, cx, live));
                (self.note_failure(WRITE, outcome)?, self.has_waited(WRITE))
            }
        };
        if !self.system.tracer().is_on() {
            return Poll::Ready(Ok(most));
        }
        let (mut hasher, mut length) = (crc32fast::Hasher::new(), 0);
        for slice in slices {
            let taken = &slice[..slice.len().min(most - length)];
            hasher.update(taken);
            length += taken.len();
        }
        let written = Some((length as u64, hasher.finalize().into()));
        let more = slices.iter().map(|slice| slice.len()).sum::<usize>() > length;
        self.note(WRITE, Transfer { written, more, waited, ..Transfer::default() });
        Poll::Ready(Ok(length))
    }

    /// One that succeeds at once, as that of TCP does, is no event. One that waits is two. An event `waited`
    /// if such a one came before it.
    pub(super) fn flush(
        &mut self,
        cx: &mut Context<'_>,
        live: impl FnOnce(&mut Context<'_>) -> Outcome,
    ) -> Outcome {
        const FLUSH: Operation = Operation::Flush;
        if self.is_flushing {
            let outcome = ready!(self.complete(FLUSH, cx, live));
            self.is_flushing = false;
            return Poll::Ready(outcome);
        }
        let waited = self.has_waited(FLUSH);
        let outcome = match self.system.script().map(|_| self.peek(FLUSH)) {
            None => self.outside(FLUSH, cx, live),
            Some(None) => Poll::Ready(Ok(())),
            Some(Some(later)) if later.waited && !waited => {
                // That may have been in a poll which nothing in a replay brings about.
                cx.waker().wake_by_ref();
                Poll::Ready(Ok(()))
            }
            Some(Some(failed)) if !failed.more => return Poll::Ready(self.repeat(FLUSH, failed)),
            Some(Some(_)) => {
                cx.waker().wake_by_ref();
                Poll::Pending
            }
        };
        if outcome.is_pending() {
            self.is_flushing = true;
            self.note(FLUSH, Transfer { more: true, waited, ..Transfer::default() });
        }
        ready!(outcome.map(|outcome| self.note_failure(FLUSH, outcome)))?;
        self.mark(FLUSH);
        Poll::Ready(Ok(()))
    }

    pub(super) fn shut_down(
        &mut self,
        cx: &mut Context<'_>,
        live: impl FnOnce(&mut Context<'_>) -> Outcome,
    ) -> Outcome {
        self.complete(Operation::Shutdown, cx, live)
    }

    /// For an operation that gives nothing.
    fn complete(
        &mut self,
        op: Operation,
        cx: &mut Context<'_>,
        live: impl FnOnce(&mut Context<'_>) -> Outcome,
    ) -> Outcome {
        if let Some(recorded) = ready!(self.recall(op, cx)) {
            return Poll::Ready(self.repeat(op, recorded));
        }
        let outcome = ready!(self.outside(op, cx, live));
        self.note_failure(op, outcome)?;
        self.note(op, Transfer { waited: self.has_waited(op), ..Transfer::default() });
        Poll::Ready(Ok(()))
    }

    /// Polls the stream itself. That does not happen in a replay, so it must take no ids from the activity.
    fn outside<T>(
        &mut self,
        op: Operation,
        cx: &mut Context<'_>,
        poll: impl FnOnce(&mut Context<'_>) -> Poll<T>,
    ) -> Poll<T> {
        let poll = activity::recorded(cx, |cx| Activity::outside().enter(|| poll(cx)));
        self.track(op, poll)
    }

    /// In a replay, waits until `op` is the running activity's next event.
    fn recall(&mut self, op: Operation, cx: &mut Context<'_>) -> Poll<Option<Transfer>> {
        if !self.system.is_steered() {
            return Poll::Ready(None);
        }
        let step = Step::Io { socket: self.socket, op, has_waited: self.has_waited(op) };
        let poll = self.system.poll_step(step, cx);
        self.track(op, poll).map(|expected| self.transfer(op, expected?))
    }

    fn peek(&self, op: Operation) -> Option<Transfer> {
        self.transfer(op, self.system.peek()?)
    }

    fn transfer(&self, wanted: Operation, expected: Expected) -> Option<Transfer> {
        let Expected::Io(socket, op, transfer) = expected else { return None };
        ((socket, op) == (self.socket, wanted)).then_some(*transfer)
    }

    fn track<T>(&mut self, op: Operation, poll: Poll<T>) -> Poll<T> {
        if poll.is_pending() {
            self.mark(op);
        }
        poll
    }

    fn mark(&mut self, op: Operation) {
        self.pending_at[op as usize] = Activity::next_stamp(self.system.id());
    }

    fn has_waited(&self, op: Operation) -> bool {
        self.pending_at[op as usize]
            .is_some_and(|at| Some(at) == Activity::next_stamp(self.system.id()))
    }

    fn repeat(&self, op: Operation, recorded: Transfer) -> io::Result<()> {
        let error = recorded.error.as_deref().map(error_from_text);
        self.note(op, recorded);
        error.map_or(Ok(()), Err)
    }

    fn note_failure<T>(&self, op: Operation, outcome: io::Result<T>) -> io::Result<T> {
        outcome.inspect_err(|error| {
            let (error, waited) = (Some(error_to_text(error).into()), self.has_waited(op));
            self.note(op, Transfer { error, waited, ..Transfer::default() });
        })
    }

    fn note(&self, op: Operation, Transfer { data, written, error, more, waited }: Transfer) {
        let (length, hash) = written.unzip();
        self.system.note(|| Event::Io {
            socket: self.socket,
            op,
            data: data.map(Private),
            length,
            hash: hash.map(Private),
            error,
            more: more.then_some(true),
            waited: waited.then_some(true),
        });
    }
}
