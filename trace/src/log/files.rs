//! The files that a log was read from. Within a log, their lines are numbered straight through.

use super::store::{Ix, Store};
use super::{Loss, ReadError};

#[derive(Default)]
pub(super) struct Files(Vec<File>);

struct File {
    /// `None` if it is read alone.
    name: Option<String>,
    earlier_lines: usize,
}

pub(super) fn blame(name: Option<&str>, error: ReadError) -> ReadError {
    match name {
        Some(name) => ReadError::In { file: name.into(), error: Box::new(error) },
        None => error,
    }
}

pub(super) fn charge(name: Option<&str>, loss: Loss) -> Loss {
    match name {
        Some(name) => Loss::In { file: name.into(), loss: Box::new(loss) },
        None => loss,
    }
}

impl Files {
    pub(super) fn push(&mut self, name: Option<String>, earlier_lines: usize) {
        self.0.push(File { name, earlier_lines });
    }

    fn index(&self, line: usize) -> usize {
        self.0.partition_point(|file| file.earlier_lines < line).saturating_sub(1)
    }

    /// The file that has a line of the log, and the line's number there.
    pub(super) fn locate(&self, line: usize) -> (Option<&str>, usize) {
        let File { name, earlier_lines } = &self.0[self.index(line)];
        (name.as_deref(), line - earlier_lines)
    }

    pub(super) fn locate_loss(&self, mut loss: Loss) -> Loss {
        let (Loss::Gap { line, .. } | Loss::Unfinished { line }) = &mut loss else { return loss };
        let name;
        (name, *line) = self.locate(*line);
        charge(name, loss)
    }

    /// An error that names several lines is put down to the file of the first.
    pub(super) fn locate_error(&self, mut error: ReadError) -> ReadError {
        let lines = match &mut error {
            ReadError::Duplicate { line, first, what } => {
                if let (Some(other), true) =
                    (self.locate(*first).0, self.index(*first) != self.index(*line))
                {
                    *what += &format!(", which {} has too,", super::Value::Text(other));
                }
                vec![line, first]
            }
            ReadError::Cycle { lines } => lines.iter_mut().collect(),
            _ => return error,
        };
        let name = self.locate(*lines[0]).0;
        lines.into_iter().for_each(|line| *line = self.locate(*line).1);
        blame(name, error)
    }

    /// The time of the last event of the file that ends first.
    pub(super) fn earliest_end(&self, store: &Store) -> u64 {
        let mut ends = vec![None; self.0.len()];
        for record in &store.records {
            ends[self.index(record.line as usize)] = Some(record.micros);
        }
        ends.into_iter().flatten().min().unwrap_or(0)
    }

    /// Each file has a clock of its own. For display, this puts each forward by the least that lets
    /// nothing arrive before it was sent, as far as a few passes find that.
    pub(super) fn align_clocks(&self, store: &mut Store, crossings: &[(Ix, Ix)]) {
        if self.0.len() < 2 {
            return;
        }
        let mut offsets = vec![0_u64; self.0.len()];
        for &(arrival, departure) in (0..3).flat_map(|_| crossings) {
            let [to, from] = [arrival, departure].map(|ix| self.index(store[ix].line as usize));
            let sent = store[departure].micros.saturating_add(offsets[from]);
            offsets[to] = offsets[to].max(sent.saturating_sub(store[arrival].micros));
        }
        for record in &mut store.records {
            record.micros = record.micros.saturating_add(offsets[self.index(record.line as usize)]);
        }
    }
}
