//! Leases: an item of their own, so that taking one never collides with a change of state.

use jiff::Timestamp;
use serde::Serialize;

use super::{
    shops::partition,
    table::{Condition, Key, Store, Written, encode, number, text},
};
use crate::{Result, Shop, time::HOUR};

/// What a lease is on.
#[derive(Clone, Copy, Debug)]
pub(crate) enum LeaseKind {
    Token,
    /// The subscriptions. That work can be slow, and must not hold up a refresh.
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
        kind: LeaseKind,
        holder: &str,
        now: Timestamp,
        end: Timestamp,
    ) -> Result<bool> {
        let free = Condition(
            "attribute_not_exists(pk) OR ends_at <= :now OR (holder = :holder AND ends_at <= :end)",
            vec![(":now", number(now.as_millisecond()))],
        );
        self.write_lease(shop, kind, holder, end, free).await
    }

    /// Makes the lease last until `end`. Fails if anybody else has had it since, for then
    /// what was read under it is old.
    pub(crate) async fn extend_lease(
        &self,
        shop: &Shop,
        kind: LeaseKind,
        holder: &str,
        end: Timestamp,
    ) -> Result<bool> {
        let own = Condition("holder = :holder AND ends_at <= :end", Vec::new());
        self.write_lease(shop, kind, holder, end, own).await
    }

    pub(crate) async fn release_lease(
        &self,
        shop: &Shop,
        kind: LeaseKind,
        holder: &str,
    ) -> Result<()> {
        let own = Condition("holder = :holder", vec![(":holder", text(holder))]);
        let partition = partition(shop);
        self.delete(Key(&partition, kind.sort_key()), Some(own))
            .await?;
        Ok(())
    }

    /// Each condition has `:holder` and `:end`, so that a write which timed out and arrives late
    /// cannot shorten a lease that has been extended since.
    async fn write_lease(
        &self,
        shop: &Shop,
        kind: LeaseKind,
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
        let item = encode(Key(&partition(shop), kind.sort_key()), &lease)?;
        Ok(matches!(
            self.put(item, Some(condition)).await?,
            Written::Done
        ))
    }
}

impl LeaseKind {
    fn sort_key(self) -> &'static str {
        match self {
            Self::Token => "lease#token",
            Self::Subscribe => "lease#subscribe",
        }
    }
}
