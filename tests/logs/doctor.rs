//! Alters logs.

use fastrand::Rng;
use frontdesk::log::{Log, Spec};
use serde_json::{Value, json};

/// A log's events. Its frame is made anew.
#[derive(Clone)]
pub(crate) struct Doctored(pub(crate) Vec<Value>);

impl Doctored {
    pub(crate) fn new(text: &str) -> Doctored {
        let lines: Vec<_> = text.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
        Doctored(lines[1..lines.len() - 1].into())
    }

    /// One serializer's events, each as `name:request`. The request `w1` is a write, and so on.
    pub(crate) fn of_serializer(events: &str) -> Doctored {
        let mut seq = 0;
        let events = events.split(' ').map(|word| {
            let (name, req) = word.split_once(':').unwrap();
            let op = if req.starts_with('w') { "write" } else { "read" };
            let mut event =
                json!({"event": name, "at": "s", "req": req, "op": op, "queue": "q", "crowd": "c"});
            if name == "downgrade" {
                (event["event"], event["downgrade"]) = ("join-crowd".into(), true.into());
            }
            if !matches!(name, "resource-reply" | "reply") {
                seq += 1;
                event["seq"] = seq.into();
            }
            event
        });
        Doctored(events.collect())
    }

    pub(crate) fn text(&self) -> String {
        let [start, end] = [
            json!({"event": "log-start", "format": 1}),
            json!({"event": "log-end", "events": self.0.len()}),
        ];
        [&start].into_iter().chain(&self.0).chain([&end]).map(|line| format!("{line}\n")).collect()
    }

    pub(crate) fn log(&self) -> Log {
        read(&self.text())
    }

    /// The place of the first event of this name, of the request with this label.
    pub(crate) fn find(&self, name: &str, label: &str) -> usize {
        let req = self.0.iter().find(|event| event["label"] == label).map(|event| &event["req"]);
        let is_it =
            |event: &Value| event["event"] == name && req.is_none_or(|req| event["req"] == *req);
        self.0.iter().position(is_it).unwrap()
    }

    pub(crate) fn event(&mut self, name: &str, label: &str) -> &mut Value {
        let place = self.find(name, label);
        &mut self.0[place]
    }

    /// Takes an event out, and closes the gap in its activity.
    pub(crate) fn remove(&mut self, name: &str, label: &str) {
        let gone = self.0.remove(self.find(name, label));
        for later in &mut self.0 {
            if later["by"] == gone["by"] && later["n"].as_u64() > gone["n"].as_u64() {
                later["n"] = (later["n"].as_u64().unwrap() - 1).into();
            }
        }
    }

    /// Makes this the order of the serializer's possessions: each is a label, for that request's
    /// next gain and release.
    pub(crate) fn reorder(&mut self, turns: &str) {
        let mut numbered: Vec<_> =
            (0..self.0.len()).filter(|&place| self.0[place]["seq"].is_u64()).collect();
        let labels = turns.split(' ').flat_map(|label| [label; 2]);
        for (seq, label) in (1..).zip(labels) {
            let req = &self.0[self.find("entry", label)]["req"];
            let next = numbered.iter().position(|&place| self.0[place]["req"] == *req).unwrap();
            self.0[numbered.remove(next)]["seq"] = seq.into();
        }
        assert!(numbered.is_empty());
    }

    /// The same, with its lines and its times in any order.
    pub(crate) fn scrambled(&self, seed: u64) -> Doctored {
        let (mut events, mut rng) = (self.0.clone(), Rng::with_seed(seed));
        rng.shuffle(&mut events);
        events.iter_mut().for_each(|event| event["t_us"] = rng.u32(..).into());
        Doctored(events)
    }

    /// The rules of `spec` that it breaks, however it is scrambled.
    #[track_caller]
    pub(crate) fn broken(&self, spec: &Spec) -> Vec<String> {
        let rules = broken(&self.log(), spec);
        for seed in 0..3 {
            assert_eq!(broken(&self.scrambled(seed).log(), spec), rules, "scrambled by {seed}");
        }
        rules
    }
}

/// A log that must be whole.
#[track_caller]
pub(crate) fn read(text: &str) -> Log {
    let log = Log::read(text.as_bytes()).unwrap();
    assert_eq!((log.losses(), log.left_out()), (&[][..], 0));
    log
}

pub(crate) fn broken(log: &Log, spec: &Spec) -> Vec<String> {
    let verdict = log.check(spec).unwrap();
    let mut rules: Vec<_> = verdict.violations().iter().map(|found| found.rule.clone()).collect();
    rules.sort();
    rules.dedup();
    rules
}

/// The first violation's events, each with its request's label.
pub(crate) fn evidence(log: &Log, spec: &Spec) -> String {
    let verdict = log.check(spec).unwrap();
    let events = verdict.violations()[0].evidence.iter().map(|proof| proof.event);
    let show = |event: frontdesk::log::Event<'_>| match event
        .request()
        .and_then(|request| request.label())
    {
        Some(label) => format!("{}:{label}", event.name()),
        None => event.name().into(),
    };
    events.map(show).collect::<Vec<_>>().join(" ")
}
