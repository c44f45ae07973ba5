//! Named requests to one serializer, polled by hand.

use std::task::Poll;
use std::time::Duration;

use frontdesk::Serializer;
use frontdesk::guard::{Acquire, Bare, Pass};
use frontdesk::policy::Policy;

use crate::support::{Polled, by_hand};

pub(crate) const fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

type Request<'a, P> = Polled<Acquire<&'a Serializer<(), P>, Bare>>;

pub(crate) struct Lobby<'a, P: Policy> {
    serializer: &'a Serializer<(), P>,
    waiting: Vec<(&'static str, Request<'a, P>)>,
    inside: Vec<(&'static str, Pass<'a, P>)>,
    news: Vec<String>,
}

impl<'a, P: Policy> Lobby<'a, P> {
    pub(crate) fn new(serializer: &'a Serializer<(), P>) -> Self {
        Lobby { serializer, waiting: Vec::new(), inside: Vec::new(), news: Vec::new() }
    }

    pub(crate) fn enter(&mut self, name: &'static str, request: P::Request) -> &mut Self {
        self.waiting.push((name, by_hand(self.serializer.pass(request).label(name))));
        self.poll(|polled, _| polled == name);
        self
    }

    /// Drops a pass, or a request that waits.
    #[track_caller]
    pub(crate) fn leave(&mut self, name: &str) -> &mut Self {
        let before = self.inside.len() + self.waiting.len();
        self.inside.retain(|(own, _)| *own != name);
        self.waiting.retain(|(own, _)| *own != name);
        assert_eq!(self.inside.len() + self.waiting.len() + 1, before, "{name} is not here");
        self
    }

    /// Who has got in or been turned away since the last call. Only the woken are polled.
    pub(crate) fn news(&mut self) -> String {
        self.poll(|_, is_woken| is_woken);
        std::mem::take(&mut self.news).join(" ")
    }

    /// Lets the oldest member leave until all have, and gives the order of the admissions.
    pub(crate) fn drain(&mut self) -> String {
        self.poll(|_, is_woken| is_woken);
        while !self.inside.is_empty() {
            drop(self.inside.remove(0));
            self.poll(|_, is_woken| is_woken);
        }
        self.news()
    }

    fn poll(&mut self, is_due: impl Fn(&str, bool) -> bool) {
        self.waiting.retain_mut(|(name, request)| {
            match is_due(name, request.is_woken()).then(|| request.poll()) {
                Some(Poll::Ready(Ok(pass))) => {
                    self.news.push(name.to_string());
                    self.inside.push((name, pass));
                }
                Some(Poll::Ready(Err(why))) => {
                    self.news.push(format!("{name}:{}", why.cause().word()))
                }
                _ => return true,
            }
            false
        });
    }
}
