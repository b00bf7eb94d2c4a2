//! Where secrets must not be.

use base64::prelude::*;

use crate::*;

/// Binary attributes are decoded, since base64 would hide what is in the clear.
fn clear_text(value: &Value) -> String {
    match value {
        Value::Object(fields) => match fields.get("B").and_then(Value::as_str) {
            Some(encoded) => {
                String::from_utf8_lossy(&BASE64_STANDARD.decode(encoded).expect("base64"))
                    .into_owned()
            }
            None => fields.values().map(clear_text).collect(),
        },
        other => other.to_string(),
    }
}

#[tokio::test(start_paused = true)]
async fn none_is_in_a_log_an_event_a_page_a_status_or_the_table() {
    let stack = Stack::start().await;
    stack.configure(|apps| apps["shopify"]["access_mode"] = "online".into());
    let (mut secrets, mut seen) = (vec!["a customer's name".to_owned()], Vec::new());
    install_online(&stack, &stack.shop(Shopify))
        .await
        .location();
    let user = items_of(&stack, &stack.shop(Shopify))
        .iter()
        .find_map(|item| Some(item["sk"]["S"].as_str()?.strip_prefix("user#")?.to_owned()))
        .unwrap();
    secrets.push(
        stack
            .ask("GET", &stack.shop(Shopify), &format!("/token?user={user}"))
            .await
            .ok()["user"]["email"]
            .as_str()
            .unwrap()
            .into(),
    );
    for platform in PLATFORMS {
        let (shop, mut browser) = (stack.shop(platform), Browser::default());
        let callback = stack.begin(&mut browser, &shop, Consent::Accept).await;
        secrets.extend(browser.cookies.values().cloned().chain(parameter(
            &callback,
            described(platform).signature_parameter(),
        )));
        shop.fail_next(
            1,
            Fault::Body(500, json!({"error": stack.platforms.secrets()}).to_string()),
        );
        for url in [
            format!("{callback}&x=1"),
            callback.clone(),
            callback.clone(),
            callback,
        ] {
            seen.push(browser.visit(&stack, &url).await.text);
        }
        stack
            .deliver(
                &shop,
                &shop.webhook_with("orders/create", "\"a customer's name\""),
            )
            .await
            .ok();
        shop.fail_next(
            1,
            Fault::Body(400, json!({"error": stack.platforms.secrets()}).to_string()),
        );
        stack.sweep_after(DAY).await;
        seen.push(stack.ask("GET", &shop, "").await.text);
    }
    assert!(stack.relay().await);
    seen.extend(
        stack
            .cloud
            .published()
            .iter()
            .map(|event| event.text.split("\"payload\"").next().unwrap().to_owned()),
    );
    seen.extend(
        logs()
            .iter()
            .map(Value::to_string)
            .chain(stack.items().iter().map(clear_text)),
    );
    for secret in secrets.into_iter().chain(stack.platforms.secrets()) {
        assert_eq!(
            seen.iter().find(|text| text.contains(&secret)),
            None,
            "{secret}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_sealed_token_opens_only_in_its_own_item() {
    let stack = Stack::start().await;
    let (a, b) = (
        stack.installed(Shopify, "a").await,
        stack.installed(Shopify, "b").await,
    );
    let item = |shop| {
        items_of(&stack, shop)
            .into_iter()
            .find(|item| item["sk"]["S"] == "shop")
            .unwrap()
    };
    let mut moved = item(&b);
    moved["state"] = item(&a)["state"].clone();
    stack.put_item(&moved);
    assert_eq!(
        stack.ask("GET", &b, "/token").await.verdict(),
        (503, "unreadable_item")
    );
    assert!(stack.items().iter().all(|item| item["v"]["N"] == "1"));
}

#[tokio::test(start_paused = true)]
async fn each_request_is_one_line_of_the_log() {
    let stack = Stack::start().await;
    let shop = stack.installed(Shopify, "demo").await;
    stack
        .send(Http::delivering(&shop, &shop.webhook("orders/create")).body("{}"))
        .await;
    let lines: Vec<_> = logs()
        .iter()
        .map(|it| {
            json!([
                it["request_id"],
                it["platform"],
                it["shop"],
                it["outcome"],
                it["changes"]
            ])
        })
        .collect();
    assert_eq!(
        lines,
        [
            json!(["request-1", "shopify", shop.host(), "consent", null]),
            json!([
                "request-2",
                "shopify",
                shop.host(),
                "connected",
                "installed subscribed"
            ]),
            json!(["request-3", "shopify", null, "bad_signature", null]),
        ]
    );
    let metric = json!({"Namespace": "Shoplatch", "Dimensions": [["Table"], ["Table", "outcome"]], "Metrics": [{"Name": "Refusals", "Unit": "Count"}]});
    assert_eq!(logs()[2]["_aws"]["CloudWatchMetrics"], json!([metric]));
}
