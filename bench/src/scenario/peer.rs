//! The webhook function beside the same job on Shopify's own stack, taking turns.

use std::{collections::BTreeSet, path::Path};

use anyhow::{Result, ensure};
use shoplatch_simulator::{Platform, Shop, Webhook};

use super::ROUNDS;
use crate::{
    cloud::{Calls, Cloud},
    events,
    lambda::{Function, Usage},
    report::{Sample, heading, verdict},
};

const WARM_CALLS: usize = 100;
/// Node gets faster for some thousands of calls, so a few processes are kept that long.
const LONG_ROUNDS: usize = 3;
const LONG_CALLS: usize = 5000;
const LAST_CALLS: usize = 1000;

struct Run {
    cold: Usage,
    end: Usage,
    /// The mean over the last calls.
    warm_ms: f64,
}

pub(crate) async fn run(stage: &Path) -> Result<()> {
    let mut short = take_turns(stage, 1 + ROUNDS, 1 + WARM_CALLS, WARM_CALLS).await?;
    short.remove(0);
    let long = take_turns(stage, LONG_ROUNDS, LONG_CALLS, LAST_CALLS).await?;

    heading(&["", "Shoplatch", "Peer", "Ratio", "Target"]);
    let row = |name: &str, rounds: &[[Run; 2]], target: f64, figure: fn(&Run) -> f64| {
        let [ours, peer] = [0, 1].map(|side| Sample::of(rounds, |round| figure(&round[side])));
        let ratio = peer.median() / ours.median();
        let verdict = verdict(ratio >= target);
        println!("| {name} | {ours} | {peer} | 1/{ratio:.1} | 1/{target}, {verdict} |");
    };
    row("CPU to the first answer, ms", &short, 33.0, |run| {
        run.cold.cpu_ms
    });
    row("Wall time to the first answer, ms", &short, 21.0, |run| {
        run.cold.wall_ms
    });
    row(
        &format!("CPU a call, the next {WARM_CALLS}, ms"),
        &short,
        11.0,
        |run| run.warm_ms,
    );
    let last = format!("CPU a call, the last {LAST_CALLS} of {LONG_CALLS}, ms");
    row(&last, &long, 6.0, |run| run.warm_ms);
    row("Peak memory at the first answer, MB", &short, 7.8, |run| {
        run.cold.peak_mb
    });
    row(
        &format!("Peak memory after {LONG_CALLS} calls, MB"),
        &long,
        7.8,
        |run| run.end.peak_mb,
    );
    Ok(())
}

/// Each round gives the same `calls` webhooks to a new process of either side.
async fn take_turns(
    stage: &Path,
    rounds: usize,
    calls: usize,
    last: usize,
) -> Result<Vec<[Run; 2]>> {
    let mut runs = Vec::new();
    for round in 0..rounds {
        let cloud = Cloud::start(stage)?;
        let shop = cloud.simulator.shop(Platform::Shopify, "demo");
        let orders: Vec<_> = (0..calls).map(|n| events::order(&shop, n)).collect();
        let measure = |job| measure(&cloud, job, &shop, &orders, last);
        runs.push(if round % 2 == 0 {
            [measure("webhook").await?, measure("peer").await?]
        } else {
            let peer = measure("peer").await?;
            [measure("webhook").await?, peer]
        });

        let published = cloud.publish_all().await?;
        ensure!(
            events::are_published(&orders, &published)?,
            "Shoplatch stored other bodies."
        );
        let items = cloud.table.items("pk", "peer#")?;
        let stored = items
            .iter()
            .filter_map(|item| item["body"]["S"].as_str().map(str::as_bytes));
        let sent: BTreeSet<_> = orders.iter().map(|order| &*order.body).collect();
        ensure!(sent == stored.collect(), "The peer stored other bodies.");
    }
    Ok(runs)
}

async fn measure(
    cloud: &Cloud,
    job: &str,
    shop: &Shop,
    orders: &[Webhook],
    last: usize,
) -> Result<Run> {
    let events: Vec<_> = orders
        .iter()
        .map(|order| events::webhook(shop, order))
        .collect();
    let deliver = async |function: &mut Function, events: &[_]| {
        for event in events {
            function.expect(200, event).await?;
        }
        function.usage()
    };
    let (first, rest) = events.split_at(1);
    let (unmeasured, measured) = rest.split_at(rest.len() - last);

    let mut function = cloud.function(job).await?;
    let cold = deliver(&mut function, first).await?;
    let before = deliver(&mut function, unmeasured).await?;
    cloud.take_calls();
    let end = deliver(&mut function, measured).await?;

    let mut forged = first[0].clone();
    forged["body"] = "{}".into();
    function.expect(401, &forged).await?;
    let calls = cloud.take_calls();
    ensure!(
        calls == Calls::from([("PutItem".into(), last as u64)]),
        "{job} made {calls:?}"
    );
    Ok(Run {
        cold,
        end,
        warm_ms: (end.cpu_ms - before.cpu_ms) / last as f64,
    })
}
