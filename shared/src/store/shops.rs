//! A shop's item. It is only ever replaced whole, on condition that it is still the one read.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{
    NewEvent,
    lists::{SHOPS, shard},
    table::{Condition, Key, Store, Written, decode, encode, text},
};
use crate::{
    Result, Shop,
    state::{Installation, Status},
    time::DAY,
};

/// Enough for a retry to find its own write behind those that followed it.
const ATTEMPTS_KEPT: usize = 8;

/// An installation as it was read.
#[derive(Clone, Debug, Default)]
pub struct Record {
    pub state: Installation,
    pub due_at: Option<Timestamp>,
    /// The writes that led here, the last first.
    attempts: Vec<String>,
}

/// What is to replace a record.
pub(crate) struct Draft<'a> {
    pub state: Installation,
    pub due_at: Option<Timestamp>,
    pub events: Vec<NewEvent<'a>>,
    pub attempt: &'a str,
    pub now: Timestamp,
}

pub(crate) enum Saved {
    Done(Record),
    /// Another write came first, and left this.
    Overtaken(Record),
}

#[derive(Serialize, Deserialize)]
pub(super) struct ShopItem {
    pub state: Installation,
    attempt: String,
    earlier: Vec<String>,
    status: Option<Status>,
    list_pk: Option<String>,
    list_sk: Option<String>,
    due_shard: Option<u8>,
    due_at: Option<i64>,
    expires: Option<i64>,
}

impl Store {
    pub(crate) async fn load(&self, shop: &Shop) -> Result<Record> {
        Ok(self
            .get::<ShopItem>(Key(&partition(shop), "shop"))
            .await?
            .map(Record::from)
            .unwrap_or_default())
    }

    pub(crate) async fn save(&self, shop: &Shop, read: &Record, draft: Draft<'_>) -> Result<Saved> {
        let partition = partition(shop);
        let key = Key(&partition, "shop");
        let unchanged = match read.attempts.first() {
            Some(attempt) => Condition("attempt = :read", vec![(":read", text(attempt))]),
            None => Condition("attribute_not_exists(pk)", vec![]),
        };
        let (written, record) = if draft.state == Installation::default() {
            (self.delete(key, Some(unchanged)).await?, Record::default())
        } else {
            let status = draft.state.status();
            let item = ShopItem {
                attempt: draft.attempt.to_owned(),
                earlier: read
                    .attempts
                    .iter()
                    .take(ATTEMPTS_KEPT - 1)
                    .cloned()
                    .collect(),
                status,
                list_pk: status.map(|_| SHOPS.to_owned()),
                list_sk: status.map(|_| shop.key()),
                due_shard: draft.due_at.map(|_| shard(shop)),
                due_at: draft.due_at.map(Timestamp::as_millisecond),
                // Nothing but a claim about a shop that is not known.
                expires: (status.is_none() && draft.due_at.is_none())
                    .then(|| (draft.now + DAY).as_second()),
                state: draft.state,
            };
            let events = draft
                .events
                .iter()
                .map(NewEvent::item)
                .collect::<Result<_>>()?;
            (
                self.put_all(encode(key, &item)?, unchanged, events).await?,
                item.into(),
            )
        };
        let current = match written {
            Written::Done => return Ok(Saved::Done(record)),
            Written::Refused(Some(item)) => decode::<ShopItem>(item)?.into(),
            Written::Refused(None) => self.load(shop).await?,
        };
        let is_own = current
            .attempts
            .iter()
            .any(|attempt| attempt == draft.attempt);
        Ok(if is_own {
            Saved::Done(current)
        } else {
            Saved::Overtaken(current)
        })
    }
}

impl Record {
    /// The last write to the item.
    pub(super) fn revision(&self) -> &str {
        self.attempts.first().map_or("", String::as_str)
    }
}

impl From<ShopItem> for Record {
    fn from(item: ShopItem) -> Self {
        Self {
            state: item.state,
            due_at: item
                .due_at
                .and_then(|at| Timestamp::from_millisecond(at).ok()),
            attempts: std::iter::once(item.attempt).chain(item.earlier).collect(),
        }
    }
}

pub(super) fn partition(shop: &Shop) -> String {
    format!("shop#{}", shop.key())
}
