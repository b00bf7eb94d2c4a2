//! AWS: the embedded DynamoDB, and a record of what is sent to the other services.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use bytes::Bytes;
use dynoxide::Database;
use serde_json::{Value, json};
use shoplatch_core::Clock;

use crate::{Service, aws_error};

pub struct Cloud {
    pub database: Database,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    secrets: BTreeMap<String, String>,
    published: Vec<Published>,
    parked: Vec<Value>,
}

#[derive(Clone, Debug)]
pub struct Published {
    pub detail_type: String,
    /// Exactly as it was sent.
    pub text: String,
    pub detail: Value,
}

impl Cloud {
    pub(crate) fn new(clock: Clock) -> Self {
        let database =
            Database::memory_with_clock(Arc::new(TableClock(clock))).expect("a database in memory");
        Self {
            database,
            state: Mutex::default(),
        }
    }

    pub fn secret(&self, id: &str) -> Value {
        serde_json::from_str(&self.state().secrets[id]).expect("the secret is JSON")
    }

    pub fn set_secret(&self, id: &str, text: impl ToString) {
        self.state().secrets.insert(id.into(), text.to_string());
    }

    /// What has reached the bus, the oldest first.
    pub fn published(&self) -> Vec<Published> {
        self.state().published.clone()
    }

    /// The failure queue's messages.
    pub fn parked(&self) -> Vec<Value> {
        self.state().parked.clone()
    }

    pub fn answer(&self, service: Service, action: &str, body: &[u8]) -> http::Response<Bytes> {
        if matches!(service, Service::Table | Service::Stream) {
            return self.dynamodb(action, body);
        }
        let request: Value = serde_json::from_slice(body).expect("the SDK sends JSON");
        let text = |value: &Value| value.as_str().expect("a string").to_owned();
        let mut state = self.state();
        let reply = match action {
            "GetSecretValue" => json!({"SecretString": state.secrets[&text(&request["SecretId"])]}),
            "SendMessage" => {
                state.parked.push(
                    serde_json::from_str(&text(&request["MessageBody"])).expect("a JSON message"),
                );
                json!({"MessageId": "1"})
            }
            "PutEvents" => {
                let entries = request["Entries"].as_array().expect("entries");
                let size = |entry: &Value| {
                    14 + ["Source", "DetailType", "Detail"]
                        .map(|field| text(&entry[field]).len())
                        .iter()
                        .sum::<usize>()
                };
                assert!(
                    entries.len() <= 10 && entries.iter().map(size).sum::<usize>() < 1 << 20,
                    "over PutEvents' limits"
                );
                let results = entries.iter().map(|entry| {
                    assert_eq!(
                        (&entry["Source"], &entry["EventBusName"]),
                        (&json!("shoplatch"), &json!("EventBus"))
                    );
                    let Ok(detail) = serde_json::from_str(&text(&entry["Detail"])) else {
                        return json!({"ErrorCode": "MalformedDetail"});
                    };
                    state.published.push(Published {
                        detail_type: text(&entry["DetailType"]),
                        text: text(&entry["Detail"]),
                        detail,
                    });
                    json!({"EventId": "1"})
                });
                json!({"Entries": results.collect::<Vec<_>>()})
            }
            _ => return aws_error(400, "UnknownOperationException"),
        };
        http::Response::new(reply.to_string().into())
    }

    fn dynamodb(&self, action: &str, body: &[u8]) -> http::Response<Bytes> {
        macro_rules! dispatch {
            ($($name:literal => $method:ident),*) => {
                match action {
                    $($name => self.database.$method(serde_json::from_slice(body).expect("a valid request"))
                        .map(|reply| serde_json::to_string(&reply).expect("a reply")),)*
                    _ => return aws_error(400, "UnknownOperationException"),
                }
            };
        }
        let result = dispatch!(
            "CreateTable" => create_table, "DescribeTable" => describe_table,
            "UpdateTimeToLive" => update_time_to_live, "DescribeTimeToLive" => describe_time_to_live,
            "GetItem" => get_item, "PutItem" => put_item, "UpdateItem" => update_item, "DeleteItem" => delete_item,
            "Query" => query, "Scan" => scan, "TransactWriteItems" => transact_write_items,
            "ListStreams" => list_streams, "DescribeStream" => describe_stream,
            "GetShardIterator" => get_shard_iterator, "GetRecords" => get_records
        );
        let (status, body) = result.map_or_else(
            |error| (error.status_code(), error.to_json()),
            |body| (200, body),
        );
        assert!(
            !body.contains("#ValidationException\""),
            "DynamoDB would never take this {action}: {body}"
        );
        http::Response::builder()
            .status(status)
            .body(body.into())
            .expect("a status")
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

struct TableClock(Clock);

impl dynoxide::storage_backend::Clock for TableClock {
    fn now_unix_secs(&self) -> u64 {
        self.0.now().as_second().unsigned_abs()
    }

    fn now_unix_secs_f64(&self) -> f64 {
        self.0.now().as_duration().as_secs_f64()
    }
}
