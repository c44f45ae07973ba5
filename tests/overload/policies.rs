//! The desk and the shipped policies.
