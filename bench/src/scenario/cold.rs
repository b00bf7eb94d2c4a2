//! Every function from the start of its process to its first answer, along one shop's life.

use std::{fs, path::Path};

use anyhow::{Result, ensure};
use serde_json::{Value, json};
use shoplatch_simulator::Platform;

use super::ROUNDS;
use crate::{
    cloud::Cloud,
    events,
    lambda::Usage,
    report::{Sample, heading},
};

const JOBS: [&str; 6] = ["install", "callback", "api", "refresh", "webhook", "relay"];

pub(crate) async fn run(stage: &Path) -> Result<()> {
    let mut rounds = Vec::new();
    for _ in 0..=ROUNDS {
        rounds.push([life(stage, false).await?, life(stage, true).await?]);
    }
    heading(&[
        "Function",
        "Binary, MB",
        "Settings from",
        "Wall, ms",
        "CPU, ms",
        "Peak, MB",
    ]);
    for (side, source) in ["variables", "Secrets Manager"].into_iter().enumerate() {
        for (n, job) in JOBS.into_iter().enumerate() {
            let size = fs::metadata(stage.join(job))?.len() as f64 / f64::from(1 << 20);
            let usages: Vec<_> = rounds[1..].iter().map(|round| round[side][n]).collect();
            let wall = Sample::of(&usages, |usage| usage.wall_ms);
            let cpu = Sample::of(&usages, |usage| usage.cpu_ms);
            let peak = Sample::of(&usages, |usage| usage.peak_mb).median();
            println!("| {job} | {size:.1} | {source} | {wall} | {cpu} | {peak:.1} |");
        }
    }
    Ok(())
}

/// In the order of [`JOBS`].
async fn life(stage: &Path, with_secrets: bool) -> Result<Vec<Usage>> {
    let mut cloud = Cloud::start(stage)?;
    cloud.with_secrets = with_secrets;
    // The first sweep of a table does more than those that follow.
    cloud.fleet(0).await?;
    let shop = cloud.simulator.shop(Platform::Shopify, "demo");
    let mut usages = Vec::new();
    let mut cold = async |job, event: Value| {
        let mut function = cloud.function(job).await?;
        let reply = function.invoke(&event).await?;
        usages.push(function.usage()?);
        let has_read = cloud.take_calls().contains_key("GetSecretValue");
        ensure!(
            has_read == with_secrets,
            "{job} took its settings from the wrong place."
        );
        Ok(reply)
    };

    let redirect = cold("install", events::launch(&shop)).await?;
    let reply = cold("callback", events::callback(&shop, &redirect)?).await?;
    ensure!(
        reply["statusCode"] == 302 && shop.is_installed(),
        "The callback gave {reply}"
    );
    let reply = cold("api", events::token(&shop)).await?;
    ensure!(
        shop.is_alive(&events::access_token(&reply)?),
        "The token does not work."
    );
    cloud.table.expire(shop.host(), 0)?;
    let report = cold("refresh", json!({})).await?;
    ensure!(report["refreshed"] == 1, "The sweep gave {report}");
    let order = events::order(&shop, 0);
    cold("webhook", events::webhook(&shop, &order)).await?;
    cold(
        "relay",
        events::stream(&cloud.table.items("detail_type", "webhook.")?),
    )
    .await?;
    ensure!(
        events::are_published(&[order], &cloud.take_published())?,
        "The order was lost."
    );
    Ok(usages)
}
