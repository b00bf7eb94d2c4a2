//! Lambda's part in reading the table's stream: the filter, the event's shape and the checkpoint.

use std::collections::HashMap;

use anyhow::{Context, Result};
use aws_sdk_dynamodbstreams::Client;
use aws_sdk_dynamodbstreams::primitives::Blob;
use aws_sdk_dynamodbstreams::types::{AttributeValue, Record, ShardIteratorType};
use base64::prelude::*;
use serde_json::{Value, json};

const BATCH_SIZE: i32 = 100;

/// Reads the stream of an embedded table, which has one shard, from its start.
#[derive(Debug)]
pub struct Stream {
    client: Client,
    arn: String,
    shard: String,
    /// The sequence number of the last record that is done with.
    pub(crate) checkpoint: Option<String>,
}

impl Stream {
    pub async fn open(client: Client, table: &str) -> Result<Self> {
        let streams = client.list_streams().table_name(table).send().await?;
        let arn = streams
            .streams()
            .first()
            .and_then(|stream| stream.stream_arn());
        let arn = arn.context("The table has no stream")?.to_owned();
        let described = client.describe_stream().stream_arn(&arn).send().await?;
        let shard = described
            .stream_description()
            .and_then(|it| it.shards().first()?.shard_id());
        let shard = shard.context("The stream has no shard")?.to_owned();
        Ok(Self {
            client,
            arn,
            shard,
            checkpoint: None,
        })
    }

    /// The event that Lambda would give the relay now, or `None` if it would not wake it. Records
    /// come again until they are acknowledged.
    pub async fn batch(&mut self) -> Result<Option<Value>> {
        loop {
            let records = self.read().await?;
            let events: Vec<_> = records.iter().filter_map(|it| self.as_event(it)).collect();
            if !events.is_empty() {
                return Ok(Some(json!({"Records": events})));
            }
            match records
                .last()
                .and_then(|last| last.dynamodb()?.sequence_number())
            {
                Some(last) => self.checkpoint = Some(last.to_owned()),
                None => return Ok(None),
            }
        }
    }

    /// Moves past `batch`, up to the first record that the relay's `reply` names as failed.
    /// Tells whether that was all of it.
    pub fn acknowledge(&mut self, batch: &Value, reply: &Value) -> bool {
        let failures = reply["batchItemFailures"]
            .as_array()
            .map_or(&[][..], Vec::as_slice);
        for record in batch["Records"].as_array().into_iter().flatten() {
            let number = &record["dynamodb"]["SequenceNumber"];
            if failures
                .iter()
                .any(|failure| failure["itemIdentifier"] == *number)
            {
                return false;
            }
            self.checkpoint = number.as_str().map(str::to_owned);
        }
        true
    }

    async fn read(&self) -> Result<Vec<Record>> {
        let from = match self.checkpoint {
            Some(_) => ShardIteratorType::AfterSequenceNumber,
            None => ShardIteratorType::TrimHorizon,
        };
        let request = self
            .client
            .get_shard_iterator()
            .stream_arn(&self.arn)
            .shard_id(&self.shard);
        let request = request
            .shard_iterator_type(from)
            .set_sequence_number(self.checkpoint.clone());
        let iterator = request.send().await?.shard_iterator;
        let request = self
            .client
            .get_records()
            .set_shard_iterator(iterator)
            .limit(BATCH_SIZE);
        Ok(request.send().await?.records.unwrap_or_default())
    }

    /// `None` for a record that the template's filter leaves out.
    fn as_event(&self, record: &Record) -> Option<Value> {
        let change = record.dynamodb()?;
        let image = change.new_image()?;
        image
            .get("kind")?
            .as_s()
            .ok()
            .filter(|kind| *kind == "event")?;
        Some(json!({
            "eventID": record.event_id(),
            "eventName": record.event_name()?.as_str(),
            "eventVersion": record.event_version(),
            "eventSource": record.event_source(),
            "eventSourceARN": self.arn,
            "awsRegion": record.aws_region(),
            "dynamodb": {
                "ApproximateCreationDateTime": change.approximate_creation_date_time()?.secs(),
                "Keys": item(change.keys()?),
                "NewImage": item(image),
                "SequenceNumber": change.sequence_number(),
                "SizeBytes": change.size_bytes(),
                "StreamViewType": change.stream_view_type()?.as_str(),
            },
        }))
    }
}

fn item(attributes: &HashMap<String, AttributeValue>) -> Value {
    attributes
        .iter()
        .map(|(name, value)| (name.as_str(), attribute(value)))
        .collect()
}

fn attribute(value: &AttributeValue) -> Value {
    let base64 = |blob: &Blob| BASE64_STANDARD.encode(blob);
    match value {
        AttributeValue::S(text) => json!({"S": text}),
        AttributeValue::N(number) => json!({"N": number}),
        AttributeValue::B(blob) => json!({"B": base64(blob)}),
        AttributeValue::Bool(flag) => json!({"BOOL": flag}),
        AttributeValue::Ss(texts) => json!({"SS": texts}),
        AttributeValue::Ns(numbers) => json!({"NS": numbers}),
        AttributeValue::Bs(blobs) => json!({"BS": blobs.iter().map(base64).collect::<Value>()}),
        AttributeValue::L(list) => json!({"L": list.iter().map(attribute).collect::<Value>()}),
        AttributeValue::M(map) => json!({"M": item(map)}),
        _ => json!({"NULL": true}),
    }
}
