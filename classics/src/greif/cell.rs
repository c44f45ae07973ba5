//! Chapter 3: the cell.

use std::fmt::{self, Display};
use std::marker::PhantomData;

use frontdesk::{
    Actor, Address, Complaint, Context, Handle, Id, Message, Name, System, event, protocol,
};

/// An actor that holds one value. A clone is the same cell.
///
/// It takes one message at a time, so its order of events is Greif's `⇒cell`. Each method fails
/// only once the system is shut down.
pub struct Cell<T: Clone + Display + Send + 'static>(Address<Operations<T>>);

struct Contents<T>(PhantomData<T>);
struct Update<T>(T);

/// Finds the contents and stores what follows from them, with nothing in between.
struct Modify<T> {
    op: &'static str,
    operand: T,
    combine: fn(&T, T) -> T,
}

impl<T: Send + 'static> Message for Contents<T> {
    type Reply = T;
}

impl<T: Send + 'static> Message for Update<T> {
    type Reply = ();
}

impl<T: Send + 'static> Message for Modify<T> {
    /// What was found.
    type Reply = T;
}

protocol!(Operations<T: Send> = Contents<T> | Update<T> | Modify<T>);

impl<T: Clone + Display + Send + 'static> Cell<T> {
    /// `cons-cell`.
    pub fn new(system: &System, name: impl Into<Name>, contents: T) -> Self {
        let cell = Cell(system.spawn(name, Store(contents.clone())));
        stored(cell.id(), "cons-cell", &contents);
        cell
    }

    /// What was stored last.
    ///
    /// # Cancel safety
    ///
    /// Nothing is lost if it is dropped.
    pub async fn contents(&self) -> Result<T, Complaint> {
        self.0.ask(Contents(PhantomData)).await
    }

    /// `[← contents]`.
    ///
    /// # Cancel safety
    ///
    /// If it is dropped, the change may or may not have been made.
    pub async fn update(&self, contents: T) -> Result<(), Complaint> {
        self.0.ask(Update(contents)).await
    }

    /// The cell's id in its events.
    pub fn id(&self) -> Id {
        self.0.id()
    }
}

/// The indivisible instructions of Goodman (1976), chapter 3.
impl Cell<i64> {
    /// Adds `constant`, and gives the sum. It wraps round, as a machine's word does.
    ///
    /// # Cancel safety
    ///
    /// If it is dropped, the change may or may not have been made.
    pub async fn add_constant(&self, constant: i64) -> Result<i64, Complaint> {
        let combine = |found: &i64, constant| found.wrapping_add(constant);
        let found = self.0.ask(Modify { op: "add-constant", operand: constant, combine }).await?;
        Ok(combine(&found, constant))
    }

    /// Stores 1, and gives what was there.
    ///
    /// This is one instruction. Goodman makes it of two additions, which is
    /// [unsound](crate::goodman::LockCell).
    ///
    /// # Cancel safety
    ///
    /// If it is dropped, the change may or may not have been made.
    pub async fn test_and_set(&self) -> Result<i64, Complaint> {
        self.0.ask(Modify { op: "test-and-set", operand: 1, combine: |_, one| one }).await
    }
}

fn stored(cell: Id, op: &str, value: &impl Display) {
    event!("cell-stored", cell, op, value = value.to_string());
}

struct Store<T>(T);

impl<T: Clone + Display> Store<T> {
    fn find(&self, cell: Id, op: &str) -> T {
        event!("cell-found", cell, op, value = self.0.to_string());
        self.0.clone()
    }

    fn store(&mut self, cell: Id, op: &str, value: T) {
        stored(cell, op, &value);
        self.0 = value;
    }
}

impl<T: Send + 'static> Actor for Store<T> {
    type Protocol = Operations<T>;
}

impl<T: Clone + Display + Send + 'static> Handle<Contents<T>> for Store<T> {
    async fn handle(&mut self, _: Contents<T>, cx: &mut Context<Self>) -> T {
        self.find(cx.id(), "contents")
    }
}

impl<T: Clone + Display + Send + 'static> Handle<Update<T>> for Store<T> {
    async fn handle(&mut self, Update(value): Update<T>, cx: &mut Context<Self>) {
        self.store(cx.id(), "update", value);
    }
}

impl<T: Clone + Display + Send + 'static> Handle<Modify<T>> for Store<T> {
    async fn handle(&mut self, modify: Modify<T>, cx: &mut Context<Self>) -> T {
        let found = self.find(cx.id(), modify.op);
        self.store(cx.id(), modify.op, (modify.combine)(&found, modify.operand));
        found
    }
}

impl<T: Clone + Display + Send + 'static> Clone for Cell<T> {
    fn clone(&self) -> Self {
        Cell(self.0.clone())
    }
}

impl<T: Clone + Display + Send + 'static> fmt::Debug for Cell<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Cell").field(&self.0.name()).finish()
    }
}
