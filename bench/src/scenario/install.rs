//! How long a merchant waits for an install on a slow Shopify, and what is subscribed by then.

use std::{
    path::Path,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use serde_json::Value;
use shoplatch_simulator::{Platform, Shop};

use crate::{
    apps::{Settings, TOPICS},
    cloud::Cloud,
    events,
    report::heading,
};

const PLATFORM_TAKES: Duration = Duration::from_millis(300);

pub(crate) async fn run(stage: &Path) -> Result<()> {
    let cloud = Cloud::with(stage, Settings::large)?;
    cloud.set_latency(Duration::ZERO, PLATFORM_TAKES);
    heading(&["Request", "Wait, ms", "Subscribed"]);

    let shop = cloud.simulator.shop(Platform::Shopify, "redirected");
    let mut install = cloud.function("install").await?;
    let redirect = install.expect(302, &events::launch(&shop)).await?;
    let callback = events::callback(&shop, &redirect)?;
    measure(&cloud, "callback", &shop, 302, &callback).await?;

    let shop = cloud.simulator.shop(Platform::Shopify, "embedded");
    measure(&cloud, "api", &shop, 200, &events::first_load(&shop)).await
}

async fn measure(cloud: &Cloud, job: &str, shop: &Shop, status: u16, event: &Value) -> Result<()> {
    let mut function = cloud.function(job).await?;
    let started = Instant::now();
    function.expect(status, event).await?;
    let wait = started.elapsed().as_millis();
    let subscribed = shop.subscriptions().len();
    ensure!(
        subscribed == TOPICS.len() + 1,
        "{job} made {subscribed} subscriptions."
    );
    println!(
        "| {} | {wait} | {subscribed} |",
        event["rawPath"].as_str().unwrap_or(job)
    );
    Ok(())
}
