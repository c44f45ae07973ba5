//! Settings that a policy cannot work with.

use std::fmt;
use std::time::Duration;

/// The error of a policy's `try_` methods, which are for settings that come from outside the program.
///
/// A panic inside [`adjust`](crate::Serializer::adjust) closes the serializer. This does not.
///
/// # Examples
///
/// ```
/// use std::time::Duration;
///
/// use frontdesk::Serializer;
/// use frontdesk::policies::RateLimit;
///
/// # frontdesk::testkit::run(async |_| {
/// let api = Serializer::bare("api", RateLimit::new(10, Duration::from_secs(1)));
/// let outcome = api.adjust(|policy| policy.try_set_rate(20, Duration::ZERO)).await.unwrap();
/// assert_eq!(outcome.unwrap_err().to_string(), "a rate needs a period that is not zero");
/// # });
/// ```
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct InvalidSetting(String);

pub(super) fn require(holds: bool, or_else: fmt::Arguments<'_>) -> Result<(), InvalidSetting> {
    if holds { Ok(()) } else { Err(InvalidSetting(or_else.to_string())) }
}

pub(crate) fn check_limit(limit: usize) -> Result<(), InvalidSetting> {
    require(limit > 0, format_args!("a limit of 0 would admit nobody"))
}

/// Gives a rate's period in nanoseconds.
pub(super) fn check_period(period: Duration) -> Result<u128, InvalidSetting> {
    require(!period.is_zero(), format_args!("a rate needs a period that is not zero"))?;
    Ok(period.as_nanos().min(u64::MAX.into()))
}

#[track_caller]
pub(crate) fn or_panic<T>(outcome: Result<T, InvalidSetting>) -> T {
    match outcome {
        Ok(value) => value,
        Err(invalid) => panic!("{invalid}"),
    }
}
