//! Shopify's GraphQL API: its limit on cost, and what it asks of a subscription.

use jiff::Timestamp;
use serde_json::{Value, json};
use shoplatch_simulator::{Platform, Simulator};

async fn ask(simulator: &Simulator, token: &str, query: &str) -> Value {
    let request = http::Request::post("/demo.myshopify.com/admin/api/2026-10/graphql.json")
        .header("content-type", "application/json")
        .header("x-shopify-access-token", token)
        .body(json!({"query": query}).to_string().into());
    let reply = simulator.handle(request.unwrap()).await;
    assert_eq!(reply.status(), 200);
    serde_json::from_slice(reply.body()).unwrap()
}

fn create(topic: &str, more: &str) -> String {
    format!(
        r#"mutation {{ webhookSubscriptionCreate(topic: {topic},
           webhookSubscription: {{uri: "https://app.test/", {more}}}) {{ userErrors {{ message }} }} }}"#
    )
}

#[tokio::test(start_paused = true)]
async fn a_throttled_mutation_does_not_run_and_tells_its_cost_under_a_200() {
    let simulator = Simulator::new(1, || Timestamp::UNIX_EPOCH);
    let shop = simulator.shop(Platform::Shopify, "demo");
    let token = shop.seed_permanent_token();
    shop.spend_query_points();
    let reply = ask(&simulator, &token, &create("ORDERS_CREATE", "")).await;
    assert_eq!(reply["errors"][0]["extensions"]["code"], "THROTTLED");
    let status = json!({"maximumAvailable": 2000.0, "currentlyAvailable": 0, "restoreRate": 100.0});
    assert_eq!(
        reply["extensions"]["cost"],
        json!({"requestedQueryCost": 10, "actualQueryCost": null, "throttleStatus": status})
    );
    assert!(reply.get("data").is_none() && shop.subscriptions().is_empty());
}

#[tokio::test(start_paused = true)]
async fn a_subscription_delivers_what_its_filter_finds_in_its_fields() {
    for (topic, input, subscribed, delivered) in [
        ("metaobjects/create", "", 0, 0),
        ("metaobjects/create", r#"filter: "type:lookbook""#, 1, 1),
        (
            "metaobjects/create",
            r#"filter: "type:a OR type:lookbook""#,
            1,
            1,
        ),
        ("metaobjects/create", r#"filter: "type:banner""#, 1, 0),
        (
            "products/update",
            r#"filter: "variants.price:>=34 AND id:*""#,
            1,
            1,
        ),
        ("products/update", r#"filter: "variants.price:>34""#, 1, 0),
        (
            "products/update",
            r#"filter: "status:active", includeFields: ["id"]"#,
            1,
            0,
        ),
        ("products/update", r#"include_fields: ["id"]"#, 0, 0),
    ] {
        let simulator = Simulator::new(1, || Timestamp::UNIX_EPOCH);
        let shop = simulator.shop(Platform::Shopify, "demo");
        let query = create(&topic.to_uppercase().replace('/', "_"), input);
        ask(&simulator, &shop.seed_permanent_token(), &query).await;
        let found = (shop.subscriptions().len(), shop.deliveries(topic).len());
        assert_eq!(found, (subscribed, delivered), "{input}");
    }
}
