use std::cmp::Ordering;

use crate::policy::{Description, Layout, Policy, Step, layout};

/// The track that a request to an [`Elevator`] is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Track(pub u32);

impl Description for Track {
    fn op(&self) -> Option<&'static str> {
        Some("seek")
    }
}

/// The disk-head scheduler (Atkinson and Hewitt, IX), which textbooks call LOOK.
///
/// One request is inside at a time. The head starts at track 0, sweeps up while there are requests
/// above it, and then down. A request for the current track waits for the opposite sweep, so a
/// busy track starves no other.
#[derive(Clone, Debug, Default)]
pub struct Elevator {
    position: u32,
    direction: Direction,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Direction {
    #[default]
    Up,
    Down,
}

layout!(LAYOUT { priority_queues: UP, DOWN; crowds: DISK_USERS; });

impl Elevator {
    /// Makes the policy.
    pub fn new() -> Self {
        Self::default()
    }

    fn wait_up(track: u32) -> Step<Self> {
        Self::enqueue(UP)
            .priority(track.into())
            .guarantee(|s, _| {
                s.empty(DISK_USERS) && (s.empty(DOWN) || s.state().direction == Direction::Up)
            })
            .then(|head, track| head.seek(track, Direction::Up))
    }

    fn wait_down(track: u32) -> Step<Self> {
        Self::enqueue(DOWN)
            .priority(-i64::from(track))
            .guarantee(|s, _| {
                s.empty(DISK_USERS) && (s.empty(UP) || s.state().direction == Direction::Down)
            })
            .then(|head, track| head.seek(track, Direction::Down))
    }

    fn seek(&mut self, &Track(position): &Track, direction: Direction) -> Step<Self> {
        *self = Elevator { position, direction };
        Step::join(DISK_USERS)
    }
}

impl Policy for Elevator {
    type Request = Track;
    type Grant = ();
    const LAYOUT: Layout = LAYOUT;

    fn entry(&mut self, &Track(track): &Track) -> Step<Self> {
        match (track.cmp(&self.position), self.direction) {
            (Ordering::Greater, _) | (Ordering::Equal, Direction::Down) => Self::wait_up(track),
            (Ordering::Less, _) | (Ordering::Equal, Direction::Up) => Self::wait_down(track),
        }
    }
}
