//! Leases: an item of their own, so that taking one never collides with a change of state.
//! The item can outlast its lease: `lifecycle/lease.rs` says how a lease ends.

use jiff::Timestamp;
use serde::Serialize;

use super::{
    shops::partition,
    table::{Condition, Key, Store, Written, encode, number, string, text},
};
use crate::{Result, Shop, time::HOUR};

/// What a lease is on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LeaseKind {
    Token,
    /// The subscriptions. That work can be slow, and must not hold up a refresh.
    Subscribe,
}

/// What came of asking for a lease.
pub(crate) enum Taken {
    Yes,
    /// Its term is still running. The holder is `None` if the table did not say.
    No {
        holder: Option<String>,
    },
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
    ) -> Result<Taken> {
        let free = Condition(
            "attribute_not_exists(pk) OR ends_at <= :now OR (holder = :holder AND ends_at <= :end)",
            vec![(":now", number(now.as_millisecond()))],
        );
        match self.write_lease(shop, kind, holder, end, free).await? {
            Written::Done => Ok(Taken::Yes),
            Written::Refused(item) => {
                let item = item.unwrap_or_default();
                let holder = string(&item, "holder").map(str::to_owned);
                Ok(Taken::No { holder })
            }
        }
    }

    /// Makes the lease last until `end`, and passes it from `from` to `holder` if those differ.
    /// Fails if anybody else has had it since `from`, for then what was read under it is old.
    pub(crate) async fn continue_lease(
        &self,
        shop: &Shop,
        kind: LeaseKind,
        from: &str,
        holder: &str,
        end: Timestamp,
    ) -> Result<bool> {
        let condition = if from == holder {
            Condition("holder = :holder AND ends_at <= :end", Vec::new())
        } else {
            Condition(
                "holder = :from OR (holder = :holder AND ends_at <= :end)",
                vec![(":from", text(from))],
            )
        };
        let written = self.write_lease(shop, kind, holder, end, condition).await?;
        Ok(matches!(written, Written::Done))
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
    ) -> Result<Written> {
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
        self.put(item, Some(condition)).await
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
