//! One process of a program: a loop that takes a step, and so gets the next.
//!
//! Nothing returns to a caller. What is left to do is in continuations on the heap, so no program
//! grows the stack, and a transmission in tail position keeps nothing.

use std::fmt::Display;
use std::sync::Arc;

use frontdesk::{Address, Complaint, System, event};
use tokio::task::coop;

use super::Notice;
use super::census::Census;
use super::code::{Code, Position};
use super::monitor::{Building, Possession};
use super::parallel::{Arrival, Remains};
use super::value::{Env, Exits, Value};

/// What all activators share.
pub(super) struct World {
    pub(super) system: System,
    pub(super) default: Address<Notice>,
    pub(super) census: Census,
}

impl World {
    pub(super) async fn notify(&self, notice: Notice) {
        // After a standstill it has stopped, and nobody listens.
        let _ = self.default.ask(notice).await;
    }

    /// Passes on the panic of an activator, which would be a fault of the interpreter.
    pub(super) async fn outcome<T: Default>(&self, outcome: Result<T, Complaint>) -> T {
        match outcome {
            Ok(output) => return output,
            Err(complaint) => self.notify(Notice::Complaint(complaint.to_string())).await,
        }
        T::default()
    }
}

/// What is transmitted.
#[derive(Clone)]
pub(super) struct Parcel {
    pub(super) message: Value,
    pub(super) exits: Exits,
    /// It is the message itself, and not `(apply: message …)`. Its exits are the default ones.
    pub(super) is_bare: bool,
}

impl Parcel {
    pub(super) fn request(message: Value, exits: Exits) -> Parcel {
        Parcel { message, exits, is_bare: false }
    }

    /// `(apply: value)`.
    pub(super) fn reply(value: Value) -> Parcel {
        Parcel::request(value, Exits::DEFAULT)
    }

    pub(super) fn of(transmitted: Value) -> Parcel {
        match transmitted.opened() {
            Some((message, exits)) => Parcel::request(message, exits),
            None => Parcel { is_bare: true, ..Parcel::reply(transmitted) },
        }
    }

    pub(super) fn whole(&self) -> Value {
        match self.is_bare {
            true => self.message.clone(),
            false => Value::envelope(self.message.clone(), self.exits.clone()),
        }
    }
}

pub(super) enum Step {
    Eval(Arc<Code>, Env, Exits),
    Transmit(Value, Parcel),
    /// Each of these goes on in an activator of its own.
    Fork(Arc<Code>, Env, Exits),
    End,
}

impl Step {
    pub(super) fn reply(to: Value, value: Value) -> Step {
        Step::Transmit(to, Parcel::reply(value))
    }
}

pub(super) struct Activator {
    pub(super) world: Arc<World>,
    /// Of the last code that it evaluated.
    pub(super) at: Position,
    /// The monitors that it is inside. It gives them up if it ends there.
    pub(super) possessions: Vec<Possession>,
    /// Those that its ancestors are inside, while they wait for it.
    pub(super) inherited: Vec<Arc<Building>>,
    pub(super) remains: Remains,
    /// Its last complaint, and what `default` is to be told of that.
    pub(super) grievance: Option<(Value, String)>,
}

impl Activator {
    pub(super) fn new(world: Arc<World>) -> Activator {
        let at = Position { line: 1, column: 1 };
        let (possessions, inherited, remains) = Default::default();
        Activator { world, at, possessions, inherited, remains, grievance: None }
    }

    pub(super) async fn run_program(mut self, program: Arc<[Arc<Code>]>) {
        let _shift = self.world.census.first_shift();
        for code in program.iter() {
            self.run(Step::Eval(code.clone(), Env::default(), Exits::DEFAULT)).await;
            if self.remains.is_cut_off {
                return;
            }
            self.possessions.clear();
            for Arrival { at, value, .. } in std::mem::take(&mut self.remains.arrivals) {
                let text = format!("{at}: {value} is sent to a parallel sequence that has ended");
                self.world.notify(Notice::Complaint(text)).await;
            }
        }
    }

    pub(super) async fn run(&mut self, mut step: Step) {
        loop {
            let next = match step {
                Step::Eval(code, env, exits) => Ok(self.eval(code, env, exits)),
                Step::Transmit(Value::Frame { frame, is_sent: false }, parcel) => {
                    Ok(self.resume(frame, parcel))
                }
                Step::Transmit(target, mut parcel) => {
                    self.record(&target, &mut parcel);
                    self.transmit(target, parcel).await
                }
                Step::Fork(code, env, exits) => Ok(self.fork(&code, &env, exits).await),
                Step::End => return,
            };
            // A cell or a monitor fails only when the system is shut down.
            self.remains.is_cut_off |= next.is_err();
            step = next.unwrap_or(Step::End);
            coop::consume_budget().await;
        }
    }

    /// The events of evaluation itself are left out, as the appendix says that they may be.
    fn record(&self, target: &Value, parcel: &mut Parcel) {
        for exit in [&mut parcel.exits.then_to, &mut parcel.exits.else_to] {
            if let Value::Frame { is_sent, .. } = exit {
                *is_sent = true;
            }
        }
        let exits = Some(&parcel.exits).filter(|exits| !exits.is_default());
        event!(
            "transmission",
            to = target.to_string(),
            message = parcel.message.to_string(),
            then_to = exits.map(|exits| exits.then_to.to_string()),
            else_to = exits.map(|exits| exits.else_to.to_string()),
        );
    }

    /// Sends the atom `what` to the complaint department.
    pub(super) fn complain(&mut self, exits: Exits, what: &str, why: impl Display) -> Step {
        let complaint = Value::atom(what);
        self.grievance = Some((complaint.clone(), format!("{complaint} at {}: {why}", self.at)));
        Step::reply(exits.else_to, complaint)
    }

    pub(super) fn refuse(&mut self, target: impl Display, parcel: Parcel) -> Step {
        let why = format_args!("{target} does not accept {}", parcel.message);
        self.complain(parcel.exits, NOT_APPLICABLE, why)
    }
}

pub(super) const NOT_APPLICABLE: &str = "not-applicable";
