//! A gauge or a counter, and its true value over all the actors or serializers that report to it.
//!
//! An exporter may forget a series that has been idle. It does not say so, and what is sent to the
//! old handle is lost. So a series is registered again, and given its whole value.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicI64, Ordering::SeqCst};
use std::sync::{Arc, Weak};

use metrics::{Counter, Gauge, Key, Metadata, Recorder};
use parking_lot::Mutex;

static TOTALS: Mutex<BTreeMap<(RecorderId, Key), Weak<Total>>> = Mutex::new(BTreeMap::new());

/// A recorder cannot be kept, but it can be known again by its address.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct RecorderId(usize);

impl RecorderId {
    pub(super) fn of(recorder: &dyn Recorder) -> RecorderId {
        RecorderId(std::ptr::from_ref(recorder).addr())
    }
}

pub(super) struct Series {
    handle: Handle,
    metadata: &'static Metadata<'static>,
    total: Arc<Total>,
}

enum Handle {
    Gauge(Gauge),
    Counter(Counter),
}

struct Total {
    name: (RecorderId, Key),
    value: AtomicI64,
}

impl Series {
    pub(super) fn gauge(
        recorder: &dyn Recorder,
        key: Key,
        metadata: &'static Metadata<'static>,
    ) -> Series {
        Series::new(Handle::Gauge(recorder.register_gauge(&key, metadata)), recorder, key, metadata)
    }

    pub(super) fn counter(
        recorder: &dyn Recorder,
        key: Key,
        metadata: &'static Metadata<'static>,
    ) -> Series {
        Series::new(
            Handle::Counter(recorder.register_counter(&key, metadata)),
            recorder,
            key,
            metadata,
        )
    }

    fn new(
        handle: Handle,
        recorder: &dyn Recorder,
        key: Key,
        metadata: &'static Metadata<'static>,
    ) -> Series {
        let (name, mut totals) = ((RecorderId::of(recorder), key), TOTALS.lock());
        let total = totals.get(&name).and_then(Weak::upgrade).unwrap_or_else(|| {
            let total = Arc::new(Total { name: name.clone(), value: AtomicI64::new(0) });
            totals.insert(name, Arc::downgrade(&total));
            total
        });
        drop(totals);
        let series = Series { handle, metadata, total };
        // Others of its name may have a value that the recorder has forgotten.
        if series.total.value.load(SeqCst) != 0 {
            series.restore(recorder);
        }
        series
    }

    /// This reaches the recorder from any thread, in any order, unless it has forgotten the series.
    pub(super) fn add(&self, change: i64) {
        match &self.handle {
            Handle::Gauge(gauge) => gauge.increment(change as f64),
            Handle::Counter(counter) => counter.increment(change.unsigned_abs()),
        }
        self.total.value.fetch_add(change, SeqCst);
    }

    /// Gives the recorder the true value, in case it has forgotten the series.
    pub(super) fn restore(&self, recorder: &dyn Recorder) {
        let Total { name: (_, key), value } = &*self.total;
        if let Handle::Counter(_) = self.handle {
            let counter = recorder.register_counter(key, self.metadata);
            return counter.absolute(value.load(SeqCst).unsigned_abs());
        }
        // Another thread may have set a later value just before this one.
        let (gauge, mut told) = (recorder.register_gauge(key, self.metadata), None);
        while let Some(value) = Some(value.load(SeqCst)).filter(|&value| told != Some(value)) {
            gauge.set(value as f64);
            told = Some(value);
        }
    }
}

impl Drop for Total {
    fn drop(&mut self) {
        let mut totals = TOTALS.lock();
        // Another may have taken the name meanwhile.
        if totals.get(&self.name).is_some_and(|total| total.strong_count() == 0) {
            totals.remove(&self.name);
        }
    }
}
