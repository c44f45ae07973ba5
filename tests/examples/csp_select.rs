//! The bounded buffer and the philosophers.

use crate::command::{example, stdout};
use crate::support::log;

#[test]
fn the_buffer_keeps_its_order_and_bound_and_no_neighbours_eat_together() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("csp.jsonl");
    for flags in ["", "--seed 1", "--seed 2"] {
        let report =
            stdout(example(&format!("csp_select {flags} --record")).arg(&path).output().unwrap());
        let lines: Vec<_> = report.lines().collect();
        assert!(
            lines[1]
                .split_whitespace()
                .skip(2)
                .map(|value| value.parse::<u32>().unwrap())
                .eq(1..=24),
            "{report}"
        );
        let row = |line: usize| lines[line].split(' ').next_back().unwrap();
        assert_eq!((row(2).chars().max(), row(2).len()), (Some('4'), 49), "{report}");

        for seat in 0..5 {
            let (own, next) = (row(5 + seat), row(5 + (seat + 1) % 5));
            assert_eq!(own.split('.').filter(|meal| !meal.is_empty()).count(), 3, "{report}");
            assert!(!own.chars().zip(next.chars()).any(|pair| pair == ('#', '#')), "{report}");
        }
        let events = log::read(&std::fs::read_to_string(&path).unwrap());
        assert_eq!(log::named(&events, "rendezvous").count(), 2 * 24 + 2 * 15);
    }
}
