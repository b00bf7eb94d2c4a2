//! The token read, which apps make most: in the function, and through the npm package and its cache.

use std::{path::Path, process::Command, sync::Arc, time::Instant};

use anyhow::{Result, ensure};
use axum::{Router, extract::State};
use http::{StatusCode, Uri};
use serde::Deserialize;
use shoplatch_simulator::Shop;
use tokio::sync::Mutex;

use crate::{
    cloud::{Calls, Cloud},
    events,
    lambda::Function,
    report::{Sample, heading},
    tls::Servers,
};

/// As many as the client's cache holds.
const SHOPS: usize = 1000;
const PASSES: usize = 5;

/// What `bench/reads.ts` prints. The times are in microseconds, for one read.
#[derive(Deserialize)]
struct ClientRun {
    tokens: Vec<String>,
    first: Vec<f64>,
    cached: Vec<f64>,
}

pub(crate) async fn run(stage: &Path) -> Result<()> {
    let cloud = Cloud::start(stage)?;
    let shops = cloud.fleet(SHOPS).await?;
    let mut api = cloud.function("api").await?;
    heading(&[
        "A token read",
        "Median, µs",
        "99th percentile, µs",
        "Table calls",
    ]);
    let cpu_ms = in_the_function(&cloud, &mut api, &shops).await?;
    through_the_client(stage, &cloud, api, &shops).await?;
    println!("\nThe function uses {cpu_ms:.2} ms of CPU for each.");
    Ok(())
}

/// Gives the milliseconds of CPU for one read.
async fn in_the_function(cloud: &Cloud, api: &mut Function, shops: &[Shop]) -> Result<f64> {
    let before = api.usage()?;
    cloud.take_calls();
    let mut waits = Vec::new();
    for shop in shops.iter().cycle().take(SHOPS * PASSES) {
        let (event, started) = (events::token(shop), Instant::now());
        let reply = api.expect(200, &event).await?;
        waits.push(started.elapsed().as_secs_f64() * 1e6);
        check_token(shop, &events::access_token(&reply)?)?;
    }
    check_reads(cloud, waits.len())?;
    row("The `api` function", &waits, 1);
    Ok((api.usage()?.cpu_ms - before.cpu_ms) / waits.len() as f64)
}

async fn through_the_client(
    stage: &Path,
    cloud: &Cloud,
    api: Function,
    shops: &[Shop],
) -> Result<()> {
    let mut servers = Servers::new(stage)?;
    let router = Router::new().fallback(gateway);
    let url = servers.serve(router.with_state(Arc::new(Mutex::new(api))))?;
    let mut node = Command::new(stage.join("node"));
    node.env_clear()
        .env("NODE_EXTRA_CA_CERTS", stage.join("root.pem"))
        .arg(stage.join("reads.cjs"))
        .arg(url)
        .args(shops.iter().map(Shop::host));
    let output = tokio::task::spawn_blocking(move || node.output()).await??;
    ensure!(
        output.status.success(),
        "The client failed: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    let run: ClientRun = serde_json::from_slice(&output.stdout)?;
    ensure!(
        run.tokens.len() == shops.len(),
        "The client left shops out."
    );
    for (shop, token) in shops.iter().zip(&run.tokens) {
        check_token(shop, token)?;
    }
    // So no read but a shop's first has reached the table.
    check_reads(cloud, shops.len())?;
    row("The client, a shop's first", &run.first, 1);
    row("The client, from its cache", &run.cached, 0);
    Ok(())
}

/// Stands in for API Gateway. It does not check the signature.
async fn gateway(State(api): State<Arc<Mutex<Function>>>, uri: Uri) -> (StatusCode, String) {
    let event = events::gateway("GET", uri.path(), uri.query().unwrap_or_default());
    match api.lock().await.expect(200, &event).await {
        Ok(reply) => (
            StatusCode::OK,
            reply["body"].as_str().unwrap_or_default().to_owned(),
        ),
        Err(error) => (StatusCode::BAD_REQUEST, error.to_string()),
    }
}

fn check_token(shop: &Shop, token: &str) -> Result<()> {
    ensure!(
        shop.is_alive(token),
        "{}'s token does not work.",
        shop.host()
    );
    Ok(())
}

fn check_reads(cloud: &Cloud, reads: usize) -> Result<()> {
    let calls = cloud.take_calls();
    let expected = Calls::from([("GetItem".into(), reads as u64)]);
    ensure!(calls == expected, "{reads} reads took {calls:?}");
    Ok(())
}

fn row(name: &str, waits: &[f64], table_calls: u8) {
    let sample = Sample::of(waits, |wait| *wait);
    let [median, slow] = [50, 99].map(|percent| sample.percentile(percent));
    println!("| {name} | {median:.1} | {slow:.1} | {table_calls} |");
}
