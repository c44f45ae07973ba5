//! Processes that read and write through one of Greif's programs.

use frontdesk::{Address, System, join_all};
use frontdesk_classics::greif::data_base::{self, Read, Records, Write};

const ROUNDS: u64 = 3;

/// Each process reads or writes a few times, as the seed says. Gives the values that were read.
///
/// Both halves of a value are the same number, so one that is torn was never written.
pub(crate) async fn race(
    system: &System,
    processes: usize,
    program: impl FnOnce(Address<Records>) -> Address<Records>,
) -> Vec<u64> {
    let records = program(data_base::unprotected(system, "data base", [0]));
    let process = |number: u64| {
        let (system, records) = (system.clone(), records.clone());
        system.clone().spawn_task(async move {
            let mut found = Vec::new();
            for round in 1..=ROUNDS {
                if system.random().is_multiple_of(2) {
                    found.push(records.ask(Read { record: 0 }).await.expect("it is served"));
                } else {
                    let value = (number * ROUNDS + round) * 0x1_0000_0001;
                    records.ask(Write { record: 0, value }).await.expect("it is served");
                }
            }
            found
        })
    };
    let found = join_all((0..processes as u64).map(process)).await;
    found.into_iter().flatten().flatten().collect()
}
