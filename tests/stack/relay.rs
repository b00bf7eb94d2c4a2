//! From the stream to the bus.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use crate::*;

async fn send(stack: &Stack, bodies: impl IntoIterator<Item = String>) -> Shop {
    let shop = stack.shop(Shopify);
    for body in bodies {
        stack
            .deliver(&shop, &shop.webhook_with("orders/create", body))
            .await
            .ok();
    }
    shop
}

fn payloads(stack: &Stack) -> Vec<Value> {
    stack
        .cloud
        .published()
        .iter()
        .map(|event| event.detail["payload"].clone())
        .collect()
}

/// The bus answers 200, and fails the entry whose payload is 2 while `is_failing`.
fn fail_one_entry(stack: &Stack, code: &'static str) -> Arc<AtomicBool> {
    let is_failing = Arc::new(AtomicBool::new(true));
    let flag = Arc::clone(&is_failing);
    stack.intercept(move |mut call| {
        let mut request = call.json();
        let entries = request["Entries"]
            .as_array_mut()
            .filter(|_| flag.load(Ordering::Relaxed));
        let position = entries.and_then(|entries| {
            let position = entries.iter().position(|entry| {
                entry["Detail"]
                    .as_str()
                    .is_some_and(|detail| detail.ends_with(":2}"))
            })?;
            entries.remove(position);
            Some(position)
        });
        async move {
            let Some(position) = position else {
                return call.send().await;
            };
            call.set_json(&request);
            let mut reply: Value = serde_json::from_slice(call.send().await?.body()).expect("JSON");
            reply["Entries"]
                .as_array_mut()
                .expect("entries")
                .insert(position, json!({"ErrorCode": code}));
            Ok(http::Response::new(reply.to_string().into()))
        }
    });
    is_failing
}

#[tokio::test(start_paused = true)]
async fn batches_keep_within_the_count_and_the_size() {
    let stack = Stack::start().await;
    let large = [600_000, 500_000, 999_000].map(|size| format!("\"{}\"", "a".repeat(size)));
    send(
        &stack,
        (0..23)
            .map(|n| n.to_string())
            .chain([noise(600_000)])
            .chain(large),
    )
    .await;
    assert!(stack.relay().await);
    assert_eq!(
        payloads(&stack)
            .iter()
            .filter(|payload| !payload.is_null())
            .count(),
        27
    );
    assert_eq!(
        stack
            .take_calls()
            .iter()
            .filter(|call| call.service == Service::Bus)
            .count(),
        6
    );
}

#[tokio::test(start_paused = true)]
async fn an_entry_that_fails_under_a_200_comes_back() {
    let stack = Stack::start().await;
    send(&stack, (1..=3).map(|n| n.to_string())).await;
    let is_failing = fail_one_entry(&stack, "ThrottlingException");
    sleep(HOUR).await;
    assert!(!stack.relay().await);
    assert_eq!(payloads(&stack), [1, 3]);
    is_failing.store(false, Ordering::Relaxed);
    assert!(stack.relay().await);
    assert_eq!(payloads(&stack), [1, 3, 2, 3]);
    assert!(stack.cloud.parked().is_empty());
}

#[tokio::test(start_paused = true)]
async fn an_entry_that_keeps_failing_is_parked_and_an_outage_is_waited_out() {
    let stack = Stack::start().await;
    send(&stack, (1..=3).map(|n| n.to_string())).await;
    break_service(&stack, Service::Bus);
    sleep(HOUR).await;
    assert!(!stack.relay().await && stack.cloud.parked().is_empty());
    stack.intercept(|call| async move {
        let Some(entries) = call.json()["Entries"].as_array().map(Vec::len) else {
            return call.send().await;
        };
        Ok(http::Response::new(
            json!({"Entries": vec![json!({"ErrorCode": "InternalFailure"}); entries]})
                .to_string()
                .into(),
        ))
    });
    assert!(!stack.relay().await && stack.cloud.parked().is_empty());
    fail_one_entry(&stack, "InternalFailure");
    assert!(stack.relay().await);
    assert_eq!(
        (payloads(&stack), stack.cloud.parked().len()),
        (vec![json!(1), json!(3)], 1)
    );
}

#[tokio::test(start_paused = true)]
async fn json_that_the_bus_does_not_take_goes_without_its_payload() {
    let stack = Stack::start().await;
    let deep = "[".repeat(5000) + &"]".repeat(5000);
    let shop = send(&stack, [deep.clone()]).await;
    assert!(stack.relay().await);
    let detail = stack.cloud.published().remove(0).detail;
    assert_eq!(detail["payload_omitted"], true);
    assert_eq!(
        stack
            .ask(
                "GET",
                &shop,
                &format!("/events/{}/payload", detail["id"].as_str().unwrap())
            )
            .await
            .text,
        deep
    );
}

#[tokio::test(start_paused = true)]
async fn a_damaged_record_is_queued_by_its_id_and_holds_up_no_other() {
    let stack = Stack::start().await;
    let shop = send(&stack, ["1".into()]).await;
    let good = items_of(&stack, &shop).remove(0);
    let damages = [
        ("/sk/S", "0".repeat(32)),
        ("/sealed/M/key/S", "lost".into()),
        ("/v/N", "99".into()),
    ];
    for (field, value) in &damages {
        let mut damaged = good.clone();
        *damaged.pointer_mut(field).unwrap() = json!(value);
        stack.put_item(&damaged);
    }
    send(&stack, ["2".into()]).await;

    break_service(&stack, Service::Queue);
    assert!(!stack.relay().await, "what cannot be queued is not dropped");
    stack.stop_intercepting();
    assert!(stack.relay().await);
    assert_eq!(payloads(&stack), [1, 2, 2]);
    let ids: Vec<_> = stack
        .cloud
        .parked()
        .iter()
        .map(|note| note["id"].clone())
        .collect();
    assert_eq!(
        ids,
        [
            json!(damages[0].1),
            good["sk"]["S"].clone(),
            good["sk"]["S"].clone()
        ]
    );
}
