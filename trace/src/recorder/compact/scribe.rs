//! The thread that writes a compact log.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::io;
use std::mem;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use parking_lot::MutexGuard;

use super::block::{Block, Header};
use super::clock::Scale;
use super::segments::{Segments, Target};
use super::transcribe::events_in;
use super::{BLOCKS_AT_ONCE, Cut, Save, Spool, Volume};
use crate::opening::{call_roll, next_epoch};
use crate::recorder::OnError;
use crate::recorder::control::Round;

pub(in crate::recorder) struct Scribe {
    spool: Arc<Spool>,
    segments: Segments,
    cursors: Vec<Cursor>,
    /// Those that it has taken from the spool, and not yet come to.
    cuts: VecDeque<Cut>,
    on_error: Arc<OnError>,
    interval: Duration,
    segment_bytes: usize,
    /// The least time between two saves that nobody has asked for, and when the last was.
    save_every: Duration,
    saved_at: Option<Instant>,
    /// Whether it has read a block to its end since the last flush.
    is_busy: bool,
    /// After a write has failed, it tries again only at a flush.
    is_resting: bool,
    /// Whether the next gap comes of that failure, which has been told.
    has_given_up: bool,
}

/// How far a block has been read.
struct Cursor {
    block: Arc<Block>,
    at: usize,
    /// What this round is to read, and whether that is all that there will be.
    end: usize,
    is_sealed: bool,
}

impl Cursor {
    /// The header of its next record, if that is from before the epoch `until`.
    #[inline]
    fn peek(&self, until: Option<u32>) -> Option<Header> {
        let header =
            (self.at < self.end).then(|| Header(self.block.words[self.at].load(Relaxed)))?;
        until.is_none_or(|until| header.epoch() < until).then_some(header)
    }

    fn nanos(&self, scale: Scale) -> u64 {
        scale.nanos(self.block.words[self.at + 1].load(Relaxed))
    }
}

impl Scribe {
    pub(in crate::recorder) fn new(
        (spool, target): (Arc<Spool>, Target),
        on_error: Arc<OnError>,
        (interval, save_every): (Duration, Duration),
        segment_bytes: usize,
    ) -> Scribe {
        Scribe {
            segments: Segments::new(spool.clone(), target, next_epoch()),
            spool,
            cursors: Vec::new(),
            cuts: VecDeque::new(),
            on_error,
            interval,
            segment_bytes,
            save_every,
            saved_at: None,
            is_busy: false,
            is_resting: false,
            has_given_up: false,
        }
    }

    /// A stream's log ends at the first failure. A flight recorder drops what it has, and goes on.
    pub(in crate::recorder) fn write_log(&mut self) -> io::Result<()> {
        let mut due = Instant::now() + self.interval;
        loop {
            let round = self.next_round(due);
            if self.spool.control.state.lock().has_failed {
                return self.spool.control.outcome();
            }
            let mut outcome = self.write_round(round);
            if let (Err(error), Target::Folder(_)) = (&outcome, &self.segments.target) {
                self.give_up_segment(error);
                // The log's end may still find room in a segment of its own.
                outcome = Ok(());
                if round.is_last {
                    let round = self.next_round(due);
                    outcome = self.write_round(round);
                }
            }
            if round.is_last || outcome.is_err() {
                return outcome;
            }
            if let Some(flushes) = round.flushes {
                self.spool.control.flushed(flushes);
                due = Instant::now() + self.interval;
            }
        }
    }

    /// Waits for work, and takes the blocks and cuts that there are.
    fn next_round(&mut self, due: Instant) -> Round {
        let spool = &*self.spool;
        let has_work = |queue: &_| !self.is_resting && spool.has_work(queue);
        let (round, mut state) = spool.control.next_round(due, has_work);
        let queue = &mut state.queue;
        let read =
            self.cursors.extract_if(.., |cursor| cursor.is_sealed && cursor.at == cursor.end);
        for cursor in read {
            queue.recycle(cursor.block, spool.block_words);
            self.is_busy = true;
        }
        if round.flushes.is_some() {
            let is_busy = mem::take(&mut self.is_busy);
            queue.spare.truncate(if is_busy { 4 * BLOCKS_AT_ONCE } else { 0 });
            queue.spare.shrink_to_fit();
            self.cursors.shrink_to_fit();
        }

        if self.saved_at.take_if(|at| round.is_last || at.elapsed() >= self.save_every).is_some() {
            queue.is_pausing = false;
        }
        // An incident has been followed by a flush interval, or by all that there will be.
        if let Some(incident) = &mut queue.incident
            && (round.is_last || round.flushes.is_some() && !queue.is_pausing)
        {
            incident.cuts += 1;
            if incident.cuts >= 2 || round.is_last {
                queue.is_pausing = true;
                queue.saves.extend(queue.incident.take());
            }
        }
        // First, so that the answers are in this round, and in the last segment that is saved.
        if mem::take(&mut queue.is_roll_due) {
            MutexGuard::unlocked(&mut state, call_roll);
        }
        let queue = &mut state.queue;
        if !queue.saves.is_empty() && !round.is_last {
            let saves = mem::take(&mut queue.saves);
            queue.cut(false, saves);
        }

        // Under the lock, so that no record is of a cut that this round does not have.
        let new =
            queue.fresh.drain(..).map(|block| Cursor { block, at: 0, end: 0, is_sealed: false });
        self.cursors.extend(new);
        for cursor in &mut self.cursors {
            cursor.is_sealed = cursor.block.sealed().is_some();
            cursor.end = cursor.block.published();
        }
        self.cuts.extend(queue.cuts.drain(..));
        self.segments.chunk.encoder.learn(&queue.words);
        (queue.waiting, queue.rounds) = (Volume::default(), queue.rounds + 1);
        spool.control.progress.notify_all();
        self.is_resting = false;
        round
    }

    fn write_round(&mut self, round: Round) -> io::Result<()> {
        while let Some(&Cut { epoch, is_gap, .. }) = self.cuts.front() {
            if is_gap {
                self.segments.flush()?;
                self.segments.abandon();
                self.discard(epoch);
            } else {
                self.transcribe(Some(epoch))?;
                let reason = self.cuts[0].saves.first().map(|save| &*save.reason);
                self.segments.end(reason)?;
                self.learn_size();
            }
            self.segments.begin(epoch, is_gap);
            let saves = self.cuts.pop_front().map(|cut| cut.saves);
            self.save(saves.unwrap_or_default());
        }
        self.transcribe(None)?;
        if self.segments.made.1 > self.segment_bytes {
            self.learn_size();
        }
        if round.is_last {
            self.segments.end_log()?;
            let saves = mem::take(&mut self.spool.control.state.lock().queue.saves);
            self.save(saves);
        } else if round.flushes.is_some() {
            self.segments.flush()?;
        }
        Ok(())
    }

    /// Merges the threads' records by time, so that wherever the log is cut, little before the cut has a
    /// cause after it. Each thread's end at its first of the epoch `until`.
    fn transcribe(&mut self, until: Option<u32>) -> io::Result<()> {
        let scale = self.spool.clock.scale();
        let first = |(index, cursor): (usize, &Cursor)| {
            cursor.peek(until).map(|_| Reverse((cursor.nanos(scale), index)))
        };
        let mut heads: BinaryHeap<_> = self.cursors.iter().enumerate().filter_map(first).collect();
        while let Some(Reverse((_, index))) = heads.pop() {
            let Cursor { block, at, end, .. } = &mut self.cursors[index];
            let rival = heads.peek().map_or(u64::MAX, |&Reverse((nanos, other))| {
                nanos.saturating_add((index < other).into())
            });
            let (mut rest, until) = (&block.words[*at..*end], until.unwrap_or(u32::MAX));
            let mut outcome = Ok(());
            while let ([header, time, ..], Ok(())) = (rest, &outcome) {
                let (header, nanos) =
                    (Header(header.load(Relaxed)), scale.nanos(time.load(Relaxed)));
                if header.epoch() >= until {
                    break;
                } else if nanos >= rival {
                    heads.push(Reverse((nanos, index)));
                    break;
                }
                let record;
                (record, rest) = rest.split_at(header.words());
                outcome = self.segments.add(header, nanos / 1000, &record[2..]);
            }
            self.segments.made.0 += *end - rest.len() - *at;
            *at = *end - rest.len();
            outcome?;
        }
        Ok(())
    }

    /// Drops each thread's records up to its first of the epoch `until`.
    fn discard(&mut self, until: u32) {
        let mut dropped = 0;
        for cursor in &mut self.cursors {
            while let Some(header) = cursor.peek(Some(until)) {
                dropped += events_in(&cursor.block.words[cursor.at..]);
                cursor.at += header.words();
            }
        }
        self.spool.control.state.lock().totals.dropped += dropped;
        if !mem::take(&mut self.has_given_up) && matches!(self.segments.target, Target::Folder(_)) {
            self.on_error.report(&io::Error::other("the disk does not keep up"));
        }
    }

    /// Makes the next segments of the size that was asked for, if their events are like the last one's.
    fn learn_size(&mut self) {
        if let (words, bytes @ 1..) = self.segments.made {
            let words = (words as f64 / bytes as f64).clamp(0.1, 4.0) * self.segment_bytes as f64;
            self.spool.control.state.lock().queue.segment_words = words as usize;
        }
    }

    fn give_up_segment(&mut self, error: &io::Error) {
        self.learn_size();
        self.segments.abandon();
        self.spool.control.set_trouble(Some(error));
        self.on_error.report(error);
        let mut state = self.spool.control.state.lock();
        state.queue.undo(self.cuts.drain(..));
        self.spool.drop_all(&mut state);
        // Whoever has asked is told, and an incident is saved once that can be done.
        for save in state.queue.saves.extract_if(.., |save| save.outcome.is_some()) {
            save.tell(Err(io::Error::new(error.kind(), error.to_string())));
        }
        self.spool.control.progress.notify_all();
        (self.is_resting, self.has_given_up) = (true, true);
    }

    fn save(&mut self, saves: Vec<Save>) {
        let (Target::Folder(folder), Some(first)) = (&mut self.segments.target, saves.first())
        else {
            return;
        };
        let saved = folder.save(first.occasion);
        if saves.iter().any(|save| save.outcome.is_none()) {
            self.saved_at = Some(Instant::now());
            self.on_error.tell_saved(&first.reason, &saved);
        }
        let _state = self.spool.control.state.lock();
        for save in saves {
            let copy = |error: &io::Error| io::Error::new(error.kind(), error.to_string());
            save.tell(saved.as_ref().cloned().map_err(copy));
        }
        self.spool.control.progress.notify_all();
    }
}

impl Save {
    fn tell(self, saved: io::Result<std::path::PathBuf>) {
        if let Some(outcome) = self.outcome {
            let _ = outcome.set(saved);
        }
    }
}

impl Drop for Scribe {
    /// Those on the roll find that they need not be any more.
    fn drop(&mut self) {
        call_roll();
    }
}
