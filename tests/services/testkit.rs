//! The test kit itself.

use frontdesk::testkit::run;
use frontdesk::{join, protocol};

use crate::support::puppet::Act;
use crate::support::subject::{Cmd, Journal, ms, queue};

protocol!(Both = Act | Cmd);

#[test]
#[should_panic(
    expected = "an actor panicked: a, handling services::support::subject::Cmd: panicked"
)]
fn an_actors_panic_fails_the_test_even_if_nobody_awaited_it() {
    run(async |test| queue(&test.spawn("a", Journal::default().subject("a")), [Cmd::Panic]));
}

#[test]
#[should_panic(expected = "awaits a reply from silent")]
fn a_test_that_hangs_fails_at_once_and_says_who_awaits_whom() {
    run(async |test| {
        let (actor, silent) =
            (test.spawn("a", Journal::default().subject("a")), test.probe("silent"));
        actor.ask(Cmd::Ask(silent.address(), Box::new(Cmd::Count))).await.unwrap();
    });
}

#[test]
fn a_probe_takes_any_message_of_its_protocol_and_answers_it() {
    run(async |test| {
        let mut probe = test.probe::<Both>("probe");
        let address = probe.address();
        probe.expect_nothing(ms(1000)).await;
        let answer = async {
            let (cmd, caller) = probe.expect::<Cmd>().await;
            assert!(matches!(cmd, Cmd::Work(3)));
            caller.resume(9);
        };
        assert_eq!(join(address.ask(Cmd::Work(3)), answer).await.0.unwrap(), 9);
    });
}

#[test]
#[should_panic(expected = "probe expected services::support::puppet::Act, but got services::")]
fn a_probe_fails_on_a_message_of_another_type() {
    run(async |test| {
        let mut probe = test.probe::<Both>("probe");
        probe.address().try_tell(Cmd::Count).unwrap();
        let _ = probe.expect::<Act>().await;
    });
}

#[test]
#[should_panic(expected = "probe expected nothing, but got")]
fn a_probe_fails_on_a_message_that_was_not_to_come() {
    run(async |test| {
        let mut probe = test.probe::<Cmd>("probe");
        queue(&probe.address(), [Cmd::Count]);
        probe.expect_nothing(ms(1)).await;
    });
}
