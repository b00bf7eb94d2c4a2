//! What Shopify signs for extensions, Flow and carriers, and the ways in which it signs a launch.

use crate::*;

async fn identify_buyer(stack: &Stack, token: &str) -> Reply {
    identify(
        stack,
        json!({"platform": "shopify", "extension_token": token}),
    )
    .await
}

#[tokio::test(start_paused = true)]
async fn an_extension_token_names_the_shop_and_any_customer_and_installs_nothing() {
    let stack = Stack::start().await;
    let shop = stack.shop(Shopify);
    for without_issuer in [false, true] {
        stack
            .platforms
            .set_quirks(|it| it.extension_token_without_issuer = without_issuer);
        for (customer, expected) in [
            (None, json!(null)),
            (Some(u64::MAX), json!(u64::MAX.to_string())),
        ] {
            let who = identify_buyer(&stack, &shop.extension_token(customer))
                .await
                .ok();
            assert_eq!(
                (&who["shop"], &who["customer"]),
                (&json!(shop.host()), &expected)
            );
            assert_eq!(who.get("user"), None);
        }
    }
    assert!(shop.calls().is_empty() && stack.items().is_empty());
}

#[tokio::test(start_paused = true)]
async fn an_extension_token_is_refused_unless_every_claim_is_right() {
    let stack = Stack::start().await;
    let shop = stack.shop(Shopify);
    let now = stack.clock.now().as_second();
    for (claim, value, status) in [
        ("nbf", json!(null), 200),
        ("nbf", json!(now + 60), 401),
        ("nbf", json!("soon"), 401),
        ("exp", json!(now - 60), 401),
        ("exp", json!(null), 401),
        ("aud", json!("another-id"), 401),
        ("dest", json!("example.com"), 401),
        ("dest", json!("https://demo.myshopify.com"), 401),
        ("iss", json!("https://other.myshopify.com/checkouts"), 401),
        ("sub", json!(7), 401),
    ] {
        let mut claims = json!({"dest": shop.host(), "aud": "shopify-id", "exp": now + 300});
        claims[claim] = value;
        let reply = identify_buyer(&stack, &shop.sign_token(&claims)).await;
        assert_eq!(reply.status, status, "{claims}: {reply:?}");
    }

    let token = shop.extension_token(Some(7));
    for (body, verdict) in [
        (json!({"extension_token": token}), (400, "bad_body")),
        (
            json!({"platform": "shoplazza", "extension_token": token}),
            (400, "bad_body"),
        ),
        (
            json!({"platform": "shopify", "extension_token": token, "session_token": token}),
            (400, "bad_body"),
        ),
        (
            json!({"platform": "shopify", "extension_token": ""}),
            (401, "bad_session_token"),
        ),
    ] {
        assert_eq!(identify(&stack, body).await.verdict(), verdict);
    }
    stack.configure(|apps| apps["shopify"]["client_secret"] = "newer".into());
    assert_eq!(identify_buyer(&stack, &token).await.status, 401);
    stack.configure(|apps| apps["shopify"]["previous_client_secret"] = "shopify-secret".into());
    identify_buyer(&stack, &token).await.ok();
}

#[tokio::test(start_paused = true)]
async fn a_verified_request_names_its_shop_only_if_the_signed_body_does() {
    let stack = Stack::start().await;
    let shop = stack.shop(Shopify);
    let largest = format!(r#"{{"a":{}}}"#, noise(4_600_000 - 6));
    let nested = r#"{"properties":{"shopify_domain":"other.myshopify.com"},"price":1e999}"#;
    for (mut request, named) in [
        (shop.flow_action(&json!({"note": "é"})), Some(shop.host())),
        (shop.carrier_request(), None),
        (shop.signed_request(nested), None),
        (
            shop.signed_request(r#"{"shopify_domain":"example.com"}"#),
            None,
        ),
        (shop.signed_request(r#"{"shopify_domain":7}"#), None),
        (shop.signed_request(largest), None),
    ] {
        request
            .headers
            .push(("x-shopify-shop-domain", "other.myshopify.com".into()));
        let mut expected = json!({"app": "shopify", "platform": "shopify"});
        if let Some(host) = named {
            expected["shop"] = host.into();
        }
        let reply = verify(&stack, "shopify", &request.headers, &request.body).await;
        assert_eq!(reply.ok(), expected);
    }
    assert_eq!(
        table_calls(&stack)
            .iter()
            .filter(|it| it.contains("Item"))
            .count(),
        0
    );

    for platform in PLATFORMS {
        let webhook = stack.shop(platform).webhook("orders/create");
        let reply = verify(&stack, platform.name(), &webhook.headers, &webhook.body).await;
        assert_eq!(reply.ok()["platform"], platform.name());
    }
}

#[tokio::test(start_paused = true)]
async fn a_request_that_is_changed_unsigned_or_no_object_is_not_verified() {
    let stack = Stack::start().await;
    let shop = stack.shop(Shopify);
    let good = shop.carrier_request();
    let changed = [&good.body[..], b" "].concat();
    let oversized = vec![b' '; 4_600_001];
    let refused = (401, "bad_signature");
    for (app, headers, body, verdict) in [
        ("shopify", &good.headers[..], &changed[..], refused),
        ("shopify", &[], &good.body, refused),
        ("shopbase", &good.headers, &good.body, refused),
        ("shopify", &good.headers, &oversized, (413, "too_large")),
        (
            "shopify-legacy",
            &good.headers,
            &good.body,
            (404, "unknown_route"),
        ),
        (
            "absent",
            &good.headers,
            &good.body,
            (404, "unknown_platform"),
        ),
    ] {
        assert_eq!(
            verify(&stack, app, headers, body).await.verdict(),
            verdict,
            "{app}"
        );
    }
    for body in [
        &b""[..],
        b"[]",
        b"7",
        b"\"a\"",
        b"{",
        b"{}{}",
        b"{\"a\":\"\xff\"}",
    ] {
        let request = shop.signed_request(body);
        let reply = verify(&stack, "shopify", &request.headers, body).await;
        assert_eq!(reply.verdict(), refused, "{body:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_padded_host_may_be_signed_with_or_without_its_padding() {
    for second_form in [false, true] {
        let stack = Stack::start().await;
        stack.configure(|apps| apps["shopify"]["embedded"] = true.into());
        for (name, padding) in [("demo", "=="), ("demos", "=")] {
            let shop = stack.platforms.shop(Shopify, name);
            let launch = async |query: &str| {
                let url = format!("/shopify/install?{query}");
                Browser::default().visit(&stack, &url).await.status
            };
            stack.platforms.set_quirks(|it| {
                (it.second_signature_form, it.host_padded_after_signing) = (second_form, true);
            });
            assert_eq!(
                stack.install(&shop, Consent::Accept).await.location(),
                format!("https://admin.shopify.com/store/{name}/apps/shopify-id")
            );
            let query = shop.launch_query();
            let host = parameter(&format!("?{query}"), "host").unwrap();
            assert!(host.ends_with(padding), "{host}");
            assert_eq!(launch(&query).await, 302);
            for (from, to) in [
                ("%3D&", "%3D%3D%3D&"),
                ("host=Y", "host=Z"),
                (".com&", ".com%3D&"),
            ] {
                assert_eq!(launch(&query.replace(from, to)).await, 401, "{to}");
            }

            stack
                .platforms
                .set_quirks(|it| it.host_padded_after_signing = false);
            let now = stack.clock.now().as_second().to_string();
            let pairs = [("host", &*host), ("shop", shop.host()), ("timestamp", &now)];
            assert_eq!(launch(&shop.sign_query(&pairs)).await, 302);
        }
    }
}
