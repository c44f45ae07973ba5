//! What code does when it is evaluated, and its continuations when they get a value.

use std::sync::Arc;

use super::activator::{Activator, NOT_APPLICABLE, Parcel, Step};
use super::code::{Code, Form, Style};
use super::parallel::Arrival;
use super::shared::Shared;
use super::value::{Env, Exits, Frame, Meaning, Object, Rest, Scope, Value};

/// How many continuations may wait on one another: about half a gigabyte.
const MAX_DEPTH: u32 = 2_000_000;

impl Activator {
    pub(super) fn eval(&mut self, code: Arc<Code>, env: Env, exits: Exits) -> Step {
        self.at = code.at;
        if exits.depth() > MAX_DEPTH {
            let why = format_args!("more than {MAX_DEPTH} continuations wait on one another");
            return self.complain(Exits::DEFAULT, "too-deep", why);
        }
        match code.form {
            Form::Parallel => Step::Fork(code, env, exits),
            _ => self.proceed(code, env, Vec::new(), exits),
        }
    }

    /// Goes on with `code`, whose first parts have these values.
    fn proceed(&mut self, code: Arc<Code>, env: Env, values: Vec<Value>, exits: Exits) -> Step {
        if let Some(part) = code.parts.get(values.len()).cloned() {
            let else_to = exits.else_to.clone();
            let then_to = exits.after(part.at, Rest::Parts(code, env.clone(), values));
            return Step::Eval(part, env, Exits { then_to, else_to });
        }
        self.at = code.at;
        let value = match &code.form {
            Form::Constant(value) => value.clone(),
            Form::Name(name) => match env.lookup(name) {
                Some(Meaning::Value(value)) => value,
                Some(Meaning::Label(code, env)) => {
                    return Step::Eval(code.clone(), env.clone(), exits);
                }
                None => {
                    return self.complain(exits, NOT_APPLICABLE, format_args!("{name} is unbound"));
                }
            },
            Form::Sequence | Form::Parallel => Value::sequence(values),
            Form::Envelope => {
                let [message, then_to, else_to] = exactly(values);
                Value::envelope(message, Exits { then_to, else_to })
            }
            Form::Receiver(script) => Value::object(Object::Receiver(script.clone(), env)),
            Form::Cases => Value::object(Object::Cases(code.at, flattened(values))),
            Form::Transmitter(style) => {
                let [target, message] = exactly(values);
                let parcel = match style {
                    Style::Kernel => Parcel::of(message),
                    Style::Functional => Parcel::request(message, exits),
                };
                return Step::Transmit(target, parcel);
            }
            Form::Let(names, body) => {
                let scope = Scope::Values(names.iter().cloned().zip(values).collect());
                return Step::Eval(body.clone(), env.with(scope), exits);
            }
            Form::Labels(labels, body) => {
                return Step::Eval(body.clone(), env.with(Scope::Labels(labels.clone())), exits);
            }
        };
        Step::reply(exits.then_to, value)
    }

    /// A continuation may be used any number of times, so one that another holds is copied.
    pub(super) fn resume(&mut self, frame: Shared<Frame>, parcel: Parcel) -> Step {
        let Frame { at, rest, exits, .. } = frame.unwrap_or_clone();
        match rest {
            Rest::Parts(code, env, mut values) => {
                values.push(parcel.message);
                self.proceed(code, env, values, exits)
            }
            Rest::Cases(cases, next, message) if parcel.message.word() == Some(NOT_APPLICABLE) => {
                self.try_cases(cases, next, Parcel::request(message, exits))
            }
            Rest::Cases(..) => Step::Transmit(exits.else_to, parcel),
            Rest::ConsMonitor(building) => {
                Step::reply(exits.then_to, Value::object(Object::Monitor(building, parcel.message)))
            }
            Rest::Leave(building) => self.leave(building, Step::Transmit(exits.then_to, parcel)),
            Rest::Element(join, index) => {
                self.remains.arrivals.push(Arrival { at, join, index, value: parcel.message });
                Step::End
            }
        }
    }
}

/// Spells out the `cases` among these cases, so that their receivers too are tried by pattern.
fn flattened(cases: Vec<Value>) -> Vec<Value> {
    // Or a program could double the list again and again.
    const LONGEST: usize = 1024;
    let spelt_out = |case: Value| match &case {
        Value::Object(object) => match &**object {
            Object::Cases(_, inner) if inner.len() <= LONGEST => inner.clone(),
            _ => vec![case],
        },
        _ => vec![case],
    };
    cases.into_iter().flat_map(spelt_out).collect()
}

fn exactly<const N: usize>(values: Vec<Value>) -> [Value; N] {
    values.try_into().ok().expect("the parser gives each form its number of parts")
}
