//! PutEvents, and the failures of single entries that come under a 200.

use std::time::Duration;

use aws_sdk_eventbridge::{Client, error::ProvideErrorMetadata, types::PutEventsRequestEntry};
use futures_util::FutureExt;
use shoplatch_core::{Code, Result, Shoplatch};

use crate::entry::{Batch, Entry, SOURCE};
use crate::outcome::{Outcome, with_causes};

/// How often one invocation sends an entry that keeps failing.
const MAX_ATTEMPTS: u32 = 3;

/// The stack's EventBridge bus.
pub(crate) struct Bus<'a> {
    client: Client,
    name: &'a str,
}

/// Why a call failed as a whole.
enum CallError {
    /// EventBridge found an entry invalid or the call too large, and names no entry. This holds its
    /// error code, or else its status.
    Invalid(&'static str),
    Other(String),
}

impl<'a> Bus<'a> {
    pub(crate) fn new(latch: &'a Shoplatch) -> Result<Self> {
        let name = latch
            .variable("SHOPLATCH_EVENT_BUS")
            .ok_or_else(|| Code::BadSettings.because("SHOPLATCH_EVENT_BUS is not set."))?;
        Ok(Self {
            client: Client::new(&latch.aws_config("EVENTBRIDGE")),
            name,
        })
    }

    /// Sends `batch`, then those of its entries that are worth another attempt. Each result goes
    /// into `outcomes` as it comes, so that it still counts if time runs out.
    pub(crate) async fn publish(&self, batch: Batch, outcomes: &mut [Outcome]) {
        if batch.is_empty() {
            return;
        }
        let mut calls = vec![(batch, 1)];
        while let Some((batch, attempt)) = calls.pop() {
            let results = match self.put_events(&batch).await {
                Ok(results) => results,
                Err(CallError::Other(reason)) => {
                    for (index, _) in batch {
                        outcomes[index] = Outcome::Retry(reason.clone());
                    }
                    return;
                }
                // Sent alone, each entry shows whether it is to blame.
                Err(CallError::Invalid(_)) if batch.len() > 1 => {
                    calls.extend(batch.into_iter().rev().map(|entry| (vec![entry], attempt)));
                    continue;
                }
                Err(CallError::Invalid(code)) => vec![outcome_of(Some(code))],
            };

            let mut again = Batch::new();
            for ((index, entry), outcome) in batch.into_iter().zip(results) {
                if let Some(entry) = next_attempt(entry, &outcome, attempt) {
                    again.push((index, entry));
                }
                outcomes[index] = outcome;
            }
            if !again.is_empty() {
                tokio::time::sleep(Duration::from_millis(50) * attempt).await;
                calls.push((again, attempt + 1));
            }
        }
    }

    /// Makes one call, and gives an outcome for each entry, in order.
    async fn put_events(&self, batch: &Batch) -> Result<Vec<Outcome>, CallError> {
        let mut request = self.client.put_events();
        for (_, entry) in batch {
            let entry = PutEventsRequestEntry::builder()
                .event_bus_name(self.name)
                .source(SOURCE)
                .detail_type(&entry.detail_type)
                .detail(&entry.detail);
            request = request.entries(entry.build());
        }
        let reply = match request.send().boxed().await {
            Ok(reply) => reply,
            Err(error) if error.code() == Some("ValidationException") => {
                return Err(CallError::Invalid("ValidationException"));
            }
            // A call that is too large can get a bare status, with no body and no code.
            Err(error) => match error.raw_response().map(|reply| reply.status().as_u16()) {
                Some(413) => return Err(CallError::Invalid("413")),
                _ => return Err(CallError::Other(with_causes(&error))),
            },
        };
        let outcomes = (0..batch.len()).map(|position| match reply.entries().get(position) {
            Some(result) => outcome_of(result.error_code()),
            None => outcome_of(Some("NoResult")),
        });
        Ok(outcomes.collect())
    }
}

/// What an entry's `ErrorCode` means.
fn outcome_of(error_code: Option<&str>) -> Outcome {
    let Some(code) = error_code else {
        return Outcome::Published;
    };
    let reason = format!("EventBridge answered {code}.");
    match code {
        "MalformedDetail" | "InvalidArgument" | "ValidationException" | "413" => {
            Outcome::Unpublishable(reason)
        }
        "ThrottlingException" => Outcome::Retry(reason),
        _ => Outcome::EntryFailed(reason),
    }
}

/// What to send after `outcome`, if anything.
fn next_attempt(entry: Entry, outcome: &Outcome, attempt: u32) -> Option<Entry> {
    match outcome {
        Outcome::Unpublishable(_) => Some(Entry {
            detail_type: entry.detail_type,
            detail: entry.fallback?,
            fallback: None,
        }),
        Outcome::Retry(_) | Outcome::EntryFailed(_) if attempt < MAX_ATTEMPTS => Some(entry),
        _ => None,
    }
}
