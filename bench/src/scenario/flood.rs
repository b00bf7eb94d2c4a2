//! Many webhooks at once, from every platform, with repeats that race their originals.

use std::{cell::RefCell, path::Path, time::Instant};

use anyhow::{Result, ensure};
use futures_util::future::try_join_all;

use crate::{
    apps,
    cloud::Cloud,
    events,
    report::{Sample, heading},
};

const DISTINCT: usize = 9000;
const REPEATS: usize = 1000;
const SHOPS: usize = 100;
/// Lambda gives each request in flight a process of its own.
const CONNECTIONS: usize = 32;

pub(crate) async fn run(stage: &Path) -> Result<()> {
    let cloud = Cloud::start(stage)?;
    let (mut orders, mut deliveries, mut late) = (Vec::new(), Vec::new(), Vec::new());
    let platforms = apps::platforms();
    for n in 0..DISTINCT {
        let shop = cloud.simulator.shop(
            platforms[n % platforms.len()],
            &format!("shop-{}", n % SHOPS),
        );
        let order = events::order(&shop, n);
        deliveries.push(events::webhook(&shop, &order));
        if n % (DISTINCT / REPEATS) == 0 {
            // Half come on the heels of the original, and half after all the others.
            let line = if n < DISTINCT / 2 {
                &mut late
            } else {
                &mut deliveries
            };
            line.push(events::webhook(&shop, &shop.retry(&order)));
        }
        orders.push(order);
    }
    deliveries.append(&mut late);

    let mut functions = try_join_all((0..CONNECTIONS).map(|_| cloud.function("webhook"))).await?;
    let (queue, started) = (RefCell::new(deliveries.iter()), Instant::now());
    let next = || queue.borrow_mut().next();
    let connections = functions.iter_mut().map(async |function| {
        let mut waits = Vec::new();
        while let Some(event) = next() {
            let sent = Instant::now();
            function.expect(200, event).await?;
            waits.push(sent.elapsed());
        }
        anyhow::Ok(waits)
    });
    let waits = try_join_all(connections).await?.concat();
    let rate = waits.len() as f64 / started.elapsed().as_secs_f64();

    let count = |outcome| -> Result<usize> {
        functions
            .iter()
            .map(|function| Ok(function.logged(outcome)?.len()))
            .sum()
    };
    let (stored, repeats) = (count("stored")?, count("repeat")?);
    ensure!(
        (stored, repeats) == (DISTINCT, REPEATS),
        "{stored} were stored, {repeats} dropped."
    );
    let published = cloud.publish_all().await?;
    ensure!(
        events::are_published(&orders, &published)?,
        "An order was lost, changed or doubled."
    );

    heading(&[
        "Answered 200",
        "Stored",
        "Repeats",
        "Published",
        "A second",
        "p50, ms",
        "p99, ms",
    ]);
    let sample = Sample::of(&waits, |wait| wait.as_secs_f64() * 1e3);
    let (answered, published) = (waits.len(), published.len());
    let [p50, p99] = [50, 99].map(|percent| sample.percentile(percent));
    println!(
        "| {answered} | {stored} | {repeats} | {published} | {rate:.0} | {p50:.1} | {p99:.1} |"
    );
    Ok(())
}
