//! The sweep against slow platforms: its rate, a shop that hangs, and its deadline.

use std::{
    collections::BTreeSet,
    path::Path,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use jiff::Timestamp;
use serde_json::{Value, json};
use shoplatch_simulator::{Fault, Shop};

use crate::{
    cloud::{Calls, Cloud},
    events,
    lambda::{Function, TIMEOUT},
    report::{heading, verdict},
};

const SHOPS: usize = 5000;
const PLATFORM_TAKES: Duration = Duration::from_millis(200);
const TABLE_TAKES: Duration = Duration::from_millis(5);
/// Few enough to be done well before the call that hangs is given up.
const BESIDE_A_HANG: usize = 500;
/// Too short for all the shops, however fast the machine.
const SHORT_TIMEOUT: Duration = Duration::from_secs(12);

pub(crate) async fn run(stage: &Path) -> Result<()> {
    let cloud = Cloud::start(stage)?;
    let shops = cloud.fleet(SHOPS).await?;
    heading(&[
        "Run",
        "Refreshed",
        "Failed",
        "Left",
        "Last refresh, s",
        "Answer, s",
        "Peak, MB",
    ]);

    let mut sweep = Sweep::over(&cloud, &shops).await?;
    let (report, seconds) = sweep.run("All due", TIMEOUT).await?;
    let refreshed = report["refreshed"]
        .as_f64()
        .context("The report has no count")?;
    let usage = sweep.function.usage()?;
    sweep.finish(report).await?;
    sweep.check().await?;

    let (hanging, others) = (&shops[BESIDE_A_HANG], &shops[..BESIDE_A_HANG]);
    let mut sweep = Sweep::over(&cloud, others).await?;
    sweep.run("Fewer due", TIMEOUT).await?;
    sweep.check().await?;

    let mut sweep = Sweep::over(&cloud, others).await?;
    // The longest overdue, so that it is first in its line.
    cloud.table.expire(hanging.host(), 3600)?;
    hanging.fail(Fault::Hang);
    let (report, _) = sweep.run("The same, and one that hangs", TIMEOUT).await?;
    let given_up = sweep.last("deferred")?;
    ensure!(
        report["failed"] == 1 && sweep.last("refreshed")? < given_up,
        "Others had to wait."
    );
    sweep.check().await?;

    // That shop is left out from here on, since it comes due again at a time of its own.
    cloud.table.remove(hanging.host())?;
    let shops: Vec<_> = shops
        .iter()
        .filter(|shop| shop.host() != hanging.host())
        .cloned()
        .collect();
    let mut sweep = Sweep::over(&cloud, &shops).await?;
    let name = format!("All due, with {} s to run", SHORT_TIMEOUT.as_secs());
    let (report, _) = sweep.run(&name, SHORT_TIMEOUT).await?;
    ensure!(
        report["remaining"] != 0 && report["failed"] == 0,
        "The sweep gave {report}"
    );
    sweep.finish(report).await?;
    sweep.check().await?;

    let rate = refreshed / seconds;
    println!(
        "\n{rate:.0} shops a second (at least 200: {}),",
        verdict(rate >= 200.0)
    );
    println!(
        "in {:.1} MB (under 64: {}),",
        usage.peak_mb,
        verdict(usage.peak_mb < 64.0)
    );
    println!("with {:.2} ms of CPU a shop.", usage.cpu_ms / refreshed);
    Ok(())
}

/// One process of the function, and the shops that it has to refresh.
struct Sweep<'a> {
    cloud: &'a Cloud,
    shops: &'a [Shop],
    old_tokens: Vec<String>,
    function: Function,
}

impl<'a> Sweep<'a> {
    async fn over(cloud: &'a Cloud, shops: &'a [Shop]) -> Result<Self> {
        let old_tokens = tokens(cloud, shops).await?;
        shops
            .iter()
            .try_for_each(|shop| cloud.table.expire(shop.host(), 0))?;
        cloud.set_latency(TABLE_TAKES, PLATFORM_TAKES);
        Ok(Self {
            cloud,
            shops,
            old_tokens,
            function: cloud.function("refresh").await?,
        })
    }

    /// Gives the report, and the seconds until it came.
    async fn run(&mut self, name: &str, timeout: Duration) -> Result<(Value, f64)> {
        let (time, started) = (Timestamp::now(), Instant::now());
        let report = self.function.invoke_within(timeout, &json!({})).await?;
        let seconds = started.elapsed().as_secs_f64();
        ensure!(
            self.cloud.table.items("sk", "lease#")?.is_empty(),
            "A shop was left half done."
        );
        let last = self.last("refreshed")?.duration_since(time).as_secs_f64();
        let [refreshed, failed, left] = ["refreshed", "failed", "remaining"].map(|n| &report[n]);
        let peak = self.function.usage()?.peak_mb;
        println!(
            "| {name} | {refreshed} | {failed} | {left} | {last:.1} | {seconds:.1} | {peak:.1} |"
        );
        Ok((report, seconds))
    }

    /// Runs again for as long as shops are left.
    async fn finish(&mut self, mut report: Value) -> Result<()> {
        while report["remaining"] != 0 {
            ensure!(report["refreshed"] != 0, "The sweep gets nowhere: {report}");
            (report, _) = self.run("The next run", TIMEOUT).await?;
        }
        Ok(())
    }

    fn last(&self, outcome: &str) -> Result<Timestamp> {
        let line = self.function.logged(outcome)?.pop();
        let mut line = line.with_context(|| format!("No shop was {outcome}"))?;
        Ok(serde_json::from_value(line["time"].take())?)
    }

    /// Each shop was refreshed once, and has a new token that its platform takes.
    async fn check(self) -> Result<()> {
        let lines = self.function.logged("refreshed")?;
        let hosts: BTreeSet<_> = lines.iter().map(|line| line["shop"].as_str()).collect();
        let counts = [lines.len(), hosts.len()];
        ensure!(
            counts == [self.shops.len(); 2],
            "Refreshes, and shops among them: {counts:?}"
        );
        let new_tokens = tokens(self.cloud, self.shops).await?;
        for ((shop, new), old) in self.shops.iter().zip(new_tokens).zip(self.old_tokens) {
            ensure!(
                new != old && shop.is_alive(&new),
                "{} has no new token.",
                shop.host()
            );
        }
        Ok(())
    }
}

/// The stored tokens. It fails if a read had to refresh one, which would hide a sweep's neglect.
async fn tokens(cloud: &Cloud, shops: &[Shop]) -> Result<Vec<String>> {
    cloud.set_latency(Duration::ZERO, Duration::ZERO);
    let mut api = cloud.function("api").await?;
    cloud.take_calls();
    let mut tokens = Vec::new();
    for shop in shops {
        tokens.push(events::access_token(
            &api.expect(200, &events::token(shop)).await?,
        )?);
    }
    let calls = cloud.take_calls();
    let reads = Calls::from([("GetItem".into(), shops.len() as u64)]);
    ensure!(calls == reads, "Reading the tokens took {calls:?}");
    Ok(tokens)
}
