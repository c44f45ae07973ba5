//! Writing a log, reading it, and checking it.

mod axioms;
mod channels;
mod damage;
mod doctor;
mod events;
mod files;
mod language;
mod layers;
mod named;
mod oracle;
mod order;
mod readable;
mod reader;
mod recorder;
mod runs;
mod starvation;
#[path = "../support/mod.rs"]
mod support;
