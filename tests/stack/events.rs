//! The routes for stored events and for the list of shops.

use crate::*;

/// Follows `next` to the end.
async fn all(stack: &Stack, path: &str, field: &str) -> Vec<Value> {
    let (mut all, mut cursor) = (Vec::new(), String::new());
    loop {
        let mut page = stack
            .api("GET", &format!("{path}&cursor={cursor}"), Value::Null)
            .await
            .ok();
        all.append(page[field].as_array_mut().expect("a list"));
        let Some(next) = page["next"].as_str() else {
            return all;
        };
        cursor = next.to_owned();
    }
}

#[tokio::test(start_paused = true)]
async fn events_are_listed_fetched_and_replayed_until_they_expire() {
    let stack = Stack::start().await;
    let shop = stack.installed(EasyStore, "demo").await;
    for n in 1..=4 {
        sleep(SECOND).await;
        stack
            .deliver(&shop, &shop.webhook_with("order/create", n.to_string()))
            .await
            .ok();
    }
    let list = path_of(&shop) + "/events?limit=2";
    let events = all(&stack, &list, "events").await;
    assert_eq!(
        (events.len(), &events[4]["type"], &events[4]["first"]),
        (5, &json!("shop.installed"), &json!(true))
    );
    assert!(events.iter().all(|event| event.get("payload").is_none()));
    let route = format!("/events/{}", events[0]["id"].as_str().unwrap());
    assert_eq!(stack.ask("GET", &shop, &route).await.ok()["payload"], 4);
    assert_eq!(
        stack
            .ask("GET", &stack.platforms.shop(EasyStore, "other"), &route)
            .await
            .verdict(),
        (404, "unknown_event")
    );

    for _ in 0..2 {
        stack
            .ask("POST", &shop, &format!("{route}/replay"))
            .await
            .ok();
    }
    assert_eq!(stack.story(&shop).await.len(), 7);
    assert_eq!(
        stack.cloud.published()[6].text,
        stack.cloud.published()[4].text
    );

    sleep(DAY * 7).await;
    assert!(all(&stack, &list, "events").await.is_empty());
    assert_eq!(stack.ask("GET", &shop, &route).await.status, 404);
    assert_eq!(
        stack
            .ask("POST", &shop, &format!("{route}/replay"))
            .await
            .status,
        404
    );
}

#[tokio::test(start_paused = true)]
async fn the_largest_body_of_noise_comes_back_byte_for_byte() {
    let stack = Stack::start().await;
    let (shop, body) = (stack.shop(Shopify), noise(4_600_000));
    let webhook = Http {
        base64: true,
        ..Http::delivering(&shop, &shop.webhook_with("orders/create", body.clone()))
    };
    stack.send(webhook.clone()).await.ok();
    stack.take_calls();
    stack.send(webhook).await.ok();
    assert_eq!(
        table_calls(&stack),
        ["GetItem"],
        "a repeat leaves no parts behind"
    );

    assert_eq!(stack.story(&shop).await, ["webhook.received"]);
    let detail = stack.cloud.published().remove(0).detail;
    assert!(detail["payload_omitted"] == true && detail.get("payload").is_none());
    let route = format!("/events/{}", detail["id"].as_str().unwrap());
    assert!(
        stack
            .ask("GET", &shop, &route)
            .await
            .text
            .ends_with(&format!("\"payload\":{body}}}"))
    );
    assert!(
        stack
            .ask("GET", &shop, &format!("{route}/payload"))
            .await
            .text
            == body
    );
}

#[tokio::test(start_paused = true)]
async fn all_events_since_a_time_can_be_published_again() {
    let stack = Stack::start().await;
    stack.installed(Shopify, "early").await;
    sleep(HOUR).await;
    let since = stack.clock.now();
    for platform in PLATFORMS {
        let shop = stack.installed(platform, "demo").await;
        stack
            .deliver(&shop, &shop.webhook("orders/create"))
            .await
            .ok();
    }
    assert!(stack.relay().await);
    sleep(DAY * 2).await;
    assert_eq!(
        stack
            .api("POST", "/api/replay", json!({"since": since}))
            .await
            .ok(),
        json!({"replayed": 2 * PLATFORMS.len(), "next": null})
    );
    assert!(stack.relay().await);
    let mut texts: Vec<_> = stack
        .cloud
        .published()
        .into_iter()
        .map(|event| event.text)
        .collect();
    let mut again = texts.split_off(1 + 2 * PLATFORMS.len());
    texts.remove(0);
    texts.sort();
    again.sort();
    assert_eq!(texts, again);
}

#[tokio::test(start_paused = true)]
async fn shops_are_listed_by_platform_and_status() {
    let stack = Stack::start().await;
    for (platform, name) in [
        (Shopify, "a"),
        (Shopify, "a-b"),
        (Shopify, "gone"),
        (Legacy, "a"),
        (EasyStore, "a"),
    ] {
        stack.installed(platform, name).await;
    }
    let (gone, unknown) = (
        stack.platforms.shop(Shopify, "gone"),
        stack.platforms.shop(Shopify, "unknown"),
    );
    for shop in [&gone, &unknown] {
        stack.deliver(shop, &shop.uninstall()).await.ok();
    }
    stack.sweep().await;
    for (query, count) in [
        ("", 5),
        ("platform=shopify", 3),
        ("status=active", 4),
        ("platform=shopify&status=uninstalled", 1),
        ("platform=shopbase", 0),
    ] {
        assert_eq!(
            all(&stack, &format!("/api/shops?limit=1&{query}"), "shops")
                .await
                .len(),
            count,
            "{query}"
        );
    }
    for query in [
        "status=on",
        "cursor=x",
        "cursor=7e7e",
        "limit=0",
        "limit=101",
    ] {
        assert_eq!(
            stack
                .api("GET", &format!("/api/shops?{query}"), Value::Null)
                .await
                .verdict(),
            (400, "bad_parameter"),
            "{query}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_change_of_state_and_its_event_are_stored_together_or_not_at_all() {
    let stack = Stack::start().await;
    let shop = stack.installed(EasyStore, "demo").await;
    stack.deliver(&shop, &shop.uninstall()).await.ok();
    stack.intercept(|call| async move {
        let has_event = String::from_utf8_lossy(call.request.body()).contains("shop.uninstalled");
        if has_event {
            Ok(aws_error(500, "InternalServerError"))
        } else {
            call.send().await
        }
    });
    assert_eq!(stack.sweep().await["failed"], 1);
    assert_eq!(stack.status(&shop).await["status"], "active");
    stack.stop_intercepting();
    stack.sweep().await;
    assert_eq!(
        stack.story(&shop).await,
        ["shop.installed", "webhook.received", "shop.uninstalled"]
    );
}
