//! Channels and the alternative.
