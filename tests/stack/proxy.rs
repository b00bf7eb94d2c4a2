//! The app's requests, sent on to the shop.

use crate::*;

fn through(shop: &Shop, method: &str, target: &str) -> Http {
    Http::new(method, &format!("{}/proxy{target}", path_of(shop)))
}

fn add_product(shop: &Shop) -> Http {
    through(shop, "POST", shop.platform().products_path())
        .header("content-type", "application/json")
        .body(r#"{"product":{"title":"Mug"}}"#)
}

#[tokio::test(start_paused = true)]
async fn the_request_goes_with_the_shops_credentials_and_none_of_the_callers() {
    let stack = Stack::start().await;
    for platform in PLATFORMS {
        let shop = stack.installed(platform, "demo").await;
        let mut http = through(
            &shop,
            "GET",
            &format!(
                "{}?limit=2&q=a%20b+c&X-Amz-Signature=caller",
                platform.products_path()
            ),
        );
        http.cookies = vec!["session=caller".into()];
        for name in [
            "authorization",
            "X-Amz-Security-Token",
            "x-amzn-trace-id",
            "cookie",
            "host",
            "x-forwarded-for",
        ] {
            http = http.header(name, "caller");
        }
        let reply = stack.send(http.header("idempotency-key", "7")).await;
        assert!(
            reply.status == 200 && reply.text.contains("Linen apron"),
            "{reply:?}"
        );
        let call = shop.calls().pop().unwrap();
        assert_eq!(
            (&*call.query, call.header("idempotency-key")),
            ("limit=2&q=a%20b+c", Some("7"))
        );
        assert!(
            call.headers.values().all(|value| value != "caller"),
            "{:?}",
            call.headers
        );
        if platform == Shopify {
            assert!(
                reply.header("link").contains("rel=\"next\"")
                    && !reply.header("x-shopify-shop-api-call-limit").is_empty(),
                "{reply:?}"
            );
        }
        assert_eq!(
            stack
                .send(through(&shop, "GET", &format!("{}x", platform.shop_path())))
                .await
                .verdict(),
            (404, "")
        );
    }
}

#[tokio::test(start_paused = true)]
async fn no_path_leads_to_another_host() {
    let stack = Stack::start().await;
    let shop = stack.installed(Shopify, "demo").await;
    stack.take_calls();
    for path in [
        "/../other.myshopify.com/",
        "/%2e%2E/x",
        "/a/..%2f..%2fb",
        "/\\other.myshopify.com",
        "/%5cx",
    ] {
        assert_eq!(
            stack.send(through(&shop, "GET", path)).await.verdict(),
            (400, "bad_path"),
            "{path}"
        );
    }
    let odd = [
        "//other.myshopify.com/",
        "/https://other.myshopify.com/",
        "/@other.myshopify.com",
        "/a b\"é#x",
        "",
        "/?a=\" é#",
    ];
    for path in odd {
        assert_eq!(
            stack
                .send(through(&shop, "GET", path))
                .await
                .header("x-shoplatch-error"),
            "",
            "{path}"
        );
    }
    shop.fail_next(1, Fault::Redirect("https://other.myshopify.com/".into()));
    assert_eq!(
        stack.send(through(&shop, "GET", "/x")).await.location(),
        "https://other.myshopify.com/"
    );
    let calls: Vec<_> = stack
        .take_calls()
        .into_iter()
        .filter(|call| call.service == Service::Platform)
        .collect();
    assert!(
        calls.len() == odd.len() + 1
            && calls
                .iter()
                .all(|call| call.request.uri().authority().unwrap() == shop.host())
    );
}

#[tokio::test(start_paused = true)]
async fn a_dead_token_is_refreshed_once() {
    let stack = Stack::start().await;
    for platform in [Shopify, Shoplazza] {
        let shop = stack.installed(platform, "demo").await;
        shop.expire_access_token();
        assert!(stack.send(add_product(&shop)).await.status < 300);
        shop.fail_at("products", 5, Fault::Status(401));
        assert_eq!(stack.send(add_product(&shop)).await.verdict(), (401, ""));
        assert_eq!(token_calls(&shop), 3);
    }
}

#[tokio::test(start_paused = true)]
async fn a_dead_token_that_cannot_be_refreshed_is_checked_and_marked() {
    let stack = Stack::start().await;
    for (platform, status) in [(ShopBase, 401), (EasyStore, 403), (Shopify, 409)] {
        let shop = stack.installed(platform, "demo").await;
        shop.uninstall();
        assert_eq!(stack.send(add_product(&shop)).await.status, status);
        stack.sweep().await;
        assert_eq!(
            stack.ask("GET", &shop, "/token").await.verdict(),
            (409, "needs_authorization")
        );
    }
    // EasyStore also answers 403 for a missing scope.
    let shop = stack.installed(EasyStore, "well").await;
    shop.fail_next(1, Fault::Status(403));
    assert_eq!(stack.send(add_product(&shop)).await.status, 403);
    assert_eq!(stack.sweep().await["visited"], 1);
    assert_eq!(stack.story(&shop).await, ["shop.installed"]);
}

#[tokio::test(start_paused = true)]
async fn a_429_is_waited_out_and_a_write_of_unknown_outcome_is_not_repeated() {
    let stack = Stack::start().await;
    let shop = stack.installed(Shopify, "demo").await;
    for (fault, verdict, calls, seconds) in [
        (Fault::RateLimited(SECOND * 2), (201, ""), 2, 2),
        (Fault::RateLimited(MINUTE), (429, ""), 1, 0),
        (Fault::LostReply, (504, ""), 1, 0),
        (Fault::SlowReply(MINUTE), (502, "outcome_unknown"), 1, 27),
        (Fault::Oversized(5 << 20), (502, "outcome_unknown"), 1, 0),
    ] {
        stack.platforms.clear_calls();
        shop.fail_next(1, fault.clone());
        let started = stack.clock.now();
        assert_eq!(
            stack.send(add_product(&shop)).await.verdict(),
            verdict,
            "{fault:?}"
        );
        assert_eq!(
            (
                shop.calls().len(),
                stack.clock.now().duration_since(started).as_secs()
            ),
            (calls, seconds),
            "{fault:?}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_path_is_the_same_whether_or_not_the_gateway_decoded_it() {
    let stack = Stack::start().await;
    let shop = stack.installed(Shopify, "demo").await;
    for path in ["/tags/100% é", "/tags/100%25%20%C3%A9"] {
        stack.send(through(&shop, "GET", path)).await;
        assert_eq!(shop.calls().pop().unwrap().path, "/tags/100%25%20%C3%A9");
    }
}

fn graphql(shop: &Shop, query: &str) -> Http {
    through(shop, "POST", "/admin/api/2026-10/graphql.json")
        .header("content-type", "application/json")
        .body(json!({"query": query}).to_string())
}

#[tokio::test(start_paused = true)]
async fn a_throttled_query_waits_as_its_cost_says_and_runs_once() {
    // Twenty lists of 13 points each.
    let lists = (0..20).map(|n| format!("page{n}: products(first: 250) {{ nodes {{ id }} }}"));
    let products = &*format!("{{ {} }}", Vec::from_iter(lists).join(" "));
    let mutation = r#"mutation { webhookSubscriptionCreate(topic: CARTS_CREATE,
        webhookSubscription: {uri: "https://app.example.com/"}) { userErrors { message } } }"#;
    for (query, without_cost, calls, millis) in [
        (products, false, 2, 2600),
        (products, true, 4, 3000),
        (mutation, false, 2, 100),
    ] {
        let stack = Stack::start().await;
        stack
            .platforms
            .set_quirks(|it| it.throttled_without_cost = without_cost);
        let shop = stack.installed(Shopify, "demo").await;
        stack.platforms.clear_calls();
        shop.spend_query_points();
        let started = stack.clock.now();
        let reply = stack.send(graphql(&shop, query)).await;
        let waited = stack.clock.now().duration_since(started).as_millis();
        assert!(
            reply.json["data"].is_object() && !reply.text.contains("message"),
            "{reply:?}"
        );
        assert_eq!((shop.calls().len(), waited), (calls, millis), "{query}");
    }
}

#[tokio::test(start_paused = true)]
async fn throttling_is_passed_on_if_it_outlasts_the_request_or_part_of_it_ran() {
    let stack = Stack::start().await;
    let shop = stack.installed(Shopify, "demo").await;
    let errors = json!([{"message": "Throttled", "extensions": {"code": "THROTTLED"}}]);
    let status = json!({"currentlyAvailable": 0, "restoreRate": 10});
    let cost = json!({"requestedQueryCost": 900, "throttleStatus": status});
    for (body, calls) in [
        (json!({"errors": errors, "extensions": {"cost": cost}}), 1),
        (
            json!({"errors": errors, "data": {"a": {"id": 1}, "b": null}}),
            1,
        ),
        (json!({"errors": errors}), 9),
    ] {
        stack.platforms.clear_calls();
        shop.fail(Fault::Body(200, body.to_string()));
        assert_eq!(
            stack.send(graphql(&shop, "{ shop { id } }")).await.ok(),
            body
        );
        assert_eq!(shop.calls().len(), calls, "{body}");
        shop.recover();
    }
}

#[tokio::test(start_paused = true)]
async fn cheap_queries_that_compete_for_points_all_get_through() {
    let stack = Stack::start().await;
    let shop = stack.installed(Shopify, "demo").await;
    shop.spend_query_points();
    let calls = (0..30).map(|_| stack.send(graphql(&shop, "{ shop { id } }")));
    for reply in futures_util::future::join_all(calls).await {
        assert!(reply.json["data"].is_object(), "{reply:?}");
    }
}
