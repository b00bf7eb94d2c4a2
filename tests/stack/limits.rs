//! Limits that AWS has and the embedded services lack: a partition's write units, and the size of
//! a PutEvents call.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::{Arc, Mutex},
};

use tokio::time::Instant;

use crate::*;

/// A partition that takes so many write units in any one second, and refuses the rest.
#[derive(Default)]
struct Partition {
    spent: VecDeque<(Instant, usize)>,
    /// The most units that were spent in a second.
    peak: usize,
    /// How often each event was updated.
    updates: BTreeMap<String, usize>,
}

impl Partition {
    fn admits(&mut self, units: usize, limit: usize) -> bool {
        self.spent.retain(|(at, _)| at.elapsed() < SECOND);
        let total = units + self.spent.iter().map(|(_, units)| units).sum::<usize>();
        if total > limit {
            return false;
        }
        self.spent.push_back((Instant::now(), units));
        self.peak = self.peak.max(total);
        true
    }
}

/// Gives one shop `count` events that cost `units` each, and puts a limit on their updates.
async fn busy_shop(
    stack: &Stack,
    count: usize,
    units: usize,
    limit: usize,
) -> Arc<Mutex<Partition>> {
    let shop = stack.shop(Shopify);
    // Text compresses to 6.6 bits a character, and the rest of the item has about 600 bytes.
    let body = noise((units * 1024 - 900) * 120 / 100);
    let webhook = shop.webhook_with("orders/create", body);
    stack.deliver(&shop, &webhook).await.ok();
    let mut item = items_of(stack, &shop).remove(0);
    for n in 1..count {
        item["sk"]["S"] = format!("{n:032x}").into();
        stack.put_item(&item);
    }

    let partition = Arc::<Mutex<Partition>>::default();
    let shared = Arc::clone(&partition);
    stack.intercept(move |call| {
        let mut is_admitted = true;
        if call.action == "UpdateItem" {
            let mut partition = shared.lock().expect("the partition");
            is_admitted = partition.admits(units, limit);
            if is_admitted {
                let id = call.json()["Key"]["sk"]["S"].to_string();
                *partition.updates.entry(id).or_default() += 1;
            }
        }
        async move {
            if !is_admitted {
                return Ok(aws_error(400, "ProvisionedThroughputExceededException"));
            }
            call.send().await
        }
    });
    partition
}

/// Follows the cursor as a client does, with three more tries after a failure. Gives the count
/// that the replies add up to.
async fn replay_all(stack: &Stack) -> u64 {
    let mut request = json!({"since": "2026-01-01T00:00:00Z"});
    let (mut replayed, mut failures) = (0, 0);
    while failures <= 3 {
        let reply = stack.api("POST", "/api/replay", request.clone()).await;
        if reply.status != 200 {
            failures += 1;
            sleep(SECOND).await;
            continue;
        }
        failures = 0;
        let page = reply.ok();
        replayed += page["replayed"].as_u64().expect("a count");
        if page["next"].is_null() {
            break;
        }
        request["cursor"] = page["next"].clone();
    }
    replayed
}

#[tokio::test(start_paused = true)]
async fn a_replay_reaches_each_event_once_and_leaves_the_shop_room() {
    // The count, each one's units, what the partition has to spare, and the most that may be taken.
    for (count, units, limit, most) in [
        // More than a page of the scan, and than one request has time for.
        (520, 9, 1000, 550),
        (4, 300, 1000, 650),
        // The shop's own webhooks leave next to nothing.
        (50, 3, 60, 60),
    ] {
        let stack = Stack::start().await;
        let partition = busy_shop(&stack, count, units, limit).await;
        let replayed = replay_all(&stack).await;
        let Partition { peak, updates, .. } = &*partition.lock().unwrap();
        assert_eq!(
            (updates.len(), updates.values().max(), replayed),
            (count, Some(&1), count as u64),
            "reached, most often and reported, at {units} units each of {limit}"
        );
        assert!(*peak <= most, "{peak} units in a second");
    }
}

#[tokio::test(start_paused = true)]
async fn a_replay_that_gets_nowhere_says_so() {
    let stack = Stack::start().await;
    busy_shop(&stack, 2, 3, 0).await;
    let since = json!({"since": "2026-01-01T00:00:00Z"});
    let reply = stack.api("POST", "/api/replay", since).await;
    assert!(reply.text.contains("table_failed"), "{}", reply.text);
}

/// The bus answers a call of over `limit` bytes with a 413 that has no error code.
fn limit_calls(stack: &Stack, limit: usize, page: &'static str) {
    stack.intercept(move |call| async move {
        if call.service != Service::Bus || call.request.body().len() <= limit {
            return call.send().await;
        }
        let reply = http::Response::builder().status(413).body(page.into());
        Ok(reply.expect("a reply"))
    });
}

#[tokio::test(start_paused = true)]
async fn a_bare_413_splits_the_call_and_then_omits_the_payload() {
    for page in ["", "<html><h1>413 Request Entity Too Large</h1></html>"] {
        let stack = Stack::start().await;
        let shop = stack.shop(Shopify);
        for size in [10, 200_000, 200_001, 300_000, 11] {
            let webhook = shop.webhook_with("orders/create", noise(size));
            stack.deliver(&shop, &webhook).await.ok();
        }
        limit_calls(&stack, 256 << 10, page);
        assert!(stack.relay().await, "the shard is blocked");

        let published = stack.cloud.published();
        let sizes: Vec<_> = published
            .iter()
            .map(|event| event.detail["payload"].as_str().map(|text| text.len() + 2))
            .collect();
        assert_eq!(
            sizes,
            [Some(10), Some(200_000), Some(200_001), None, Some(11)]
        );
        assert_eq!(published[3].detail["payload_omitted"], true);
        assert!(stack.cloud.parked().is_empty());
    }
}

#[tokio::test(start_paused = true)]
async fn an_event_that_is_too_large_without_its_payload_is_parked() {
    let stack = Stack::start().await;
    let shop = stack.shop(Shopify);
    let webhook = shop.webhook("orders/create");
    stack.deliver(&shop, &webhook).await.ok();
    limit_calls(&stack, 0, "");
    assert!(stack.relay().await);
    assert_eq!(
        stack.cloud.parked()[0]["reason"],
        "EventBridge answered 413."
    );
}
