//! What a sweep costs as the table grows, with the same shops due.

use std::{path::Path, time::Instant};

use anyhow::{Result, ensure};
use serde_json::json;
use shoplatch_simulator::Shop;

use crate::{
    cloud::{Calls, Cloud},
    report::{Sample, heading, list},
};

const STORED: [usize; 2] = [10_000, 100_000];
const DUE: usize = 100;
const ROUNDS: usize = 11;

pub(crate) async fn run(stage: &Path) -> Result<()> {
    let cloud = Cloud::start(stage)?;
    let shops = cloud.fleet(DUE).await?;
    let (mut stored, mut calls) = (shops.len(), Vec::new());

    heading(&[
        "Stored",
        "Due",
        "Wall, ms",
        "CPU, ms",
        "Peak, MB",
        "Table calls",
    ]);
    for size in STORED {
        cloud.table.add_copies(shops[0].host(), stored..size)?;
        stored = size;
        for due in [&[], &shops[..]] {
            calls.push(measure(&cloud, stored, due).await?);
        }
    }
    ensure!(
        calls[..2] == calls[2..],
        "The calls depend on what is stored: {calls:?}"
    );
    Ok(())
}

async fn measure(cloud: &Cloud, stored: usize, due: &[Shop]) -> Result<Calls> {
    let mut refresh = cloud.function("refresh").await?;
    let (mut runs, mut calls) = (Vec::new(), Calls::new());
    for _ in 0..=ROUNDS {
        due.iter()
            .try_for_each(|shop| cloud.table.expire(shop.host(), 0))?;
        cloud.take_calls();
        let (before, started) = (refresh.usage()?, Instant::now());
        let report = refresh.invoke(&json!({})).await?;
        runs.push((started.elapsed(), refresh.usage()?.cpu_ms - before.cpu_ms));
        let is_right = report["visited"] == due.len() && report["refreshed"] == due.len();
        ensure!(is_right, "With {} due, the sweep gave {report}", due.len());
        calls = cloud.take_calls();
    }
    let wall = Sample::of(&runs[1..], |(wall, _)| wall.as_secs_f64() * 1e3);
    let (cpu, peak) = (
        Sample::of(&runs[1..], |(_, cpu)| *cpu),
        refresh.usage()?.peak_mb,
    );
    println!(
        "| {stored} | {} | {wall} | {cpu} | {peak:.1} | {} |",
        due.len(),
        list(&calls)
    );
    Ok(calls)
}
