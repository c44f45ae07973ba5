//! Makes a log of the events that have been taken in.
//!
//! A log with gaps is several *stretches*, each of which begins with the state that it needs. They are linked
//! and ordered one by one, and nothing in one is known to precede anything in another.

use std::mem;

use super::files::{self, Files};
use super::groups::Groups;
use super::intake::{Intake, Stretch};
use super::links::{self, Claim};
use super::store::{Ix, Record, Store};
use super::symbols::Sym;
use super::{EventKind, Log, Loss, ReadError, Window, order, restated};
use crate::Kind;

/// What linking and ordering have made of some records.
struct Ordered {
    causes: Groups,
    settled: usize,
    is_blurred: bool,
    /// Whether an `inbound` has no `outbound`.
    has_unsent: bool,
}

struct Assembly {
    files: Files,
    losses: Vec<Loss>,
    claim: Claim,
}

pub(super) fn assemble(intake: Intake) -> Result<Log, ReadError> {
    let Intake { mut store, taken, .. } = intake;
    let count = store.records.iter().filter(|record| !record.marks.is_restated).count();
    let (mut files, mut losses, mut window) = (Files::default(), Vec::new(), Window::default());
    let (mut is_open_ended, mut other_lines, mut surplus) = (false, 0, Ok(()));
    let (is_alone, mut stretches) = (taken.len() == 1, Vec::new());
    for file in taken {
        let (name, frame) = (file.name.as_deref(), file.frame);
        losses.extend(frame.losses(&file.end).into_iter().map(|loss| files::charge(name, loss)));
        surplus = surplus.and(frame.surplus().map_err(|error| files::blame(name, error)));
        is_open_ended |= frame.is_open_ended();
        other_lines += frame.other_lines;
        window.ends_early |= frame.cut.is_some();
        window.reason = window.reason.or(frame.cut.flatten());
        // No rule says which stretches of different nodes belong together.
        let skipped = if is_alone { 0 } else { file.stretches.len().saturating_sub(1) };
        window.begins_late |= file.stretches.get(skipped).is_some_and(|it| it.has_open_start);
        stretches.extend(file.stretches.into_iter().skip(skipped));
        files.push(file.name, file.earlier_lines);
    }
    if losses.is_empty() && is_open_ended {
        losses.extend(unfinished(&store).map(|loss| files.locate_loss(loss)));
    }
    let claim = match (losses.is_empty(), is_open_ended) {
        (false, _) => Claim::Partial,
        (true, true) => Claim::Unknown,
        (true, false) => Claim::Whole,
    };

    let is_window = stretches.iter().any(|it| it.has_open_start || it.has_open_end);
    let mut assembly = Assembly { files, losses, claim };
    let ordered = if is_alone && stretches.len() > 1 {
        assembly.order_apart(&mut store, &stretches)?
    } else {
        if is_window {
            let all = mem::take(&mut store.records);
            let parts: Vec<_> =
                stretches.iter().map(|it| restated::prepare(&mut store, &all, it)).collect();
            drop(all);
            store.records =
                parts.into_iter().reduce(|all, part| [all, part].concat()).unwrap_or_default();
        }
        let mut ordered = assembly.order(&mut store, surplus)?;
        // What arrives may have been sent in the part of another node's run that is not there.
        ordered.is_blurred |= is_window && !is_alone && ordered.has_unsent;
        ordered
    };
    store.count_time_from_start();
    let kept = store.records.iter().filter(|record| !record.marks.is_restated).count();
    let (Assembly { files, losses, .. }, Ordered { causes, settled, is_blurred, .. }) =
        (assembly, ordered);
    let mut log = Log::new(store, causes, files, losses);
    (log.left_out, log.other_lines, log.settled) = (count - kept, other_lines, settled);
    (log.window, log.is_blurred) = (is_window.then_some(window), is_blurred);
    Ok(log)
}

impl Assembly {
    /// Leaves the consistent part of one stretch in `store`, causes first. A `surplus` is an error
    /// unless linking finds a duplicate, which says more.
    fn order(
        &mut self,
        store: &mut Store,
        surplus: Result<(), ReadError>,
    ) -> Result<Ordered, ReadError> {
        let Assembly { files, losses, claim } = self;
        let mut links = links::link(store, *claim).map_err(|error| files.locate_error(error))?;
        surplus?;
        let room = links::MAX_GAPS
            .saturating_sub(losses.iter().filter(|it| matches!(it, Loss::Gap { .. })).count());
        losses.extend(links.gaps.drain(..).take(room).map(|loss| files.locate_loss(loss)));
        files.align_clocks(store, &links.crossings);
        let arrivals = store.records.iter().filter(|it| it.kind == EventKind::Inbound).count();
        let (is_blurred, has_unsent) = (links.is_blurred, arrivals > links.crossings.len());
        let (causes, settled) =
            order::arrange(store, links).map_err(|error| files.locate_error(error))?;
        store.stretches = vec![0];
        Ok(Ordered { causes, settled, is_blurred, has_unsent })
    }

    /// Each stretch has a store of its own for this, since linking takes time for each of a store's texts.
    fn order_apart(
        &mut self,
        store: &mut Store,
        stretches: &[Stretch],
    ) -> Result<Ordered, ReadError> {
        let (all, mut edges) = (mem::take(&mut store.records), Vec::new());
        let (mut settled, mut is_blurred) = (None, false);
        for stretch in stretches {
            let mut records = restated::prepare(store, &all, stretch);
            let mut part = store.part(&records);
            let ordered = self.order(&mut part, Ok(()))?;
            (settled, is_blurred) =
                (settled.or(Some(ordered.settled)), is_blurred || ordered.is_blurred);
            records.sort_unstable_by_key(|record| record.line);
            let (first, earliest) =
                (store.records.len(), store.records.last().map_or(0, |it| it.micros));
            store.stretches.extend((!part.records.is_empty()).then_some(first as Ix));
            for (ix, &Record { line, micros, .. }) in part.iter() {
                let own = records[records.partition_point(|record| record.line < line)];
                store.records.push(Record { micros: micros.max(earliest), ..own });
                let causes = ordered.causes.get(ix as usize).iter();
                edges.extend(causes.map(|cause| (first + ix as usize, first as Ix + cause)));
            }
        }
        let causes = Groups::new(store.records.len(), edges.iter().copied());
        Ok(Ordered { causes, settled: settled.unwrap_or(0), is_blurred, has_unsent: false })
    }
}

/// The first request or root scope that has no end.
fn unfinished(store: &Store) -> Option<Loss> {
    let mut has_ended = vec![false; store.symbols.len()];
    let mut is_done = has_ended.clone();
    for record in &store.records {
        match (record.kind, record.req, record.by) {
            (EventKind::Reply | EventKind::Complaint, Some(req), _) => {
                has_ended[req.index()] = true
            }
            (EventKind::Done, _, Some(by)) => is_done[by.index()] = true,
            _ => {}
        }
    }
    let (_, open) = store.iter().find(|&(ix, record)| match record.kind {
        EventKind::Spawn if store.spawned(ix) == Some(Kind::Root) => {
            store.sym(ix, Sym::CHILD).is_some_and(|root| !is_done[root.index()])
        }
        _ => record.req.is_some_and(|req| !has_ended[req.index()]),
    })?;
    Some(Loss::Unfinished { line: open.line as usize })
}
