//! A seed's story: bursts of activity under faults, a calm in which to recover, and the checks.

use std::{panic::AssertUnwindSafe, time::Duration};

use fastrand::Rng;
use futures_util::{StreamExt, stream::FuturesUnordered};
use shoplatch_tests::{Http, Platform, Shop};
use tokio::time::sleep;

use crate::{
    actors::Action::{self, *},
    ledger::text,
    report::{Report, Rule},
    sabotage::Sabotage,
    weather::{millis, pick},
    world::World,
};

pub(crate) const MINUTE: Duration = Duration::from_secs(60);
pub(crate) const HOUR: Duration = MINUTE.saturating_mul(60);
pub(crate) const DAY: Duration = HOUR.saturating_mul(24);

/// Platforms and actions are drawn from these, so each is as likely as it is frequent.
const PLATFORMS: [Platform; 10] = {
    use Platform::{EasyStore, ShopBase, Shopify as Y, Shoplazza as Z};
    [Y, Y, Y, Y, Y, Z, Z, Z, ShopBase, EasyStore]
};
const ACTIONS: [Action; 21] = [
    Install, Install, Uninstall, Uninstall, Uninstall, Open, Read, Read, Refresh, Refresh, Refresh,
    Refresh, Proxy, Migrate, Migrate, Order, Order, Sweep, Sweep, Sweep, Relay,
];

struct Step {
    at: Duration,
    action: Action,
    shop: Shop,
    rng: Rng,
}

pub(crate) fn simulate(seed: u64, sabotage: Option<Sabotage>) -> Report {
    // The jitter of the SDK's retries, and of the core's, comes from this thread's generator.
    fastrand::seed(seed);
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    let runtime = runtime
        .enable_time()
        .start_paused(true)
        .build()
        .expect("a runtime");
    let run = AssertUnwindSafe(|| runtime.block_on(Box::pin(run(seed, sabotage))));
    std::panic::catch_unwind(run).unwrap_or_else(|_| Report {
        broken: vec![(Rule::NoPanic, "see the message above".into())],
        ..Report::default()
    })
}

async fn run(seed: u64, sabotage: Option<Sabotage>) -> Report {
    let rng = &mut Rng::with_seed(seed).fork();
    let world = &World::new(seed, rng, sabotage).await;
    // Races are within a shop, so most seeds are better spent on a few.
    let count = if seed % 250 == 249 {
        25
    } else {
        rng.usize(1..=2)
    };
    let name = |n| format!("shop-{seed}-{n}");
    let shop = |n| world.stack.platforms.shop(pick(rng, &PLATFORMS), &name(n));
    let shops: Vec<_> = (0..count).map(shop).collect();

    let (imported, new): (Vec<_>, Vec<_>) = shops.iter().partition(|_| rng.u8(..5) < 2);
    for shop in imported {
        world.import(shop, rng).await;
    }
    let steps = plan(&shops, &new, rng);
    let last = steps.iter().map(|step| step.at).max().unwrap_or_default();
    let actors = steps.into_iter().map(
        |Step {
             at,
             action,
             shop,
             mut rng,
         }| async move {
            sleep(at).await;
            if world.setup.deletes_expired && action == Sweep {
                world
                    .stack
                    .cloud
                    .database
                    .sweep_ttl()
                    .expect("the table deletes what has expired");
            }
            Box::pin(world.act(action, &shop, &mut rng)).await;
        },
    );
    let calm = async {
        sleep(last + MINUTE).await;
        world.network.weather.get().take();
        world.ledger().note("The faults stop");
    };
    futures_util::future::join(actors.collect::<FuturesUnordered<_>>().count(), calm).await;

    recover(world, &shops, rng).await;
    world.check(&shops, rng).await;
    std::mem::take(&mut world.ledger().report)
}

fn plan(shops: &[Shop], new: &[&Shop], rng: &mut Rng) -> Vec<Step> {
    let mut steps = Vec::new();
    let mut add = |at, action, shop: &Shop, rng: &mut Rng| {
        let action = match action {
            Open | Migrate if shop.platform() != Platform::Shopify => Refresh,
            action => action,
        };
        steps.push(Step {
            at,
            action,
            shop: shop.clone(),
            rng: rng.fork(),
        });
    };
    new.iter()
        .for_each(|shop| add(millis(rng, 0..2_000), Install, shop, rng));
    let mut start = Duration::ZERO;
    for _ in 0..=shops.len() {
        // Within a lease, a token's last minutes, just past its end, and past an online token's.
        let gaps = [
            MINUTE / 20,
            MINUTE / 2,
            MINUTE * 5,
            MINUTE * 59,
            HOUR * 2,
            HOUR * 25,
        ];
        // A migration can be asked for again for 7 days, and upkeep has to run within them.
        start += pick(rng, &gaps[..if start > DAY * 4 { 3 } else { 6 }]);
        let (busy, width) = (rng.usize(..shops.len()), pick(rng, &[300, 3_000, 25_000]));
        for _ in 0..rng.usize(3..=7) {
            let shop = &shops[if rng.u8(..5) == 0 {
                rng.usize(..shops.len())
            } else {
                busy
            }];
            let (at, action) = (start + millis(rng, 0..width), pick(rng, &ACTIONS));
            add(at, action, shop, rng);
            if action == Uninstall && rng.bool() {
                add(at + millis(rng, 0..width), Install, shop, rng);
            }
        }
    }
    steps
}

/// Only the schedule and the relay run, and an operator who empties the failure queue.
async fn recover(world: &World, shops: &[Shop], rng: &mut Rng) {
    sleep(MINUTE).await;
    world.relay(rng).await;
    for note in world.stack.cloud.parked() {
        let [platform, shop, id] = ["platform", "shop", "id"].map(|field| text(&note[field]));
        let path = format!("/api/shops/{platform}/{shop}/events/{id}/replay");
        world.send(Http::new("POST", &path), rng).await;
        world
            .ledger()
            .report
            .count("events replayed from the failure queue");
    }
    // Past every back-off, then past the daily look at subscriptions, which finds a silent uninstall.
    let mut pauses = vec![MINUTE, HOUR + MINUTE, DAY + HOUR, MINUTE];
    if world.setup.keep_alive_only {
        // Past the 30 days for which a used refresh token of Shopify's stays good.
        pauses.extend([DAY * 7; 5]);
    } else if shops
        .iter()
        .any(|shop| shop.platform() == Platform::ShopBase)
    {
        // A refusal under a Token Secret that has never worked is believed only after a week.
        pauses.push(DAY * 7);
    }
    for pause in pauses {
        sleep(pause).await;
        world.sweep(true, rng).await;
    }
    // By now its first event, or the mark that makes it a repeat, may have expired.
    let order = world
        .accepted
        .borrow()
        .iter()
        .find(|it| it.1.topic == "orders/create")
        .cloned();
    if let Some((shop, webhook, _)) = order {
        world.deliver(&shop, &webhook, rng).await;
    }
}
