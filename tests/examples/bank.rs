//! The bank.

use crate::command::{example, stdout};
use crate::support::log;

#[test]
fn the_bank_loses_no_money_to_its_ledgers_crash_and_its_log_is_whole() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("bank.jsonl");
    let report = stdout(example("bank --record").arg(&path).output().unwrap());
    // Each account pays the next 50 times, but for the two payments that fail.
    let [rent, food, travel, savings] = [50, 2 * 49, 3 * 49, 4 * 50];
    let changes = [savings - rent, rent - food, food - travel, travel - savings];
    for (account, change) in ["rent", "food", "travel", "savings"].into_iter().zip(changes) {
        assert!(report.contains(&format!("{account:8}{:6}\n", 1000 + change)), "{report}");
    }
    for line in ["travle failed: ledger: panicked: no such account", ", 1 restart\n"] {
        assert!(report.contains(line), "{report}");
    }

    let events = log::read(&std::fs::read_to_string(path).unwrap());
    assert_eq!(log::named(&events, "verdict").count(), 1);
    assert_eq!(log::named(&events, "stop").count(), 6);
}

#[test]
fn the_bank_refuses_a_log_that_it_cannot_write() {
    let output = example("bank --record no/such/folder.jsonl").output().unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&output.stderr).contains("no/such/folder.jsonl: cannot write"));
}
