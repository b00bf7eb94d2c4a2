//! The embedded DynamoDB.

use std::{ops::Range, time::Duration};

use anyhow::{Context, Result, bail};
use dynoxide::{Database, DynoxideError};
use jiff::Timestamp;
use serde::{Serialize, de::DeserializeOwned};
use serde_json::{Value, json};

pub(crate) const NAME: &str = "shoplatch";
const LEASE: &str = "lease#token";
/// How long a Shopify shop's item lies untouched between two refreshes.
const AT_REST: Duration = Duration::from_secs(40 * 60);

/// It has no stream: with one, the embedded table's writes slow down as it fills.
#[derive(Clone)]
pub(crate) struct Table(Database);

impl Table {
    pub(crate) fn new() -> Result<Self> {
        let kinds = [
            ("pk", "sk", "S"),
            ("due_shard", "due_at", "N"),
            ("list_pk", "list_sk", "S"),
        ];
        let attributes = kinds.iter().flat_map(|(partition, sort, kind)| {
            [partition, sort].map(|name| json!({"AttributeName": name, "AttributeType": kind}))
        });
        let [keys, due, listing] = kinds.map(|(partition, sort, _)| {
            json!([
                {"AttributeName": partition, "KeyType": "HASH"},
                {"AttributeName": sort, "KeyType": "RANGE"},
            ])
        });
        let listed = ["detail", "status", "expires"];
        let table = Self(Database::memory()?);
        let description = json!({
            "BillingMode": "PAY_PER_REQUEST",
            "AttributeDefinitions": attributes.collect::<Value>(),
            "KeySchema": keys,
            "GlobalSecondaryIndexes": [
                {"IndexName": "due", "KeySchema": due, "Projection": {"ProjectionType": "KEYS_ONLY"}},
                {
                    "IndexName": "listing",
                    "KeySchema": listing,
                    "Projection": {"ProjectionType": "INCLUDE", "NonKeyAttributes": listed},
                },
            ],
        });
        table.ask("CreateTable", description)?;
        Ok(table)
    }

    /// The inner error is the table's refusal.
    pub(crate) fn answer(
        &self,
        action: &str,
        body: &[u8],
    ) -> Result<Result<String, DynoxideError>> {
        match action {
            "CreateTable" => self.run(body, Database::create_table),
            "DeleteItem" => self.run(body, Database::delete_item),
            "GetItem" => self.run(body, Database::get_item),
            "PutItem" => self.run(body, Database::put_item),
            "Query" => self.run(body, Database::query),
            "Scan" => self.run(body, Database::scan),
            "TransactWriteItems" => self.run(body, Database::transact_write_items),
            "UpdateItem" => self.run(body, Database::update_item),
            _ => bail!("The benchmark's table has no action {action}."),
        }
    }

    /// A call of the benchmark's own, which no ledger counts.
    pub(crate) fn ask(&self, action: &str, mut request: Value) -> Result<Value> {
        request["TableName"] = NAME.into();
        Ok(serde_json::from_str(
            &self.answer(action, request.to_string().as_bytes())??,
        )?)
    }

    pub(crate) fn shop(&self, host: &str) -> Result<Value> {
        let mut reply = self.ask("GetItem", json!({"Key": key(host, "shop")}))?;
        reply
            .get_mut("Item")
            .map(Value::take)
            .with_context(|| format!("{host} is not stored"))
    }

    /// Stores copies of a shop's item under other names. They are in both indexes, and due when it is.
    pub(crate) fn add_copies(&self, host: &str, numbers: Range<usize>) -> Result<()> {
        let mut item = self.shop(host)?;
        for n in numbers {
            let key = format!("shopify#copy-{n:06}.myshopify.com");
            item["pk"]["S"] = format!("shop#{key}").into();
            item["list_sk"]["S"] = key.into();
            item["due_shard"]["N"] = (n % 16).to_string().into();
            self.ask("PutItem", json!({"Item": item}))?;
        }
        Ok(())
    }

    /// Whether somebody holds the lease on the shop's token. One that a write has ended is not held.
    pub(crate) fn is_leased(&self, host: &str) -> Result<bool> {
        let lease = self.ask("GetItem", json!({"Key": key(host, LEASE)}))?;
        let holder = &lease["Item"]["holder"];
        Ok(!holder.is_null() && *holder != self.shop(host)?["attempt"])
    }

    pub(crate) fn remove(&self, host: &str) -> Result<()> {
        self.ask("DeleteItem", json!({"Key": key(host, "shop")}))
            .map(drop)
    }

    /// Ages a shop's token, so that its refresh has been due for `seconds`.
    pub(crate) fn expire(&self, host: &str, seconds: u64) -> Result<()> {
        self.backdate(host, "expires_at", seconds)
    }

    /// Makes the daily check of a shop's subscriptions due.
    pub(crate) fn age_subscriptions(&self, host: &str) -> Result<()> {
        self.backdate(host, "subscribed.checked_at", 24 * 60 * 60)
    }

    /// Every item whose `attribute` begins with `prefix`.
    pub(crate) fn items(&self, attribute: &str, prefix: &str) -> Result<Vec<Value>> {
        let mut scan = json!({
            "FilterExpression": "begins_with(#name, :prefix)",
            "ExpressionAttributeNames": {"#name": attribute},
            "ExpressionAttributeValues": {":prefix": {"S": prefix}},
        });
        let mut items = Vec::new();
        loop {
            let mut page = self.ask("Scan", scan.clone())?;
            items.append(
                page["Items"]
                    .as_array_mut()
                    .context("A scan gave no list")?,
            );
            match page["LastEvaluatedKey"].take() {
                Value::Null => return Ok(items),
                last => scan["ExclusiveStartKey"] = last,
            }
        }
    }

    /// Sets a time in the shop's grant, and its due time, to `seconds` ago. Its last write and
    /// its lease become as old as they would be by then.
    fn backdate(&self, host: &str, field: &str, seconds: u64) -> Result<()> {
        let at = Timestamp::now() - Duration::from_secs(seconds);
        self.ask("DeleteItem", json!({"Key": key(host, LEASE)}))?;
        let update = json!({
            "Key": key(host, "shop"),
            "UpdateExpression": format!("SET due_at = :due, written_at = :written, #state.#grant.{field} = :at"),
            "ExpressionAttributeNames": {"#state": "state", "#grant": "grant"},
            "ExpressionAttributeValues": {
                ":due": {"N": at.as_millisecond().to_string()},
                ":written": {"N": (at - AT_REST).as_second().to_string()},
                ":at": {"S": at},
            },
        });
        self.ask("UpdateItem", update).map(drop)
    }

    fn run<In: DeserializeOwned, Out: Serialize>(
        &self,
        body: &[u8],
        action: fn(&Database, In) -> Result<Out, DynoxideError>,
    ) -> Result<Result<String, DynoxideError>> {
        Ok(match action(&self.0, serde_json::from_slice(body)?) {
            Ok(reply) => Ok(serde_json::to_string(&reply)?),
            Err(refusal) => Err(refusal),
        })
    }
}

/// In bytes, as DynamoDB bills it.
pub(crate) fn size(item: &Value) -> Result<usize> {
    Ok(dynoxide::types::item_size(&serde_json::from_value(
        item.clone(),
    )?))
}

fn key(host: &str, sort_key: &str) -> Value {
    json!({"pk": {"S": format!("shop#shopify#{host}")}, "sk": {"S": sort_key}})
}
