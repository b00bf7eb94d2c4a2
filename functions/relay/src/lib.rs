//! Publishes the table's events to EventBridge, at least once each.
//!
//! What fails for all records is an outage, and Lambda brings those back. What fails for one is
//! noted in the failure queue, so that it holds up no others.

mod bus;
mod record;

use std::time::Duration;

use futures_util::FutureExt;
use serde::Serialize;
use serde_json::{Value, json};
use shoplatch_core::{Code, Invocation, Result, Shoplatch};

use self::{
    bus::{Batch, Bus},
    record::{Fate, Record},
};

/// How long one entry that keeps failing may hold up its shard.
const PATIENCE: Duration = Duration::from_secs(10 * 60);

/// Lambda brings back the stream from the earliest of these.
#[derive(Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Reply {
    batch_item_failures: Vec<Value>,
}

/// `event` is Lambda's batch of stream records.
pub async fn handle(latch: &Shoplatch, event: Value, call: Invocation) -> Result<Reply> {
    let listed = event["Records"]
        .as_array()
        .ok_or_else(|| Code::BadBody.because("The event has no \"Records\"."))?;
    let records: Vec<_> = listed
        .iter()
        .filter_map(|record| Record::read(record, latch.now()))
        .collect();
    let bus = Bus::new(latch)?;
    let mut fates = vec![Fate::Retry("There was no time left.".into()); records.len()];

    let publish = async {
        let mut batch = Batch::default();
        for (index, record) in records.iter().enumerate() {
            match record.entry(latch).await {
                Ok(entry) => {
                    if !batch.has_room_for(&entry) {
                        bus.publish(std::mem::take(&mut batch), &mut fates).await;
                    }
                    batch.push(index, entry);
                }
                Err(fate) => fates[index] = fate,
            }
        }
        bus.publish(batch, &mut fates).await;
        let is_outage =
            fates.len() > 1 && !fates.iter().any(|fate| matches!(fate, Fate::Published));
        for (record, fate) in records.iter().zip(&mut fates) {
            *fate = match fate {
                Fate::Park(reason) => park(latch, record, reason).await,
                Fate::Suspect(reason) if !is_outage && record.age > PATIENCE => {
                    park(latch, record, reason).await
                }
                _ => continue,
            };
        }
    };
    let time = call.time_left();
    let _ = tokio::time::timeout(time - time.min(Duration::from_secs(10)) / 10, publish).await;

    let mut reply = Reply::default();
    for (record, fate) in records.iter().zip(&fates) {
        if !matches!(fate, Fate::Published | Fate::Parked(_)) {
            reply
                .batch_item_failures
                .push(json!({"itemIdentifier": record.sequence_number}));
        }
        log_trouble(&call, record, fate);
    }
    tracing::info!(
        target: "shoplatch",
        request_id = call.request_id(),
        outcome = "relayed",
        published = fates.iter().filter(|fate| matches!(fate, Fate::Published)).count(),
        failed = reply.batch_item_failures.len(),
        RelayLagSeconds = records.iter().map(|record| record.age.as_secs()).max(),
    );
    Ok(reply)
}

/// The event itself stays in the table, from where it can be published again.
async fn park(latch: &Shoplatch, record: &Record<'_>, reason: &str) -> Fate {
    let Some(queue) = latch.variable("SHOPLATCH_FAILURE_QUEUE") else {
        return Fate::Retry(format!("{reason} SHOPLATCH_FAILURE_QUEUE is not set."));
    };
    let (platform, shop) = record
        .shop
        .as_ref()
        .map(|shop| (shop.platform().name, shop.host()))
        .unzip();
    let note = json!({"id": record.id, "platform": platform, "shop": shop, "reason": reason});
    let sqs = aws_sdk_sqs::Client::new(&latch.aws_config("SQS"));
    match sqs
        .send_message()
        .queue_url(queue)
        .message_body(note.to_string())
        .send()
        .boxed()
        .await
    {
        Ok(_) => Fate::Parked(reason.to_owned()),
        Err(error) => Fate::Retry(format!(
            "{reason} The failure queue could not be reached: {}",
            record::describe(&error)
        )),
    }
}

fn log_trouble(call: &Invocation, record: &Record<'_>, fate: &Fate) {
    let (outcome, reason) = match fate {
        Fate::Published => return,
        Fate::Parked(reason) => ("parked", reason),
        Fate::Retry(reason) | Fate::Suspect(reason) | Fate::Park(reason) => {
            ("not_published", reason)
        }
    };
    tracing::warn!(
        target: "shoplatch",
        request_id = call.request_id(),
        platform = record.shop.as_ref().map(|shop| shop.platform().name),
        shop = record.shop.as_ref().map(|shop| shop.host()),
        event = record.id,
        outcome,
        reason,
        RelayParked = matches!(fate, Fate::Parked(_)).then_some(1),
    );
}
