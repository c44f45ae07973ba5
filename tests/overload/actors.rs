//! Actors, their mailboxes, and what is built on them.
