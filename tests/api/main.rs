//! What the API promises besides its behaviour: its auto traits, its manual and its layout.

mod auto_traits;
mod manual;
mod rooms;
