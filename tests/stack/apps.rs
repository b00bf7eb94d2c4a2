//! Several apps in one stack. Two on one shop share nothing.

use crate::*;

const OTHER: &str = "agency-b";

/// One shop, with the app that is named after its platform, and with another.
fn two_apps(stack: &Stack, platform: Platform) -> (Shop, Shop) {
    stack.add_app(OTHER, platform);
    let shop = stack.shop(platform);
    (shop.clone(), shop.for_app(OTHER))
}

async fn two_installed(stack: &Stack, platform: Platform) -> (Shop, Shop) {
    let (first, second) = two_apps(stack, platform);
    stack.install(&first, Consent::Accept).await.location();
    stack.install(&second, Consent::Accept).await.location();
    (first, second)
}

/// The `app/shop` of all that a list gives, page by page.
async fn listed(stack: &Stack, filter: &str) -> Vec<String> {
    let mut found = Vec::new();
    let mut cursor = String::new();
    loop {
        let path = format!("/api/shops?limit=1&{filter}&cursor={cursor}");
        let page = stack.api("GET", &path, Value::Null).await.ok();
        for shop in page["shops"].as_array().expect("shops") {
            let [app, host] = ["app", "shop"].map(|field| shop[field].as_str().expect("text"));
            found.push(format!("{app}/{host}"));
        }
        match page["next"].as_str() {
            Some(next) => cursor = next.to_owned(),
            None => return found,
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_named_app_installs_on_every_platform_and_is_named_everywhere() {
    check_each(Platform::ALL, async |stack, platform| {
        let (first, second) = two_apps(stack, platform);
        let landing = stack.install(&second, Consent::Accept).await;
        let sent = |name| parameter(landing.location(), name).unwrap();
        assert_eq!([sent("app"), sent("platform")], [OTHER, platform.name()]);

        assert!(stack.relay().await);
        let list = stack.api("GET", "/api/shops", Value::Null).await.ok();
        for reply in [
            identify(stack, json!({"ticket": sent("ticket")}))
                .await
                .ok(),
            stack.status(&second).await,
            stack.ask("GET", &second, "/token").await.ok(),
            stack.ask("GET", &second, "/events").await.ok()["events"][0].take(),
            stack.cloud.published()[0].detail.clone(),
            list["shops"][0].clone(),
        ] {
            assert_eq!(
                [&reply["app"], &reply["platform"]],
                [OTHER, platform.name()]
            );
        }
        let again = stack.status(&second).await["authorize_url"].take();
        assert!(again.as_str().unwrap().contains("/agency-b/connect?"));
        assert!(logs().iter().any(|line| line["app"] == OTHER));

        list_products(stack, &second).await.ok();
        assert!(!first.is_installed());
        assert_eq!(
            stack.ask("GET", &first, "").await.verdict(),
            (404, "unknown_shop")
        );
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn each_app_has_its_own_tokens_and_upkeep() {
    check_each([Shopify, Shoplazza], async |stack, platform| {
        let (first, second) = two_installed(stack, platform).await;
        let before = stack.working_token(&second).await;
        assert!(!first.is_alive(&before));

        first.revoke_refresh_token();
        let report = stack.sweep_after(token_life(platform)).await;
        assert_eq!([&report["visited"], &report["refreshed"]], [2, 1]);
        assert_ne!(stack.working_token(&second).await, before);
        stack.sweep_after(HOUR).await;
        assert_eq!(stack.status(&first).await["status"], "needs_authorization");
        assert_eq!(changes(stack, &second).await, ["shop.installed"]);
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_webhook_is_one_apps_alone() {
    check_each(PLATFORMS, async |stack, platform| {
        let (first, second) = two_installed(stack, platform).await;
        stack.sweep_after(MINUTE * 10).await;
        for shop in [&first, &second] {
            let address = format!("{PUBLIC_URL}/{}/webhook", shop.app());
            let subscriptions = shop.subscriptions();
            assert!(!subscriptions.is_empty());
            assert!(
                subscriptions
                    .iter()
                    .all(|it| it.address.starts_with(&address))
            );
        }

        let mut misdirected = Http::delivering(&first, &first.webhook("orders/create"));
        misdirected.path = format!("/{OTHER}/webhook");
        assert_eq!(
            stack.send(misdirected).await.verdict(),
            (401, "bad_signature")
        );
        assert_eq!(stack.story(&second).await, ["shop.installed"]);
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn one_delivery_to_two_apps_is_no_repeat() {
    check_each(PLATFORMS, async |stack, platform| {
        let (first, second) = two_apps(stack, platform);
        stack.configure(|apps| {
            apps[OTHER]["client_secret"] = apps[platform.name()]["client_secret"].clone();
        });
        let mut delivery = Http::delivering(&first, &first.webhook("orders/create"));
        delivery.query = format!("shop={}&topic=orders/create", first.host());
        for shop in [&first, &second, &first, &second] {
            delivery.path = format!("/{}/webhook", shop.app());
            stack.send(delivery.clone()).await.ok();
            assert_eq!(stack.story(shop).await, ["webhook.received"]);
        }

        let events = stack.ask("GET", &first, "/events").await.ok();
        let route = format!("/events/{}", events["events"][0]["id"].as_str().unwrap());
        stack.ask("GET", &first, &route).await.ok();
        assert_eq!(stack.ask("GET", &second, &route).await.status, 404);
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn ending_one_app_leaves_the_other_whole() {
    let endings = pairs(["uninstall", "redact", "erase"], [true, false]);
    check_each(endings, async |stack, (ending, swap)| {
        let (mut gone, mut kept) = two_installed(stack, Shopify).await;
        if swap {
            (gone, kept) = (kept, gone);
        }
        stack
            .deliver(&kept, &kept.webhook("orders/create"))
            .await
            .ok();
        if ending == "erase" {
            assert_eq!(stack.ask("DELETE", &gone, "").await.status, 204);
        } else {
            stack.deliver(&gone, &gone.uninstall()).await.ok();
        }
        if ending == "redact" {
            stack
                .deliver(&gone, &gone.webhook("shop/redact"))
                .await
                .ok();
        }
        stack.sweep_after(MINUTE * 10).await;

        let expected = if ending == "uninstall" { 410 } else { 404 };
        assert_eq!(stack.ask("GET", &gone, "/token").await.status, expected);
        stack.working_token(&kept).await;
        let events = stack.ask("GET", &kept, "/events").await.ok();
        assert_eq!(events["events"].as_array().unwrap().len(), 2);
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn one_browser_keeps_two_apps_flows_apart() {
    check_each(Platform::ALL, async |stack, platform| {
        let (first, second) = two_apps(stack, platform);
        let (mut browser, mut elsewhere) = (Browser::default(), Browser::default());
        let own = stack.begin(&mut browser, &first, Consent::Accept).await;
        let foreign = stack.begin(&mut elsewhere, &second, Consent::Accept).await;
        assert_eq!(
            browser.visit(stack, &foreign).await.verdict(),
            (403, "no_cookie")
        );

        let other = stack.begin(&mut browser, &second, Consent::Accept).await;
        for (callback, shop) in [(own, first), (other, second)] {
            let landing = browser.visit(stack, &callback).await;
            assert_eq!(parameter(landing.location(), "app").unwrap(), shop.app());
            stack.working_token(&shop).await;
        }
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn links_tickets_and_proofs_work_for_their_own_app_alone() {
    let stack = Stack::start().await;
    let (first, second) = two_installed(&stack, Shopify).await;

    let link = stack.api("POST", "/api/links", json!({"app": OTHER, "shop": "demo"}));
    let link = link.await.ok()["url"].as_str().unwrap().to_owned();
    let moved = link.replace("/agency-b/", "/shopify/");
    assert_eq!(
        stack.send(Http::new("GET", &moved)).await.verdict(),
        (403, "bad_link")
    );
    let consent = stack.send(Http::new("GET", &link)).await;
    assert_eq!(
        parameter(consent.location(), "client_id").unwrap(),
        "agency-b-id"
    );

    let ticket = parameter(stack.launch(&second).await.location(), "ticket");
    for (field, proof) in [
        ("ticket", ticket.unwrap()),
        ("session_token", second.session_token(7)),
        ("proxy_query", second.app_proxy_query(None, &[])),
    ] {
        let refused = identify(&stack, json!({"app": first.app(), field: proof})).await;
        assert_eq!(refused.status, 401, "{field}");
        let who = identify(&stack, json!({"app": OTHER, field: proof})).await;
        assert_eq!(who.ok()["app"], OTHER, "{field}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_platform_alone_means_its_namesake_or_its_only_app() {
    let by_platform = json!({"platform": "shopify"});
    let cases: [(&[&str], _, _); 8] = [
        (&["shopify", "a"], by_platform.clone(), Ok("shopify")),
        (&["a"], by_platform.clone(), Ok("a")),
        (&["a", "b"], by_platform.clone(), Err((400, "Give \"app\""))),
        (&[], by_platform, Err((404, "No app is set up"))),
        (
            &["a", "b"],
            json!({"app": "b", "platform": "shopify"}),
            Ok("b"),
        ),
        (
            &["a"],
            json!({"app": "a", "platform": "shopbase"}),
            Err((400, "is for the platform")),
        ),
        (
            &["a"],
            json!({"app": "shopify"}),
            Err((404, "No app is set up")),
        ),
        (
            &["a"],
            json!({}),
            Err((400, "need \"platform\" or \"app\"")),
        ),
    ];
    check_each(cases, async |stack, (names, body, expected)| {
        names.iter().for_each(|name| stack.add_app(name, Shopify));
        if !names.contains(&"shopify") {
            stack.configure(|apps| drop(apps.as_object_mut().unwrap().remove("shopify")));
        }
        let reply = stack.api("POST", "/api/links", body).await;
        let (status, words) = match expected {
            Ok(name) => (200, format!("/{name}/connect?")),
            Err((status, words)) => (status, words.replace('"', "\\\"")),
        };
        assert!(
            reply.status == status && reply.text.contains(&words),
            "{reply:?}"
        );
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn the_list_filters_by_app_or_platform_and_a_rotation_counts_by_app() {
    let stack = Stack::start().await;
    two_installed(&stack, Shopify).await;
    stack.installed(Legacy, "demo").await;
    let [other, own, legacy] =
        [OTHER, "shopify", "shopify-legacy"].map(|app| format!("{app}/demo.myshopify.com"));
    for (filter, expected) in [
        ("", vec![&*other, &own, &legacy]),
        ("app=agency-b", vec![&other]),
        ("app=shopify&platform=shopify", vec![&own]),
        ("platform=shopify", vec![&other, &own]),
        ("platform=shopify&status=uninstalled", vec![]),
        ("platform=shopify-legacy", vec![&legacy]),
    ] {
        assert_eq!(listed(&stack, filter).await, expected, "{filter}");
    }

    stack.configure(|apps| {
        apps[OTHER]["previous_client_secret"] = apps[OTHER]["client_secret"].take();
        apps[OTHER]["client_secret"] = "new".into();
    });
    let counts = stack.api("GET", "/api/rotation", Value::Null).await.ok();
    assert_eq!(counts["client_secrets"][OTHER]["previous"], 1);
    assert_eq!(counts["client_secrets"]["shopify"]["previous"], 0);
}

#[tokio::test(start_paused = true)]
async fn a_name_that_goes_to_another_platform_takes_no_shop_along() {
    check_each([Shoplazza, Legacy], async |stack, platform| {
        let (_, second) = two_apps(stack, Shopify);
        let landing = stack.install(&second, Consent::Accept).await;
        stack.add_app(OTHER, platform);
        stack.platforms.clear_calls();

        let ticket = parameter(landing.location(), "ticket");
        assert_eq!(identify(stack, json!({"ticket": ticket})).await.status, 400);
        assert_eq!(stack.sweep_after(HOUR).await["failed"], 0);
        assert!(listed(stack, "").await.is_empty() && second.calls().is_empty());
        assert!(holds_token(stack, &second));
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn merchants_pages_call_the_app_by_its_title() {
    let stack = Stack::start().await;
    two_apps(&stack, Shopify);
    stack.configure(|apps| apps[OTHER]["title"] = "Stock <b>Sync</b>".into());
    for page in [
        "connect",
        "connect?shop=demo&embedded=1",
        "connect?link=x",
        "callback",
    ] {
        let mut browser = Browser::default();
        let titled = browser.visit(&stack, &format!("/{OTHER}/{page}")).await;
        assert!(titled.text.contains("Stock &lt;b&gt;Sync"), "{page}");
        assert!(!titled.text.contains("<b>"), "{page}");
        let plain = browser.visit(&stack, &format!("/shopify/{page}")).await;
        assert!(!plain.text.contains("Stock"), "{page}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_hundred_apps_fit_and_cost_a_request_the_calls_that_one_does() {
    let stack = Stack::start().await;
    let mut costs = Vec::new();
    for added in [0..1, 1..100] {
        let last = format!("client-{}", added.end - 1);
        added.for_each(|n| stack.add_app(&format!("client-{n}"), Shopify));
        let shop = stack.shop(Shopify).for_app(&last);
        stack.take_calls();
        stack.install(&shop, Consent::Accept).await.location();
        stack
            .deliver(&shop, &shop.webhook("orders/create"))
            .await
            .ok();
        stack.working_token(&shop).await;
        costs.push(stack.take_calls().len());
    }
    assert_eq!(costs[0], costs[1]);
    assert!(format!("{:#}", stack.cloud.secret("AppsSecret")).len() <= 65_536);
}
