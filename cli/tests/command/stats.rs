//! `stats`

use std::time::Duration;

use frontdesk::policies::Exclusion;
use frontdesk::policy::Backlog;
use frontdesk::{Serializer, join_all};
use serde_json::json;
use tokio::time::sleep;

use crate::fixture::{Folder, json};

#[test]
fn the_figures_are_those_worked_out_by_hand() {
    let stats = json(&Folder::new().results("stats run.jsonl --json"));
    let desk = &stats["serializers"][0];
    assert_eq!(desk["name"], "desk");
    assert_eq!(
        desk["classes"]["read"],
        json!({
            "requests": 3, "admitted": 3, "cancelled": 0, "refused": 0,
            "wait_us": { "p50": 0, "p90": 65_000, "p99": 65_000, "max": 65_000 },
            "hold_us": { "p50": 30_000, "p90": 40_000, "p99": 40_000, "max": 40_000 },
            "waiting": { "max": 1, "mean": 0.65 },
            "inside": { "max": 2, "mean": 0.8 },
            "bypassed": { "requests": 1, "total": 1, "max": 1 },
        })
    );
    let writes = &desk["classes"]["write"];
    assert_eq!(
        [&writes["admitted"], &writes["cancelled"], &writes["wait_us"]["max"]],
        [2, 1, 22_000]
    );
    assert_eq!(desk["queues"]["writers_q"], json!({ "max": 2, "mean": 0.47 }));
    assert_eq!(
        (&desk["all"]["requests"], &desk["all"]["inside"]),
        (&json!(6), &json!({ "max": 2, "mean": 1.3 }))
    );
}

#[test]
fn the_text_has_the_same_figures() {
    let out = Folder::new().results("stats run.jsonl");
    let reads = out.split_once("\n  read\n").unwrap().1;
    assert!(reads.contains("wait p50/p90/p99/max  0µs / 65.0ms / 65.0ms / 65.0ms\n"), "{out}");
    assert!(out.contains("queue writers_q max/mean: 2 / 0.47\n"), "{out}");
}

#[test]
fn what_a_backlog_turns_away_is_refused_and_what_a_caller_gives_up_is_cancelled() {
    let second = Duration::from_secs(1);
    for (backlog, cause, refused, cancelled) in [
        (Backlog::refusing(1), "queue-full", 2, 1),
        (Backlog::evicting(1), "evicted", 2, 1),
        (Backlog::UNBOUNDED.within(second), "expired", 3, 0),
    ] {
        let folder = Folder::recording(async |system| {
            let desk = Serializer::bare("desk", Exclusion::new().with_backlog(backlog));
            join_all((0..4).map(async |_| {
                if let Ok(Ok(_pass)) = system.timeout(2 * second, desk.pass(())).await {
                    sleep(3 * second).await;
                }
            }))
            .await;
        });
        let all = &json(&folder.results("stats run.jsonl --json"))["serializers"][0]["all"];
        assert_eq!([&all["admitted"], &all["refused"], &all["cancelled"]], [1, refused, cancelled]);
        for line in ["replay run.jsonl", "view run.jsonl -o -"] {
            let shown = folder.results(line).matches(&format!("(refused: {cause})")).count();
            assert_eq!(shown, refused as usize);
        }
    }
}
