//! One minute's upkeep of a million Shopify shops, shared out as the stack's schedules do it, and
//! with each process held to Lambda's share of a core.

use std::{path::Path, time::Instant};

use anyhow::{Result, ensure};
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

/// Makes as many runs as the parameter `Sweeps` would, and gives their processes. They take turns,
/// since on Lambda each has a processor of its own, and here they would slow down one another.
async fn one_minute(cloud: &Cloud, sweeps: usize) -> Result<Vec<Function>> {
    let shards: Vec<_> = (0..SHARDS).collect();
    let mut functions = Vec::new();
    for shards in shards.chunks(SHARDS / sweeps) {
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
        functions.push(function);
    }
    Ok(functions)
}
