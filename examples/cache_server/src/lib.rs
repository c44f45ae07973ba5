//! Compiles the code in the manual that needs hyper. The example is in `main.rs`.

#[cfg(doctest)]
#[doc = include_str!("../../../docs/sockets.md")]
mod manual {}
