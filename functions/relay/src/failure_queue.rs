//! The SQS queue that tells an operator of events that could not be published.

use futures_util::FutureExt;
use serde_json::json;
use shoplatch_core::Shoplatch;

use crate::outcome::{Outcome, with_causes};
use crate::record::Record;

/// Notes the record in the queue. The event stays in the table, from where it can be replayed.
pub(crate) async fn park(latch: &Shoplatch, record: &Record<'_>, reason: &str) -> Outcome {
    let Some(queue) = latch.variable("SHOPLATCH_FAILURE_QUEUE") else {
        return Outcome::Retry(format!("{reason} SHOPLATCH_FAILURE_QUEUE is not set."));
    };
    let note = json!({
        "id": record.id,
        "app": record.shop.as_ref().map(|shop| shop.app()),
        "platform": record.shop.as_ref().map(|shop| shop.platform().name),
        "shop": record.shop.as_ref().map(|shop| shop.host()),
        "reason": reason,
    });
    let request = aws_sdk_sqs::Client::new(&latch.aws_config("SQS"))
        .send_message()
        .queue_url(queue)
        .message_body(note.to_string());
    match request.send().boxed().await {
        Ok(_) => Outcome::Parked(reason.to_owned()),
        Err(error) => Outcome::Retry(format!(
            "{reason} The failure queue could not be reached: {}",
            with_causes(&error)
        )),
    }
}
