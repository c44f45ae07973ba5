//! The carts.

use crate::command::{example, stdout};

#[test]
fn the_carts_lose_no_item_live_or_under_a_seed_and_a_replay_reports_the_same() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("carts.log");
    let report = stdout(example("carts --record-compact").arg(&path).output().unwrap());
    assert_eq!(stdout(example("carts --replay").arg(&path).output().unwrap()), report);
    let seeded = [(); 2].map(|()| stdout(example("carts --seed 7").output().unwrap()));
    assert_eq!(seeded[0], seeded[1]);
    for report in [&report, &seeded[0]] {
        assert!(report.ends_with("4000 of 4000 items were kept\n"), "{report}");
        let loads = report.split("saved ").nth(1).unwrap().split(' ').next().unwrap();
        assert!(loads.parse::<u32>().unwrap() > 500, "{report}");
    }
}
