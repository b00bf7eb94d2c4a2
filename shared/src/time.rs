//! The two kinds of time: what the date is, and how long this invocation may still run.

use std::{fmt, sync::Arc, time::Duration};

use jiff::Timestamp;
use tokio::time::Instant;

pub(crate) const MINUTE: Duration = Duration::from_secs(60);
pub(crate) const HOUR: Duration = Duration::from_secs(60 * 60);
pub(crate) const DAY: Duration = Duration::from_secs(24 * 60 * 60);
/// A due time that has passed on every function's clock.
pub(crate) const AT_ONCE: Timestamp = Timestamp::UNIX_EPOCH;

/// The source of the date and time, to the millisecond. Tests bring their own.
#[derive(Clone)]
pub struct Clock(Arc<dyn Fn() -> Timestamp + Send + Sync>);

impl Clock {
    pub fn system() -> Self {
        Self::new(Timestamp::now)
    }

    pub fn new(now: impl Fn() -> Timestamp + Send + Sync + 'static) -> Self {
        Self(Arc::new(now))
    }

    pub fn now(&self) -> Timestamp {
        to_the_millisecond((self.0)())
    }
}

impl fmt::Debug for Clock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Clock").field(&self.now()).finish()
    }
}

/// One run of a function.
#[derive(Clone, Debug)]
pub struct Invocation {
    request_id: String,
    deadline: Instant,
}

impl Invocation {
    pub fn new(request_id: impl Into<String>, time_left: Duration) -> Self {
        Self {
            request_id: request_id.into(),
            deadline: Instant::now() + time_left.min(DAY),
        }
    }

    pub fn request_id(&self) -> &str {
        &self.request_id
    }

    pub fn time_left(&self) -> Duration {
        self.deadline.saturating_duration_since(Instant::now())
    }

    /// The same invocation, ending no later than `most` from now.
    #[doc(hidden)]
    pub fn within(&self, most: Duration) -> Self {
        Self::new(self.request_id.clone(), self.time_left().min(most))
    }
}

/// Drops what is finer than a millisecond, the unit that the table orders by.
pub(crate) fn to_the_millisecond(time: Timestamp) -> Timestamp {
    Timestamp::from_millisecond(time.as_millisecond()).unwrap_or(time)
}

/// A time that is over on every function's clock, also on one that is behind this one.
pub(crate) fn past(now: Timestamp) -> Timestamp {
    now - MINUTE
}

/// Whether a time from outside leaves room for arithmetic, which panics at the calendar's ends.
pub(crate) fn is_plausible(time: Timestamp) -> bool {
    const YEAR_3000: i64 = 32_503_680_000;
    (0..YEAR_3000).contains(&time.as_second())
}

/// Reads Unix seconds from outside. `None` unless the time [`is_plausible`].
pub(crate) fn from_seconds(seconds: i64) -> Option<Timestamp> {
    match Timestamp::from_second(seconds) {
        Ok(time) if is_plausible(time) => Some(time),
        _ => None,
    }
}
