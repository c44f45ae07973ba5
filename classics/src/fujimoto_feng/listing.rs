//! The steps. As in the paper, `l` is the local process and `r` a remote one.
//!
//! Each has one access that another process can race with, but for two. `Begin` takes and stores its
//! transaction id at once, and `Open` sets `WakeUp` and `GuardCount` together.

use super::{Alternatives, Flaw, Guard};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) enum State {
    #[default]
    Running,
    Alt,
    Sleeping,
    Waiting,
    Terminated,
}

/// Some of a process's guards, by their places.
pub(super) type GuardSet = u32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Signal {
    Guard(u8),
    NoPartners,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Process {
    // Shared.
    state: State,
    pub(super) alt_list: GuardSet,
    /// Its holder, and then those who wait for it.
    alt_lock: Vec<u8>,
    is_open: bool,
    guard_count: u8,
    trans_id: u16,
    pub(super) signal: Option<Signal>,
    // Local.
    pub(super) at: At,
    pub(super) round: u8,
    /// The guards that this scan has passed, but for those whose communicants have terminated.
    live: GuardSet,
}

impl Process {
    pub(super) fn is_blocked(&self) -> bool {
        self.at == At::WaitForSignal && self.signal.is_none()
    }
}

/// `k` counts the guards of a scan, and `i` is a guard's place.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) enum At {
    // Figure 3.
    #[default]
    Begin,
    Sleep,
    // Figure 4.
    Try,
    Case {
        k: u8,
    },
    Compare {
        k: u8,
    },
    Spin {
        k: u8,
    },
    Abort,
    Run {
        i: u8,
        theirs: u8,
    },
    Signal {
        i: u8,
        theirs: u8,
    },
    LockOwn,
    SetList,
    Open,
    Wait,
    WaitForSignal,
    Resume(Option<u8>),
    Communicate {
        i: u8,
    },
    // Figure 2.
    Lock {
        k: u8,
    },
    Check {
        k: u8,
    },
    Test {
        k: u8,
        theirs: u8,
    },
    Commit {
        k: u8,
        theirs: u8,
    },
    // 5.5.
    Terminate,
    Visit {
        r: u8,
    },
    LockVisited {
        r: u8,
    },
    Decrement {
        r: u8,
    },
    Dismiss {
        r: u8,
    },
    Ended,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct World {
    pub(super) processes: Vec<Process>,
    next_trans_id: u16,
    /// A signal has overwritten another.
    pub(super) has_lost_a_signal: bool,
}

impl World {
    pub(super) fn new(processes: usize) -> World {
        World {
            processes: vec![Process::default(); processes],
            next_trans_id: 0,
            has_lost_a_signal: false,
        }
    }

    fn signal(&mut self, r: usize, signal: Signal) {
        self.has_lost_a_signal |= self.processes[r].signal.replace(signal).is_some();
    }
}

impl Alternatives {
    /// The place of the `k`th guard in a scan of process `l`, and that guard.
    fn scanned(&self, world: &World, l: usize, k: u8) -> (u8, Guard) {
        let first = if self.flaw == Some(Flaw::NoRotation) { 0 } else { world.processes[l].round };
        let i = (usize::from(first) + usize::from(k)) % self.guards[l].len();
        (i as u8, self.guards[l][i])
    }

    /// `CheckGuard`: the place of a guard among `list` of `r` that matches this one of `l`.
    pub(super) fn check_guard(&self, list: GuardSet, l: usize, guard: Guard) -> Option<u8> {
        let wanted = Guard { communicant: l as u8, is_output: !guard.is_output };
        let mut theirs = (0..).zip(&self.guards[usize::from(guard.communicant)]);
        theirs.find(|&(j, other)| list >> j & 1 == 1 && *other == wanted).map(|(j, _)| j)
    }

    /// Whether any process is waiting for `l` to leave the state ALT, or is about to look at it.
    fn is_awaited(&self, world: &World, l: usize) -> bool {
        (0..world.processes.len()).any(|other| match world.processes[other].at {
            At::Case { .. } | At::Compare { .. } if self.flaw == Some(Flaw::ShortSleep) => false,
            At::Case { k } | At::Compare { k } | At::Spin { k } => {
                usize::from(self.scanned(world, other, k).1.communicant) == l
            }
            At::Visit { r } => usize::from(r) == l,
            _ => false,
        })
    }

    /// A step of process `l`, which changes nothing if it is blocked. `say` is told what it did.
    pub(super) fn step(
        &self,
        world: &mut World,
        l: usize,
        say: &mut dyn FnMut(std::fmt::Arguments<'_>),
    ) {
        use At::*;
        let (at, n, has) =
            (world.processes[l].at, self.guards[l].len() as u8, |flaw| self.flaw == Some(flaw));
        let (i, guard) = match at {
            Case { k }
            | Compare { k }
            | Spin { k }
            | Lock { k }
            | Check { k }
            | Test { k, .. }
            | Commit { k, .. } => self.scanned(world, l, k),
            Run { i, .. } | Signal { i, .. } | Communicate { i } => {
                (i, self.guards[l][usize::from(i)])
            }
            _ => (0, self.guards[l][0]),
        };
        let r = match at {
            Visit { r } | LockVisited { r } | Decrement { r } | Dismiss { r } => r.into(),
            LockOwn | SetList => l,
            _ => usize::from(guard.communicant),
        };
        let (name, after_guard) = (r + 1, |k| if k + 1 < n { Case { k: k + 1 } } else { LockOwn });
        let visit_from = |first: usize| {
            let is_neighbour =
                |r: &usize| self.guards[*r].iter().any(|guard| usize::from(guard.communicant) == l);
            (first..self.guards.len()).find(is_neighbour).map_or(Ended, |r| Visit { r: r as u8 })
        };
        let has_lock = world.processes[r].alt_lock.first() == Some(&(l as u8));
        macro_rules! local {
            () => {
                world.processes[l]
            };
        }
        macro_rules! remote {
            () => {
                world.processes[r]
            };
        }
        macro_rules! then { ($next:expr, $($words:tt)*) => {{ say(format_args!($($words)*)); $next }}; }
        macro_rules! set_state {
            ($state:ident, $next:expr) => {{
                local!().state = State::$state;
                then!($next, "sets its State to {}", stringify!($state).to_uppercase())
            }};
        }
        let next_round = |process: &mut Process| {
            process.round += 1;
            if process.round < self.rounds { Begin } else { Terminate }
        };

        local!().at = match at {
            Begin if self.rounds == 0 => then!(Terminate, "has no rounds"),
            Begin => {
                (local!().trans_id, world.next_trans_id) =
                    (world.next_trans_id, world.next_trans_id + 1);
                then!(Try, "begins transaction {}", local!().trans_id)
            }
            Sleep if self.is_awaited(world, l) => then!(at, "sleeps"),
            Try | Sleep => {
                local!().live = 0;
                set_state!(Alt, Case { k: 0 })
            }

            Case { k } => {
                let state = remote!().state;
                local!().live =
                    local!().live & !(1 << i) | GuardSet::from(state != State::Terminated) << i;
                let next = match state {
                    State::Running | State::Sleeping | State::Terminated => after_guard(k),
                    State::Waiting => Lock { k },
                    State::Alt => Compare { k },
                };
                then!(next, "finds P{name} {}", format!("{state:?}").to_uppercase())
            }
            Compare { k } if local!().trans_id < remote!().trans_id => {
                then!(Spin { k }, "is older than P{name}")
            }
            Compare { .. } => then!(Abort, "is younger than P{name}"),
            Spin { .. } if remote!().state == State::Alt => then!(at, "spins on P{name}"),
            Spin { k } => then!(Case { k }, "finds that P{name} has left ALT"),
            Abort => set_state!(Sleeping, Sleep),
            Run { i, theirs } => set_state!(Running, Signal { i, theirs }),
            Signal { i, theirs } => {
                world.signal(r, self::Signal::Guard(theirs));
                then!(Communicate { i }, "signals P{name}")
            }

            LockOwn if local!().live == 0 => set_state!(Running, Terminate),
            LockOwn | Lock { .. } | LockVisited { .. } => {
                remote!().alt_lock.push(l as u8);
                let next = match at {
                    Lock { k } => Check { k },
                    LockVisited { r } => Decrement { r },
                    _ => SetList,
                };
                then!(next, "asks for the AltLock of P{name}")
            }
            SetList | Check { .. } | Decrement { .. } if !has_lock => {
                then!(at, "waits for the AltLock of P{name}")
            }

            Check { k } => {
                let theirs = self.check_guard(remote!().alt_list, l, guard);
                if theirs.is_none() || has(Flaw::UnlockBeforeCommit) {
                    remote!().alt_lock.remove(0);
                }
                match theirs {
                    Some(theirs) => then!(Test { k, theirs }, "finds a matching guard in P{name}"),
                    None => then!(after_guard(k), "finds no matching guard in P{name}"),
                }
            }
            Test { k, theirs } if remote!().is_open => {
                then!(Commit { k, theirs }, "finds the WakeUp of P{name} = 0")
            }
            Test { k, .. } => {
                remote!().alt_lock.retain(|&other| usize::from(other) != l);
                then!(after_guard(k), "finds the WakeUp of P{name} = 1, and goes on")
            }
            Commit { theirs, .. } => {
                remote!().is_open = false;
                remote!().alt_lock.retain(|&other| usize::from(other) != l);
                then!(Run { i, theirs }, "commits to P{name}")
            }

            SetList => {
                local!().alt_list = local!().live;
                local!().alt_lock.remove(0);
                then!(if has(Flaw::WaitingBeforeWakeUp) { Wait } else { Open }, "sets its AltList")
            }
            Open => {
                (local!().is_open, local!().guard_count) = (true, local!().live.count_ones() as u8);
                then!(
                    if has(Flaw::WaitingBeforeWakeUp) { WaitForSignal } else { Wait },
                    "sets its WakeUp to 0"
                )
            }
            Wait => set_state!(
                Waiting,
                if has(Flaw::WaitingBeforeWakeUp) { Open } else { WaitForSignal }
            ),
            WaitForSignal => match local!().signal.take() {
                None => then!(at, "waits for a signal"),
                Some(self::Signal::Guard(i)) => then!(Resume(Some(i)), "gets a signal"),
                Some(self::Signal::NoPartners) => {
                    then!(Resume(None), "is told that it has no partners")
                }
            },
            Resume(guard) => set_state!(Running, guard.map_or(Terminate, |i| Communicate { i })),
            Communicate { .. } => match remote!().at {
                Communicate { i } if self.check_guard(1 << i, l, guard).is_some() => {
                    remote!().at = next_round(&mut remote!());
                    then!(next_round(&mut local!()), "communicates with P{name}")
                }
                _ => then!(at, "waits to communicate with P{name}"),
            },

            Terminate => set_state!(Terminated, visit_from(0)),
            Visit { r: visited } => match remote!().state {
                State::Alt => then!(at, "spins on P{name}"),
                State::Waiting => then!(LockVisited { r: visited }, "finds P{name} WAITING"),
                _ => then!(visit_from(r + 1), "finds that P{name} is not WAITING"),
            },
            Decrement { r: visited } => {
                let lost = [true, false].map(|is_output| {
                    self.check_guard(
                        remote!().alt_list,
                        l,
                        Guard { communicant: visited, is_output },
                    )
                });
                let lost = lost.iter().flatten().count() as u8;
                remote!().guard_count = remote!().guard_count.wrapping_sub(lost);
                remote!().alt_lock.remove(0);
                let next = if lost > 0 && remote!().guard_count == 0 {
                    Dismiss { r: visited }
                } else {
                    visit_from(r + 1)
                };
                then!(next, "takes {lost} from the GuardCount of P{name}")
            }
            Dismiss { .. } => {
                world.signal(r, self::Signal::NoPartners);
                then!(visit_from(r + 1), "tells P{name} that it has no partners")
            }
            Ended => at,
        };
    }
}
