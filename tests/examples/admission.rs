//! The `admission` example shows what the policies are for.

use serde::Deserialize;

use crate::command::{example, stdout};

#[derive(Deserialize)]
struct Row {
    policy: String,
    class: String,
    offered: f64,
    served: f64,
    useful: f64,
    p99_ms: u64,
}

#[test]
fn fair_shares_shield_the_quiet_tenant_and_shedding_keeps_the_capacity_useful() {
    let rows: Vec<Row> =
        serde_json::from_str(&stdout(example("admission --json").output().unwrap())).unwrap();
    let of = |policy: &'static str| rows.iter().filter(move |row| row.policy == policy);
    let total = |policy, rate: fn(&Row) -> f64| of(policy).map(rate).sum::<f64>();
    let quiet_p99 = |policy| of(policy).find(|row| row.class == "quiet").unwrap().p99_ms;

    // The semaphore is never idle, so what it serves is the capacity.
    let capacity = total("Semaphore", |row| row.served);
    assert!(total("Semaphore", |row| row.offered) > 1.95 * capacity);
    assert!(10 * quiet_p99("FairShare") <= quiet_p99("Semaphore"));
    assert!((total("FairShare", |row| row.served) / capacity - 1.0).abs() < 0.01);
    assert!(total("CoDel", |row| row.useful) >= 0.9 * capacity);
    assert!(total("Semaphore", |row| row.useful) < 0.1 * capacity);
}
