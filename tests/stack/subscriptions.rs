//! Webhook subscriptions: made, restored and retired.

use crate::*;

fn topics(shop: &Shop) -> Vec<String> {
    let mut topics: Vec<_> = shop
        .subscriptions()
        .iter()
        .map(|it| it.topic.to_lowercase().replace('_', "/"))
        .collect();
    topics.sort();
    topics
}

#[tokio::test(start_paused = true)]
async fn they_are_made_once_found_on_any_page_and_restored() {
    for other in [false, true] {
        let stack = Stack::start().await;
        stack.platforms.set_quirks(|it| {
            (it.page_size, it.subscriptions_under_data, it.ids_as_strings) = (Some(2), other, other)
        });
        for platform in PLATFORMS {
            stack.configure(|apps| {
                apps[platform.name()]["webhooks"] =
                    json!(["orders/create", "orders/create", "orders/paid"])
            });
            let shop = stack.installed(platform, "demo").await;
            let wanted = [platform.uninstall_topic(), "orders/create", "orders/paid"];
            assert_eq!(topics(&shop), wanted);
            stack.install(&shop, Consent::Accept).await.location();
            stack.sweep_after(DAY).await;
            assert_eq!(topics(&shop), wanted);
            shop.drop_subscriptions();
            stack.sweep_after(DAY).await;
            assert_eq!(topics(&shop), wanted);
            assert_eq!(
                stack.status(&shop).await["webhooks"]["topics"],
                json!(wanted)
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_change_of_topics_is_applied_at_the_next_sweep_and_spares_the_apps_own() {
    let stack = Stack::start().await;
    for platform in PLATFORMS {
        let shop = stack.installed(platform, "demo").await;
        shop.seed_subscription(
            if platform == Shopify {
                "ORDERS_CREATE"
            } else {
                "orders/create"
            },
            "https://app.example.com/own",
        );
        stack.configure(|apps| apps[platform.name()]["webhooks"] = json!(["orders/paid"]));
        stack.sweep().await;
        assert_eq!(
            topics(&shop),
            [platform.uninstall_topic(), "orders/create", "orders/paid"]
        );
        assert_eq!(
            stack.status(&shop).await["webhooks"]["topics"],
            json!([platform.uninstall_topic(), "orders/paid"])
        );
    }
}

#[tokio::test(start_paused = true)]
async fn they_move_with_the_public_url() {
    let stack = Stack::start().await;
    for platform in PLATFORMS {
        let shop = stack.shop(platform);
        let mut app = stack.platforms.app(platform);
        app.redirect_urls.push(format!(
            "https://old.example.com/{}/callback",
            platform.name()
        ));
        stack.platforms.register(platform, app);
        let mut browser = Browser::default();
        let mut visit = async |function, url: &str| {
            let mut event = browser
                .request(url.trim_start_matches("https://old.example.com"))
                .event(stack.clock.now());
            event["requestContext"]["domainName"] = "old.example.com".into();
            let reply = stack
                .invoke(function, &stack.function(function).await, event)
                .await;
            browser.remember(&reply);
            reply.location().to_owned()
        };
        let consent = visit(
            "install",
            &format!("/{}/connect?shop=demo", platform.name()),
        )
        .await;
        visit(
            "callback",
            &shop.approve(&consent, Consent::Accept).unwrap(),
        )
        .await;
        let before = topics(&shop);
        assert!(
            !before.is_empty()
                && shop
                    .subscriptions()
                    .iter()
                    .all(|it| it.address.starts_with("https://old."))
        );
        stack.sweep_after(DAY).await;
        assert_eq!(topics(&shop), before);
        assert!(
            shop.subscriptions()
                .iter()
                .all(|it| it.address.starts_with(PUBLIC_URL))
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_failure_never_fails_an_install_and_shows_in_the_status() {
    let stack = Stack::start().await;
    for (platform, fault) in PLATFORMS.into_iter().zip([
        Fault::Hang,
        Fault::Status(500),
        Fault::Html(200),
        Fault::Status(429),
    ]) {
        let shop = stack.shop(platform);
        shop.fail_at(
            if platform == Shopify {
                "graphql"
            } else {
                "webhooks"
            },
            usize::MAX,
            fault,
        );
        let started = stack.clock.now();
        stack.install(&shop, Consent::Accept).await.location();
        assert!(
            stack.clock.now() < started + SECOND * 6,
            "the merchant is not kept waiting"
        );
        stack.sweep_after(MINUTE).await;
        let status = stack.status(&shop).await;
        assert!(
            status["status"] == "active" && status["webhooks"]["failure"]["message"].is_string(),
            "{status}"
        );
        shop.recover();
        stack.sweep_after(MINUTE * 5).await;
        assert!(
            !topics(&shop).is_empty() && stack.status(&shop).await["webhooks"]["failure"].is_null()
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_topic_that_cannot_be_subscribed_holds_up_no_other() {
    let stack = Stack::start().await;
    stack
        .platforms
        .set_quirks(|it| it.refused_topics = vec!["carts/create".into(), "CARTS_CREATE".into()]);
    for platform in [Shopify, ShopBase] {
        let compliance = if platform == Shopify {
            "shop/redact"
        } else {
            "app/uninstall"
        };
        stack.configure(|apps| {
            apps[platform.name()]["webhooks"] = json!([compliance, "carts/create", "orders/create"])
        });
        let shop = stack.installed(platform, "demo").await;
        assert_eq!(topics(&shop), ["app/uninstalled", "orders/create"]);
        let failure = stack.status(&shop).await["webhooks"]["failure"]["message"].to_string();
        assert!(
            failure.contains("carts/create") && !failure.contains(compliance),
            "{failure}"
        );
        assert!(
            shop.calls()
                .iter()
                .all(|call| !String::from_utf8_lossy(&call.body).contains("REDACT"))
        );
    }
}

#[tokio::test(start_paused = true)]
async fn many_topics_stay_within_the_rate_limit() {
    let stack = Stack::start().await;
    stack.configure(|apps| {
        apps["shopbase"]["webhooks"] = (0..60).map(|n| format!("things/{n}")).collect()
    });
    let shop = stack.installed(ShopBase, "demo").await;
    stack.sweep_after(MINUTE).await;
    assert_eq!(topics(&shop).len(), 61);
    assert!(shop.calls().iter().all(|call| call.status != Some(429)));
}

#[tokio::test(start_paused = true)]
async fn an_idle_shop_is_woken_for_a_change_of_topics_also_with_too_few_scopes() {
    for consent in [Consent::Accept, Consent::Only(&["read_orders"])] {
        let stack = Stack::start().await;
        stack.configure(|apps| apps["shopify"]["keep_alive_only"] = true.into());
        let shop = stack.shop(Shopify);
        stack.install(&shop, consent).await;
        stack.sweep().await;
        assert_eq!(stack.sweep_after(DAY * 2).await["visited"], 0);
        stack.configure(|apps| apps["shopify"]["webhooks"] = json!([]));
        stack.sweep().await;
        assert_eq!(topics(&shop), ["app/uninstalled"]);
        assert_eq!(stack.sweep_after(MINUTE).await["visited"], 0);
    }
}
