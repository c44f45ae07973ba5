//! A list of events for each of many ids, in four bytes an event.

use frontdesk_trace::Id;
use rustc_hash::FxHashMap;

/// Events are added in their order, and can be looked at once it is [closed](Lists::close).
#[derive(Default)]
pub(super) struct Lists {
    /// Where each list begins and how long it is. Until it is closed, the first is the list's number.
    spans: FxHashMap<Id, (u32, u32)>,
    events: Vec<u32>,
    /// Until it is closed, the list of each event.
    owners: Vec<u32>,
}

impl Lists {
    /// Adds an event, unless it has a `number` from 1 and that is not the next. Says whether it has.
    pub(super) fn add(&mut self, id: Id, number: Option<u64>, event: usize) -> bool {
        let count = self.spans.len() as u32;
        let (list, length) = self.spans.entry(id).or_insert((count, 0));
        let is_next = number.is_none_or(|number| number == u64::from(*length) + 1);
        if is_next {
            *length += 1;
            self.owners.push(*list);
            self.events.push(event as u32);
        }
        is_next
    }

    pub(super) fn close(&mut self) {
        let mut starts = vec![0; self.spans.len()];
        self.spans.values().for_each(|&(list, length)| starts[list as usize] = length);
        let mut start = 0;
        starts.iter_mut().for_each(|length| start += std::mem::replace(length, start));
        self.spans.values_mut().for_each(|(list, _)| *list = starts[*list as usize]);
        let mut dealt = vec![0; self.events.len()];
        for (list, &event) in std::mem::take(&mut self.owners).into_iter().zip(&self.events) {
            let next = &mut starts[list as usize];
            dealt[*next as usize] = event;
            *next += 1;
        }
        self.events = dealt;
    }

    #[inline]
    pub(super) fn get(&self, id: Id) -> &[u32] {
        self.spans
            .get(&id)
            .map_or(&[], |&(start, length)| &self.events[start as usize..][..length as usize])
    }
}
