//! Leases: an item of their own, so that taking one never collides with a change of state.

use jiff::Timestamp;
use serde::Serialize;

use super::{
    shops::partition,
    table::{Condition, Key, Store, Written, encode, number, text},
};
use crate::{Result, Shop, time::HOUR};

#[derive(Clone, Copy, Debug)]
pub(crate) enum Job {
    Token,
    /// Apart from the token's, since it can be slow and must not hold up a refresh.
    Subscribe,
}

#[derive(Serialize)]
struct LeaseItem<'a> {
    holder: &'a str,
    ends_at: i64,
    expires: i64,
}

impl Store {
    /// Takes the lease if it is free, has lapsed, or is the holder's own.
    pub(crate) async fn take_lease(
        &self,
        shop: &Shop,
        job: Job,
        holder: &str,
        now: Timestamp,
        end: Timestamp,
    ) -> Result<bool> {
        let free = Condition(
            "attribute_not_exists(pk) OR ends_at <= :now OR (holder = :holder AND ends_at <= :end)",
            vec![(":now", number(now.as_millisecond()))],
        );
        self.write_lease(shop, job, holder, end, free).await
    }

    /// Fails if anybody else has had the lease since, for then what was read under it is old.
    pub(crate) async fn extend_lease(
        &self,
        shop: &Shop,
        job: Job,
        holder: &str,
        end: Timestamp,
    ) -> Result<bool> {
        let own = Condition("holder = :holder AND ends_at <= :end", Vec::new());
        self.write_lease(shop, job, holder, end, own).await
    }

    pub(crate) async fn release_lease(&self, shop: &Shop, job: Job, holder: &str) -> Result<()> {
        let own = Condition("holder = :holder", vec![(":holder", text(holder))]);
        self.delete(Key(&partition(shop), job.sort_key()), Some(own))
            .await
            .map(drop)
    }

    /// Each condition has `:holder` and `:end`, so that a write which timed out and arrives late
    /// cannot shorten a lease that has been extended since.
    async fn write_lease(
        &self,
        shop: &Shop,
        job: Job,
        holder: &str,
        end: Timestamp,
        mut condition: Condition,
    ) -> Result<bool> {
        condition.1.extend([
            (":holder", text(holder)),
            (":end", number(end.as_millisecond())),
        ]);
        let lease = LeaseItem {
            holder,
            ends_at: end.as_millisecond(),
            expires: (end + HOUR).as_second(),
        };
        let item = encode(Key(&partition(shop), job.sort_key()), &lease)?;
        Ok(matches!(
            self.put(item, Some(condition)).await?,
            Written::Done
        ))
    }
}

impl Job {
    fn sort_key(self) -> &'static str {
        match self {
            Self::Token => "lease#token",
            Self::Subscribe => "lease#subscribe",
        }
    }
}
