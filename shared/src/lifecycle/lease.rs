//! One worker for each shop and job at a time, and no call without the time to store its result.

use std::time::Duration;

use tokio::time::Instant;

use super::{Connection, connection::out_of_time};
use crate::{Code, Error, Result, secret::attempt_id, store::Job};

const CALL: Duration = Duration::from_secs(8);
const SHORTEST_CALL: Duration = Duration::from_secs(2);
const LONG_CALL: Duration = Duration::from_secs(20);
const SHORTEST_LONG_CALL: Duration = Duration::from_secs(15);
const COMMIT: Duration = Duration::from_secs(2);
/// How far a lease must outlast a call: by its commit, and by room for clocks that differ.
const MARGIN: Duration = COMMIT.saturating_add(Duration::from_secs(3));
/// Added to each term, so that a few quick calls in a row need no new one.
const SLACK: Duration = Duration::from_secs(2);

pub(super) struct Lease<'c> {
    connection: &'c Connection<'c>,
    job: Job,
    holder: String,
    ends: Instant,
}

impl Connection<'_> {
    /// The time that a whole call needs, with the storing of its result.
    pub const CALL_AND_COMMIT: Duration = CALL.saturating_add(COMMIT);

    pub(super) async fn try_lease(&self, job: Job) -> Result<Option<Lease<'_>>> {
        let term = CALL + MARGIN + SLACK;
        let (holder, ends, now) = (attempt_id(), Instant::now() + term, self.now());
        let is_taken = self
            .store()
            .take_lease(self.shop, job, &holder, now, now + term)
            .await?;
        Ok(is_taken.then_some(Lease {
            connection: self,
            job,
            holder,
            ends,
        }))
    }

    pub(super) async fn wait_for_lease(&self) -> Result<Lease<'_>> {
        let waiting_since = Instant::now();
        loop {
            if let Some(lease) = self.try_lease(Job::Token).await? {
                return Ok(lease);
            }
            self.wait_for_holder(waiting_since).await?;
        }
    }

    /// Looks often at first, since most holders are done within a moment.
    pub(super) async fn wait_for_holder(&self, since: Instant) -> Result<()> {
        if self.call.time_left() < SHORTEST_CALL + COMMIT {
            return Err(busy());
        }
        let pause = (since.elapsed() / 4).clamp(Duration::from_millis(40), Duration::from_secs(1));
        tokio::time::sleep(pause + Duration::from_millis(fastrand::u64(..32))).await;
        Ok(())
    }
}

impl Lease<'_> {
    /// The time-out for the next call. The lease is first made to outlast it.
    pub(super) async fn call_time(&mut self) -> Result<Duration> {
        self.cover(SHORTEST_CALL, CALL).await
    }

    /// For a call that cannot be made again, and is better put off than cut short.
    pub(super) async fn long_call_time(&mut self) -> Result<Duration> {
        self.cover(SHORTEST_LONG_CALL, LONG_CALL).await
    }

    async fn cover(&mut self, shortest: Duration, call: Duration) -> Result<Duration> {
        let (connection, term) = (self.connection, call + MARGIN + SLACK);
        while self.ends < Instant::now() + call + MARGIN {
            self.ends = Instant::now() + term;
            if !connection
                .store()
                .extend_lease(
                    connection.shop,
                    self.job,
                    &self.holder,
                    connection.now() + term,
                )
                .await?
            {
                return Err(busy());
            }
            if connection.call.time_left().is_zero() {
                break;
            }
        }
        let time = connection.call.time_left().saturating_sub(COMMIT).min(call);
        if time < shortest {
            Err(out_of_time())
        } else {
            Ok(time)
        }
    }

    pub(super) async fn release(self) {
        // One that cannot be released lapses.
        let _ = self
            .connection
            .store()
            .release_lease(self.connection.shop, self.job, &self.holder)
            .await;
    }
}

pub(super) fn busy() -> Error {
    Code::Busy.because("Another request is working on this store. Nothing was lost: try again.")
}
