//! The transitions of a life, as a table.

use super::{Exit, Input, Lifecycle, Signal};

fn input(word: &str) -> Input {
    Input::Signal(match word {
        "drain" => Signal::Drain { for_shutdown: false },
        "shutdown" => Signal::Drain { for_shutdown: true },
        "stop" => Signal::Close(Exit::Stopped),
        "retire" => Signal::Close(Exit::Shutdown),
        "finish" => Signal::Halt(Exit::Finished),
        "crash" => Signal::Halt(Exit::Unreachable),
        "interrupt" => Signal::Interrupt(Exit::Overdue),
        "kill" => Signal::Kill,
        "link" => return Input::Link,
        "go" => return Input::Go,
        "started" => return Input::Started,
        "run-out" => return Input::RunOut,
        "stopping" => return Input::Stopping,
        "down" => return Input::Down,
        "seal" => return Input::Seal,
        "end" => return Input::End,
        _ => panic!("no input is called {word}"),
    })
}

/// Its phase, its intake, its exit if it has one, and what else holds of it.
fn describe(life: &Lifecycle) -> String {
    let intake = if life.is_open() {
        "open"
    } else if life.is_closed() {
        "closed"
    } else {
        "draining"
    };
    let flags =
        [(life.is_interrupted(), "now"), (life.is_killed(), "no-hook"), (life.is_down(), "down")];
    let flags = flags.into_iter().filter_map(|(holds, word)| holds.then_some(word));
    let words: Vec<_> = life.exit().map(Exit::word).into_iter().chain(flags).collect();
    format!("{:?} {intake} {}", life.phase(), words.join(" ")).trim_end().into()
}

fn after(has_parent: bool, inputs: &str) -> Lifecycle {
    let mut life = Lifecycle::new(has_parent, false);
    inputs.split_whitespace().for_each(|word| _ = life.apply(input(word)));
    life
}

#[test]
fn an_actor_without_a_parent_ends_with_its_run() {
    for (inputs, state) in [
        ("", "Starting open"),
        ("started go", "Running open"),
        ("started run-out", "Running closed deserted"),
        ("started drain", "Running draining"),
        ("started drain shutdown run-out", "Running closed stopped"),
        ("started shutdown drain run-out", "Running closed shutdown"),
        ("started stop drain", "Running closed stopped"),
        ("started finish stop", "Running closed finished"),
        ("started stop crash", "Running closed unreachable"),
        ("started crash kill", "Running closed unreachable now no-hook"),
        ("started interrupt", "Running closed overdue now"),
        ("started interrupt stopping", "Stopping closed overdue"),
        ("started kill interrupt stopping", "Stopping closed killed now no-hook"),
        ("crash stopping", "Stopping closed unreachable"),
        ("started stop stopping kill", "Stopping closed killed now no-hook"),
        ("started stop stopping seal kill crash end", "Ended closed stopped"),
        ("started seal", "Running closed shutdown"),
    ] {
        assert_eq!(describe(&after(false, inputs)), state, "after {inputs:?}");
    }
}

#[test]
fn a_child_stays_open_between_its_runs() {
    for (inputs, state) in [
        ("", "Resting open"),
        ("go", "Starting open"),
        ("kill go", "Starting open killed now no-hook down"),
        ("retire kill go", "Resting closed shutdown"),
        ("go started crash", "Running open unreachable down"),
        ("go started finish stopping down kill crash", "Resting open finished down"),
        ("go started kill stopping down go", "Starting open down"),
        ("go started kill stopping down go started", "Running open"),
        ("go started crash stopping down stop go", "Resting closed stopped"),
        ("go started crash stopping down retire stop", "Resting closed unreachable"),
        ("go started crash stop", "Running closed unreachable"),
        ("go started drain crash stopping down go", "Starting draining"),
        ("go started drain run-out stopping down go seal end", "Ended closed stopped"),
    ] {
        assert_eq!(describe(&after(true, inputs)), state, "after {inputs:?}");
    }
}

#[test]
fn a_panic_ends_the_run_of_a_child_or_a_linked_actor() {
    let lives = [after(false, ""), after(false, "link"), after(true, "")];
    assert_eq!(lives.map(|life| life.stops_on_panic()), [false, true, true]);
}
