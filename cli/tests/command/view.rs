//! `view`. The tests that are ignored need `chromium` on the path.

use std::process::Command;

use serde_json::{Value, json};

use crate::fixture::{Folder, HOSTILE, json};

#[test]
fn the_page_is_one_file_in_which_names_are_only_data() {
    let page = Folder::hostile().results("view run.jsonl -o -");
    assert_eq!(page.matches("</script>").count(), 2);
    for unwanted in ["<!--", "<img", "<link", "<script src", "://", "innerHTML"] {
        assert!(!page.contains(unwanted), "{unwanted}");
    }
}

/// Opens the page with these flags, uses it as `steps` does, and gives what that returns.
fn browse(folder: &Folder, flags: &str, steps: &str) -> Value {
    let (page, user) =
        (folder.run(&format!("view run.jsonl -o -{flags}")).out, include_str!("user.js"));
    let (path, profile) = (folder.0.path().join("page.html"), folder.0.path().join("profile"));
    folder
        .write("page.html", format!("{page}<script>{user}\nreport(() => {{ {steps} }});</script>"));
    let mut chromium = Command::new("chromium");
    chromium.args([
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--window-size=1200,800",
        "--dump-dom",
    ]);
    // The page needs no network, and so the browser gets none.
    chromium.args(["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]);
    let output = chromium.arg(format!("--user-data-dir={}", profile.display())).arg(path).output();
    let dom = String::from_utf8(output.expect("chromium is installed").stdout).unwrap();
    let report = dom.split_once(r#"<script type="text/plain">"#).expect("the page has run").1;
    json(report.split_once("</script>").unwrap().0)
}

#[test]
#[ignore = "needs chromium"]
fn a_click_shows_the_event_and_the_state_after_it() {
    let seen = browse(
        &Folder::new(),
        "",
        "
        click(find('guarantee', 'req=w2'));
        return [text('event'), text('state'), location.hash];
    ",
    );
    let [event, state, hash] = [0, 1, 2].map(|part| seen[part].as_str().unwrap());
    assert!(
        event.contains("guarantee at=desk seq=14 req=w2") && hash.starts_with("#event="),
        "{seen}"
    );
    assert!(state.ends_with("desk|crowd readers: r1, r2|queue readers_q: r3|queue writers_q: w1, w2|disk|handling: r1, r2"), "{state}");
}

#[test]
#[ignore = "needs chromium"]
fn waits_holds_and_violations_are_drawn_where_they_belong() {
    let seen = browse(
        &Folder::new(),
        " --spec fcfs",
        "
        const [entry, join] = [find('entry', 'req=r3'), find('join-crowd', 'req=r3')];
        const drawn = [colourAt(xOf(join) - 20, yOf(entry)), colourAt(xOf(join) + 50, yOf(entry))];
        drawn.push(colourAt(xOf(entry), yOf(entry) - 7));
        document.querySelector('.violation .link').click();
        return [drawn, text('verdicts').split('|')[1], view.picked === entry];
    ",
    );
    assert_eq!(seen, json!([["wait", "class0", "bad"], "fcfs: violated", true]));
}

#[test]
#[ignore = "needs chromium"]
fn it_zooms_pans_and_searches() {
    let seen = browse(
        &Folder::new(),
        "",
        "
        const range = () => [Math.round(view.from), Math.round(view.to)];
        const seen = [range()];
        byId('in').click();
        seen.push(range());
        dragBy(plotWidth() / 2);
        seen.push(range());
        press(document.body, '0');
        wheel(xAt(0), -150 * Math.log(1.25));
        seen.push(range());
        type('USED who=w3');
        seen.push(text('matches'), text('event').includes('user:used who=w3'));
        type('who=w');
        return [...seen, text('matches')];
    ",
    );
    assert_eq!(
        seen,
        json!([
            [0, 100_000],
            [25_000, 75_000],
            [0, 50_000],
            [0, 80_000],
            "1 of 1 found",
            true,
            "0 found"
        ])
    );
}

#[test]
#[ignore = "needs chromium"]
fn names_stay_text_in_the_page() {
    let seen = browse(
        &Folder::hostile(),
        " --spec fcfs",
        "
        click(find('guarantee', 'req=r'));
        return [document.title, document.images.length, text('state')];
    ",
    );
    assert_eq!((&seen[0], &seen[1]), (&json!("run.jsonl · frontdesk"), &json!(0)));
    assert!(seen[2].as_str().unwrap().contains(HOSTILE.split('\u{1b}').next().unwrap()), "{seen}");
}

#[test]
#[ignore = "needs chromium"]
fn a_part_of_a_log_begins_with_the_state_before_it() {
    let seen = browse(
        &Folder::new(),
        " --from desk:13 --until desk:14",
        "
        press(document.body, 'ArrowRight');
        return [events.length, text('state').includes('queue writers_q: w1|')];
    ",
    );
    assert_eq!(seen, json!([2, true]));
}

#[test]
#[ignore = "needs chromium"]
fn a_hundred_thousand_events_take_few_strokes_to_draw() {
    let job = |number: u64| {
        (format!("{}{number}", ["r", "w"][number as usize % 2]).into(), number, 2, 1 << 30)
    };
    let seen = browse(
        &Folder::with("desk", (0..5000).map(job)),
        "",
        "
        let strokes = 0;
        for (const method of ['fillRect', 'fillText', 'lineTo']) pen[method] = () => strokes++;
        draw();
        type('entry label=w4321');
        return [events.length, strokes, text('event').includes('label=w4321')];
    ",
    );
    assert!(
        seen[0].as_u64() >= Some(100_000) && seen[1].as_u64() < Some(20_000) && seen[2] == true,
        "{seen}"
    );
}

#[test]
#[ignore = "needs chromium"]
fn a_channel_has_a_lane_with_its_waits_and_a_rendezvous_joins_both_sides() {
    let seen = browse(
        &Folder::channels(),
        "",
        "
        const meeting = find('rendezvous', 'at=right');
        const [left] = rows;
        const drawn = [-60, 60].map((shift) => colourAt(xOf(meeting) + shift, trackTop(left, 1) + 4) === 'wait');
        const sides = (way) => events[meeting][way].map((other) => lanes[events[other].lane].title.slice(0, 4)).sort();
        return [rows.slice(0, 2).map((lane) => lane.title), drawn, [...new Set(sides('causes'))], sides('effects')];
    ",
    );
    assert_eq!(seen, json!([["left", "right"], [true, false], ["root", "task"], ["root", "task"]]));
}

#[test]
#[ignore = "needs chromium"]
fn a_partial_log_is_not_said_to_hold_unless_that_is_allowed() {
    let folder = Folder::new();
    folder.write("run.jsonl", folder.read("run.jsonl").trim_end().rsplit_once('\n').unwrap().0);
    let steps = "return [text('verdicts').includes('axioms: no verdict'), !!document.querySelector('.good')];";
    assert_eq!(browse(&folder, "", steps), json!([true, false]));
    assert_eq!(browse(&folder, " --allow-partial", steps), json!([false, true]));
}
