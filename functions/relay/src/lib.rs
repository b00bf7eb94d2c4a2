//! Publishes the table's events to EventBridge, at least once each.
//!
//! What fails for all records is an outage, and Lambda brings those back. What fails for one is
//! *parked*: noted in the failure queue, so that it holds up no others.

mod bus;
mod entry;
mod failure_queue;
mod outcome;
mod record;

use std::time::Duration;

use serde::Serialize;
use serde_json::{Value, json};
use shoplatch_core::{Code, Invocation, Result, Shoplatch};

use self::{bus::Bus, entry::Batch, outcome::Outcome, record::Record};

/// How long one entry that keeps failing may hold up its shard.
const PARK_AFTER: Duration = Duration::from_secs(10 * 60);

/// The records that failed. Lambda brings back the stream from the earliest of them.
#[derive(Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Reply {
    batch_item_failures: Vec<Value>,
}

/// Publishes the events in `event`, which is Lambda's batch of stream records.
pub async fn handle(latch: &Shoplatch, event: Value, call: Invocation) -> Result<Reply> {
    let listed = event["Records"]
        .as_array()
        .ok_or_else(|| Code::BadBody.because("The event has no \"Records\"."))?;
    let records: Vec<_> = listed
        .iter()
        .filter_map(|record| Record::read(record, latch.now()))
        .collect();
    let bus = Bus::new(latch)?;
    let mut outcomes = vec![Outcome::Retry("There was no time left.".into()); records.len()];

    let work = async {
        publish(latch, &bus, &records, &mut outcomes).await;
        park_failures(latch, &records, &mut outcomes).await;
    };
    let time_left = call.time_left();
    let time_to_reply = (time_left / 10).min(Duration::from_secs(1));
    let _ = tokio::time::timeout(time_left - time_to_reply, work).await;

    let mut reply = Reply::default();
    for (record, outcome) in records.iter().zip(&outcomes) {
        if !outcome.is_done() {
            let failure = json!({"itemIdentifier": record.sequence_number});
            reply.batch_item_failures.push(failure);
        }
        log_failure(&call, record, outcome);
        if outcome.is_published() && record.is_check() {
            log_check(&call, record);
        }
    }
    tracing::info!(
        target: "shoplatch",
        request_id = call.request_id(),
        outcome = "relayed",
        published = outcomes.iter().filter(|outcome| outcome.is_published()).count(),
        failed = reply.batch_item_failures.len(),
        RelayLagSeconds = records.iter().map(|record| record.age.as_secs()).max(),
    );
    Ok(reply)
}

/// Sends the records in order, as many to a call as fit.
async fn publish(
    latch: &Shoplatch,
    bus: &Bus<'_>,
    records: &[Record<'_>],
    outcomes: &mut [Outcome],
) {
    let mut batch = Batch::new();
    for (index, record) in records.iter().enumerate() {
        match record.entry(latch).await {
            Ok(entry) => {
                if !entry::has_room(&batch, &entry) {
                    bus.publish(batch, outcomes).await;
                    batch = Batch::new();
                }
                batch.push((index, entry));
            }
            Err(error) if matches!(error.code(), Code::UnknownKey | Code::UnreadableItem) => {
                outcomes[index] = Outcome::Unpublishable(error.to_string());
            }
            Err(error) => outcomes[index] = Outcome::Retry(format!("{error:?}")),
        }
    }
    bus.publish(batch, outcomes).await;
}

/// Parks each record that can never be published, or that has failed for long while others pass.
async fn park_failures(latch: &Shoplatch, records: &[Record<'_>], outcomes: &mut [Outcome]) {
    let is_outage = outcomes.len() > 1 && !outcomes.iter().any(Outcome::is_published);
    for (record, outcome) in records.iter().zip(outcomes) {
        let reason = match outcome {
            Outcome::Unpublishable(reason) => reason,
            Outcome::EntryFailed(reason) if !is_outage && record.age > PARK_AFTER => reason,
            _ => continue,
        };
        *outcome = failure_queue::park(latch, record, reason).await;
    }
}

/// `shoplatch check` looks for this line, since a bus does not tell what it has taken.
fn log_check(call: &Invocation, record: &Record<'_>) {
    tracing::info!(
        target: "shoplatch",
        request_id = call.request_id(),
        app = record.shop.as_ref().map(|shop| shop.app()),
        shop = record.shop.as_ref().map(|shop| shop.host()),
        event = record.id,
        outcome = "published",
    );
}

fn log_failure(call: &Invocation, record: &Record<'_>, outcome: &Outcome) {
    let (word, reason, parked) = match outcome {
        Outcome::Published => return,
        Outcome::Parked(reason) => ("parked", reason, Some(1)),
        Outcome::Retry(reason) | Outcome::EntryFailed(reason) | Outcome::Unpublishable(reason) => {
            ("not_published", reason, None)
        }
    };
    tracing::warn!(
        target: "shoplatch",
        request_id = call.request_id(),
        app = record.shop.as_ref().map(|shop| shop.app()),
        platform = record.shop.as_ref().map(|shop| shop.platform().name),
        shop = record.shop.as_ref().map(|shop| shop.host()),
        event = record.id,
        outcome = word,
        reason,
        RelayParked = parked,
    );
}
