//! The sweep, which runs every minute and visits the shops that are due.

use std::{future::ready, pin::pin, time::Duration};

use futures_util::{StreamExt, stream};
use serde::Serialize;
use serde_json::Value;
use shoplatch_core::{
    Code, Error, Invocation, Result, Shoplatch,
    lifecycle::{Connection, Journal, Outcome},
    store::{Due, SHARDS},
};

/// Each holds up to two sockets, and Lambda allows 1,024.
const AT_ONCE: usize = 128;

#[derive(Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Report {
    pub visited: u64,
    pub refreshed: u64,
    /// Shops for which something went wrong. Each is tried again.
    pub failed: u64,
    /// Shops that were due and are left for the next run, as far as there was time to count them.
    pub remaining: u64,
    pub uninstalled: u64,
    pub migrated: u64,
    pub subscribed: u64,
    pub resealed: u64,
    pub erased: u64,
}

enum Step {
    Visited(Journal, Result<()>),
    Left,
    IndexFailed(Error),
}

/// `event` is the schedule's, or `{}`, or `{"shards":[…]}`.
pub async fn handle(latch: &Shoplatch, event: Value, call: Invocation) -> Result<Report> {
    let shards = shards(&event)?;
    let apps = latch.apps().await?;
    let (started, time) = (latch.now(), call.time_left());
    let call = call.within(time - time.min(Duration::from_secs(10)) / 10);
    // A fleet that is split over several schedules needs only one survey.
    if shards.contains(&0) {
        let call = call.within(time / 3);
        if let Ok(Err(error)) =
            tokio::time::timeout(call.time_left(), latch.survey(&apps, &call)).await
        {
            tracing::warn!(target: "shoplatch", request_id = call.request_id(), outcome = "survey_failed", reason = ?error);
        }
    }

    let last_start = Connection::CALL_AND_COMMIT.min(time / 2);
    let mut overdue = 0;
    let due = stream::select_all(shards.iter().map(|shard| Box::pin(latch.due(*shard))));
    let due = due
        .take_while(|_| ready(call.time_left() > last_start / 4))
        .inspect(|due| {
            overdue = due
                .as_ref()
                .map_or(0, |due| started.duration_since(due.at).as_secs())
                .max(overdue);
        });
    let steps = due.map(|due| async {
        match due {
            Ok(Due { shop, .. }) if call.time_left() > last_start => {
                let (journal, result) = latch.visit(&apps, &shop, &call).await;
                Step::Visited(journal, result)
            }
            Ok(_) => Step::Left,
            Err(error) => Step::IndexFailed(error),
        }
    });

    let (mut report, mut index_failure) = (Report::default(), None);
    {
        let mut steps = pin!(
            steps
                .buffer_unordered(AT_ONCE)
                .take_until(tokio::time::sleep(call.time_left()))
        );
        while let Some(step) = steps.next().await {
            match step {
                Step::Visited(journal, result) => report.count(&journal, result),
                Step::Left => report.remaining += 1,
                Step::IndexFailed(error) => index_failure = Some(error),
            }
        }
    }
    let Report {
        visited,
        refreshed,
        failed,
        remaining,
        ..
    } = report;
    tracing::info!(
        target: "shoplatch",
        request_id = call.request_id(),
        outcome = index_failure.as_ref().map_or("swept", |error| error.code().name()),
        visited,
        refreshed,
        failed,
        remaining,
        // Without the index it is unknown, and the alarm takes its absence for trouble.
        OverdueSeconds = index_failure.is_none().then_some(overdue),
    );
    index_failure.map_or(Ok(report), Err)
}

impl Report {
    fn count(&mut self, journal: &Journal, result: Result<()>) {
        let any = |wanted: &[Outcome]| u64::from(journal.has_any(wanted));
        self.visited += 1;
        self.refreshed += any(&[Outcome::Refreshed]);
        self.uninstalled += any(&[Outcome::Uninstalled]);
        self.migrated += any(&[Outcome::Migrated]);
        self.subscribed += any(&[Outcome::Subscribed]);
        self.resealed += any(&[Outcome::Resealed]);
        self.erased += any(&[Outcome::Erased]);
        match result {
            Ok(()) => {
                self.failed += any(&[
                    Outcome::Deferred,
                    Outcome::Refused,
                    Outcome::Misconfigured,
                    Outcome::NotSubscribed,
                ])
            }
            Err(error) if matches!(error.code(), Code::Busy | Code::OutOfTime) => {
                self.remaining += 1
            }
            Err(_) => self.failed += 1,
        }
    }
}

fn shards(event: &Value) -> Result<Vec<u8>> {
    let Some(listed) = event.get("shards") else {
        return Ok((0..SHARDS).collect());
    };
    let shard = |value: &Value| {
        u8::try_from(value.as_u64()?)
            .ok()
            .filter(|shard| *shard < SHARDS)
    };
    let listed: Option<Vec<_>> = listed
        .as_array()
        .and_then(|list| list.iter().map(shard).collect());
    let listed = listed.ok_or_else(|| {
        Code::BadBody.because(format!(
            "\"shards\" is a list of numbers from 0 to {}.",
            SHARDS - 1
        ))
    })?;
    Ok((0..SHARDS).filter(|shard| listed.contains(shard)).collect())
}
