//! Random rules get the same verdict from the search as from trying every value of each variable.

use fastrand::Rng;
use frontdesk::log::{Event, EventKind, Log, Request, Spec, Value};
use frontdesk::policies::WriterPriority;

use crate::doctor::read;
use crate::runs::{contest, record, shop};

#[derive(Clone, Copy)]
enum Member<'a> {
    Request(Request<'a>),
    Event(Event<'a>),
}

/// Something that is known once the variables are.
type Lazy<'a, T> = Box<dyn Fn(&mut Vec<Member<'a>>) -> T + 'a>;

struct Author<'a> {
    log: &'a Log,
    rng: Rng,
    /// Whether each variable is a request.
    scope: Vec<bool>,
}

impl<'a> Author<'a> {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }

    fn event(&mut self) -> (String, Lazy<'a, Option<Event<'a>>>) {
        let variable = self.rng.usize(..self.scope.len());
        let name = self.pick(&["entry", "join-crowd", "exit", "cancel", "reply", "request"]);
        let text = if self.scope[variable] {
            format!("v{variable}.{name}")
        } else {
            format!("v{variable}")
        };
        (
            text,
            Box::new(move |bound| match bound[variable] {
                Member::Request(request) => request.first(EventKind::from_name(name)),
                Member::Event(event) => Some(event),
            }),
        )
    }

    fn value(&mut self, field: &'static str) -> (String, Lazy<'a, Option<Value<'a>>>) {
        if self.rng.u8(..4) == 0 {
            let number = self.rng.i128(0..12);
            return (number.to_string(), Box::new(move |_| Some(Value::Integer(number))));
        }
        let (text, event) = self.event();
        (format!("{text}.{field}"), Box::new(move |bound| event(bound)?.get(field)))
    }

    fn atom(&mut self) -> (String, Lazy<'a, bool>) {
        let word = self.pick(&["precedes", "before", "concurrent", "=", "!=", "<", ">="]);
        if word.len() > 2 {
            let ((left_text, left), (right_text, right)) = (self.event(), self.event());
            return (
                format!("{left_text} {word} {right_text}"),
                Box::new(move |bound| match (word, left(bound), right(bound)) {
                    ("before", _, None) => true,
                    ("concurrent", Some(a), Some(b)) => a != b && !a.precedes(b) && !b.precedes(a),
                    (_, Some(a), Some(b)) => a.precedes(b),
                    _ => false,
                }),
            );
        }
        let field = self.pick(&["seq", "n", "op", "req", "by", "amount", "order"]);
        let ((left_text, left), (right_text, right)) = (self.value(field), self.value(field));
        let number = |value| match value {
            Value::Integer(number) => number as f64,
            Value::Float(number) => number,
            _ => f64::NAN,
        };
        (
            format!("{left_text} {word} {right_text}"),
            Box::new(move |bound| {
                left(bound).zip(right(bound)).is_some_and(|(a, b)| match word {
                    "=" => a == b,
                    "!=" => a != b,
                    "<" => number(a) < number(b),
                    _ => number(a) >= number(b),
                })
            }),
        )
    }

    fn quantifier(&mut self, depth: u8) -> (String, Lazy<'a, bool>) {
        let (word, variable) = (self.pick(&["forall", "exists"]), self.scope.len());
        let domain =
            self.pick(&["requests anywhere", "requests anywhere", "entry", "done", "\"charged\""]);
        let name = domain.replace("\"charged\"", "user:charged");
        let members: Vec<_> = match domain.starts_with("requests") {
            true => self.log.requests().map(Member::Request).collect(),
            false => {
                self.log.events().filter(|event| event.name() == name).map(Member::Event).collect()
            }
        };
        self.scope.push(domain.starts_with("requests"));
        let (text, body) = self.formula(depth);
        self.scope.pop();
        (
            format!("({word} v{variable} in {domain}: {text})"),
            Box::new(move |bound| {
                let mut truths = members.iter().map(|&member| {
                    bound.push(member);
                    let truth = body(bound);
                    bound.pop();
                    truth
                });
                if word == "forall" { truths.all(|truth| truth) } else { truths.any(|truth| truth) }
            }),
        )
    }

    fn formula(&mut self, depth: u8) -> (String, Lazy<'a, bool>) {
        let word = match self.rng.u8(..5) {
            choice if self.scope.len() < 2 || self.scope.len() < 3 && choice == 0 => {
                return self.quantifier(depth);
            }
            _ if depth == 0 => return self.atom(),
            _ => self.pick(&["and", "or", "implies", "and not"]),
        };
        let ((left_text, left), (right_text, right)) =
            (self.formula(depth - 1), self.formula(depth / 2));
        (
            format!("({left_text} {word} {right_text})"),
            Box::new(move |bound| match word {
                "and" => left(bound) && right(bound),
                "or" => left(bound) || right(bound),
                "implies" => !left(bound) || right(bound),
                _ => left(bound) && !right(bound),
            }),
        )
    }
}

#[test]
fn the_search_agrees_with_trying_everything() {
    let logs =
        [contest(WriterPriority::new(), 3), record(async |system| shop(system, 6, true).await)];
    let (logs, mut verdicts) = (logs.map(|text| read(&text)), [0, 0]);
    for seed in 0..1500 {
        let log = &logs[seed as usize % 2];
        let mut author = Author { log, rng: Rng::with_seed(seed), scope: Vec::new() };
        let (text, truth) = author.formula((seed / 2 % 2) as u8);
        let holds = log.check(&Spec::parse(&text).unwrap()).unwrap().holds();
        assert_eq!(holds, truth(&mut Vec::new()), "seed {seed}: {text}");
        verdicts[usize::from(holds)] += 1;
    }
    assert!(verdicts.iter().all(|&count| count > 400), "{verdicts:?}");
}
