//! What PLANNER-73 programs do.

use std::collections::BTreeSet;

use frontdesk::log::Spec;
use frontdesk_classics::greif::Axioms;

use crate::support::{broken, checking, interpret, printed, replays, seeds, simulate};

const WRITER_PRIORITY: &str = include_str!("../../examples/planner73/programs/writer-priority.p73");

#[track_caller]
fn prints(cases: &[(&str, &str)]) {
    for (program, output) in cases {
        assert_eq!(printed(program), *output, "{program}");
    }
}

#[test]
fn sequences_evaluate_in_order_and_know_their_elements() {
    prints(&[
        ("[1 'a [] [-2 +3]]", "[1 'a [] [-2 3]]"),
        ("[(print 1) (print 2)]", "1\n2\n[1 2]"),
        ("([4 8] 2)", "8"),
        ("([4 8] 0)", "complaint: 'not-applicable at 1:1: [4 8] does not accept [0]"),
        ("[(print 1); (print 2); 3;]", "1\n2\n3"),
    ]);
}

#[test]
fn receivers_and_transmitters_come_in_both_forms() {
    let double = "(==> (apply: [=n] (then-to: =c)) (c <== (apply: (n * 2))))";
    prints(&[
        ("([6] => (=> [=x] (x + 2)))", "8"),
        ("((≡> [=x] (x - 2)) <= [6])", "4"),
        (&format!("(1 + ({double} 5))"), "11"),
        (&format!("((apply: [5] (then-to: default)) ==> {double})"), "10"),
        (
            "((=> [=x] [x x]) <<== (apply: [3] (then-to: (==>> =all (default <== (all 2))))))",
            "[3 3]",
        ),
        ("(apply: 1 (else-to: 3) (then-to: 2))", "['apply: 1 'then-to 2 'else-to 3]"),
        // A kernel transmission is a goto.
        ("[(print 1); (default <== 2); (print 3)]", "1\n2"),
    ]);
}

#[test]
fn a_continuation_can_be_used_again() {
    let program = "
        (let {[again = (cons-cell 0)]}
          (let {[n = ((==> (apply: ? (then-to: =c)) [(again <- c); (c <== 1)]))]}
            (rules ((print n) < 3) (=> true ((again 'contents) <== (n + 1))) (=> ? 'done))))";
    prints(&[(program, "1\n2\n3\n'done")]);
}

#[test]
fn patterns_bind_and_compare() {
    let cases =
        "(=> [=x 3 =y] [y x]) (=> [a ?] 'bound) (=> [b b] 'twice) (=> 'go 'atom) (=> ? 'other)";
    let with = |message| format!("(let {{[a = 7]}} (rules {message} {cases}))");
    prints(&[
        (&with("[2 3 4]"), "[4 2]"),
        (&with("[2 5 4]"), "'other"),
        (&with("[7 1]"), "'bound"),
        (&with("[1 1]"), "'twice"),
        (&with("[1 2]"), "'other"),
        (&with("'go"), "'atom"),
        (&with("['go]"), "'atom"),
        ("(labels {[k = 2]} (rules [1 2] (=> [k ?] 'first) (=> [? k] 'second)))", "'second"),
        ("(let {[s = []]} [(identical s s) (identical 'a 'a)])", "['yes 'yes]"),
        ("(identical [] [])", "complaint: 'no at 1:1: [] is not []"),
    ]);
}

#[test]
fn a_message_that_nothing_matches_goes_to_the_complaint_department() {
    let ask = |target| format!("({target} <== (apply: [5] (else-to: (=> =why ['heard why]))))");
    for target in
        ["(=> [0] 0)", "(==> (apply: [0]) 0)", "(cases (=> 0 0) [1])", "(cons-cell 0)", "3"]
    {
        prints(&[(&ask(target), "['heard 'not-applicable]")]);
    }
    prints(&[
        (
            "1\n  (2 * ((=> [0] 0) 5))\n3",
            "1\ncomplaint: 'not-applicable at 2:8: receiver@2:9 does not accept [5]\n3",
        ),
        ("[1 nobody]", "complaint: 'not-applicable at 1:4: nobody is unbound"),
        ("(1 / 0)", "complaint: 'out-of-range at 1:1: 1 / 0 is a division by zero"),
        ("((==> (apply: ? (else-to: =cd)) (cd <== ['my 'own])))", "complaint: ['my 'own]"),
    ]);
}

#[test]
fn cases_acts_like_the_first_part_that_accepts() {
    let parts = "(=> [0] 'zero) ['one 'two] (cases (=> [3] 'three))";
    let each = format!("(let {{[f = (cases {parts} (=> ? 'many))]}} [(f 0) (f 2) (f 3) (f 4)])");
    // The appendix derives it from the complaint department.
    let derived = "
        (let {[either = (=> [=f =g]
                (==> (apply: =m (then-to: =c) (else-to: =cd))
                  (f <== (apply: m (then-to: c)
                    (else-to: (==> 'not-applicable
                      (g <== (apply: m (then-to: c) (else-to: cd)))))))))]}
          (let {[f = (either (=> [0] 'zero) (=> [1] 'one))]} [(print [(f 0) (f 1)]); (f 2)]))";
    prints(&[
        (&each, "['zero 'two 'three 'many]"),
        ("(rules 1 (=> 1 lost) (=> ? 2))", "complaint: 'not-applicable at 1:16: lost is unbound"),
        (
            "(rules 1 (cases (=> 1 lost)) (=> ? 2))",
            "complaint: 'not-applicable at 1:23: lost is unbound",
        ),
    ]);
    assert!(printed(derived).starts_with("['zero 'one]\ncomplaint: 'not-applicable at 6:23"));
}

#[test]
fn factorial_is_written_with_labels_or_without() {
    prints(&[
        (
            include_str!("../../examples/planner73/programs/factorial.p73"),
            "['factorial 20 2432902008176640000]\n['factorial 5 120]",
        ),
        // In the appendix's spelling, a parameter has no `=` and brackets are doubled.
        ("(labels {{f = (=> [n] (rules n (=> 0 1) (=> ? (n * (f (n - 1))))))}} (f 6))", "720"),
        (
            "(labels {[even = (cases (=> [0] true) (=> [=n] (odd (n - 1))))]
                      [odd = (cases (=> [0] false) (=> [=n] (even (n - 1))))]} (even 7))",
            "'false",
        ),
        ("(let [x = 1] (let {[x = 2] [y = x]} [x y]))", "[2 1]"),
    ]);
}

#[test]
fn a_parallel_sequence_races_and_joins() {
    let figure_3_2 = "(let {[c = (cons-cell 2)]} ([|| [(c <- 3); (c 'contents)] (c ← 4) ||] 1))";
    let found = seeds(40).map(|seed| {
        let (found, log) = simulate(seed, async |system| interpret(system, figure_3_2).await);
        log.assert(&Spec::AXIOMS);
        assert_eq!(broken(&log, Axioms::Cell), [""; 0]);
        found
    });
    assert_eq!(found.collect::<BTreeSet<_>>(), ["3", "4"].map(String::from).into());
    prints(&[
        ("[|| 1 [|| 2 3 ||] [||||] ||]", "[1 [2 3] []]"),
        ("[|| 1 nobody ||]", "complaint: 'not-applicable at 1:7: nobody is unbound"),
    ]);
}

#[test]
fn every_choice_of_the_elements_values_goes_on() {
    let program = "
        (let {[both = (==> (apply: [=a =b] (then-to: =c)) [|| (c <== a) (c <== b) ||])]}
          [|| (both 1 2) (both 'x 'y) ||])";
    let output = printed(program);
    let lines: BTreeSet<_> = output.lines().collect();
    assert_eq!(lines, ["[1 'x]", "[1 'y]", "[2 'x]", "[2 'y]"].into(), "{output}");

    let late = "([|| ((==> (apply: ? (then-to: =c)) (c <== c))) ||] => (=> [=c] (c <== 5)))";
    prints(&[(late, "complaint: 1:6: 5 is sent to a parallel sequence that has ended")]);
}

#[test]
fn the_writer_priority_monitor_keeps_reads_and_writes_apart() {
    let expected = "['writer-priority ['even 'written 'even 'written 'even 'written] 6]";
    let axioms = [Axioms::Monitor, Axioms::Cell];
    checking(&axioms).explore(seeds(10), async |system| {
        assert_eq!(interpret(system, WRITER_PRIORITY).await, expected);
    });
    assert_eq!(replays(&axioms, async |system| interpret(system, WRITER_PRIORITY).await), expected);

    let printed = WRITER_PRIORITY
        .replace("(=> ? (writers 'wait))", "(=> [false true] (writers 'wait)) (=> ? [])");
    let output = |seed| simulate(seed, async |system| interpret(system, &printed).await).0;
    assert!((0..100).any(|seed| output(seed) != expected), "figure 6.2 as printed does no harm");
}

fn monitor(body: &str) -> String {
    format!(
        "(let {{[m = (cons-monitor 1 (=> [=c] (cases
           (=> 'wait (c 'wait)) (=> 'signal (c 'signal)) (=> 'early [(c 'signal); 1])
           (=> 'fail [|| [|| lost ||] lost ||]) (=> 'leak c) (=> 'jump (default <== 'out)))))]}} {body})"
    )
}

#[test]
fn a_monitor_is_left_by_a_complaint_or_by_an_activators_end() {
    let retry = "(m <== (apply: 'unknown (else-to: (=> ? (m 'signal)))))";
    prints(&[(&monitor(&retry.replace("unknown", "fail")), "[]\n[]")]);
    prints(&[(&monitor(retry), "[]"), (&monitor("[|| (m 'jump) (m 'jump) ||]"), "'out\n'out")]);
    assert!(
        printed(&monitor("(m 'early)")).ends_with("must be the last statement inside its monitor")
    );
    assert!(
        printed(&monitor("((m 'leak) 'wait)")).ends_with("has entered a monitor can wait in it")
    );
    assert!(printed("(cons-monitor -1 0)").ends_with("a monitor has 0 to 1024 conditions"));
}

#[test]
fn a_standstill_is_reported_exactly_when_there_is_one() {
    let two = monitor("[|| (m 'wait) [|| (m 'wait) 1 ||] ||]") + "(labels {[on = on]} on)";
    let output = replays(&[], async |system| interpret(system, &two).await);
    assert_eq!(output, "standstill: 2 activators wait for ever");

    // A signal that comes first is lost.
    let race = monitor("[|| (m 'wait) (m 'signal) ||]");
    let outputs =
        seeds(30).map(|seed| simulate(seed, async |system| interpret(system, &race).await).0);
    let expected = ["[[] []]", "standstill: 1 activator waits for ever"].map(String::from);
    assert_eq!(outputs.collect::<BTreeSet<_>>(), expected.into());
}

#[test]
fn transmissions_are_events_with_their_continuations() {
    let (_, log) = simulate(0, async |system| interpret(system, "[((=> [=x] x) 7)]").await);
    let events = log.events().filter(|event| event.name().ends_with("transmission"));
    let events = events.map(|event| {
        ["to", "message", "then_to", "else_to"]
            .map(|field| event.text(field).unwrap_or("-"))
            .join(" ")
    });
    let expected =
        ["receiver@1:3 [7] continuation@1:2 default", "continuation@1:2 7 - -", "default [7] - -"];
    assert_eq!(events.collect::<Vec<_>>(), expected);
}
