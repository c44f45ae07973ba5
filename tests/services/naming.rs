//! The registry.

use frontdesk::NameError;
use frontdesk::testkit::run;

use crate::support::puppet::Act;
use crate::support::subject::{Cmd, Journal};

#[test]
fn a_name_gives_a_typed_address_and_says_what_is_wrong_otherwise() {
    run(async |test| {
        let journal = Journal::default();
        let [first, second] = ["a", "b"].map(|name| test.spawn(name, journal.subject(name)));
        test.register("desk", &first).unwrap();
        test.register("desk", &first).unwrap();
        assert_eq!(test.register("desk", &second), Err(NameError::Taken("desk".into())));

        let (id, end) = (first.id(), first.stopped());
        drop(first);
        test.idle().await;
        let found = test.lookup::<Cmd>("desk").unwrap();
        assert_eq!((found.id(), found.ask(Cmd::Count).await.unwrap()), (id, 1));
        assert_eq!(
            test.lookup::<Cmd>("x\n").unwrap_err().to_string(),
            r#"no actor is registered as "x\n""#
        );
        let mismatch = test.lookup::<Act>("desk").unwrap_err().to_string();
        assert!(
            mismatch.contains("subject::Cmd, not for") && mismatch.ends_with("Act"),
            "{mismatch}"
        );

        drop(found);
        assert!(test.unregister("desk") && !test.unregister("desk"));
        end.await;
    });
}

#[test]
fn a_name_lasts_through_restarts_and_is_free_once_its_actor_has_stopped() {
    run(async |test| {
        let (tree, journal) = (test.supervisor("tree").spawn(), Journal::default());
        let [old, new] = ["old", "new"].map(|name| tree.child(name).spawn(journal.factory(name)));
        test.register("desk", &old).unwrap();
        test.register("moved", &old).unwrap();
        old.ask(Cmd::Fail).await.unwrap();
        assert_eq!(test.lookup::<Cmd>("desk").unwrap().ask(Cmd::Count).await.unwrap(), 1);

        test.unregister("moved");
        test.register("moved", &new).unwrap();
        old.stop();
        assert_eq!(test.lookup::<Cmd>("moved").unwrap().id(), new.id());
        test.register("desk", &old).unwrap();
        assert!(matches!(test.lookup::<Cmd>("desk"), Err(NameError::Unknown(_))));
    });
}
