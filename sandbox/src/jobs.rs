//! What AWS does by itself: the schedule, the stream's way into the relay, and expiry.

use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use dynoxide::Database;
use serde_json::json;

use crate::Stream;
use crate::data::Progress;
use crate::stack::{self, Stack};
use crate::timeline::{Entry, Tone};

const SCHEDULE: Duration = Duration::from_secs(60);
/// For writes by others, such as the functions under `cargo lambda watch`. Our own wake the relay.
const POLL: Duration = Duration::from_secs(1);
const RETRY: Duration = Duration::from_secs(5);
/// Lets a burst of requests pass as one wake.
const SETTLE: Duration = Duration::from_millis(100);
const EXPIRY: Duration = Duration::from_secs(600);

pub(crate) async fn schedule(stack: Arc<Stack>) {
    loop {
        if let Err(error) = sweep(&stack).await {
            stack.report("refresh", &error);
        }
        let running = stack.rest(SCHEDULE, stack.wake_schedule.notified()).await;
        if !running || !stack.rest(SETTLE, pending()).await {
            return;
        }
    }
}

async fn sweep(stack: &Stack) -> Result<()> {
    let run = shoplatch_refresh::handle(&stack.latch, json!({}), stack::invocation(55));
    let report = serde_json::to_value(Box::pin(run).await?)?;
    let counts = report.as_object().into_iter().flatten();
    let counts = counts.filter(|(_, count)| count.as_u64().is_some_and(|count| count > 0));
    let counts: Vec<_> = counts
        .map(|(name, count)| format!("{name} {count}"))
        .collect();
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

pub(crate) async fn relay(stack: Arc<Stack>, mut stream: Stream) {
    let mut saved = None;
    let mut running = true;
    // The last round, once the sandbox is stopping, publishes what its last requests stored.
    loop {
        let mut outcome = drain(&stack, &mut stream).await;
        let state = Some((
            stream.checkpoint.clone(),
            stack.outbox.as_ref().map(|it| it.len()),
        ));
        if state != saved {
            outcome = outcome.and(save(&stack, &stream));
            saved = state;
        }
        if let Err(error) = outcome {
            stack.report("relay", &error);
            stack.rest(RETRY, pending()).await;
        }
        if !running {
            return;
        }
        running = stack.rest(POLL, stack.wake_relay.notified()).await
            && stack.rest(SETTLE, pending()).await;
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
        ensure!(
            stream.acknowledge(&batch, &reply),
            "Some events are not published yet"
        );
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

pub(crate) async fn expire(stack: Arc<Stack>, database: Database) {
    while stack.rest(EXPIRY, pending()).await {
        if let Err(error) = database.sweep_ttl() {
            stack.report("sandbox", &error.into());
        }
    }
}
