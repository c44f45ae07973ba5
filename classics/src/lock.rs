//! Runs an algorithm on atomics, as a lock for real threads.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicI32, AtomicUsize};
use std::thread::{self, JoinHandle};
use std::{fmt, iter};

use frontdesk::guard::Pass;
use frontdesk::policies::Exclusion;
use frontdesk::{Name, Serializer};
use frontdesk_trace::Tracer;
use parking_lot::Mutex;

use crate::listing::{Cells, Region, Word};
use crate::{Algorithm, Growing};

/// The cells. The papers assume that all accesses are in one order, so each is `SeqCst`.
struct Atomics(boxcar::Vec<AtomicI32>);

impl Cells for &Atomics {
    fn read(self, cell: usize) -> Word {
        self.0[cell].load(SeqCst)
    }

    fn write(self, cell: usize, value: Word) {
        self.0[cell].store(value, SeqCst);
    }

    fn update<S: Clone>(self, cell: usize, state: &mut S, change: impl Fn(&mut S, Word) -> Word) {
        loop {
            let (old, mut next) = (self.read(cell), state.clone());
            let new = change(&mut next, old);
            if new == old || self.0[cell].compare_exchange(old, new, SeqCst, SeqCst).is_ok() {
                return *state = next;
            }
        }
    }
}

/// What the servants' thread has too.
struct Machinery<A> {
    algorithm: A,
    cells: Atomics,
    is_dismissed: AtomicBool,
}

impl<A: Algorithm> Machinery<A> {
    fn serve(&self) {
        let (Machinery { algorithm, cells, is_dismissed }, mut servant) =
            (self, A::Servant::default());
        while !is_dismissed.load(SeqCst) {
            let before = servant.clone();
            (0..A::SERVANTS.len()).for_each(|which| algorithm.serve(which, &mut servant, cells));
            if algorithm.idles(&before, &servant) {
                thread::yield_now();
            }
        }
    }

    fn run_until(&self, region: Region, process: &mut A::Process) {
        while self.algorithm.region(process) != region {
            let before = process.clone();
            self.algorithm.step(process, &self.cells);
            if self.algorithm.retries(&before, process) && self.algorithm.region(process) != region
            {
                thread::yield_now();
            }
        }
    }
}

struct Lock<T, A> {
    name: Name,
    machinery: Arc<Machinery<A>>,
    servants: Option<JoinHandle<()>>,
    processes: AtomicUsize,
    /// Those that nobody has. Nobody ever waits for one, so a wrong algorithm panics.
    values: Mutex<Vec<T>>,
    /// It admits everyone at once, and so only records who is inside when.
    witness: Option<Serializer<(), Exclusion>>,
}

impl<T, A> Drop for Lock<T, A> {
    fn drop(&mut self) {
        self.machinery.is_dismissed.store(true, SeqCst);
        let _ = self.servants.take().map(JoinHandle::join);
    }
}

/// Puts `value` under `algorithm`, and gives that one's processes, to be used by a thread each.
///
/// A process that has to wait spins, and yields its thread between tries. So does the thread that an
/// algorithm with a regulator or a supervisor gets, until the last process is dropped.
///
/// If a recorder is installed, its log has each time inside as a request at a serializer called
/// `name`, so `frontdesk check` can verify exclusion.
///
/// # Panics
///
/// If the algorithm lets more than one in. Use [`protect_all`] for that.
#[track_caller]
pub fn protect<T, A: Algorithm>(
    name: impl Into<Name>,
    algorithm: A,
    value: T,
) -> Vec<Process<T, A>> {
    protect_all(name, algorithm, [value])
}

/// Like [`protect`], with a value for each process that may be inside. Each gets any that is free.
///
/// # Panics
///
/// Unless there are as many values as the algorithm's limit.
#[track_caller]
pub fn protect_all<T, A: Algorithm>(
    name: impl Into<Name>,
    algorithm: A,
    values: impl IntoIterator<Item = T>,
) -> Vec<Process<T, A>> {
    let (name, values, limit) = (name.into(), Vec::from_iter(values), algorithm.limit());
    assert!(
        values.len() == limit,
        "{name:?} lets {limit} in, and so needs as many values, not {}",
        values.len()
    );
    let states: Vec<_> = (0..algorithm.processes()).map(|i| algorithm.process(i)).collect();
    let cells = Atomics(algorithm.cells().into_iter().map(AtomicI32::new).collect());
    let machinery = Arc::new(Machinery { algorithm, cells, is_dismissed: AtomicBool::new(false) });
    let servants = (!A::SERVANTS.is_empty()).then(|| machinery.clone());
    let is_recorded = Tracer::capture(None).is_on();
    let lock = Arc::new(Lock {
        witness: is_recorded.then(|| Serializer::bare(name.clone(), Exclusion::limit(usize::MAX))),
        servants: servants.map(|machinery| thread::spawn(move || machinery.serve())),
        processes: states.len().into(),
        values: Mutex::new(values),
        machinery,
        name,
    });
    states.into_iter().map(|state| Process { lock: lock.clone(), state }).collect()
}

/// One of the processes of an algorithm that [protects](protect) a value.
pub struct Process<T, A: Algorithm> {
    lock: Arc<Lock<T, A>>,
    state: A::Process,
}

impl<T, A: Algorithm> Process<T, A> {
    /// Runs the trying protocol, which keeps this thread busy until it is inside. Dropping the guard
    /// runs the exit protocol, which may wait too.
    ///
    /// # Panics
    ///
    /// If this process's last guard was leaked, or if an algorithm with a flaw lets too many in.
    pub fn lock(&mut self) -> Guard<'_, T, A> {
        let (lock, state) = (&*self.lock, &mut self.state);
        let is_outside = lock.machinery.algorithm.region(state) == Region::Remainder;
        assert!(
            is_outside,
            "this process of {:?} is still inside, since its guard was leaked",
            lock.name
        );
        lock.machinery.run_until(Region::Critical, state);
        let pass = lock.witness.as_ref().and_then(|witness| witness.try_pass(()).ok());
        let value = lock.values.lock().pop();
        // If it panics, the guard still lets the others go on.
        let guard = Guard { lock: &self.lock, state, value, pass };
        assert!(guard.value.is_some(), "too many processes are inside {:?}", lock.name);
        guard
    }
}

impl<T, A: Algorithm> fmt::Debug for Process<T, A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Process").field(&self.lock.name).finish()
    }
}

/// A process that is inside, with its value.
#[must_use = "the process leaves when this is dropped"]
pub struct Guard<'a, T, A: Algorithm> {
    lock: &'a Arc<Lock<T, A>>,
    state: &'a mut A::Process,
    value: Option<T>,
    pass: Option<Pass<'a, Exclusion>>,
}

impl<T: Send + 'static, A: Growing> Guard<'_, T, A> {
    /// Creates a process, and runs `work` with it on a new thread.
    ///
    /// Drop this guard before you join that thread. In the two chambers, `work` begins only after this
    /// process and all that are waiting have been inside. The array of cells keeps a process on its
    /// list for good, so its regulator gets slower with each.
    ///
    /// # Panics
    ///
    /// If no thread can be started, or if the algorithm was told to grow unprotected.
    pub fn spawn<R: Send + 'static>(
        &mut self,
        work: impl FnOnce(Process<T, A>) -> R + Send + 'static,
    ) -> JoinHandle<R> {
        let Machinery { algorithm, cells, .. } = &*self.lock.machinery;
        let number = self.lock.processes.fetch_add(1, SeqCst);
        let [parent, state] =
            algorithm.fork(self.state, number).expect("only a checker grows a list unprotected");
        iter::repeat_n(0, A::CELLS_EACH).for_each(|zero| _ = cells.0.push(AtomicI32::new(zero)));
        let mut child = Process { lock: self.lock.clone(), state };
        // Before the child is counted, since others would wait for one that has no thread. It does
        // nothing that matters until its parent has left.
        let thread = thread::spawn(move || {
            child.lock.machinery.run_until(Region::Remainder, &mut child.state);
            work(child)
        });
        *self.state = parent;
        while algorithm.is_forking(self.state) {
            algorithm.step(self.state, cells);
        }
        thread
    }
}

impl<T, A: Algorithm> Deref for Guard<'_, T, A> {
    type Target = T;

    fn deref(&self) -> &T {
        self.value.as_ref().expect("a guard has a value")
    }
}

impl<T, A: Algorithm> DerefMut for Guard<'_, T, A> {
    fn deref_mut(&mut self) -> &mut T {
        self.value.as_mut().expect("a guard has a value")
    }
}

impl<T, A: Algorithm> Drop for Guard<'_, T, A> {
    fn drop(&mut self) {
        self.lock.values.lock().extend(self.value.take());
        self.pass = None;
        self.lock.machinery.run_until(Region::Remainder, self.state);
    }
}

impl<T: fmt::Debug, A: Algorithm> fmt::Debug for Guard<'_, T, A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}
