//! The policies that refuse for a time: the circuit breaker, and the rate limit for each key.

use std::time::Duration;

use frontdesk::guard::Pass;
use frontdesk::policies::{Circuit, CircuitBreaker, KeyedRateLimit, Tenant};
use frontdesk::policy::Outcome::{self, Abandoned, Failed, Succeeded};
use frontdesk::testkit::run;
use frontdesk::{Cause, Serializer};

use crate::lobby::ms;
use crate::support::{complaint, waiting, woken};

type Backend = Serializer<(), CircuitBreaker>;

fn end(mut pass: Pass<'_, CircuitBreaker>, outcome: Outcome) {
    Pass::set_outcome(&mut pass, outcome);
}

fn call(backend: &Backend, outcomes: &[Outcome]) {
    outcomes.iter().for_each(|&outcome| end(backend.try_pass(()).unwrap(), outcome));
}

async fn circuit(backend: &Backend) -> Circuit {
    backend.adjust(|breaker| breaker.circuit()).await.unwrap()
}

#[test]
fn failures_in_a_row_or_in_a_window_open_the_circuit() {
    run(async |_| {
        for (window, outcomes, expected) in [
            (2, &[Failed, Succeeded, Failed][..], Circuit::Closed),
            (2, &[Failed, Abandoned, Failed], Circuit::Open),
            (2, &[Abandoned, Abandoned, Failed], Circuit::Closed),
            (3, &[Failed, Succeeded, Failed], Circuit::Open),
            (3, &[Failed, Succeeded, Succeeded, Failed], Circuit::Closed),
        ] {
            let backend =
                Serializer::bare("backend", CircuitBreaker::new(2, ms(50)).with_window(window));
            call(&backend, outcomes);
            assert_eq!(circuit(&backend).await, expected, "{outcomes:?} in {window}");
        }
    });
}

#[test]
fn an_open_circuit_refuses_those_who_wait_and_those_who_come() {
    run(async |system| {
        let backend = Serializer::bare("backend", CircuitBreaker::new(1, ms(50)).with_limit(2));
        let [failing, _slow] = [(); 2].map(|()| backend.try_pass(()).unwrap());
        let mut waiters = [(); 3].map(|()| waiting(backend.pass(())));
        end(failing, Failed);
        for waiter in &mut waiters {
            assert_eq!(woken(waiter).unwrap_err().retry_after(), Some(ms(50)));
        }
        system.sleep(ms(20)).await;
        let refusal = backend.pass(()).await.unwrap_err();
        assert_eq!(refusal.cause(), &Cause::Refused("the circuit is open"));
        assert_eq!(refusal.retry_after(), Some(ms(30)));
    });
}

#[test]
fn one_trial_decides_and_an_earlier_request_does_not() {
    run(async |system| {
        for (outcome, expected) in
            [(Succeeded, Circuit::Closed), (Failed, Circuit::Open), (Abandoned, Circuit::HalfOpen)]
        {
            let backend = Serializer::bare("backend", CircuitBreaker::new(1, ms(50)).with_limit(2));
            let straggler = backend.try_pass(()).unwrap();
            call(&backend, &[Failed]);
            system.sleep(ms(50)).await;
            let trial = backend.try_pass(()).unwrap();
            assert_eq!(backend.try_pass(()).unwrap_err().retry_after(), Some(ms(50)));
            end(straggler, Succeeded);
            assert_eq!(circuit(&backend).await, Circuit::HalfOpen);
            assert!(backend.try_pass(()).is_err());
            end(trial, outcome);
            assert_eq!(circuit(&backend).await, expected);
            assert_eq!(backend.try_pass(()).is_err(), outcome == Failed);
        }
    });
}

#[test]
fn a_trial_that_hangs_is_given_up_on_and_a_slow_request_is_a_failure() {
    run(async |system| {
        let backend = Serializer::bare("backend", CircuitBreaker::new(1, ms(50)).with_slow(ms(10)));
        let slow = backend.try_pass(()).unwrap();
        system.sleep(ms(11)).await;
        end(slow, Abandoned);
        assert_eq!(circuit(&backend).await, Circuit::Open);

        system.sleep(ms(50)).await;
        let hanging = backend.try_pass(()).unwrap();
        system.sleep(ms(50)).await;
        call(&backend, &[Succeeded]);
        end(hanging, Failed);
        assert_eq!(circuit(&backend).await, Circuit::Closed);
    });
}

#[test]
fn a_key_that_comes_back_when_it_is_told_to_is_admitted_and_no_sooner() {
    run(async |system| {
        let keys = Serializer::bare("keys", KeyedRateLimit::new(10, ms(100)).with_burst(4));
        let ask = |key, cost| keys.try_pass(Tenant::new(key).cost(cost)).map(drop);
        ask("busy", 4).unwrap();
        let delay = ask("busy", 3).unwrap_err().retry_after().unwrap();
        assert_eq!(delay, ms(30));
        ask("other", 4).unwrap();
        system.sleep(delay - ms(1)).await;
        assert_eq!(ask("busy", 3).unwrap_err().retry_after(), Some(ms(1)));
        system.sleep(ms(1)).await;
        ask("busy", 3).unwrap();
        assert_eq!(ask("new", 5).unwrap_err().retry_after(), None);
    });
}

#[test]
fn quiet_keys_are_forgotten_beside_one_that_is_always_busy() {
    run(async |system| {
        let keys = Serializer::bare("keys", KeyedRateLimit::new(10, ms(100)).with_max_keys(1_000));
        let ask = |key: u32, cost| keys.try_pass(Tenant::new(key).cost(cost)).map(drop);
        ask(0, 10).unwrap();
        (1..1_000).for_each(|key| ask(key, 1).unwrap());
        assert_eq!(complaint(ask(1_000, 1)), "keys: refused: too many keys are in use");

        system.sleep(ms(10)).await;
        for _ in 0..5 {
            system.sleep(ms(1)).await;
            assert!(ask(0, 10).is_err());
        }
        assert_eq!(keys.adjust(|policy| policy.keys()).await.unwrap(), 1);
        ask(1_000, 1).unwrap();
    });
}

#[test]
fn bad_settings_are_named() {
    let texts = [
        CircuitBreaker::try_new(0, ms(1)).unwrap_err(),
        CircuitBreaker::try_new(1, Duration::ZERO).unwrap_err(),
        KeyedRateLimit::<u8>::try_new(0, ms(1)).unwrap_err(),
    ];
    for (text, cause) in texts.iter().zip(["0 failures", "a pause", "0 tokens"]) {
        assert!(text.to_string().contains(cause), "{text}");
    }
}
