//! Random choices, and the spans of time that they are made from.

use std::{ops::Range, time::Duration};

use fastrand::Rng;

pub(crate) const MINUTE: Duration = Duration::from_secs(60);
pub(crate) const HOUR: Duration = MINUTE.saturating_mul(60);
pub(crate) const DAY: Duration = HOUR.saturating_mul(24);

pub(crate) fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

pub(crate) fn millis(rng: &mut Rng, range: Range<u64>) -> Duration {
    Duration::from_millis(rng.u64(range))
}

/// True once in `times`, on average.
pub(crate) fn one_in(rng: &mut Rng, times: u8) -> bool {
    rng.u8(..times) == 0
}
