//! The sweep against slow platforms: its rate, a shop that hangs, and its deadline.

use std::{
    path::Path,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use jiff::Timestamp;
use serde_json::{Value, json};
use shoplatch_simulator::{Fault, Shop};

use crate::{
    cloud::Cloud,
    due::DueShops,
    lambda::{Function, TIMEOUT},
    report::{heading, verdict},
};

const SHOPS: usize = 5000;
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
    due: DueShops<'a>,
    function: Function,
}

impl<'a> Sweep<'a> {
    async fn over(cloud: &'a Cloud, shops: &'a [Shop]) -> Result<Self> {
        Ok(Self {
            due: DueShops::make(cloud, shops).await?,
            function: cloud.function("refresh").await?,
        })
    }

    /// Gives the report, and the seconds until it came.
    async fn run(&mut self, name: &str, timeout: Duration) -> Result<(Value, f64)> {
        let (time, started) = (Timestamp::now(), Instant::now());
        let report = self.function.invoke_within(timeout, &json!({})).await?;
        let seconds = started.elapsed().as_secs_f64();
        self.due.check_none_is_half_done()?;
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

    async fn check(self) -> Result<()> {
        self.due.check_all_are_refreshed(&[self.function]).await
    }
}
