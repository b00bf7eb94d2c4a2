//! One minute's upkeep of a million Shopify shops, shared out as the stack's schedules do it, and
//! with each process held to Lambda's share of a core.

use std::{path::Path, time::Instant};

use anyhow::{Result, ensure};
use futures_util::future::try_join_all;
use serde_json::{Value, json};

use crate::{
    cloud::Cloud, due::DueShops, lambda::Function, processor::SHARE_OF_A_CORE, report::heading,
};

const STORED: usize = 1_000_000;
/// A token of an hour is refreshed about every 45 minutes.
const DUE: usize = STORED / 45;
const SHARDS: usize = 16;

pub(crate) async fn run(stage: &Path) -> Result<()> {
    let cloud = Cloud::start(stage)?;
    let shops = cloud.fleet(DUE).await?;
    cloud.table.add_copies(shops[DUE - 1].host(), DUE..STORED)?;
    heading(&[
        "Sweeps",
        "Shards",
        "Refreshed",
        "Failed",
        "Left",
        "Answer, s",
        "CPU, s",
        "Peak, MB",
    ]);

    let due = DueShops::make(&cloud, &shops).await?;
    let sweeps = one_minute(&cloud, 4).await?;
    due.check_none_is_half_done()?;
    due.check_all_are_refreshed(&sweeps).await?;

    // How far a single run gets.
    let due = DueShops::make(&cloud, &shops).await?;
    one_minute(&cloud, 1).await?;
    due.check_none_is_half_done()
}

/// Starts as many runs at once as the parameter `Sweeps` would, and gives their processes.
async fn one_minute(cloud: &Cloud, sweeps: usize) -> Result<Vec<Function>> {
    let shards: Vec<_> = (0..SHARDS).collect();
    let runs = shards.chunks(SHARDS / sweeps).map(async |shards| {
        let mut function = cloud.function("refresh").await?;
        function.limit_processor();
        let (before, started) = (function.usage()?, Instant::now());
        let report = function.invoke(&json!({"shards": shards})).await?;
        let (seconds, usage) = (started.elapsed().as_secs_f64(), function.usage()?);
        let cpu = (usage.cpu_ms - before.cpu_ms) / 1e3;
        // Else the figures would be kinder than Lambda.
        ensure!(
            cpu < seconds * SHARE_OF_A_CORE + 0.1,
            "A run had {cpu} s of the processor in {seconds} s."
        );
        let [refreshed, failed, left]: [&Value; 3] =
            ["refreshed", "failed", "remaining"].map(|name| &report[name]);
        let (first, last, peak) = (shards[0], shards[shards.len() - 1], usage.peak_mb);
        println!(
            "| {sweeps} | {first}–{last} | {refreshed} | {failed} | {left} | {seconds:.1} | {cpu:.1} | {peak:.1} |"
        );
        Ok(function)
    });
    try_join_all(runs).await
}
