//! Taking webhooks in.

use base64::prelude::*;
use futures_util::future::join_all;

use crate::*;

const AWKWARD: &str =
    r#"{"id": 820982911946154508, "note":"a\u0026b","url":"https:\/\/x.test\/", "é": 1.10}"#;

async fn received(stack: &Stack, shop: &Shop) -> usize {
    stack
        .story(shop)
        .await
        .iter()
        .filter(|kind| *kind == "webhook.received")
        .count()
}

#[tokio::test(start_paused = true)]
async fn a_body_is_one_table_call_and_arrives_unchanged_also_from_an_unknown_shop() {
    let stack = Stack::start().await;
    for (platform, base64) in PLATFORMS
        .into_iter()
        .flat_map(|platform| [(platform, false), (platform, true)])
    {
        let shop = stack
            .platforms
            .shop(platform, if base64 { "encoded" } else { "plain" });
        stack.take_calls();
        stack
            .send(Http {
                base64,
                ..Http::delivering(&shop, &shop.webhook_with("orders/create", AWKWARD))
            })
            .await
            .ok();
        assert_eq!(table_calls(&stack).len(), 1);
        assert_eq!(stack.story(&shop).await, ["webhook.received"]);
        let event = stack.cloud.published().pop().unwrap();
        assert!(
            event.text.ends_with(&format!("\"payload\":{AWKWARD}}}")),
            "{}",
            event.text
        );
        assert_eq!(
            (&event.detail["platform"], &event.detail["topic"]),
            (&json!(platform.name()), &json!("orders/create"))
        );
    }
    assert!(stack.platforms.calls().is_empty());
}

#[tokio::test(start_paused = true)]
async fn doubtful_headers_are_made_up_for_by_the_address() {
    let stack = Stack::start().await;
    stack.platforms.set_quirks(|it| {
        it.newer_webhook_headers = true;
        it.shop_header_is_custom_domain = true;
        it.shop_header_absent = true;
        it.topic_header_absent = true;
    });
    for platform in [Shopify, Shoplazza, ShopBase] {
        let shop = stack.installed(platform, "demo").await;
        stack
            .deliver(&shop, &shop.webhook("orders/create"))
            .await
            .ok();
        assert_eq!(received(&stack, &shop).await, 1);
        assert_eq!(
            stack.cloud.published().pop().unwrap().detail["topic"],
            "orders/create"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn what_is_not_signed_or_not_json_is_refused_and_not_stored() {
    let stack = Stack::start().await;
    let mut browser = Browser::default();
    browser.visit(&stack, "/shopify/connect?shop=demo").await;
    let cookie = browser.cookies.into_values().next().unwrap();
    let sealed = BASE64_URL_SAFE_NO_PAD
        .decode(cookie.split_once('.').unwrap().1)
        .unwrap();
    let (value, tag) = sealed.split_at(sealed.len() - 16);

    for platform in PLATFORMS {
        let shop = stack.shop(platform);
        let good = Http::delivering(&shop, &shop.webhook("orders/create"));
        let name = good
            .headers
            .keys()
            .find(|name| name.contains("hmac"))
            .unwrap()
            .clone();
        let without = |word: &str| Http {
            headers: good
                .headers
                .clone()
                .into_iter()
                .filter(|(name, _)| !name.contains(word))
                .collect(),
            ..good.clone()
        };
        for (http, verdict) in [
            (without("hmac"), (401, "bad_signature")),
            (good.clone().header(&name, "!!"), (401, "bad_signature")),
            (good.clone().header(&name, ""), (401, "bad_signature")),
            (good.clone().body("{}"), (401, "bad_signature")),
            (good.clone().body("not JSON"), (401, "bad_signature")),
            (
                good.clone()
                    .body(value.to_vec())
                    .header(&name, &BASE64_STANDARD.encode(tag)),
                (401, "bad_signature"),
            ),
            (
                Http::delivering(&shop, &shop.webhook_with("orders/create", "{")),
                (400, "bad_body"),
            ),
            (
                Http::delivering(&shop, &shop.webhook_with("orders/create", &b"\"\xff\""[..])),
                (400, "bad_body"),
            ),
            (without("topic"), (400, "bad_parameter")),
            (
                Http {
                    query: "shop=example.com".into(),
                    ..good.clone()
                },
                (400, "bad_shop"),
            ),
            (good.clone().body(vec![b' '; 4_600_001]), (413, "too_large")),
        ] {
            assert_eq!(stack.send(http).await.verdict(), verdict, "{platform:?}");
        }
    }
    assert!(stack.items().is_empty());
}

#[tokio::test(start_paused = true)]
async fn repeats_are_dropped_and_nothing_else_is() {
    let stack = Stack::start().await;
    for platform in PLATFORMS {
        let (shop, other) = (
            stack.shop(platform),
            stack.platforms.shop(platform, "other"),
        );
        let first = shop.webhook_with("orders/create", "1");
        assert!(
            join_all((0..3).map(|_| stack.deliver(&shop, &first)))
                .await
                .iter()
                .all(|reply| reply.status == 200)
        );
        sleep(MINUTE * 59).await;
        stack.deliver(&shop, &shop.retry(&first)).await.ok();
        assert_eq!(received(&stack, &shop).await, 1);

        stack
            .deliver(&shop, &shop.webhook_with("orders/create", "2"))
            .await
            .ok();
        stack
            .deliver(&shop, &shop.webhook_with("orders/paid", "1"))
            .await
            .ok();
        stack
            .deliver(&other, &other.webhook_with("orders/create", "1"))
            .await
            .ok();
        assert_eq!(
            (
                received(&stack, &shop).await,
                received(&stack, &other).await
            ),
            (3, 1)
        );

        // With delivery ids the first of these is a repeat, and without them the second.
        sleep(MINUTE * 2).await;
        stack.deliver(&shop, &first).await.ok();
        assert_eq!(
            received(&stack, &shop).await,
            if matches!(platform, Shopify | Shoplazza | Shopline) {
                3
            } else {
                4
            }
        );
        stack
            .deliver(&shop, &shop.webhook_with("orders/create", "1"))
            .await
            .ok();
        assert_eq!(received(&stack, &shop).await, 4);
    }
    let ids: std::collections::BTreeSet<_> = stack
        .cloud
        .published()
        .iter()
        .map(|event| event.detail["id"].to_string())
        .collect();
    assert_eq!(ids.len(), 5 * PLATFORMS.len());
}

#[tokio::test(start_paused = true)]
async fn two_orders_that_share_a_delivery_id_are_both_delivered() {
    let stack = Stack::start().await;
    stack
        .platforms
        .set_quirks(|it| it.shared_delivery_id = true);
    let shop = stack.shop(Shoplazza);
    for body in [r#"{"id":1}"#, r#"{"id":2}"#] {
        stack
            .deliver(&shop, &shop.webhook_with("orders/create", body))
            .await
            .ok();
    }
    assert_eq!(received(&stack, &shop).await, 2);
}

#[tokio::test(start_paused = true)]
async fn without_the_table_there_is_no_200() {
    let stack = Stack::start().await;
    break_service(&stack, Service::Table);
    for platform in PLATFORMS {
        let shop = stack.shop(platform);
        for webhook in [shop.webhook("orders/create"), shop.uninstall()] {
            assert_eq!(
                stack.deliver(&shop, &webhook).await.verdict(),
                (503, "table_failed")
            );
        }
    }
    hang_service(&stack, Service::Table);
    assert_eq!(
        stack
            .deliver(
                &stack.shop(Shopify),
                &stack.shop(Shopify).webhook("orders/create")
            )
            .await
            .status,
        503
    );
}

#[tokio::test(start_paused = true)]
async fn scope_updates_end_at_the_latest_in_any_order() {
    let stack = Stack::start().await;
    for (n, order) in [[0, 1, 2], [2, 1, 0], [1, 2, 0], [0, 2, 1]]
        .into_iter()
        .enumerate()
    {
        let shop = stack.installed(Shopify, &format!("shop-{n}")).await;
        let mut updates = Vec::new();
        for scopes in [
            &["read_orders"][..],
            &["read_themes"],
            &["read_orders", "read_themes"],
        ] {
            sleep(SECOND * 5).await;
            updates.push(shop.change_scopes(scopes));
        }
        for index in order {
            stack.deliver(&shop, &updates[index]).await.ok();
        }
        let token = stack.ask("GET", &shop, "/token").await.ok();
        assert_eq!(
            (&token["scopes"], &token["missing_scopes"]),
            (
                &json!(["read_orders", "read_themes"]),
                &json!(["write_products"])
            )
        );
        assert!(
            stack
                .story(&shop)
                .await
                .contains(&"shop.scopes_changed".into())
        );
    }
}
