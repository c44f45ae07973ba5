//! What a receiver accepts.

use super::code::{Form, Name};
use super::value::{Env, MARKS, Meaning, Scope, Value};

pub(super) enum Pattern {
    Any,
    /// `=x`.
    Bind(Name),
    /// A bare name: what it means, or if it means nothing yet, anything. The appendix uses both.
    Name(Name),
    Constant(Value),
    Sequence(Vec<Pattern>),
}

impl Pattern {
    pub(super) fn envelope(message: Pattern, then_to: Pattern, else_to: Pattern) -> Pattern {
        let [apply, then, otherwise] = MARKS.clone().map(Pattern::Constant);
        Pattern::Sequence(vec![apply, message, then, then_to, otherwise, else_to])
    }

    /// The environment for the receiver's body, if `message` matches.
    pub(super) fn accept(&self, message: &Value, env: &Env) -> Option<Env> {
        let mut bound = Vec::new();
        let is_match = match self {
            Pattern::Constant(Value::Atom(name)) => message.word() == Some(name),
            _ => self.matches(message, env, &mut bound),
        };
        is_match.then(|| env.with(Scope::Values(bound)))
    }

    /// It recurses only as deep as the pattern was written.
    fn matches(&self, value: &Value, env: &Env, bound: &mut Vec<(Name, Value)>) -> bool {
        let name = match self {
            Pattern::Any => return true,
            Pattern::Constant(constant) => return constant.is(value),
            Pattern::Sequence(patterns) => {
                let values = value.elements().filter(|values| values.len() == patterns.len());
                return values.is_some_and(|values| {
                    let mut pairs = patterns.iter().zip(values);
                    pairs.all(|(pattern, value)| pattern.matches(value, env, bound))
                });
            }
            Pattern::Bind(name) => name,
            Pattern::Name(name) => {
                let earlier = bound.iter().rfind(|(earlier, _)| earlier == name);
                let earlier = earlier.map(|(_, value)| Meaning::Value(value.clone()));
                match earlier.or_else(|| env.lookup(name)) {
                    Some(Meaning::Value(meant)) => return meant.is(value),
                    Some(Meaning::Label(code, _)) => {
                        return matches!(&code.form, Form::Constant(meant) if meant.is(value));
                    }
                    None => name,
                }
            }
        };
        bound.push((name.clone(), value.clone()));
        true
    }
}
