//! Kinds of mailbox, stashing, and an actor's mail to itself.

use frontdesk::policies::Exclusion;
use frontdesk::testkit::run;
use frontdesk::{Cause, encase, join, join_all};

use crate::support::complaint;
use crate::support::puppet::{Act, Puppet, Troupe};
use crate::support::subject::{Cmd, Journal, note, queue, with};

#[test]
fn an_unbounded_mailbox_never_refuses() {
    run(async |test| {
        let actor = test.actor("a").unbounded().spawn(Journal::default().subject("a"));
        queue(&actor, (0..20_000).map(|_| Cmd::Count));
        assert_eq!(test.snapshot().actors[0].capacity, None);
        assert_eq!(actor.ask(Cmd::Count).await.unwrap(), 20_001);
    });
}

#[test]
fn a_prioritized_mailbox_serves_the_lowest_number_first_and_equals_in_order() {
    run(async |test| {
        let journal = Journal::default();
        let ranked = [("c1", 5), ("a1", -1), ("c2", 5), ("b", 0), ("a2", -1), ("c3", 5)];
        let prioritized = test.actor("a").prioritized().capacity(6).spawn(journal.subject("a"));
        let plain = test.spawn("b", journal.subject("b"));
        test.idle().await;
        for (actor, order) in
            [(&prioritized, "a1, a2, b, c1, c2, c3"), (&plain, "c1, a1, c2, b, a2, c3")]
        {
            journal.take();
            queue(actor, ranked.map(|(text, priority)| Cmd::Ranked(text, priority)));
            assert_eq!(actor.try_tell(Cmd::Count).is_err(), actor.name() == "a");
            test.idle().await;
            assert_eq!(journal.take(), order);
        }
    });
}

#[test]
fn unstashed_requests_go_first_in_their_order_and_are_answered() {
    run(async |test| {
        let journal = Journal::default();
        let actor = test.spawn("a", journal.subject("a"));
        let unstash = with(|cx| cx.unstash());
        let cmds = [Cmd::Later("1"), Cmd::Later("2"), note("between"), unstash, note("after")];
        let replies = join_all(cmds.map(|cmd| actor.ask(cmd))).await;
        assert!(replies.into_iter().map(Result::unwrap).eq([5, 6, 3, 4, 7]));
        assert_eq!(journal.take(), "+a, between, 1, 2, after");
    });
}

#[test]
fn a_stash_is_as_large_as_the_mailbox_leaves_that_free_and_complains_at_the_end() {
    run(async |test| {
        let actor = test.actor("a").capacity(2).spawn(Journal::default().subject("a"));
        let stashed = join_all([actor.ask(Cmd::Later("1")), actor.ask(Cmd::Later("2"))]);
        let rest = async {
            assert_eq!(complaint(actor.ask(Cmd::Later("3")).await), "a: the mailbox is full");
            assert_eq!(test.snapshot().actors[0].stashed, 2);
            actor.ask(Cmd::Finish).await.unwrap();
        };
        let (stashed, ()) = join(stashed, rest).await;
        assert!(stashed.into_iter().map(complaint).eq(["a: the actor has stopped"; 2]));
    });
}

#[test]
fn a_stashed_request_stays_in_its_crowd() {
    run(async |test| {
        let journal = Journal::default();
        let actor = test.spawn("a", journal.subject("a"));
        queue(&encase("desk", Exclusion::limit(1), actor.clone()), [Cmd::Later("1"), note(2)]);
        test.idle().await;
        queue(&actor, [note("unstash"), with(|cx| cx.unstash())]);
        test.idle().await;
        assert_eq!(journal.take(), "+a, unstash, 1, 2");
    });
}

#[test]
fn an_actor_that_asks_itself_gets_an_error_even_through_a_serializer() {
    run(async |test| {
        let actor = test.spawn("a", Journal::default().subject("a"));
        for own in [actor.clone(), encase("desk", Exclusion::limit(1), actor.clone())] {
            let outcome = actor.ask(Cmd::Ask(own, Box::new(Cmd::Count))).await;
            assert_eq!(complaint(outcome), "a: deadlock: the actor asked itself");
        }
        assert_eq!(actor.ask(Cmd::Count).await.unwrap(), 3);
    });
}

#[test]
fn a_shared_handler_or_a_piped_future_may_ask_its_own_actor() {
    run(async |test| {
        let troupe = test.spawn_concurrent("troupe", Troupe);
        let own = troupe.clone();
        let act = Act::new(async move |caller| caller.finish(own.ask(Act::reply(3)).await));
        assert_eq!(troupe.ask(act).await.unwrap(), 3);

        let journal = Journal::default();
        let actor = test.spawn("a", journal.subject("a"));
        let pipe = with(|cx| {
            let own = cx.address();
            cx.pipe(async move { note(own.ask(Cmd::Count).await.unwrap()) });
        });
        queue(&actor, [pipe]);
        test.idle().await;
        assert_eq!(journal.take(), "+a, 2");
    });
}

#[test]
fn an_actor_does_not_wait_for_room_in_its_own_mailbox() {
    run(async |test| {
        let actor = test.actor("a").capacity(1).spawn(Puppet);
        let own = actor.clone();
        let flood = Act::new(async move |caller| {
            for _ in 0..3 {
                own.tell(Act::reply(0)).await.unwrap();
            }
            assert!(matches!(own.try_tell(Act::reply(0)).unwrap_err().cause(), Cause::Full));
            caller.resume(3);
        });
        assert_eq!(actor.ask(flood).await.unwrap(), 3);
        assert_eq!(actor.ask(Act::reply(4)).await.unwrap(), 4);
    });
}

#[test]
fn an_actor_that_keeps_itself_busy_lets_others_run() {
    fn again(left: u32) -> Cmd {
        with(move |cx| match left {
            0 => panic!("it never yielded"),
            _ => cx.address().try_tell(again(left - 1)).unwrap_or(()),
        })
    }
    run(async |test| {
        let actor = test.spawn("a", Journal::default().subject("a"));
        actor.ask(again(10_000)).await.unwrap();
        actor.stop();
    });
}
