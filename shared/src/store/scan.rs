//! Walks over the whole table, a page at a time, for the operator's rare questions.

use aws_sdk_dynamodb::operation::scan::builders::ScanFluentBuilder;
use futures_util::FutureExt;
use jiff::Timestamp;

use super::{
    Page, StoredEvent, UserItem,
    lists::{bad_cursor, from_cursor, to_cursor},
    shops::ShopItem,
    table::{Item, Key, Store, decode, failed, named, number, string, text},
};
use crate::{Result, Shop, state::Grant};

/// An item that holds something sealed.
pub(crate) enum Sealing {
    Shop(Shop, Box<Grant>),
    User { key: String, expires: i64 },
    Event { key: String, expires: i64 },
}

impl Store {
    /// The shop and id of each event that was stored in the span.
    pub(crate) async fn events_between(
        &self,
        since: Timestamp,
        until: Timestamp,
        cursor: Option<&str>,
    ) -> Result<Page<(Shop, String)>> {
        let values = vec![
            (":since", number(since.as_millisecond())),
            (":until", number(until.as_millisecond())),
        ];
        let scan = self
            .client
            .scan()
            .filter_expression("attribute_exists(kind) AND stored_at BETWEEN :since AND :until");
        let scan = scan
            .projection_expression("pk, sk")
            .set_expression_attribute_values(named(values))
            .limit(500);
        let Page { items, next } = self.page(scan, cursor).await?;
        let event = |item: &Item| {
            Some((
                StoredEvent::shop_of(string(item, "pk")?)?,
                string(item, "sk")?.to_owned(),
            ))
        };
        Ok(Page {
            items: items.iter().filter_map(event).collect(),
            next,
        })
    }

    pub(crate) async fn sealings(&self, cursor: Option<&str>) -> Result<Page<Sealing>> {
        let scan = self
            .client
            .scan()
            .filter_expression("attribute_exists(sealed) OR sk = :shop");
        let Page { items, next } = self
            .page(
                scan.expression_attribute_values(":shop", text("shop")),
                cursor,
            )
            .await?;
        Ok(Page {
            items: items
                .into_iter()
                .filter_map(|item| sealing(item).transpose())
                .collect::<Result<_>>()?,
            next,
        })
    }

    async fn page(&self, scan: ScanFluentBuilder, cursor: Option<&str>) -> Result<Page<Item>> {
        let start = |cursor| {
            let position = from_cursor(cursor)?;
            let (pk, sk) = position
                .split_once(' ')
                .filter(|(pk, sk)| !pk.is_empty() && !sk.is_empty())?;
            Some(Key(pk, sk).item())
        };
        let start = cursor
            .map(|cursor| start(cursor).ok_or_else(bad_cursor))
            .transpose()?;
        let scan = scan
            .table_name(&self.table)
            .consistent_read(true)
            .set_exclusive_start_key(start);
        let page = scan.send().boxed().await.map_err(failed)?;
        let next = page.last_evaluated_key().and_then(|key| {
            Some(to_cursor(&format!(
                "{} {}",
                string(key, "pk")?,
                string(key, "sk")?
            )))
        });
        Ok(Page {
            items: page.items.unwrap_or_default(),
            next,
        })
    }
}

fn sealing(item: Item) -> Result<Option<Sealing>> {
    if item.contains_key("kind") {
        let event: StoredEvent = decode(item)?;
        return Ok(event.sealed.map(|sealed| Sealing::Event {
            key: sealed.key,
            expires: event.expires,
        }));
    }
    if item.contains_key("sealed") {
        let user: UserItem = decode(item)?;
        return Ok(Some(Sealing::User {
            key: user.sealed.key,
            expires: user.expires,
        }));
    }
    let shop = string(&item, "pk").and_then(|key| Shop::from_key(key.strip_prefix("shop#")?));
    let grant = decode::<ShopItem>(item)?.state.grant;
    Ok(shop
        .zip(grant)
        .map(|(shop, grant)| Sealing::Shop(shop, Box::new(grant))))
}
