//! `/callback`: whose approval it is, and what was granted.

use futures_util::future::join;

use crate::*;

#[tokio::test(start_paused = true)]
async fn a_flow_lasts_fifteen_minutes() {
    let stack = Stack::start().await;
    for (minutes, verdict) in [(10, (302, "")), (16, (403, "flow_expired"))] {
        let (shop, mut browser) = (stack.shop(Shopify), Browser::default());
        let start = browser.visit(&stack, "/shopify/connect?shop=demo").await;
        sleep(MINUTE * minutes).await;
        let callback = shop.approve(start.location(), Consent::Accept).unwrap();
        assert_eq!(browser.visit(&stack, &callback).await.verdict(), verdict);
    }
}

#[tokio::test(start_paused = true)]
async fn installs_in_several_tabs_all_finish() {
    let stack = Stack::start().await;
    for platform in PLATFORMS {
        let (mut browser, mut callbacks) = (Browser::default(), Vec::new());
        for name in ["dropped", "a", "a", "b", "c", "d"] {
            callbacks.push(
                stack
                    .begin(
                        &mut browser,
                        &stack.platforms.shop(platform, name),
                        Consent::Accept,
                    )
                    .await,
            );
            sleep(SECOND).await;
        }
        assert_eq!(browser.cookies.len(), 5);
        assert_eq!(browser.visit(&stack, &callbacks[0]).await.status, 403);
        let (one, other) = join(
            stack.send(browser.request(&callbacks[1])),
            stack.send(browser.request(&callbacks[2])),
        )
        .await;
        assert_eq!((one.status, other.status), (302, 302));
        browser.visit(&stack, &callbacks[5]).await.location();
        for name in ["a", "d"] {
            stack
                .working_token(&stack.platforms.shop(platform, name))
                .await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_reload_harms_nothing() {
    let stack = Stack::start().await;
    for platform in PLATFORMS {
        let (shop, mut browser) = (stack.shop(platform), Browser::default());
        let callback = stack.begin(&mut browser, &shop, Consent::Accept).await;
        let with_cookie = browser.request(&callback);
        browser.visit(&stack, &callback).await.location();
        let token = stack.working_token(&shop).await;
        assert_eq!(
            browser.visit(&stack, &callback).await.verdict(),
            (403, "no_cookie")
        );
        assert_eq!(stack.send(with_cookie).await.verdict(), (403, "flow_used"));
        assert_eq!(token_calls(&shop), 1);

        shop.fail_next(1, Fault::Html(400));
        assert_eq!(
            stack.install(&shop, Consent::Accept).await.verdict(),
            (400, "code_rejected")
        );
        assert_eq!(stack.working_token(&shop).await, token);
    }
}

#[tokio::test(start_paused = true)]
async fn a_callback_belongs_to_the_browser_that_began_it() {
    let stack = Stack::start().await;
    for platform in PLATFORMS {
        let shop = stack.shop(platform);
        let callback = stack
            .begin(&mut Browser::default(), &shop, Consent::Accept)
            .await;
        let mut busy_elsewhere = Browser::default();
        stack
            .begin(
                &mut busy_elsewhere,
                &stack.platforms.shop(platform, "other"),
                Consent::Accept,
            )
            .await;
        let mut forged = busy_elsewhere.clone();
        forged
            .cookies
            .values_mut()
            .for_each(|value| value.insert(20, 'A'));
        let code = if matches!(platform, Shopify | Shoplazza | Shopline) {
            "wrong_state"
        } else {
            "wrong_shop"
        };
        for (mut browser, code) in [
            (Browser::default(), "no_cookie"),
            (forged, "no_cookie"),
            (busy_elsewhere, code),
        ] {
            let reply = browser.visit(&stack, &callback).await;
            assert_eq!(reply.verdict(), (403, code));
            assert!(reply.text.contains(&format!(
                "/{}/connect?shop={}",
                platform.name(),
                shop.host()
            )));
        }
        assert_eq!(token_calls(&shop), 0);
    }
}

#[tokio::test(start_paused = true)]
async fn a_decline_is_told_apart() {
    let stack = Stack::start().await;
    for platform in PLATFORMS {
        let shop = stack.shop(platform);
        assert_eq!(
            stack.install(&shop, Consent::Decline).await.verdict(),
            (403, "consent_declined")
        );
        assert_eq!(
            stack.ask("GET", &shop, "").await.verdict(),
            (404, "unknown_shop")
        );
    }
}

#[tokio::test(start_paused = true)]
async fn after_a_passing_failure_a_reload_finishes_the_install() {
    let stack = Stack::start().await;
    let faults = [
        Fault::Status(503),
        Fault::Hang,
        Fault::Html(200),
        Fault::Redirect("https://other.myshopify.com/".into()),
    ];
    for fault in faults.into_iter().map(Some).chain([None]) {
        let (shop, mut browser) = (stack.shop(Shopify), Browser::default());
        let callback = stack.begin(&mut browser, &shop, Consent::Accept).await;
        let verdict = if fault.is_some() {
            (502, "platform_failed")
        } else {
            (503, "table_failed")
        };
        fault.map_or_else(
            || break_service(&stack, Service::Table),
            |fault| shop.fail_next(1, fault),
        );
        assert_eq!(browser.visit(&stack, &callback).await.verdict(), verdict);
        stack.stop_intercepting();
        browser.visit(&stack, &callback).await.location();
    }
    assert!(stack.platforms.shop(Shopify, "other").calls().is_empty());
}

#[tokio::test(start_paused = true)]
async fn a_first_grant_must_cover_what_was_asked() {
    let stack = Stack::start().await;
    stack.configure(|apps| apps["shopify"]["scopes"] = "read_products, write_products".into());
    let shop = stack.shop(Shopify);
    let short = stack
        .install(&shop, Consent::Only(&["read_products"]))
        .await;
    assert_eq!(short.verdict(), (403, "scopes_missing"));
    assert!(short.text.contains("write_products"));

    stack.sweep_after(HOUR).await;
    for (method, route) in [("GET", "/token"), ("POST", "/refresh")] {
        let refusal = stack.ask(method, &shop, route).await;
        assert_eq!(refusal.verdict(), (409, "needs_authorization"));
        assert_eq!(
            refusal.json["error"]["authorize_url"],
            format!("{PUBLIC_URL}/shopify/connect?shop=demo.myshopify.com")
        );
    }
    stack
        .install(&shop, Consent::Only(&["write_products"]))
        .await
        .location();
    assert_eq!(
        stack.ask("GET", &shop, "/token").await.ok()["missing_scopes"],
        json!([])
    );
    assert_eq!(
        stack.story(&shop).await,
        [
            "shop.needs_authorization",
            "shop.installed",
            "shop.scopes_changed",
            "shop.recovered"
        ]
    );
}

#[tokio::test(start_paused = true)]
async fn scopes_added_later_cut_nobody_off() {
    let stack = Stack::start().await;
    let shop = stack.installed(Shopify, "demo").await;
    stack.configure(|apps| {
        apps["shopify"]["scopes"] = "read_orders write_products read_themes".into()
    });
    assert_eq!(
        stack.ask("GET", &shop, "/token").await.ok()["missing_scopes"],
        json!(["read_themes"])
    );
    assert!(
        parameter(stack.launch(&shop).await.location(), "scope")
            .unwrap()
            .contains("read_themes")
    );

    for (granted, status) in [
        (&["read_orders", "write_products"][..], "active"),
        (&["read_orders"], "needs_authorization"),
    ] {
        assert_eq!(
            stack.install(&shop, Consent::Only(granted)).await.verdict(),
            (403, "scopes_missing")
        );
        assert_eq!(stack.status(&shop).await["status"], status);
    }
}

#[tokio::test(start_paused = true)]
async fn the_scheme_of_2009_needs_the_cookie_and_a_password_that_works() {
    let stack = Stack::start().await;
    for (name, unsigned) in [("signed", false), ("demo", true)] {
        stack
            .platforms
            .set_quirks(|it| it.legacy_return_unsigned = unsigned);
        let shop = stack.installed(Legacy, name).await;
        let token = stack.ask("GET", &shop, "/token").await.ok();
        assert!(
            token["headers"]["Authorization"]
                .as_str()
                .unwrap()
                .starts_with("Basic ")
        );
        assert_eq!(
            stack
                .ask("GET", &shop, "/proxy/admin/shop.xml")
                .await
                .status,
            200
        );
    }
    let (shop, mut browser) = (stack.shop(Legacy), Browser::default());
    let guess = "/shopify-legacy/callback?shop=demo.myshopify.com&t=guess";
    assert_eq!(
        browser.visit(&stack, guess).await.verdict(),
        (403, "no_cookie")
    );
    stack.begin(&mut browser, &shop, Consent::Accept).await;
    assert_eq!(
        browser.visit(&stack, guess).await.verdict(),
        (400, "code_rejected")
    );
    stack.working_token(&shop).await;
    assert_eq!(
        stack.ask("GET", &stack.shop(Shopify), "").await.status,
        404,
        "the same host under another scheme"
    );
}

#[tokio::test(start_paused = true)]
async fn an_empty_user_does_not_make_a_token_an_online_one() {
    let stack = Stack::start().await;
    let shop = stack.shop(ShopBase);
    let reply = json!({"access_token": shop.seed_permanent_token(), "associated_user": {"id": 0}});
    shop.fail_at("oauth", 1, Fault::Body(200, reply.to_string()));
    stack.install(&shop, Consent::Accept).await.location();
    stack.working_token(&shop).await;
}
