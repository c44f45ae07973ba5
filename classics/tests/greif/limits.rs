//! PLANNER-73 programs that are long, deep or wrong.

use std::thread;

use frontdesk::System;
use frontdesk_classics::planner73::{Error, Program};
use tokio::runtime::Builder;

use crate::support::{interpret, printed};

/// All of it runs on one thread with little stack.
fn on_a_small_stack(text: String) -> String {
    let run = move || {
        let system = System::new("test");
        let runtime = Builder::new_current_thread().enable_time().build().unwrap();
        runtime.block_on(system.run(interpret(&system, &text)))
    };
    thread::Builder::new().stack_size(256 << 10).spawn(run).unwrap().join().unwrap()
}

#[test]
fn a_loop_of_a_million_transmissions_runs_in_constant_stack() {
    // It takes more turns than there may be continuations, so it keeps none.
    let kernel =
        "(labels {[down = (cases (=> 0 'done) (=> =n ((n - 1) => down)))]} (2000001 => down))";
    assert_eq!(on_a_small_stack(kernel.into()), "'done");
}

#[test]
fn deep_continuations_closures_and_sequences_are_used_shown_and_dropped_without_recursion() {
    let nest = |wrap: &str, then: &str| {
        let nest = format!("(cases (=> [0 =x] x) (=> [=n =x] (nest (n - 1) {wrap})))");
        on_a_small_stack(format!(
            "(labels {{[nest = {nest}]}} (let {{[x = (nest 50000 0)]}} {then}))"
        ))
    };
    assert_eq!(nest("(=> [] (1 + (rules x (=> 0 0) (=> ? (x)))))", "(x)"), "50000");
    assert_eq!(nest("[x]", "x"), format!("{}0{}", "[".repeat(50_000), "]".repeat(50_000)));
    let doubled = nest("[x x]", "x");
    assert!(doubled.ends_with('…') && doubled.len() < (1 << 20) + 100_000);
}

#[test]
fn endless_recursion_and_forking_end_in_complaints() {
    let deep = on_a_small_stack("(labels {[f = [f]]} f)".into());
    assert!(deep.starts_with("complaint: 'too-deep at 1:16: more than 2000000"), "{deep}");
    let wide = printed(&format!("[|| {}||]", "1 ".repeat(100_000)));
    assert_eq!(wide, "complaint: 'too-many at 1:1: there would be more than 100000 activators");
}

#[test]
fn nesting_and_length_are_refused_past_their_limits() {
    let nested = |depth| format!("{}1{}", "[".repeat(depth), "]".repeat(depth));
    assert_eq!(on_a_small_stack(nested(100)), nested(100));
    let error = Program::parse(&nested(100_000)).unwrap_err();
    assert_eq!(error.to_string(), "line 1, column 101: brackets nest more than 100 deep");
    assert!(matches!(Program::parse(&" ".repeat((256 << 10) + 1)), Err(Error::TooLong)));
}

#[test]
fn syntax_errors_give_line_and_column() {
    for (text, message) in [
        ("1\r\n  (f [x\r\n", "2, column 6: this bracket is never closed by `]`"),
        ("# (\r(f\n é]", "3, column 3: expected `)` for the bracket at line 2, column 1, not `]`"),
        ("[|| 1 |]", "1, column 7: expected `||]` for the bracket at line 1, column 1, not `|]`"),
        ("1)", "1, column 2: `)` closes nothing"),
        ("(=> [x])", "1, column 1: a receiver has one pattern and one body"),
        ("(a <= b c)", "1, column 1: a transmitter has one expression on each side"),
        ("(=> (f x) 1)", "1, column 5: expected a pattern"),
        ("(let {[x 1]} x)", "1, column 7: expected `[name = value]`"),
        ("(let {[x = 1]})", "1, column 1: `let` has `{[name = value] …}` and one body"),
        ("(apply: 1 2)", "1, column 11: expected `(then-to: …)` or `(else-to: …)`"),
        ("[1; 2 3]", "1, column 7: expected `;` between statements"),
        ("(f =x)", "1, column 4: expected a name or an expression, not `=x`"),
        ("1.5", "1, column 1: `1.5` is not a whole number"),
        ("' a", "1, column 1: a name must follow a quote"),
        ("a\u{1b}[2J", "1, column 2: `\\u{1b}` (U+001B) has no meaning here"),
    ] {
        let error = Program::parse(text).unwrap_err().to_string();
        assert!(error.starts_with(&format!("line {message}")), "{text:?}: {error}");
    }
}
