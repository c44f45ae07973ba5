//! The serializer's core and its forms. The shipped policies are in `tests/model` and
//! `tests/admission`.

mod encasing;
mod guards;
mod papers;
mod policies;
mod rules;
mod scale;
#[path = "../support/mod.rs"]
mod support;
