//! The two indexes. Either may lag, so what they give is a hint to be checked against the item.

use futures_util::{Stream, stream};
use jiff::Timestamp;

use super::{
    Page, events,
    shops::{SHOPS, shop_of},
    table::{Condition, Item, Store, failed, integer, number, string, text},
};
use crate::{Code, Platform, Result, Shop, state::Status};

/// The most index entries that are read for one page of shops.
const MOST_READ: usize = 20_000;

/// A shop that needs upkeep, and since when.
#[derive(Debug)]
pub struct Due {
    pub shop: Shop,
    pub at: Timestamp,
}

/// Which shops a list has. `None` is for any.
#[derive(Clone, Copy, Debug, Default)]
pub struct ShopFilter<'a> {
    /// The app's name.
    pub app: Option<&'a str>,
    pub platform: Option<&'static Platform>,
    pub status: Option<Status>,
}

impl Store {
    /// The shard's shops that are due, the longest overdue first. It ends at the first error.
    pub(crate) fn due(&self, shard: u8, now: Timestamp) -> impl Stream<Item = Result<Due>> + use<> {
        let values = vec![
            (":shard", number(shard)),
            (":now", number(now.as_millisecond())),
        ];
        let query = self
            .query(Condition("due_shard = :shard AND due_at <= :now", values))
            .index_name("due")
            .limit(200);
        stream::try_unfold(
            query.into_paginator().items().send(),
            |mut items| async move {
                while let Some(item) = items.try_next().await.map_err(failed)? {
                    if let Some(due) = due_entry(&item) {
                        return Ok(Some((due, items)));
                    }
                }
                Ok(None)
            },
        )
    }

    /// The shops by name. With a status or a platform, a page can be short and still have a next.
    pub(crate) async fn shops(
        &self,
        ShopFilter {
            app,
            platform,
            status,
        }: ShopFilter<'_>,
        cursor: Option<&str>,
        limit: usize,
    ) -> Result<Page<Shop>> {
        let prefix = app.map_or(String::new(), |app| format!("{app}#"));
        let after = match cursor {
            None | Some("") => prefix.clone(),
            Some(cursor) => match from_cursor(cursor) {
                Some(key) if key.starts_with(&prefix) && Shop::from_key(&key).is_some() => key,
                _ => return Err(bad_cursor()),
            },
        };
        // No name holds a space or a tilde, and they sort before and after all that a name can hold.
        let (from, to) = (format!("{after} "), format!("{prefix}~"));
        let values = vec![
            (":list", text(SHOPS)),
            (":from", text(from)),
            (":to", text(to)),
        ];
        let query = self
            .query(Condition(
                "list_pk = :list AND list_sk BETWEEN :from AND :to",
                values,
            ))
            .index_name("listing");
        let skips_entries = status.is_some() || platform.is_some();
        let batch = if skips_entries { 1000 } else { limit + 1 };
        let mut items = query.limit(batch as i32).into_paginator().items().send();

        let wanted = status.and_then(|status| serde_dynamo::to_attribute_value(status).ok());
        let mut shops = Vec::new();
        let mut read = 0;
        let mut last = None;
        while let Some(item) = items.try_next().await.map_err(failed)? {
            let key = string(&item, "list_sk").unwrap_or_default();
            let shop = Shop::from_key(key);
            let matches = (wanted.is_none() || item.get("status") == wanted.as_ref())
                && (platform.is_none() || shop.as_ref().map(Shop::platform) == platform);
            if read == MOST_READ || (matches && shops.len() == limit) {
                return Ok(Page {
                    items: shops,
                    next: last,
                });
            }
            if matches {
                shops.extend(shop);
            }
            read += 1;
            last = Some(to_cursor(key));
        }
        Ok(Page {
            items: shops,
            next: None,
        })
    }

    /// The details of a shop's events, the newest first.
    pub(crate) async fn events(
        &self,
        shop: &Shop,
        cursor: Option<&str>,
        limit: usize,
        now: Timestamp,
    ) -> Result<Page<String>> {
        let before = match cursor {
            Some(cursor) => from_cursor(cursor).ok_or_else(bad_cursor)?,
            None => "~".into(),
        };
        let values = vec![
            (":list", text(events::partition(shop))),
            (":before", text(before)),
        ];
        let query = self
            .query(Condition("list_pk = :list AND list_sk < :before", values))
            .index_name("listing");
        let mut items = query
            .scan_index_forward(false)
            .limit(limit as i32 + 1)
            .into_paginator()
            .items()
            .send();
        let (mut details, mut last) = (Vec::new(), None);
        while let Some(item) = items.try_next().await.map_err(failed)? {
            if integer(&item, "expires").is_none_or(|expires| expires <= now.as_second()) {
                continue;
            }
            if details.len() == limit {
                return Ok(Page {
                    items: details,
                    next: last,
                });
            }
            details.extend(string(&item, "detail").map(|it| events::with_app(it, shop)));
            last = string(&item, "list_sk").map(to_cursor);
        }
        Ok(Page {
            items: details,
            next: None,
        })
    }
}

fn due_entry(item: &Item) -> Option<Due> {
    Some(Due {
        shop: shop_of(item)?,
        at: Timestamp::from_millisecond(integer(item, "due_at")?).ok()?,
    })
}

pub(super) fn to_cursor(position: &str) -> String {
    hex::encode(position)
}

pub(super) fn from_cursor(cursor: &str) -> Option<String> {
    let position = String::from_utf8(hex::decode(cursor).ok()?).ok()?;
    // DynamoDB refuses a key that is empty, or longer than about this.
    if position.is_empty() || position.len() > 1000 {
        return None;
    }
    Some(position)
}

pub(super) fn bad_cursor() -> crate::Error {
    Code::BadParameter.because("The cursor is not one that this list gave as \"next\".")
}
