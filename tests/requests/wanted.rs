//! A handler finds out that its caller has gone, by whatever way the request came.

use std::pin::pin;
use std::task::Poll;

use frontdesk::policies::Exclusion;
use frontdesk::{Address, Complaint, Continuation, Pool, encase};

use crate::office::{Office, Work, journal_of, ms, work};
use crate::support::puppet::{Act, puppet};
use crate::support::{by_hand, capture, idle, waiting, woken};

/// A caller asks `front` for a long piece of work, and gives up after 10 ms.
fn give_up(front: impl Fn(&Office) -> Address<Work>) -> String {
    journal_of(async |office| {
        let front = front(office);
        let _ = front.ask(work("a", 500)).timeout(ms(10)).await.unwrap_err();
        office.until(600).await;
    })
}

const HEARD: &str = "0 clerk begins a, 10 clerk drops a: cancelled";

#[test]
fn a_handler_of_either_kind_hears_of_it() {
    assert_eq!(give_up(|office| office.solo("clerk")), HEARD);
    assert_eq!(give_up(|office| office.team("clerk", None)), HEARD);
}

#[test]
fn it_follows_encasings_and_pools() {
    let nested = |inner| (0..3).fold(inner, |inner, _| encase("desk", Exclusion::new(), inner));
    assert_eq!(give_up(|office| nested(office.solo("clerk"))), HEARD);
    assert_eq!(give_up(|office| nested(office.team("clerk", None))), HEARD);
    assert_eq!(give_up(|it| it.system.spawn("pool", Pool::new([nested(it.solo("clerk"))]))), HEARD);
}

#[test]
fn it_follows_forwarding_map_and_the_stash() {
    let heard = give_up(|office| {
        let (clerk, mut is_new) = (office.solo("clerk"), true);
        office.desk("front", move |work, caller, cx| {
            if std::mem::take(&mut is_new) {
                cx.stash(work, caller).unwrap();
                return cx.unstash();
            }
            clerk.try_send(work, caller.map(|done| done)).unwrap();
        })
    });
    assert_eq!(heard, HEARD);
}

fn forking(office: &Office, second: Work) -> Address<Work> {
    let clerks = [office.solo("one"), office.solo("two")];
    office.desk("front", move |first, caller, _| {
        let branches = caller.map(|mut all: Vec<_>| all.remove(0)).fork(2);
        for ((clerk, work), branch) in clerks.iter().zip([first, second]).zip(branches) {
            clerk.try_send(work, branch).unwrap();
        }
    })
}

#[test]
fn it_reaches_each_branch_of_a_fork() {
    let heard = give_up(|office| forking(office, work("b", 500)));
    assert!(
        heard.contains("10 one drops a: cancelled") && heard.contains("10 two drops b: cancelled")
    );
}

#[test]
fn a_branch_that_complains_ends_the_others() {
    let journal = journal_of(async |it| it.ask(0, &forking(it, work("poison", 0)), work("a", 500)));
    assert!(journal.contains("0 one drops a: cancelled"), "{journal}");
    assert!(journal.contains("0 a panicked"), "{journal}");
}

#[test]
fn what_a_handler_has_asked_for_leaves_the_next_queue() {
    let journal = journal_of(async |office| {
        let back = encase("back desk", Exclusion::new(), office.team("back", None));
        office.ask(0, &back, work("long", 100));
        let front = office.team("front", Some(back));
        let _ = front.ask(work("a", 1)).timeout(ms(10)).await.unwrap_err();
    });
    assert!(journal.ends_with("10 front drops a: cancelled, 100 long ok"), "{journal}");
}

#[test]
fn a_tell_is_wanted_and_so_is_the_message_after_one_that_was_not() {
    let journal = journal_of(async |office| {
        let clerk = encase("desk", Exclusion::new(), office.solo("clerk"));
        let _ = clerk.ask(work("a", 500)).timeout(ms(10)).await.unwrap_err();
        clerk.tell(work("told", 20)).await.unwrap();
        office.ask(11, &clerk, work("b", 5));
    });
    assert_eq!(journal, format!("{HEARD}, 10 clerk begins told, 30 clerk begins b, 35 b ok"));
}

#[test]
fn a_request_that_is_not_wanted_stays_in_its_crowd_until_it_has_finished() {
    let journal = journal_of(async |office| {
        let clerk = encase("desk", Exclusion::new(), office.team("clerk", None));
        let _ = clerk.ask(work("a", 50).heedless()).timeout(ms(10)).await.unwrap_err();
        office.ask(11, &clerk, work("b", 5));
    });
    assert_eq!(journal, "0 clerk begins a, 50 clerk begins b, 55 b ok");
}

#[tokio::test(start_paused = true)]
async fn a_continuation_that_is_kept_wakes_all_who_wait_on_it() {
    let (actor, (keep, kept)) = (puppet(), std::sync::mpsc::channel());
    let ask = waiting(actor.ask(Act::new(async move |caller| keep.send(caller).unwrap())));
    idle().await;
    let caller: Continuation<u32> = kept.try_recv().unwrap();
    let mut watchers = [(); 2].map(|()| waiting(caller.unwanted()));
    assert!(caller.is_wanted());

    drop(ask);
    watchers.iter_mut().for_each(woken);
    assert!(!caller.is_wanted());
    let late = pin!(caller.while_wanted(async { unreachable!("it was begun for nobody") }));
    assert!(matches!(by_hand(late).poll(), Poll::Ready(Err::<(), Complaint>(_))));
}

#[test]
fn a_continuation_of_ones_own_is_wanted() {
    let (own, _outcome) = capture::<u32>();
    assert!(own.is_wanted());
    drop(waiting(own.unwanted()));
}

#[tokio::test(start_paused = true)]
async fn a_long_chain_needs_no_stack() {
    let (actor, (keep, kept)) = (puppet(), std::sync::mpsc::channel());
    let ask = waiting(actor.ask(Act::new(async move |caller| keep.send(caller).unwrap())));
    idle().await;
    let longer = |caller: Continuation<u32>, _| {
        caller.map(|mut one: Vec<u32>| one.remove(0)).fork(1).remove(0)
    };
    let caller = (0..50_000).fold(kept.try_recv().unwrap(), longer);
    assert!(caller.is_wanted());
    drop(ask);
    assert!(!caller.is_wanted());
}
