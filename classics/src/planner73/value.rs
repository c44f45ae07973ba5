//! The actors that a program can name, and the environments that name them.

use std::sync::{Arc, LazyLock};

use super::code::{Code, Name, Position, Script};
use super::monitor::Building;
use super::shared::Shared;
use crate::greif::Cell;

#[derive(Clone)]
pub(super) enum Value {
    Number(i128),
    Atom(Name),
    Primitive(Primitive),
    Sequence(Shared<Vec<Value>>),
    Object(Shared<Object>),
    /// What is left to do of an evaluation.
    Frame {
        frame: Shared<Frame>,
        /// It has been sent as a `then-to`, so what comes back to it is an event.
        is_sent: bool,
    },
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Primitive {
    Default,
    /// `default` as a complaint department.
    Complaints,
    Print,
    Identical,
    ConsCell,
    ConsMonitor,
}

pub(super) enum Object {
    Receiver(Arc<Script>, Env),
    Cases(Position, Vec<Value>),
    Cell(Position, Cell<Value>),
    /// With the actor that is its inside.
    Monitor(Arc<Building>, Value),
    Condition(Arc<Building>, usize),
}

#[derive(Clone)]
pub(super) struct Frame {
    pub(super) at: Position,
    pub(super) rest: Rest,
    pub(super) exits: Exits,
    /// How many frames hang from this one, itself included.
    pub(super) depth: u32,
}

#[derive(Clone)]
pub(super) enum Rest {
    /// The values of some code's first parts are known.
    Parts(Arc<Code>, Env, Vec<Value>),
    /// The complaint department that tries these cases, from this one on, with this message.
    Cases(Shared<Object>, usize, Value),
    /// The inside of a new monitor is being made.
    ConsMonitor(Arc<Building>),
    /// Greif's `s_c`: it leaves a monitor, and passes the message on to its `then_to`.
    Leave(Arc<Building>),
    /// Takes the value of this element of a parallel sequence. Its `exits` are the whole's.
    Element(Join, usize),
}

/// One evaluation of a parallel sequence.
#[derive(Clone)]
pub(super) struct Join(Arc<()>);

impl Join {
    pub(super) fn new() -> Join {
        Join(Arc::new(()))
    }

    pub(super) fn is(&self, other: &Join) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

/// A continuation and a complaint department.
#[derive(Clone)]
pub(super) struct Exits {
    pub(super) then_to: Value,
    pub(super) else_to: Value,
}

impl Exits {
    pub(super) const DEFAULT: Exits = Exits {
        then_to: Value::Primitive(Primitive::Default),
        else_to: Value::Primitive(Primitive::Complaints),
    };

    pub(super) fn is_default(&self) -> bool {
        self.then_to.is(&Exits::DEFAULT.then_to) && self.else_to.is(&Exits::DEFAULT.else_to)
    }

    pub(super) fn depth(&self) -> u32 {
        let depth = |value: &Value| value.frame().map_or(0, |frame| frame.depth);
        depth(&self.then_to).max(depth(&self.else_to))
    }

    /// A continuation that does `rest`, and then goes on to these.
    pub(super) fn after(self, at: Position, rest: Rest) -> Value {
        let frame = Frame { at, rest, depth: self.depth() + 1, exits: self };
        Value::Frame { frame: Shared::new(frame), is_sent: false }
    }
}

/// The atoms that make a sequence an envelope: `['apply: x 'then-to c 'else-to cd]`.
pub(super) static MARKS: LazyLock<[Value; 3]> =
    LazyLock::new(|| ["apply:", "then-to", "else-to"].map(Value::atom));

impl Value {
    pub(super) fn atom(name: &str) -> Value {
        Value::Atom(name.into())
    }

    pub(super) fn truth(holds: bool) -> Value {
        Value::atom(if holds { "true" } else { "false" })
    }

    pub(super) fn sequence(values: Vec<Value>) -> Value {
        Value::Sequence(Shared::new(values))
    }

    pub(super) fn object(object: Object) -> Value {
        Value::Object(Shared::new(object))
    }

    pub(super) fn envelope(message: Value, Exits { then_to, else_to }: Exits) -> Value {
        let [apply, then, otherwise] = MARKS.clone();
        Value::sequence(vec![apply, message, then, then_to, otherwise, else_to])
    }

    /// The parts of an envelope, if it is one.
    pub(super) fn opened(&self) -> Option<(Value, Exits)> {
        let [apply, message, then, then_to, otherwise, else_to] = self.elements()? else {
            return None;
        };
        let is_marked = [apply, then, otherwise].into_iter().zip(&*MARKS).all(|(a, b)| a.is(b));
        let exits = || Exits { then_to: then_to.clone(), else_to: else_to.clone() };
        is_marked.then(|| (message.clone(), exits()))
    }

    pub(super) fn elements(&self) -> Option<&[Value]> {
        match self {
            Value::Sequence(elements) => Some(elements),
            _ => None,
        }
    }

    pub(super) fn frame(&self) -> Option<&Frame> {
        match self {
            Value::Frame { frame, .. } => Some(frame),
            _ => None,
        }
    }

    /// The name of `'x`, or of `['x]`, which is what `(target 'x)` sends.
    pub(super) fn word(&self) -> Option<&str> {
        match self.elements().unwrap_or(std::slice::from_ref(self)) {
            [Value::Atom(name)] => Some(name),
            _ => None,
        }
    }

    /// `identical`. What is newly made is the same as nothing that was there before.
    pub(super) fn is(&self, other: &Value) -> bool {
        match (self, other) {
            (Value::Number(a), Value::Number(b)) => a == b,
            (Value::Atom(a), Value::Atom(b)) => a == b,
            (Value::Primitive(a), Value::Primitive(b)) => a == b,
            (Value::Sequence(a), Value::Sequence(b)) => a.is(b),
            (Value::Object(a), Value::Object(b)) => a.is(b),
            (Value::Frame { frame: a, .. }, Value::Frame { frame: b, .. }) => a.is(b),
            _ => false,
        }
    }
}

/// `None` is the empty environment, which knows only the primitives.
#[derive(Clone, Default)]
pub(super) struct Env(Option<Shared<(Scope, Env)>>);

pub(super) enum Scope {
    Values(Vec<(Name, Value)>),
    Labels(Arc<[(Name, Arc<Code>)]>),
}

pub(super) enum Meaning<'a> {
    Value(Value),
    /// A label means its definition, evaluated afresh in the environment that has the label.
    Label(&'a Arc<Code>, &'a Env),
}

impl Env {
    pub(super) fn with(&self, scope: Scope) -> Env {
        match scope {
            Scope::Values(values) if values.is_empty() => self.clone(),
            scope => Env(Some(Shared::new((scope, self.clone())))),
        }
    }

    pub(super) fn lookup(&self, name: &str) -> Option<Meaning<'_>> {
        fn find<'a, T>(bindings: &'a [(Name, T)], name: &str) -> Option<&'a T> {
            bindings.iter().rfind(|(bound, _)| **bound == *name).map(|(_, meaning)| meaning)
        }
        let mut env = self;
        while let Some((scope, outer)) = env.0.as_deref() {
            let meaning = match scope {
                Scope::Values(values) => find(values, name).cloned().map(Meaning::Value),
                Scope::Labels(labels) => find(labels, name).map(|code| Meaning::Label(code, env)),
            };
            if meaning.is_some() {
                return meaning;
            }
            env = outer;
        }
        let primitive = Primitive::NAMED.into_iter().find(|own| own.name() == name)?;
        Some(Meaning::Value(Value::Primitive(primitive)))
    }
}

impl Primitive {
    const NAMED: [Primitive; 5] = {
        use Primitive::*;
        [Default, Print, Identical, ConsCell, ConsMonitor]
    };

    pub(super) fn name(self) -> &'static str {
        match self {
            Primitive::Default | Primitive::Complaints => "default",
            Primitive::Print => "print",
            Primitive::Identical => "identical",
            Primitive::ConsCell => "cons-cell",
            Primitive::ConsMonitor => "cons-monitor",
        }
    }
}
