//! Leases: one worker for a shop at a time, and no call without the time to store its result.

use std::time::Duration;

use tokio::time::Instant;

use super::context::{ShopContext, out_of_time};
use crate::{Code, Error, Result, secret::attempt_id, store::LeaseKind};

/// The time-out of a call to a platform, and the least that is worth starting one with.
const CALL: Duration = Duration::from_secs(8);
const SHORTEST_CALL: Duration = Duration::from_secs(2);
/// The same, for a call that cannot be made again.
const LONG_CALL: Duration = Duration::from_secs(20);
const SHORTEST_LONG_CALL: Duration = Duration::from_secs(15);
/// The time that is kept back to store a call's result.
const COMMIT: Duration = Duration::from_secs(2);
/// How far a lease must outlast a call: by its commit, and by room for clocks that differ.
const MARGIN: Duration = COMMIT.saturating_add(Duration::from_secs(3));
/// Added to each term, so that a few quick calls in a row need no new one.
const SLACK: Duration = Duration::from_secs(2);

/// The time that a whole call needs, with the storing of its result.
pub const CALL_AND_COMMIT: Duration = CALL.saturating_add(COMMIT);

/// The sole right, for some seconds, to call the platform about a shop's token or subscriptions.
pub(super) struct Lease<'a> {
    context: &'a ShopContext<'a>,
    kind: LeaseKind,
    holder: String,
    ends: Instant,
}

impl<'a> Lease<'a> {
    /// `None` if somebody else has it.
    pub(super) async fn try_take(
        context: &'a ShopContext<'a>,
        kind: LeaseKind,
    ) -> Result<Option<Self>> {
        let term = CALL + MARGIN + SLACK;
        let lease = Self {
            context,
            kind,
            holder: attempt_id(),
            ends: Instant::now() + term,
        };
        let now = context.now();
        let store = context.store();
        let take = store.take_lease(context.shop, kind, &lease.holder, now, now + term);
        if take.await? {
            Ok(Some(lease))
        } else {
            Ok(None)
        }
    }

    /// Takes the lease on the token as soon as it is free.
    pub(super) async fn wait_for_token(context: &'a ShopContext<'a>) -> Result<Self> {
        let waiting_since = Instant::now();
        loop {
            if let Some(lease) = Self::try_take(context, LeaseKind::Token).await? {
                return Ok(lease);
            }
            pause_for_holder(context, waiting_since).await?;
        }
    }

    /// The time-out for the next call. The lease is first made to outlast it.
    pub(super) async fn call_time(&mut self) -> Result<Duration> {
        self.cover(SHORTEST_CALL, CALL).await
    }

    /// As `call_time`, for a call that cannot be made again, and is better put off than cut short.
    pub(super) async fn long_call_time(&mut self) -> Result<Duration> {
        self.cover(SHORTEST_LONG_CALL, LONG_CALL).await
    }

    async fn cover(&mut self, shortest: Duration, call: Duration) -> Result<Duration> {
        let context = self.context;
        let term = call + MARGIN + SLACK;
        while self.ends < Instant::now() + call + MARGIN {
            self.ends = Instant::now() + term;
            let is_still_held = context
                .store()
                .extend_lease(context.shop, self.kind, &self.holder, context.now() + term)
                .await?;
            if !is_still_held {
                return Err(busy());
            }
            if context.time_left().is_zero() {
                break;
            }
        }
        let time = context.time_left().saturating_sub(COMMIT).min(call);
        if time < shortest {
            return Err(out_of_time());
        }
        Ok(time)
    }

    /// Gives the lease back. If that fails, it lapses.
    pub(super) async fn release(self) {
        let ShopContext { shop, .. } = self.context;
        let store = self.context.store();
        let _ = store.release_lease(shop, self.kind, &self.holder).await;
    }
}

/// Sleeps while another has the lease: briefly at first, since most are done within a moment.
pub(super) async fn pause_for_holder(context: &ShopContext<'_>, since: Instant) -> Result<()> {
    if context.time_left() < SHORTEST_CALL + COMMIT {
        return Err(busy());
    }
    let pause = (since.elapsed() / 4).clamp(Duration::from_millis(40), Duration::from_secs(1));
    tokio::time::sleep(pause + Duration::from_millis(fastrand::u64(..32))).await;
    Ok(())
}

pub(super) fn busy() -> Error {
    Code::Busy.because("Another request is working on this store. Nothing was lost: try again.")
}
