//! The serializers that the examples write out.

use std::fs;
use std::time::Duration;

use frontdesk::policies::{Elevator, Exclusion, Fcfs, Track};
use frontdesk::policy::Policy;
use frontdesk::{Access, Serializer, join_all, testkit};

use crate::command::{example, on_workload, report, stdout};
use crate::support::seeds;

/// Checks that an example starts each request of some random workloads when `policy` does. `request` gives a cell of
/// the example's own `column`, and the same for the policy.
fn decides_as<P: Policy>(
    line: &str,
    policy: fn() -> P,
    column: &str,
    request: fn(u32) -> (String, P::Request),
) {
    for seed in seeds(8) {
        let mut random = fastrand::Rng::with_seed(seed);
        // Arrivals are at multiples of 64 ms and departures never, and no two of either are at once.
        let row = |number: u64| {
            (number, 64 * (3 * number + random.u64(..3)), 64 * random.u64(..9) + 1, random.u32(..6))
        };
        let rows: Vec<_> = (0..50).map(row).collect();
        let lines =
            rows.iter().map(|&(id, at, hold, it)| format!("{id},{at},{hold},{}\n", request(it).0));
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, format!("id,at_ms,hold_ms,{column}\n{}", lines.collect::<String>()))
            .unwrap();
        let served = report(&mut on_workload(line, file.path())).served;
        let mut starts: Vec<(u64, _)> =
            served.iter().map(|it| (it.id.parse().unwrap(), it.start_ms)).collect();
        starts.sort_unstable();

        let expected = testkit::run(async |system| {
            let (desk, began, ms) =
                (&Serializer::bare("shipped", policy()), system.now(), Duration::from_millis);
            let client = async |(id, at, hold, it)| {
                system.sleep(ms(at)).await;
                let _pass = desk.pass(request(it).1).await.unwrap();
                let start = (system.now() - began).as_millis() as u64;
                system.sleep(ms(hold)).await;
                (id, start)
            };
            join_all(rows.iter().copied().map(client)).await
        });
        assert_eq!(starts, expected, "{line}, with seed {seed}");
    }
}

#[test]
fn each_main_example_decides_as_the_policy_that_is_shipped() {
    decides_as("mutual_exclusion", Exclusion::new, "note", |_| ("none".into(), ()));
    decides_as(
        "mutual_exclusion --limit 2",
        || Exclusion::limit(2),
        "note",
        |_| ("none".into(), ()),
    );
    decides_as("disk_head", Elevator::new, "track", |track| (track.to_string(), Track(track)));
    decides_as("readers_writers", Fcfs::new, "op", |number| match number {
        0 | 1 => ("write".into(), Access::Write),
        _ => ("read".into(), Access::Read),
    });
}

#[test]
fn the_first_serializer_stands_alone_and_shows_its_events() {
    let source = include_str!("../../examples/first_serializer.rs");
    assert!(source.lines().count() < 80 && !source.contains("mod "));

    let output = example("first_serializer").output().unwrap();
    let events = String::from_utf8(output.stderr.clone()).unwrap();
    assert_eq!(stdout(output), "5 t is across\n4 t is across\n7 t is across\n1 t is across\n");
    let place = |event| events.find(event).unwrap_or_else(|| panic!("{event} is not in {events}"));
    assert!(place("5 t leaves crowd crossing") < place("7 t joins crowd crossing"), "{events}");
    assert!(place("7 t joins crowd crossing") < place("1 t joins crowd crossing"), "{events}");
}
