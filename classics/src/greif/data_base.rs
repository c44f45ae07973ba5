//! Chapters 4 and 5: a data base that needs protection, and its protection.
//!
//! ```
//! use frontdesk_classics::greif::data_base::{self, Read, Write};
//!
//! # frontdesk::testkit::run(async |system| {
//! let accounts = data_base::reliable(system, "accounts", [10, 20]);
//! accounts.ask(Write { record: 1, value: 25 }).await.unwrap();
//! assert_eq!(accounts.ask(Read { record: 1 }).await.unwrap(), 25);
//! # });
//! ```

use frontdesk::policies::Exclusion;
use frontdesk::{
    Actor, Address, Complaint, Context, Continuation, Encasable, Id, Message, Name, ReceiveShared,
    System, encase, event, protocol,
};

use super::Cell;

/// Asks for a record's value. One that the data base lacks gets a complaint.
#[derive(Clone, Copy, Debug)]
pub struct Read {
    /// From 0.
    pub record: usize,
}

/// Stores a record's value. One that the data base lacks gets a complaint.
#[derive(Clone, Copy, Debug)]
pub struct Write {
    /// From 0.
    pub record: usize,
    /// What later reads are to find.
    pub value: u64,
}

impl Message for Read {
    type Reply = u64;
}

impl Message for Write {
    type Reply = ();
}

protocol! {
    /// What a data base takes, protected or not.
    pub Records = Read | Write
}

/// A data base whose operations overlap. A record takes two cells, so a read beside a write can
/// find a value that nobody stored.
pub fn unprotected(
    system: &System,
    name: impl Into<Name>,
    values: impl IntoIterator<Item = u64>,
) -> Address<Records> {
    let (name, values): (Name, Vec<_>) = (name.into(), values.into_iter().collect());
    let records = values.iter().enumerate().map(|(record, &value)| {
        let cell = |half, word| Cell::new(system, format!("{name} {record} {half}"), word);
        let [high, low] = split(value);
        [cell("high", high), cell("low", low)]
    });
    let address = system.spawn_concurrent(name.clone(), DataBase(records.collect()));
    for (record, value) in values.into_iter().enumerate() {
        written(address.id(), Write { record, value });
    }
    address
}

/// `cons-protection` (4.2): lets requests through to any actor one at a time, in order of arrival.
pub fn protected<Q: Encasable<Exclusion>>(
    name: impl Into<Name>,
    data_base: Address<Q>,
) -> Address<Q> {
    let address = encase(name, Exclusion::new(), data_base);
    event!("cons-protection", place = address.id());
    address
}

/// `create-data-base` (5.1): one in which a read finds the last write. It is an [`unprotected`] one
/// that is [`protected`].
pub fn reliable(
    system: &System,
    name: impl Into<Name>,
    values: impl IntoIterator<Item = u64>,
) -> Address<Records> {
    let name = name.into();
    protected(name.clone(), unprotected(system, format!("{name} records"), values))
}

fn split(value: u64) -> [u32; 2] {
    [(value >> 32) as u32, value as u32]
}

fn written(data_base: Id, Write { record, value }: Write) {
    event!("record-written", data_base, record, value);
}

struct DataBase(Vec<[Cell<u32>; 2]>);

impl DataBase {
    fn cells(&self, record: usize) -> Result<&[Cell<u32>; 2], Complaint> {
        let lack = || format!("there is no record {record}; there are {}", self.0.len());
        self.0.get(record).ok_or_else(|| Complaint::failed(lack()))
    }

    async fn read(&self, Read { record }: Read, data_base: Id) -> Result<u64, Complaint> {
        let [high, low] = self.cells(record)?;
        let value = u64::from(high.contents().await?) << 32 | u64::from(low.contents().await?);
        event!("record-read", data_base, record, value);
        Ok(value)
    }

    async fn write(&self, write: Write, data_base: Id) -> Result<(), Complaint> {
        for (cell, word) in self.cells(write.record)?.iter().zip(split(write.value)) {
            cell.update(word).await?;
        }
        written(data_base, write);
        Ok(())
    }
}

impl Actor for DataBase {
    type Protocol = Records;
}

impl ReceiveShared<Read> for DataBase {
    async fn receive(&self, read: Read, then_to: Continuation<u64>, cx: &mut Context<Self>) {
        then_to.finish(self.read(read, cx.id()).await);
    }
}

impl ReceiveShared<Write> for DataBase {
    async fn receive(&self, write: Write, then_to: Continuation<()>, cx: &mut Context<Self>) {
        then_to.finish(self.write(write, cx.id()).await);
    }
}
