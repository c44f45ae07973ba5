//! Compiles the code in the manual that needs axum. The example is in `main.rs`.

#[cfg(doctest)]
#[doc = include_str!("../../../docs/integrations.md")]
mod manual {}
