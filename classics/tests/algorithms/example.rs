//! The `classics` example.

#[path = "../../../tests/examples/built.rs"]
mod built;

use self::built::{example, refusal, stdout};

#[test]
fn each_row_has_its_verdicts_and_the_faults_have_schedules() {
    let out = stdout(example("classics --processes 2 --round-ms 1 --seeds 5").output().unwrap());
    let row = |name: &str| out.lines().find(|line| line.starts_with(&format!("{name}  "))).unwrap();
    assert!(row("Knuth").ends_with("x)  holds: exclusion, no deadlock, no lockout"), "{out}");
    assert!(row("Dijkstra").ends_with("holds: exclusion, no deadlock; fails: no lockout"), "{out}");
    assert!(row("Lynch and Fischer, B").split_whitespace().nth(6) == Some("12"), "{out}");
    let (checked, explored) = out.split_once("\nProgram  ").unwrap();
    assert_eq!(checked.matches("fails: ").count(), 15, "{out}");
    assert_eq!(explored.lines().take_while(|line| !line.is_empty()).count(), 1 + 8, "{out}");
    assert!(row("Lipton, up/down").ends_with("writer priority, no later reader"), "{out}");
    assert!(row("Greif, figure 6.2 as printed").contains("fails: writes alone (seed "), "{out}");
    assert_eq!(out.matches("\" fails").count(), 15, "{out}");
    assert!(out.contains("WAITING before WakeUp: \"no deadlock\" fails\n   1. P"), "{out}");
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_is_an_error_and_no_panic() {
    built::assert_minds_a_full_disk(&mut example("classics --only floor"));
    built::assert_minds_a_full_disk(&mut example("classics --help"));
}

#[test]
fn one_row_can_be_chosen() {
    let out = stdout(example("classics --only FLOOR").output().unwrap());
    assert!(out.contains("and then, for ever:") && !out.contains("Knuth"), "{out}");
    assert!(
        refusal(&mut example("classics --only peterson"))
            .contains("no row's name contains \"peterson\"")
    );
}
