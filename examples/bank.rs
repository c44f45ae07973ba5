//! A bank that survives a bug in its ledger.
//!
//! ```text
//! customers → counter (a pool) → tellers → front desk (a serializer) → ledger
//! ```
//!
//! The tellers forward each customer's continuation, so the ledger answers the customer directly.
//! The serializer lets enquiries overlap and transfers go first. When the ledger panics halfway
//! through a transfer, its supervisor rebuilds it from the journal, and nobody else notices.

#[path = "common/console.rs"]
mod console;
#[path = "common/launch.rs"]
mod launch;

use std::collections::BTreeMap;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use clap::Parser;
use frontdesk::policies::WriterPriority;
use frontdesk::{Address, BoxError, Continuation, Pool, System, actor, encase, join_all};
use launch::Launch;

type Account = &'static str;

const ACCOUNTS: [Account; 4] = ["rent", "food", "travel", "savings"];
const OPENING_BALANCE: u64 = 1_000;
const PAYMENTS_EACH: u64 = 50;

#[derive(Debug, thiserror::Error)]
#[error("{0} holds only {1}")]
struct Overdraft(Account, u64);

/// The transfer's number in the journal.
type Receipt = Result<usize, Overdraft>;

/// The transfers that were completed. It stands for a file, and outlasts the ledger.
#[allow(clippy::disallowed_types, reason = "only the ledger uses it, one run after another")]
type Journal = Arc<std::sync::Mutex<Vec<Transfer>>>;

struct Ledger {
    balances: BTreeMap<Account, u64>,
    journal: Journal,
}

impl Ledger {
    fn recover(journal: Journal) -> Ledger {
        let past = journal.lock().expect("nothing panics under this lock").clone();
        let balances = ACCOUNTS.map(|account| (account, OPENING_BALANCE)).into();
        let mut ledger = Ledger { balances, journal };
        past.iter().for_each(|transfer| ledger.apply(transfer));
        ledger
    }

    /// The bug: an unknown payee is noticed only after the payer has been charged.
    fn apply(&mut self, Transfer { from, to, amount }: &Transfer) {
        *self.balances.get_mut(from).expect("no such account") -= amount;
        *self.balances.get_mut(to).expect("no such account") += amount;
    }
}

#[actor(concurrent, access, protocol = Books)]
impl Ledger {
    #[message(derive(Clone))]
    fn transfer(&mut self, from: Account, to: Account, amount: u64) -> Receipt {
        if self.balances[from] < amount {
            return Err(Overdraft(from, self.balances[from]));
        }
        let transfer = Transfer { from, to, amount };
        self.apply(&transfer);
        let mut journal = self.journal.lock().expect("nothing panics under this lock");
        journal.push(transfer);
        Ok(journal.len())
    }

    fn balance(&self, account: Account) -> u64 {
        self.balances[account]
    }
}

/// A teller never waits for the ledger. If a send fails, the customer gets the complaint.
struct Teller(Address<Books>);

#[actor(protocol = Services)]
impl Teller {
    #[handle]
    async fn pass_on(&self, transfer: Transfer, customer: Continuation<Receipt>) {
        let _ = self.0.send(transfer, customer).await;
    }

    /// The balance of every account.
    async fn statement(&self, customer: Continuation<Vec<u64>>) {
        for (account, line) in ACCOUNTS.into_iter().zip(customer.fork(ACCOUNTS.len())) {
            let _ = self.0.send(Balance { account }, line).await;
        }
    }
}

fn open(system: &System) -> Address<Services> {
    let (bank, journal) = (system.supervisor("bank").spawn(), Journal::default());
    let ledger = bank.child("ledger").concurrent().spawn(move || Ledger::recover(journal.clone()));
    let ledger = encase("front desk", WriterPriority::new(), ledger);
    let tellers = (1..=3).map(|number| {
        let ledger = ledger.clone();
        bank.child(format!("teller {number}")).spawn(move || Teller(ledger.clone()))
    });
    system.spawn("counter", Pool::new(tellers))
}

/// Pays the next account again and again, and says what went wrong.
async fn customer(counter: Address<Services>, number: usize) -> Vec<String> {
    let (from, next) = (ACCOUNTS[number], ACCOUNTS[(number + 1) % ACCOUNTS.len()]);
    let mut troubles = Vec::new();
    for payment in 1..=PAYMENTS_EACH {
        let (to, amount) = match (from, payment) {
            ("food", 20) => ("travle", 300),
            ("travel", 40) => (next, 9_000),
            _ => (next, number as u64 + 1),
        };
        match counter.transfer(from, to, amount).await {
            Ok(Ok(_)) => {}
            Ok(Err(overdraft)) => {
                troubles.push(format!("{amount} to {to} was refused: {overdraft}"))
            }
            Err(complaint) => troubles.push(format!("{amount} to {to} failed: {complaint}")),
        }
    }
    troubles
}

/// The report of a day's business.
async fn business(system: &System) -> Result<Vec<String>, BoxError> {
    let (mut crashes, counter) = (system.crashes(), open(system));
    let customers =
        (0..ACCOUNTS.len()).map(|number| system.spawn_task(customer(counter.clone(), number)));

    let mut report =
        vec![format!("{} customers make {PAYMENTS_EACH} payments each", ACCOUNTS.len())];
    for (account, troubles) in ACCOUNTS.iter().zip(join_all(customers).await) {
        report.extend(troubles?.iter().map(|trouble| format!("  {account}: {trouble}")));
    }
    report.push("\ncrashes".into());
    report.extend(std::iter::from_fn(|| crashes.try_recv()).map(|crash| format!("  {crash}")));

    let balances = counter.statement().await?;
    let lines =
        ACCOUNTS.iter().zip(&balances).map(|(account, sum)| format!("  {account:8}{sum:6}"));
    report.extend(["\nbalances".into()].into_iter().chain(lines));
    let (total, opening) = (balances.iter().sum::<u64>(), OPENING_BALANCE * ACCOUNTS.len() as u64);
    report.push(format!("  total   {total:6} of {opening} at opening"));
    // Whether a teller is still busy is a matter of timing, so a replay takes this from the log.
    #[allow(clippy::disallowed_methods, reason = "it is sampled")]
    report.push(system.sample("snapshot", || format!("\n{}", system.snapshot())));
    system.shutdown(Duration::from_secs(10)).await?;
    Ok(report)
}

/// A bank that survives a bug in its ledger.
#[derive(Parser)]
#[command(name = "bank")]
struct Flags {
    #[command(flatten)]
    launch: Launch,
}

fn main() -> ExitCode {
    let Flags { launch } = console::flags();
    // The ledger's panic is meant, and the report shows it.
    let print = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if panic.payload_as_str() != Some("no such account") {
            print(panic);
        }
    }));

    launch.report(business)
}
