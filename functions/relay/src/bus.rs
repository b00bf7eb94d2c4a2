//! PutEvents: its limits, and the failures that come under a 200.

use std::time::Duration;

use aws_sdk_eventbridge::{Client, error::ProvideErrorMetadata, types::PutEventsRequestEntry};
use futures_util::FutureExt;
use shoplatch_core::{Code, Result, Shoplatch};

use crate::record::{Fate, describe};

const SOURCE: &str = "shoplatch";
const MOST_ENTRIES: usize = 10;
/// For a whole call, and so for one entry.
pub(crate) const MOST_BYTES: usize = 1_000_000;
const TRIES: u32 = 3;

pub(crate) struct Bus<'a> {
    client: Client,
    name: &'a str,
}

pub(crate) struct Entry {
    pub detail_type: String,
    pub detail: String,
    /// The detail without its payload, for JSON that EventBridge does not take.
    pub fallback: Option<String>,
}

/// Entries, each with the index of its record.
#[derive(Default)]
pub(crate) struct Batch(Vec<(usize, Entry)>);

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

    pub(crate) async fn publish(&self, batch: Batch, fates: &mut [Fate]) {
        let mut pending = vec![(batch.0, 1)];
        while let Some((mut entries, tries)) = pending.pop() {
            if entries.is_empty() {
                continue;
            }
            let put = self.client.put_events().set_entries(Some(
                entries.iter().map(|(_, entry)| self.wire(entry)).collect(),
            ));
            let codes: Vec<_> = match put.send().boxed().await {
                Ok(reply) => (0..entries.len())
                    .map(|n| match reply.entries().get(n) {
                        Some(result) => result.error_code().map(str::to_owned),
                        None => Some("NoResult".to_owned()),
                    })
                    .collect(),
                Err(error) if error.code() != Some("ValidationException") => {
                    return entries
                        .iter()
                        .for_each(|(index, _)| fates[*index] = Fate::Retry(describe(&error)));
                }
                // One entry spoiled the call. Alone, each shows whether it was the one.
                Err(_) if entries.len() > 1 => {
                    pending.extend(entries.drain(..).rev().map(|entry| (vec![entry], tries)));
                    continue;
                }
                Err(_) => vec![Some("ValidationException".to_owned())],
            };

            let mut again = Vec::new();
            for ((index, mut entry), code) in entries.into_iter().zip(codes) {
                let Some(code) = code else {
                    fates[index] = Fate::Published;
                    continue;
                };
                let reason = format!("EventBridge answered {code}.");
                let is_its_own_fault = matches!(
                    &*code,
                    "MalformedDetail" | "InvalidArgument" | "ValidationException"
                );
                fates[index] = match &*code {
                    _ if is_its_own_fault => Fate::Park(reason),
                    "ThrottlingException" => Fate::Retry(reason),
                    _ => Fate::Suspect(reason),
                };
                if let Some(fallback) = entry.fallback.take_if(|_| is_its_own_fault) {
                    again.push((
                        index,
                        Entry {
                            detail: fallback,
                            ..entry
                        },
                    ));
                } else if !is_its_own_fault && tries < TRIES {
                    again.push((index, entry));
                }
            }
            if !again.is_empty() {
                tokio::time::sleep(Duration::from_millis(50) * tries).await;
                pending.push((again, tries + 1));
            }
        }
    }

    fn wire(&self, entry: &Entry) -> PutEventsRequestEntry {
        let wire = PutEventsRequestEntry::builder()
            .event_bus_name(self.name)
            .source(SOURCE);
        wire.detail_type(&entry.detail_type)
            .detail(&entry.detail)
            .build()
    }
}

impl Entry {
    /// As EventBridge counts, with 14 bytes for the time.
    pub(crate) fn size(detail_type: &str, detail: &str) -> usize {
        14 + SOURCE.len() + detail_type.len() + detail.len()
    }
}

impl Batch {
    pub(crate) fn has_room_for(&self, entry: &Entry) -> bool {
        let entries = self.0.iter().map(|(_, entry)| entry).chain([entry]);
        self.0.len() < MOST_ENTRIES
            && entries
                .map(|entry| Entry::size(&entry.detail_type, &entry.detail))
                .sum::<usize>()
                < MOST_BYTES
    }

    pub(crate) fn push(&mut self, index: usize, entry: Entry) {
        self.0.push((index, entry));
    }
}
