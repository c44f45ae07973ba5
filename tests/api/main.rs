//! What the API promises besides its behaviour: its auto traits, and its manual.

mod auto_traits;
mod manual;
