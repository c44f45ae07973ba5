//! Decides what a family's head does next. It records nothing: a replay has only the verdicts.
//!
//! Live members are listed by the stamp that they had when the head last looked. One that has been used since is listed
//! again as it comes to the front, so a use costs the list nothing. The head notes the family's clock every eighth of the
//! idle time, and those *marks* tell which stamps are old enough.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use frontdesk_trace::Id;
use tokio::time::Instant;

use super::{Key, Member, Notice, Shared, Verdict};
use crate::life::{Life, Lifecycle, POLL_INTERVAL};
use crate::message::Protocol;
use crate::util::Trim;

/// An actor that has refused is left alone for its idle time, but for no longer than this.
const RESPITE: Duration = Duration::from_secs(1);
/// A drain frees places without being asked, so it refuses a key only when none has come free for this long.
const STANDSTILL: Duration = Duration::from_secs(1);
/// Timers are no finer.
const MILLISECOND: Nanos = 1_000_000;

/// A duration, or a time since the plan began. A member has three, and an `Instant` would take twice the room.
type Nanos = u64;
const NEVER: Nanos = Nanos::MAX;

fn nanos(duration: Duration) -> Nanos {
    duration.as_nanos().try_into().unwrap_or(NEVER)
}

/// What the life of the head calls for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Mode {
    Serving,
    Draining,
    /// The head's run is to end. Live members get this verdict, and if it `is_closed` all end for good.
    Ending {
        verdict: Verdict,
        is_closed: bool,
    },
}

impl Mode {
    pub(super) fn of(life: &Lifecycle, may_end: bool) -> Mode {
        let verdict = match life.exit() {
            None => return if may_end { Mode::Draining } else { Mode::Serving },
            Some(_) if life.is_killed() => Verdict::Kill,
            Some(exit) if life.is_interrupted() && exit.is_normal() => Verdict::Unblock,
            Some(_) if life.is_interrupted() => Verdict::Interrupt,
            Some(_) => Verdict::Halt,
        };
        Mode::Ending { verdict, is_closed: life.is_closed() }
    }

    fn is_closed(self) -> bool {
        matches!(self, Mode::Ending { is_closed: true, .. })
    }
}

pub(super) enum Next<K, P: Protocol> {
    /// About a member, or else the head itself.
    Verdict(Verdict, Option<Arc<Member<K, P>>>),
    /// It has done a little, and is to be asked again.
    Again,
    /// Nothing is to be done until a notice, a signal or this time.
    Wait(Option<Instant>),
}

/// What the plan knows of a member.
#[derive(Default)]
pub(super) struct Standing {
    stage: Stage,
    /// When its last run began.
    since: Nanos,
    /// The backoff before that.
    wait: Nanos,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Stage {
    /// Its notice is still to come.
    #[default]
    New,
    Waiting,
    /// In `later`, for this time.
    BackingOff(Nanos),
    /// In `by_use`, with this stamp. This and the next three are live.
    Listed(u64),
    Watched,
    /// It has been asked to be passivated.
    Leaving,
    /// It has refused, and is in `later` for this time.
    Excused(Nanos),
    Closed,
}

impl Stage {
    fn is_live(self) -> bool {
        matches!(self, Stage::Listed(_) | Stage::Watched | Stage::Leaving | Stage::Excused(_))
    }
}

type Ranked<K, P> = BTreeMap<(u64, Id), Arc<Member<K, P>>>;

pub(super) struct Plan<K, P: Protocol> {
    mode: Mode,
    epoch: Instant,
    now: Nanos,
    /// Verdicts that have been reached already.
    due: VecDeque<(Verdict, Arc<Member<K, P>>)>,
    /// Those that have mail and no run, each with the time at which it is refused.
    waiting: VecDeque<(Nanos, Arc<Member<K, P>>)>,
    by_use: Ranked<K, P>,
    later: Ranked<K, P>,
    /// A time, and the last stamp from before it.
    marks: VecDeque<(Nanos, u64)>,
    next_mark: Nanos,
    /// The last stamp that is as old as the idle time.
    expired: u64,
    /// In a drain, no key is refused before this.
    standstill: Nanos,
    members: usize,
    /// Those that have yet to get a task.
    new: usize,
    live: usize,
    leaving: usize,
    /// The places in the backlog that members no longer need, and that have not been given back.
    places: usize,
}

impl<K: Key, P: Protocol> Plan<K, P> {
    pub(super) fn new() -> Self {
        Plan {
            mode: Mode::Serving,
            epoch: Instant::now(),
            now: 0,
            due: VecDeque::new(),
            waiting: VecDeque::new(),
            by_use: BTreeMap::new(),
            later: BTreeMap::new(),
            marks: VecDeque::new(),
            next_mark: 0,
            expired: 0,
            standstill: 0,
            members: 0,
            new: 0,
            live: 0,
            leaving: 0,
            places: 0,
        }
    }

    /// The one place that decides which key has an actor. What comes first here cannot go on for ever.
    pub(super) fn next(&mut self, family: &Shared<K, P>, mode: Mode) -> Next<K, P> {
        self.now = nanos(self.epoch.elapsed());
        // A family that has been deserted goes on ending, though a handler can still make an address of it.
        if mode != self.mode && (self.mode, mode) != (Mode::Draining, Mode::Serving) {
            self.enter(family, mode);
        }
        // With a limit, those that wait for another run take up the backlog too.
        let resting = family.rules.max_live.map_or(0, |_| self.members - self.new - self.live);
        while self.places > resting {
            self.places -= 1;
            family.free_place();
        }
        if let Some((verdict, member)) = self.due.pop_front() {
            self.due.trim();
            return Next::Verdict(verdict, Some(member));
        }
        if let Some(notice) = family.take_notice() {
            self.note(family, notice);
            return Next::Again;
        }
        let has_none = self.members == 0;
        let is_owed_mail = mode == Mode::Serving && family.head.refs().is_draining();
        match self.mode {
            Mode::Ending { is_closed, .. } if self.live > 0 || is_closed && !has_none => {
                Next::Wait(None)
            }
            Mode::Ending { .. } => Next::Verdict(Verdict::Finish, None),
            Mode::Draining if has_none && !is_owed_mail => match family.close_if_quiet() {
                true => Next::Verdict(Verdict::RunOut, None),
                false => Next::Again,
            },
            Mode::Draining | Mode::Serving => self.serve(family),
        }
    }

    fn serve(&mut self, family: &Shared<K, P>) -> Next<K, P> {
        let is_serving = self.mode == Mode::Serving;
        let mut deadline = self.later.first_key_value().map_or(NEVER, |(&(at, _), _)| at);
        if deadline <= self.now {
            self.later.pop_first().into_iter().for_each(|(_, member)| self.resume(member));
            return Next::Again;
        }
        if is_serving && let Some((&(oldest, _), _)) = self.by_use.first_key_value() {
            deadline = deadline.min(self.mark(family));
            if oldest <= self.expired {
                return self.passivate_oldest();
            }
        }
        if family.rules.max_live.is_none_or(|limit| self.live < limit) {
            if let Some((_, member)) = self.waiting.pop_front() {
                self.waiting.trim();
                return Next::Verdict(Verdict::Activate, Some(member));
            }
        } else if self.waiting.len() > self.leaving {
            if is_serving && !self.by_use.is_empty() {
                return self.passivate_oldest();
            }
            // The first will have the places of those that are leaving.
            let refusable = self.waiting.iter().enumerate().skip(self.leaving);
            let mut refusable = refusable.take_while(|_| family.rules.patience < Duration::MAX);
            if let Some((place, &(at, _))) = refusable.find(|(_, (at, _))| *at < NEVER) {
                let at = if is_serving { at } else { at.max(self.standstill) };
                if at <= self.now {
                    return Next::Verdict(
                        Verdict::Refuse,
                        self.waiting.remove(place).map(|it| it.1),
                    );
                }
                deadline = deadline.min(at);
            }
        }
        let deadline = Some(deadline).filter(|&at| at < NEVER).map(Duration::from_nanos);
        Next::Wait(deadline.and_then(|at| self.epoch.checked_add(at)))
    }

    /// Brings the marks up to date, and says when that is next to be done.
    fn mark(&mut self, family: &Shared<K, P>) -> Nanos {
        let (idle, now) = (nanos(family.rules.idle), self.now);
        if idle == NEVER {
            return NEVER;
        }
        if now >= self.next_mark {
            self.marks.push_back((now, family.clock.0.fetch_add(1, Relaxed)));
            self.next_mark = now.saturating_add(MILLISECOND.max(idle / 8));
        }
        while let Some((_, stamp)) = self.marks.pop_front_if(|(at, _)| now - *at >= idle) {
            self.expired = stamp;
        }
        self.marks.front().map_or(NEVER, |(at, _)| at.saturating_add(idle)).min(self.next_mark)
    }

    fn passivate_oldest(&mut self) -> Next<K, P> {
        let Some(((listed, _), member)) = self.by_use.pop_first() else { return Next::Again };
        if member.last_use() > listed {
            self.list(&member);
            return Next::Again;
        }
        Next::Verdict(Verdict::Passivate, Some(member))
    }

    /// A member has got its task.
    pub(super) fn launched(&mut self) {
        (self.new, self.places) = (self.new - 1, self.places + 1);
    }

    /// A verdict has been carried out, or could not be because the member `is_busy`.
    pub(super) fn settle(&mut self, verdict: Verdict, member: &Arc<Member<K, P>>, is_busy: bool) {
        match verdict {
            Verdict::Activate => {
                member.standing.lock().since = self.now;
                member.stamp();
                self.list(member);
            }
            Verdict::Passivate if is_busy => {
                self.set(member, Stage::Watched);
                member.watch();
            }
            Verdict::Passivate => self.set(member, Stage::Leaving),
            Verdict::Retire if is_busy => self.enqueue(member, NEVER),
            Verdict::Retire | Verdict::Refuse => self.set(member, Stage::Closed),
            _ => {}
        }
    }

    fn note(&mut self, family: &Shared<K, P>, notice: Notice<K, P>) {
        let stage = |member: &Member<K, P>| member.standing.lock().stage;
        match notice {
            Notice::New(member) => {
                (self.members, self.new) = (self.members + 1, self.new + 1);
                match self.mode {
                    mode if mode.is_closed() => {
                        return self.due.push_back((Verdict::Close, member));
                    }
                    Mode::Draining => self.due.push_back((Verdict::Drain, member.clone())),
                    _ => {}
                }
                self.enqueue(&member, self.now.saturating_add(nanos(family.rules.patience)));
            }
            Notice::Idle(member) if stage(&member) == Stage::Watched => self.list(&member),
            Notice::Stays(member) if stage(&member) == Stage::Leaving => {
                let respite = nanos(family.rules.idle.min(RESPITE)).max(MILLISECOND);
                self.set(&member, Stage::Excused(self.now + respite));
            }
            Notice::Idle(_) | Notice::Stays(_) => {}
            Notice::Down { member, was_futile } => self.down(family, member, was_futile),
            Notice::Gone => self.members -= 1,
        }
    }

    fn down(&mut self, family: &Shared<K, P>, member: Arc<Member<K, P>>, was_futile: bool) {
        self.standstill = self.now + nanos(STANDSTILL);
        let life = member.cell.state();
        let has_crashed = life.exit().is_some_and(|exit| !exit.is_normal());
        family.crashes.fetch_add(has_crashed.into(), Relaxed);
        #[cfg(feature = "metrics")]
        member.cell.site.meter.iter().filter(|_| has_crashed).for_each(|meter| meter.restarted());
        let mut standing = member.standing.lock();
        let [ran, last] = [self.now - standing.since, standing.wait].map(Duration::from_nanos);
        // A start hook that ends its run could otherwise be run without a pause.
        let backs_off = has_crashed || was_futile && standing.stage != Stage::Leaving;
        standing.wait = if backs_off { nanos(family.rules.backoff.after(ran, last)) } else { 0 };
        let longest = if self.mode == Mode::Draining { nanos(POLL_INTERVAL) } else { NEVER };
        let wait = standing.wait.min(longest);
        drop(standing);
        if life.is_closed() {
            self.set(&member, Stage::Closed);
        } else if wait > 0 {
            self.set(&member, Stage::BackingOff(self.now.saturating_add(wait)));
        } else {
            self.resume_resting(member);
        }
    }

    /// Its time in `later` is over.
    fn resume(&mut self, member: Arc<Member<K, P>>) {
        if !member.standing.lock().stage.is_live() {
            return self.resume_resting(member);
        }
        member.stamp();
        self.list(&member);
    }

    fn resume_resting(&mut self, member: Arc<Member<K, P>>) {
        self.set(&member, Stage::Waiting);
        self.due.push_back((Verdict::Retire, member));
    }

    fn enter(&mut self, family: &Shared<K, P>, mode: Mode) {
        let old = std::mem::replace(&mut self.mode, mode);
        let closes = mode.is_closed() && !old.is_closed();
        if closes {
            family.close();
            self.waiting.clear();
            self.due.clear();
        } else if mode == Mode::Draining {
            family.drain();
            self.standstill = self.now + nanos(STANDSTILL);
        }
        for member in family.table.all() {
            let stage = member.standing.lock().stage;
            match (stage, mode) {
                (Stage::New | Stage::Closed, _) | (_, Mode::Serving) => {}
                (_, Mode::Draining) => {
                    self.due.push_back((Verdict::Drain, member.clone()));
                    if let Stage::BackingOff(_) = stage {
                        self.resume_resting(member);
                    }
                }
                (_, Mode::Ending { verdict, .. }) => {
                    // To repeat an interruption would cut the stop hooks that the first has led to.
                    let is_news =
                        !matches!(old, Mode::Ending { verdict: last, .. } if last == verdict);
                    if stage.is_live() && is_news && !(closes && verdict == Verdict::Halt) {
                        self.due.push_back((verdict, member.clone()));
                    }
                    // This comes second, or an idle actor would begin its stop hook in between.
                    self.due.extend(closes.then(|| (Verdict::Close, member.clone())));
                    if closes && !stage.is_live() {
                        self.set(&member, Stage::Closed);
                    }
                }
            }
        }
    }

    fn list(&mut self, member: &Arc<Member<K, P>>) {
        self.set(member, Stage::Listed(member.last_use()));
    }

    fn enqueue(&mut self, member: &Arc<Member<K, P>>, refused_at: Nanos) {
        self.set(member, Stage::Waiting);
        self.waiting.push_back((refused_at, member.clone()));
    }

    /// Keeps the counts and the two maps in step with a member's stage.
    fn set(&mut self, member: &Arc<Member<K, P>>, new: Stage) {
        let (old, id) = (std::mem::replace(&mut member.standing.lock().stage, new), member.id());
        self.live = self.live + usize::from(new.is_live()) - usize::from(old.is_live());
        self.leaving += usize::from(new == Stage::Leaving);
        self.leaving -= usize::from(old == Stage::Leaving);
        if let Some((map, at)) = self.place(old) {
            map.remove(&(at, id));
        }
        if let Some((map, at)) = self.place(new) {
            map.insert((at, id), member.clone());
        }
    }

    fn place(&mut self, stage: Stage) -> Option<(&mut Ranked<K, P>, u64)> {
        match stage {
            Stage::Listed(stamp) => Some((&mut self.by_use, stamp)),
            Stage::BackingOff(at) | Stage::Excused(at) => Some((&mut self.later, at)),
            _ => None,
        }
    }
}
