//! One actor for each shopping cart, which loads from a file and saves to it.
//!
//! A cart is passivated after a millisecond, and only four may be live. So clients keep coming to carts that are being
//! saved, and still no item is lost: a cart's next actor starts only once its last has ended.

#[path = "common/console.rs"]
mod console;
#[path = "common/launch.rs"]
mod launch;

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;
use std::{fs, io};

use clap::Parser;
use frontdesk::{BoxError, Complaint, Context, Exit, Family, System, actor, join_all};
use launch::Launch;

const CARTS: u32 = 8;
const CLIENTS: u32 = 8;
const ITEMS_EACH: u32 = 500;

/// A file for each cart. A replay takes what it read and wrote from the log, and touches no file.
#[derive(Clone)]
struct Store {
    system: System,
    folder: PathBuf,
}

impl Store {
    async fn load(&self, cart: u32) -> io::Result<u64> {
        let file = self.folder.join(cart.to_string());
        self.io("load", move || match fs::read_to_string(file) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(0),
            text => text?.parse().map_err(io::Error::other),
        })
        .await
    }

    async fn save(&self, cart: u32, items: u64) -> io::Result<u64> {
        let file = self.folder.join(cart.to_string());
        self.io("save", move || {
            fs::write(file.with_extension("new"), items.to_string())?;
            fs::rename(file.with_extension("new"), file).map(|()| items)
        })
        .await
    }

    /// The files are small and local. With a slower store, this would await its client or `spawn_blocking`.
    async fn io(
        &self,
        name: &'static str,
        work: impl FnOnce() -> io::Result<u64>,
    ) -> io::Result<u64> {
        self.system.io(name, async { work() }).await
    }
}

struct Cart {
    number: u32,
    items: u64,
    store: Store,
}

#[actor(protocol = Shopping)]
impl Cart {
    #[on_start]
    async fn load(&mut self) -> io::Result<()> {
        self.items = self.store.load(self.number).await?;
        Ok(())
    }

    fn add_item(&mut self) {
        self.items += 1;
    }

    #[on_stop]
    async fn save(&mut self, _: &Exit, cx: &mut Context<Self>) {
        if let Err(error) = self.store.save(self.number, self.items).await {
            cx.fail(error);
        }
    }
}

/// Gives how many items it has put in each cart.
async fn client(system: System, carts: Family<u32, Shopping>) -> Result<Vec<u64>, Complaint> {
    let mut added = vec![0; CARTS as usize];
    for _ in 0..ITEMS_EACH {
        let whim = system.random();
        let number = whim as u32 % CARTS;
        carts.key(number).add_item().await?;
        added[number as usize] += 1;
        if (whim >> 32).is_multiple_of(16) {
            system.sleep(Duration::from_millis(2)).await;
        }
    }
    Ok(added)
}

async fn shop(system: &System, folder: &Path) -> Result<Vec<String>, BoxError> {
    let store = Store { system: system.clone(), folder: folder.into() };
    let (own, mut crashes) = (store.clone(), system.crashes());
    let carts = system
        .actor("carts")
        .keyed()
        .passivate_after(Duration::from_millis(1))
        .max_live(4)
        .names(|number| format!("cart {number}"))
        .spawn(move |number| Cart { number, items: 0, store: own.clone() });

    let clients = (0..CLIENTS).map(|_| system.spawn_task(client(system.clone(), carts.clone())));
    let added = join_all(clients).await.into_iter().flatten().collect::<Result<Vec<_>, _>>()?;
    #[allow(clippy::disallowed_methods, reason = "it is sampled")]
    let activations = system.sample("activations", || {
        system.snapshot().actor("carts").and_then(|row| Some(row.family?.activations))
    });
    // The carts that are still live are saved now.
    system.shutdown(Duration::from_secs(10)).await?;
    if let Some(crash) = crashes.try_recv() {
        return Err(crash.to_string().into());
    }

    let mut report =
        vec![format!("{CLIENTS} clients add {ITEMS_EACH} items each to {CARTS} carts")];
    let (mut total, expected) = (0, u64::from(CLIENTS * ITEMS_EACH));
    for number in 0..CARTS {
        let added: u64 = added.iter().map(|client| client[number as usize]).sum();
        let saved = store.load(number).await?;
        if saved != added {
            return Err(format!("cart {number} was given {added} items, and has {saved}").into());
        }
        report.push(format!("  cart {number}{saved:6}"));
        total += saved;
    }
    report.push(format!("the carts were loaded and saved {} times", activations.unwrap_or(0)));
    report.push(format!("{total} of {expected} items were kept"));
    Ok(report)
}

/// One actor for each shopping cart, which loads from a file and saves to it.
#[derive(Parser)]
#[command(name = "carts")]
struct Flags {
    #[command(flatten)]
    launch: Launch,
}

fn main() -> ExitCode {
    let Flags { launch } = console::flags();
    match tempfile::tempdir() {
        Ok(folder) => launch.report(async |system| shop(system, folder.path()).await),
        Err(error) => console::fail(2, format!("cannot make a folder for the carts: {error}")),
    }
}
