//! All that is known of one row, as lines that are safe for a terminal.

use frontdesk_trace::plumbing::console::{Actor, Channel, Keys, Row, Serializer, Visitor, Wait};

use crate::console::rows::{WaitKind, age, places, rate, safe, share, wait_age, without_folders};

/// A title, and the lines under it.
pub(super) type Details = (String, Vec<String>);

pub(super) fn of_wait(kind: WaitKind, wait: &Wait) -> Details {
    let note = match kind {
        WaitKind::Deadlock => Some("Nothing can end any wait of this cycle."),
        WaitKind::Cycle => Some("The cycle may yet be broken, as by a timeout."),
        WaitKind::Long => None,
    };
    let lines = [safe(&wait.text)].into_iter().chain(note.map(String::from));
    (format!("{}, for {}", kind.word(), wait_age(wait)), lines.collect())
}

/// Each of its lists has at most `listed` lines.
pub(super) fn of_row(row: &Row, listed: usize) -> Details {
    let (title, lines) = match row {
        Row::Actor(it) => (format!("actor {}", it.name), actor(it, listed)),
        Row::Serializer(it) => (format!("serializer {}", it.name), serializer(it, listed)),
        Row::Channel(it) => (format!("channel {}", it.name), channel(it, listed)),
    };
    (safe(&title), lines.iter().map(|line| safe(line)).collect())
}

/// The first of `count` things.
fn list(lines: impl Iterator<Item = String>, count: usize, listed: usize) -> Vec<String> {
    let mut lines: Vec<_> = lines.take(listed).collect();
    let more = count.saturating_sub(lines.len());
    if let Some(last) = lines.last_mut().filter(|_| more > 0) {
        *last += &format!(" (and {more} more)");
    }
    lines
}

fn actor(actor: &Actor, listed: usize) -> Vec<String> {
    let Actor { id, phase, queued, stashed, senders_waiting, restarts, .. } = actor;
    let capacity = actor.capacity.map_or("no limit".into(), |capacity| capacity.to_string());
    let mut lines = vec![
        format!(
            "{phase}; {} messages a second; {} busy; restarts {restarts}; id {id}",
            rate(actor.rate),
            share(actor.busy)
        ),
        format!(
            "queued {queued} of {capacity}; stashed {stashed}; senders waiting for room {senders_waiting}"
        ),
    ];
    lines.extend(actor.keys.as_ref().map(|Keys { live, waiting, activations, crashes }| {
        format!(
            "keys live {live}; waiting to start {waiting}; started {activations}; crashed {crashes}"
        )
    }));
    lines.extend(actor.in_hand.as_ref().map(|it| {
        let whose = it.actor.as_ref().map(|name| format!(" at {name}")).unwrap_or_default();
        let others =
            (actor.overlapping > 1).then(|| format!(", the oldest of {}", actor.overlapping));
        format!(
            "in hand{whose} for {}: {}{}",
            age(it.age_ms),
            it.message_type,
            others.unwrap_or_default()
        )
    }));
    lines.extend(list(
        actor.awaits.iter().map(|it| format!("awaits {it}")),
        actor.awaits.len(),
        listed,
    ));
    lines
}

fn serializer(serializer: &Serializer, listed: usize) -> Vec<String> {
    let request = |Visitor { op, label, who, location, .. }: &Visitor| {
        let who = who.as_deref().map(without_folders);
        let parts = [("", label), ("at ", location), ("by ", &who)];
        let parts =
            parts.into_iter().filter_map(|(word, text)| Some(format!(" {word}{}", text.as_ref()?)));
        op.clone() + &parts.collect::<String>()
    };
    let inside = serializer.inside.iter().map(|it| format!("crowd {}: {}", it.place, request(it)));
    let waiters = serializer
        .waiters
        .iter()
        .map(|it| format!("queue {}, for {}: {}", it.place, age(it.age_ms), request(it)));
    let inside = list(inside, serializer.members() as usize, listed);
    [vec![places(serializer)], inside, list(waiters, serializer.waiting() as usize, listed)]
        .concat()
}

fn channel(channel: &Channel, listed: usize) -> Vec<String> {
    let side = |titles: &[String], count, verb| {
        list(titles.iter().map(|it| format!("{it} waits to {verb}")), count, listed)
    };
    let first = format!("{} messages a second; id {}", rate(channel.rate), channel.id);
    let senders = side(&channel.senders, channel.senders_waiting, "send");
    [vec![first], senders, side(&channel.receivers, channel.receivers_waiting, "receive")].concat()
}
