//! What AWS does by itself: the schedule, the stream's way into the relay, and expiry.

use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::json;

use crate::data::Progress;
use crate::stack::{self, Stack};
use crate::stream::Stream;
use crate::timeline::{Entry, Tone};

const SCHEDULE: Duration = Duration::from_secs(60);
/// How often the stream is read, for writes by others,
/// such as the functions under `cargo lambda watch`. Our own wake the relay.
const POLL: Duration = Duration::from_secs(1);
const RETRY: Duration = Duration::from_secs(5);
/// Lets a burst of requests pass as one wake.
const SETTLE: Duration = Duration::from_millis(100);
const EXPIRY: Duration = Duration::from_secs(600);

/// Runs `refresh` every minute, and when woken.
pub(crate) async fn schedule(stack: Arc<Stack>) {
    loop {
        if let Err(error) = sweep(&stack).await {
            stack.report("refresh", &error);
        }
        let running = stack.wait(SCHEDULE, stack.wake_schedule.notified()).await;
        if !running || !stack.wait(SETTLE, pending()).await {
            return;
        }
    }
}

async fn sweep(stack: &Stack) -> Result<()> {
    let run = shoplatch_refresh::handle(&stack.latch, json!({}), stack::invocation(55));
    let report = serde_json::to_value(Box::pin(run).await?)?;
    let mut counts = Vec::new();
    for (name, count) in report.as_object().into_iter().flatten() {
        if let Some(count @ 1..) = count.as_u64() {
            counts.push(format!("{name} {count}"));
        }
    }
    if !counts.is_empty() {
        let entry = Entry::new("refresh", format!("Upkeep: {}", counts.join(", ")));
        stack.timeline.add(match report["failed"].as_u64() {
            Some(1..) => entry.outcome(Tone::Refused, "some failed"),
            _ => entry.outcome(Tone::Good, "done"),
        });
        stack.wake_relay.notify_one();
    }
    Ok(())
}

/// Feeds the stream to `relay`, and saves how far it has come.
pub(crate) async fn relay(stack: Arc<Stack>, mut stream: Stream) {
    let mut saved = None;
    let mut running = true;
    // The last round, once the sandbox is stopping, publishes what its last requests stored.
    loop {
        let mut outcome = drain(&stack, &mut stream).await;
        let waiting = stack.outbox.as_ref().map(|outbox| outbox.len());
        let progress = Some((stream.checkpoint.clone(), waiting));
        if progress != saved {
            outcome = outcome.and(save(&stack, &stream));
            saved = progress;
        }
        if let Err(error) = outcome {
            stack.report("relay", &error);
            stack.wait(RETRY, pending()).await;
        }
        if !running {
            return;
        }
        running = stack.wait(POLL, stack.wake_relay.notified()).await
            && stack.wait(SETTLE, pending()).await;
    }
}

async fn drain(stack: &Stack, stream: &mut Stream) -> Result<()> {
    while let Some(batch) = stream
        .batch()
        .await
        .context("The stream could not be read")?
    {
        let run = shoplatch_relay::handle(&stack.latch, batch.clone(), stack::invocation(60));
        let reply = serde_json::to_value(Box::pin(run).await?)?;
        let all_published = stream.acknowledge(&batch, &reply);
        ensure!(all_published, "Some events are not published yet");
    }
    Ok(())
}

fn save(stack: &Stack, stream: &Stream) -> Result<()> {
    let Some(data) = &stack.data else {
        return Ok(());
    };
    let outbox = stack
        .outbox
        .as_ref()
        .map(|it| it.events())
        .unwrap_or_default();
    let progress = Progress {
        checkpoint: stream.checkpoint.clone(),
        outbox,
    };
    data.save_progress(&progress)
        .context("The relay's place was not saved")
}

/// Deletes expired items, as DynamoDB's time to live does.
pub(crate) async fn expire(stack: Arc<Stack>) {
    while stack.wait(EXPIRY, pending()).await {
        if let Err(error) = stack.database.sweep_ttl() {
            stack.report("sandbox", &error.into());
        }
    }
}
