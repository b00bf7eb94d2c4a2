//! The limits on a shop's API calls.

use jiff::Timestamp;
use tokio::time::Instant;

/// Forgives the rounding in a wait that a caller worked out exactly.
const SLACK: f64 = 1e-6;

/// How much a bucket holds, and how fast it leaks. The unit is a call, or a point of a query's cost.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Limit {
    pub(crate) size: f64,
    pub(crate) per_second: f64,
}

/// A leaky bucket.
#[derive(Debug, Default)]
pub(crate) struct Bucket {
    level: f64,
    last_call: Option<(Timestamp, Instant)>,
}

impl Bucket {
    /// Adds `amount`, unless there is no room for it.
    pub(crate) fn try_add(&mut self, amount: f64, limit: Limit, now: Timestamp) -> bool {
        // Either clock drains it: a caller that sleeps must get through if the date stands still.
        if let Some((time, instant)) = self.last_call {
            let by_date = now.duration_since(time).as_secs_f64();
            let passed = by_date.max(instant.elapsed().as_secs_f64());
            self.remove(passed * limit.per_second);
        }
        self.last_call = Some((now, Instant::now()));
        if self.level + amount > limit.size + SLACK {
            return false;
        }
        self.level += amount;
        true
    }

    /// Takes `amount` out again, or as much as there is.
    pub(crate) fn remove(&mut self, amount: f64) {
        self.level = (self.level - amount).max(0.0);
    }

    /// How much it held after the last call.
    pub(crate) fn level(&self) -> f64 {
        self.level
    }
}
