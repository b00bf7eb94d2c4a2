//! What each job uses of the things that AWS bills: calls, bytes of items, and bytes of log.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use shoplatch_simulator::{Platform, Shop};

use crate::{
    apps::Settings,
    cloud::Cloud,
    events,
    report::{heading, list},
    table::size,
};

pub(crate) async fn run(stage: &Path) -> Result<()> {
    let cloud = Cloud::start(stage)?;
    let (shop, small) = refreshed_shop(&cloud).await?;
    let (_, large) = refreshed_shop(&Cloud::with(stage, Settings::large)?).await?;

    heading(&["Job", "Calls", "Log, bytes"]);
    let meter = async |name: &str, job, event: Value, outcome| {
        let mut function = cloud.function(job).await?;
        cloud.take_calls();
        let reply = function.invoke(&event).await?;
        ensure!(function.logged(outcome)?.len() == 1, "{name} gave {reply}");
        println!(
            "| {name} | {} | {} |",
            list(&cloud.take_calls()),
            function.log()?.len()
        );
        Ok(())
    };
    meter("Sweep, nothing due", "refresh", json!({}), "swept").await?;
    cloud.table.expire(shop.host(), 0)?;
    meter("Sweep, one refresh", "refresh", json!({}), "refreshed").await?;
    cloud.table.age_subscriptions(shop.host())?;
    meter(
        "Sweep, one check of subscriptions",
        "refresh",
        json!({}),
        "subscribed",
    )
    .await?;
    meter("Token read", "api", events::token(&shop), "token").await?;
    let webhook = events::webhook(&shop, &events::order(&shop, 0));
    meter("Webhook with a delivery id", "webhook", webhook, "stored").await?;
    let stored = cloud.table.items("detail_type", "webhook.")?;
    meter(
        "Relay, one event",
        "relay",
        events::stream(&stored),
        "relayed",
    )
    .await?;
    let other = cloud.simulator.shop(Platform::ShopBase, "demo");
    let webhook = events::webhook(&other, &events::order(&other, 0));
    meter("Webhook without one", "webhook", webhook, "stored").await?;

    heading(&["", "Bytes"]);
    println!("| A shop's item, of the small app | {small} |");
    println!("| A shop's item, of the large app | {large} |");
    println!("| A webhook's item | {} |", size(&stored[0])?);
    let listing = json!({
        "IndexName": "listing",
        "KeyConditionExpression": "list_pk = :list AND list_sk = :place",
        "ExpressionAttributeValues": {":list": stored[0]["list_pk"], ":place": stored[0]["list_sk"]},
    });
    println!(
        "| Its entry in the index | {} |",
        size(&cloud.table.ask("Query", listing)?["Items"][0])?
    );
    let detail = cloud
        .take_published()
        .pop()
        .context("Nothing was published")?;
    println!("| Its event on the bus | {} |", detail.len());
    Ok(())
}

/// A shop, and the bytes of its item from one refresh to the next.
async fn refreshed_shop(cloud: &Cloud) -> Result<(Shop, usize)> {
    let shop = cloud.fleet(1).await?.remove(0);
    let mut refresh = cloud.function("refresh").await?;
    for _ in 0..2 {
        cloud.table.expire(shop.host(), 0)?;
        let report = refresh.invoke(&json!({})).await?;
        ensure!(report["refreshed"] == 1, "The sweep gave {report}");
    }
    let bytes = size(&cloud.table.shop(shop.host())?)?;
    Ok((shop, bytes))
}
