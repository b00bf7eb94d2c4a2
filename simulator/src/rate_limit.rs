//! The limit on a shop's API calls.

use jiff::Timestamp;
use tokio::time::Instant;

const LEAK_PER_SECOND: f64 = 2.0;

/// A leaky bucket.
#[derive(Debug, Default)]
pub(crate) struct Bucket {
    level: f64,
    last_call: Option<(Timestamp, Instant)>,
}

impl Bucket {
    /// Adds a call, and gives the new level. `None` if the bucket is full.
    pub(crate) fn add_call(&mut self, size: f64, now: Timestamp) -> Option<f64> {
        // Either clock drains it: a caller that sleeps must get through if the date stands still.
        if let Some((time, instant)) = self.last_call {
            let by_date = now.duration_since(time).as_secs_f64();
            let passed = by_date.max(instant.elapsed().as_secs_f64());
            self.level = (self.level - passed * LEAK_PER_SECOND).max(0.0);
        }
        self.last_call = Some((now, Instant::now()));
        if self.level + 1.0 > size {
            return None;
        }
        self.level += 1.0;
        Some(self.level)
    }
}
