//! What each kind of actor does with a transmission.

use frontdesk::Complaint;

use super::Notice;
use super::activator::{Activator, Parcel, Step};
use super::code::{Script, Style};
use super::shared::Shared;
use super::value::{Env, Exits, Object, Primitive, Rest, Value};
use crate::greif::Cell;

impl Activator {
    pub(super) async fn transmit(
        &mut self,
        target: Value,
        parcel: Parcel,
    ) -> Result<Step, Complaint> {
        let reply = match (&target, parcel.message.elements()) {
            (Value::Frame { frame, .. }, _) => {
                // Without the second reference, the frame need not be copied.
                let frame = frame.clone();
                drop(target);
                return Ok(self.resume(frame, parcel));
            }
            (Value::Object(object), _) => return self.transmit_to(object, parcel).await,
            (Value::Primitive(primitive), _) => {
                return Ok(self.primitive(*primitive, parcel).await);
            }
            (Value::Sequence(elements), Some(&[Value::Number(place)])) => {
                let index = usize::try_from(place).ok().and_then(|place| place.checked_sub(1));
                index.and_then(|index| elements.get(index)).cloned()
            }
            (&Value::Number(left), Some(&[Value::Atom(ref operator), Value::Number(right)])) => {
                match arithmetic(left, operator, right) {
                    Some(None) => {
                        let fault = if right == 0 {
                            "is a division by zero"
                        } else {
                            "needs over 128 bits"
                        };
                        let why = format_args!("{left} {operator} {right} {fault}");
                        return Ok(self.complain(parcel.exits, "out-of-range", why));
                    }
                    result => result.flatten(),
                }
            }
            _ => None,
        };
        Ok(match reply {
            Some(value) => Step::reply(parcel.exits.then_to, value),
            None => self.refuse(target, parcel),
        })
    }

    async fn transmit_to(
        &mut self,
        object: &Shared<Object>,
        parcel: Parcel,
    ) -> Result<Step, Complaint> {
        let message = &parcel.message;
        let step = match &**object {
            Object::Receiver(script, env) => receive(script, env, &parcel),
            Object::Cases(..) => return Ok(self.try_cases(object.clone(), 0, parcel)),
            Object::Monitor(building, inside) => return self.enter(building, inside, parcel).await,
            Object::Condition(building, index) => match message.word() {
                Some("wait") => return self.wait(building, *index, parcel.exits).await,
                Some("signal") => return Ok(self.signal(building, *index, parcel.exits)),
                _ => None,
            },
            Object::Cell(_, cell) => {
                let reply = match message.elements() {
                    Some([Value::Atom(arrow), value]) if &**arrow == "<-" => {
                        cell.update(value.clone()).await?;
                        Some(Value::Object(object.clone()))
                    }
                    _ if message.word() == Some("contents") => Some(cell.contents().await?),
                    _ => None,
                };
                reply.map(|value| Step::reply(parcel.exits.then_to.clone(), value))
            }
        };
        Ok(step.unwrap_or_else(|| self.refuse(&**object, parcel)))
    }

    /// Receivers are told by their patterns, so that a complaint from a body is not taken for a
    /// mismatch, and a loop through `cases` keeps nothing. Any other actor must be asked.
    pub(super) fn try_cases(
        &mut self,
        cases: Shared<Object>,
        first: usize,
        parcel: Parcel,
    ) -> Step {
        let Object::Cases(at, all) = &*cases else { unreachable!("only `cases` has cases") };
        for (index, case) in all.iter().enumerate().skip(first) {
            if let Value::Object(object) = case
                && let Object::Receiver(script, env) = &**object
            {
                match receive(script, env, &parcel) {
                    Some(step) => return step,
                    None => continue,
                }
            }
            let Parcel { message, exits, .. } = parcel;
            let (then_to, rest) =
                (exits.then_to.clone(), Rest::Cases(cases.clone(), index + 1, message.clone()));
            let exits = Exits { then_to, else_to: exits.after(*at, rest) };
            return Step::Transmit(case.clone(), Parcel::request(message, exits));
        }
        self.refuse(&*cases, parcel)
    }

    async fn primitive(&mut self, primitive: Primitive, parcel: Parcel) -> Step {
        let reply = match (primitive, parcel.message.elements()) {
            (Primitive::Default, _) => {
                self.world.notify(Notice::Value(parcel.message.in_full())).await;
                return Step::End;
            }
            (Primitive::Complaints, _) => {
                let known = self.grievance.take().filter(|(what, _)| what.is(&parcel.message));
                let text = known.map_or_else(|| parcel.message.in_full(), |(_, text)| text);
                self.world.notify(Notice::Complaint(text)).await;
                return Step::End;
            }
            (Primitive::Print, Some([value])) => {
                self.world.notify(Notice::Value(value.in_full())).await;
                value.clone()
            }
            (Primitive::Identical, Some([left, right] | [left, right, _])) if left.is(right) => {
                Value::atom("yes")
            }
            (Primitive::Identical, Some([left, right] | [left, right, _])) => {
                let why = format_args!("{left} is not {right}");
                return self.complain(parcel.exits, "no", why);
            }
            (Primitive::ConsCell, Some([contents])) => {
                let name = format!("cell@{}", self.at);
                let cell = Cell::new(&self.world.system, name, contents.clone());
                Value::object(Object::Cell(self.at, cell))
            }
            (Primitive::ConsMonitor, Some([Value::Number(conditions), maker])) => {
                return self.cons_monitor(*conditions, maker.clone(), parcel.exits);
            }
            _ => return self.refuse(primitive.name(), parcel),
        };
        Step::reply(parcel.exits.then_to, reply)
    }
}

/// The evaluation of a receiver's body, if its pattern matches.
fn receive(script: &Script, env: &Env, parcel: &Parcel) -> Option<Step> {
    let accept = |message: &Value| script.pattern.accept(message, env);
    let (env, exits) = match script.style {
        Style::Functional => (accept(&parcel.message)?, parcel.exits.clone()),
        Style::Kernel => {
            // The appendix writes a reply now as `(apply: x)`, and now as `x`.
            let as_reply = || accept(&parcel.message).filter(|_| parcel.exits.is_default());
            (accept(&parcel.whole()).or_else(as_reply)?, Exits::DEFAULT)
        }
    };
    Some(Step::Eval(script.body.clone(), env, exits))
}

/// `None` if there is no such operator, and `Some(None)` if there is no such number.
fn arithmetic(left: i128, operator: &str, right: i128) -> Option<Option<Value>> {
    Some(match operator {
        "+" => left.checked_add(right).map(Value::Number),
        "-" => left.checked_sub(right).map(Value::Number),
        "*" => left.checked_mul(right).map(Value::Number),
        "/" => left.checked_div(right).map(Value::Number),
        "<" => Some(Value::truth(left < right)),
        ">" => Some(Value::truth(left > right)),
        "=" => Some(Value::truth(left == right)),
        _ => return None,
    })
}
