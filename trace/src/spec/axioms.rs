//! What holds in every run: section V of Atkinson and Hewitt, and one end for each request.
//!
//! A log does not say what a guarantee was, so it cannot show that one was true (V.3.a), or that a
//! waiter whose guarantee was true went before a newcomer (V.3.c).

use std::collections::BTreeSet;

use hashbrown::HashMap;

use super::rendezvous;
use super::verdict::{Inquiry, Who};
use crate::Discipline;
use crate::log::order::causes_first;
use crate::log::request::is_gain;
use crate::log::store::Ix;
use crate::log::symbols::Sym;
use crate::log::typed::{Fields, Visit};
use crate::log::{EventKind as Is, Request};

pub(super) fn check(inquiry: &mut Inquiry<'_>) {
    let log = inquiry.log;
    if log.has_no_events() {
        return inquiry.doubt("the log has no events");
    }
    for desk in inquiry.desks() {
        possession(inquiry, desk);
        queue_order(inquiry, desk);
    }
    for request in log.requests() {
        if inquiry.covers_request(request) {
            progress(inquiry, request);
            delivery(inquiry, request);
            ending(inquiry, request);
        }
    }
    arrival_order(inquiry);
    if inquiry.covers(None) {
        rendezvous::check(inquiry);
    }
}

pub(super) fn answered(inquiry: &mut Inquiry<'_>) {
    if inquiry.log.requests().len() == 0 {
        inquiry.doubt("the log has no requests");
    }
    for request in inquiry.log.requests() {
        if inquiry.covers_request(request) {
            ending(inquiry, request);
        }
    }
}

/// V.1: each gain of possession is released by the next event.
fn possession(inquiry: &mut Inquiry<'_>, desk: &[Ix]) {
    const RULE: &str = "possession";
    let (log, mut holder) = (inquiry.log, None::<Ix>);
    for &ix in desk {
        let (record, who) = (&log.store[ix], Who(log, ix));
        match (is_gain(record.kind), holder.take()) {
            (is_gain, _) if record.marks.is_restated => holder = is_gain.then_some(ix),
            (true, None) => holder = Some(ix),
            (false, Some(gain)) if log.store[gain].req == record.req => {}
            (true, Some(gain)) => {
                let summary =
                    format_args!("{who} gains possession while {} has it", Who(log, gain));
                return inquiry.report(RULE, summary, [gain, ix]);
            }
            (false, gain) => {
                let summary = format_args!("{who} releases a possession that it does not have");
                return inquiry.report(RULE, summary, gain.into_iter().chain([ix]));
            }
        }
    }
    if let Some(gain) = holder.filter(|_| inquiry.is_whole()) {
        inquiry.report(RULE, format_args!("{} never releases possession", Who(log, gain)), [gain]);
    }
}

/// V.3.b: only the head of a queue is established.
fn queue_order(inquiry: &mut Inquiry<'_>, desk: &[Ix]) {
    let (log, store) = (inquiry.log, &inquiry.log.store);
    let mut queues = HashMap::<_, BTreeSet<(i64, Ix)>>::new();
    let mut places = HashMap::new();
    for &ix in desk {
        let (kind, req) = (store[ix].kind, store[ix].req);
        if kind == Is::Guarantee {
            let event = log.at(ix);
            let priority = match event.discipline() {
                Some(Discipline::Fifo | Discipline::PerKey) => 0,
                Some(Discipline::NewestFirst) => -i64::from(ix),
                Some(Discipline::FirstReady) => continue,
                Some(Discipline::Priority) => event.priority().unwrap_or(0),
                None => {
                    inquiry.doubt("a queue has a discipline that this version cannot check");
                    continue;
                }
            };
            let queue = (event.queue(), event.key());
            let place = (priority, ix);
            queues.entry(queue).or_default().insert(place);
            places.insert(req, (queue, place));
        } else if let Is::Established | Is::Cancel = kind
            && let Some((queue, place)) = places.remove(&req)
        {
            let queue = queues.entry(queue).or_default();
            queue.remove(&place);
            if let Some(&(_, head)) = queue.first().filter(|&&head| head < place)
                && kind == Is::Established
                && !store[ix].marks.is_restated
            {
                let summary = format_args!(
                    "{} is served before {}, the head of its queue",
                    Who(log, ix),
                    Who(log, head)
                );
                inquiry.report("queue-order", summary, [head, place.1, ix]);
            }
        }
    }
}

/// V.2 and V.3.a: at its serializer, each event of a request is one that can follow the last.
fn progress(inquiry: &mut Inquiry<'_>, request: Request<'_>) {
    const RULE: &str = "progress";
    let (log, store) = (inquiry.log, &inquiry.log.store);
    // Its last gain or release, and an event beside them that is waiting for the next.
    let (mut last, mut beside) = (None::<Ix>, None::<Ix>);
    let events = request.ixs();
    // Of one that entered before a window, the first time at the resource may have begun before that too.
    let is_older = store[events[0]].marks.has_open_start && request.first_ix(Is::Request).is_none();
    let joins: Vec<_> = store.first_joins(events).take(if is_older { 2 } else { 0 }).collect();
    let (is_paired, may_have_begun) = match joins[..] {
        [only] => (true, store[only].marks.is_restated),
        _ => (!is_older, false),
    };
    for (place, &ix) in events.iter().enumerate() {
        let kind = store[ix].kind;
        let [previous, aside] = [last, beside].map(|ix| ix.map(|ix| store[ix].kind));
        let same = |key| last.is_some_and(|last| store.get(last, key) == store.get(ix, key));
        let is_free = matches!(previous, Some(Is::Entry | Is::Established | Is::LeaveCrowd));
        let is_inside = previous == Some(Is::JoinCrowd);
        let fits = match kind {
            Is::ResourceRequest | Is::ResourceReply if !is_paired => continue,
            Is::ResourceReply if may_have_begun && aside.is_none() => is_inside,
            Is::Request => previous.is_none() && aside.is_none(),
            Is::Entry => {
                previous.is_none() && beside.is_none_or(|other| store[other].at == store[ix].at)
            }
            Is::Guarantee => is_free,
            Is::JoinCrowd => {
                is_free && (previous == Some(Is::LeaveCrowd) || !log.at(ix).is_downgrade())
            }
            Is::Exit => is_free || previous == Some(Is::Cancel),
            Is::Established | Is::Cancel => previous == Some(Is::Guarantee) && same(Sym::QUEUE),
            Is::ResourceRequest => is_inside && aside.is_none(),
            Is::ResourceReply => aside == Some(Is::ResourceRequest),
            Is::LeaveCrowd => is_inside && same(Sym::CROWD),
            _ => continue,
        };
        if (!fits || last.is_some() && !same(Sym::AT)) && !store[ix].marks.is_restated {
            let name = log.at(ix).name();
            return match last.max(beside) {
                Some(other) => {
                    let summary = format_args!(
                        "this {name} of {request} cannot follow its {}",
                        log.at(other).name()
                    );
                    inquiry.report(RULE, summary, [other, ix].into_iter().chain(last))
                }
                None => inquiry.report(
                    RULE,
                    format_args!("{request} has a {name} before any entry"),
                    [ix],
                ),
            };
        }
        match kind {
            Is::Request | Is::ResourceRequest | Is::ResourceReply => beside = Some(ix),
            _ => last = Some(ix),
        }
        if (kind == Is::Entry
            || kind == Is::LeaveCrowd && !store.downgrades_next(&events[place + 1..]))
            && let Some(user) = beside.take()
            && store[user].kind == Is::ResourceRequest
        {
            let summary = format_args!("{request} leaves its crowd while it has the resource");
            return inquiry.report(RULE, summary, [user, ix]);
        }
    }
    let stuck = beside.filter(|&ix| store[ix].kind != Is::ResourceRequest && inquiry.is_whole());
    if let Some(ix) = stuck {
        let summary =
            format_args!("{request} never gains possession after its {}", log.at(ix).name());
        inquiry.report(RULE, summary, [ix]);
    }
}

/// V.2.a and V.2.b: requests enter, and replies leave their crowds, in the order of their arrival.
///
/// That is so if each arrival can be put after the entry or departure before its own.
fn arrival_order(inquiry: &mut Inquiry<'_>) {
    let (log, store) = (inquiry.log, &inquiry.log.store);
    let mut turns: Vec<Option<Ix>> = vec![None; log.len()];
    for desk in inquiry.desks() {
        for (gain, arrival) in [(Is::Entry, Is::Request), (Is::LeaveCrowd, Is::ResourceReply)] {
            let mut previous = None;
            for &ix in desk.iter().filter(|&&ix| store[ix].kind == gain) {
                let causes = log.causes.get(ix as usize);
                if let Some(&cause) = causes.iter().find(|&&cause| store[cause].kind == arrival) {
                    turns[cause as usize] = previous.replace(ix);
                }
            }
        }
    }
    let cause =
        |ix: Ix, k| log.causes.get(ix as usize).iter().chain(&turns[ix as usize]).nth(k).copied();
    let Err(cycle) = causes_first(log.len(), cause) else { return };
    let steps = cycle.iter().zip(cycle.iter().cycle().skip(1));
    let turns = steps.filter(|&(&gain, &arrival)| turns[arrival as usize] == Some(gain));
    let turns: Vec<_> = turns.take(3).map(|(&gain, &arrival)| (gain, arrival)).collect();
    let Some(&(gain, arrival)) = turns.first() else { return };
    let summary = format_args!(
        "{} gains possession before {}, which arrived first",
        Who(log, gain),
        Who(log, arrival)
    );
    let evidence = turns.iter().flat_map(|&(gain, arrival)| {
        let arrivals = log.causes.get(gain as usize).iter().copied();
        let later = log.request_of(arrival).map_or(&[][..], Request::ixs).iter().copied();
        let late_gain =
            later.filter(|&ix| ix > arrival && store[ix].kind == store[gain].kind).min();
        arrivals
            .filter(move |&cause| store[cause].kind == store[arrival].kind)
            .chain([gain, arrival])
            .chain(late_gain)
    });
    inquiry.report("arrival-order", summary, evidence);
}

/// A message arrives at most once, and where it was sent: for a family, at one of its actors.
fn delivery(inquiry: &mut Inquiry<'_>, request: Request<'_>) {
    const RULE: &str = "delivery";
    let (log, store) = (inquiry.log, &inquiry.log.store);
    let mut mail: Vec<Ix> = request.ixs().to_vec();
    mail.retain(|&ix| {
        matches!(store[ix].kind, Is::Send | Is::Receive | Is::Request) && store[ix].msg.is_some()
    });
    mail.sort_by_key(|&ix| store[ix].msg);
    let is_astray = |send: Ix, receipt: Ix| {
        let (to, at) = (store.sym(send, Sym::TO), store[receipt].at);
        to != at && !at.zip(to).is_some_and(|(at, to)| log.is_in_family(at, to))
    };
    for message in mail.chunk_by(|&one, &other| store[one].msg == store[other].msg) {
        match *message {
            [send, receipt] if is_astray(send, receipt) => {
                let summary = format_args!("{} arrives where it was not sent", Who(log, send));
                inquiry.report(RULE, summary, [send, receipt]);
            }
            [send, first, second, ..] => {
                let summary = format_args!("a message of {} arrives twice", Who(log, send));
                inquiry.report(RULE, summary, [send, first, second]);
            }
            _ => {}
        }
    }
}

/// A request has exactly one reply or complaint, and has left its serializer by then.
fn ending(inquiry: &mut Inquiry<'_>, request: Request<'_>) {
    const RULE: &str = "answered";
    let (store, events) = (&inquiry.log.store, request.ixs());
    let mut endings =
        events.iter().copied().filter(|&ix| matches!(store[ix].kind, Is::Reply | Is::Complaint));
    let is_due = |&ix: &Ix| match store[ix].kind {
        Is::Send => !store[ix].marks.is_restated,
        kind => matches!(kind, Is::Request | Is::Entry),
    };
    match (endings.next(), endings.next()) {
        (Some(first), Some(second)) => {
            inquiry.report(RULE, format_args!("{request} ends twice"), [first, second]);
        }
        _ if !inquiry.is_whole() => {}
        // It may have ended before the window began.
        (None, _) if request.began_earlier() && !events.iter().any(is_due) => {}
        (None, _) => {
            let summary = format_args!("{request} has had no reply or complaint when the log ends");
            inquiry.report(RULE, summary, events.first().into_iter().chain(events.last()).copied());
        }
        (Some(ending), None) => {
            if let Some(visit) = Visit::of(request).filter(|visit| visit.exit().is_none()) {
                let summary = format_args!("{request} ends, but never exits its serializer");
                inquiry.report(RULE, summary, [visit.entry.ix, ending]);
            }
        }
    }
}
