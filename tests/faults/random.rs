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

/// One of the choices, each as likely as its weight says.
pub(crate) fn draw<T: Copy>(rng: &mut Rng, choices: &[(T, u32)]) -> T {
    let total: u32 = choices.iter().map(|(_, weight)| weight).sum();
    let mut point = rng.u32(..total);
    for (choice, weight) in choices {
        if point < *weight {
            return *choice;
        }
        point -= weight;
    }
    unreachable!("the point is below the total")
}
