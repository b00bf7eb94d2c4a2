//! `/install` and `/connect`.

use crate::*;

fn leads_to_consent(reply: &Reply) -> bool {
    reply.location().contains("/oauth/authorize")
}

#[tokio::test(start_paused = true)]
async fn a_launch_installs_on_every_platform_under_either_reading_of_its_documents() {
    for other in [false, true] {
        let stack = Stack::start().await;
        stack.platforms.set_quirks(|it| {
            (
                it.state_echoed,
                it.second_signature_form,
                it.launch_has_timestamp,
                it.consent_wants_client_id,
            ) = (other, other, other, other);
            (
                it.token_secret_on_exchange,
                it.spaces_in_scopes,
                it.store_id_as_number,
                it.expires_in_and_scope,
            ) = (other, other, other, other);
        });
        for platform in PLATFORMS {
            let (shop, mut browser) = (stack.shop(platform), Browser::default());
            stack.take_calls();
            let launch = browser
                .visit(
                    &stack,
                    &format!("/{}/install?{}", platform.name(), shop.launch_query()),
                )
                .await;
            assert!(table_calls(&stack).iter().all(|action| action == "GetItem"));
            assert!(
                launch.cookies[0].starts_with("__Host-")
                    && launch.cookies[0].ends_with("HttpOnly; SameSite=Lax; Secure")
            );
            let state = parameter(launch.location(), described(platform).state_parameter());
            assert_eq!(state.unwrap().len(), 32);

            let landing = browser
                .visit(
                    &stack,
                    &shop.approve(launch.location(), Consent::Accept).unwrap(),
                )
                .await;
            let expected = format!(
                "https://app.example.com/welcome?platform={}&shop={}&ticket=",
                platform.name(),
                shop.host()
            );
            assert!(landing.location().starts_with(&expected), "{landing:?}");
            assert!(browser.cookies.is_empty());
            stack.working_token(&shop).await;
            let expiry = match platform {
                Shopify => json!("2026-12-21T13:00:00Z"),
                Shoplazza => json!("2027-12-21T12:00:00Z"),
                Shopline => json!("2026-12-21T22:00:00Z"),
                _ => Value::Null,
            };
            assert_eq!(stack.status(&shop).await["expires_at"], expiry);
            assert_eq!(stack.story(&shop).await, ["shop.installed"]);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_launch_is_checked_before_anything_is_called() {
    let stack = Stack::start().await;
    let now = stack.clock.now().as_second();
    for platform in PLATFORMS {
        let shop = stack.shop(platform);
        let signed = |host: &str, age: i64, more: &[(&str, &str)]| {
            sign_in_own_terms(
                &shop,
                &[
                    &[("shop", host), ("timestamp", &(now - age).to_string())],
                    more,
                ]
                .concat(),
            )
        };
        let (host, suffix) = (shop.host(), platform.suffix());
        let max_age = if platform == Shopline { 600 } else { 300 };
        for (query, verdict) in [
            (signed(host, 0, &[("never_seen", "a b/é")]), (302, "")),
            (signed(host, max_age, &[]), (302, "")),
            (signed(host, 0, &[]) + "&x=1", (401, "bad_signature")),
            (
                format!("shop={host}&timestamp={now}"),
                (401, "bad_signature"),
            ),
            (
                format!("shop=bad&hmac=\" é{}", '\0'),
                (401, "bad_signature"),
            ),
            (signed(host, max_age + 1, &[]), (401, "stale_timestamp")),
            (signed(host, -max_age - 1, &[]), (401, "stale_timestamp")),
            (
                signed(host, 0, &[("shop", host)]),
                (400, "repeated_parameter"),
            ),
            (
                signed(&format!("a{suffix}.example.com"), 0, &[]),
                (400, "bad_shop"),
            ),
            (
                signed(&format!("evil-{}", &suffix[1..]), 0, &[]),
                (400, "bad_shop"),
            ),
            (
                signed(&format!("example.com/{suffix}"), 0, &[]),
                (400, "bad_shop"),
            ),
            (signed(&format!("a.b{suffix}"), 0, &[]), (400, "bad_shop")),
        ] {
            assert_eq!(
                stack
                    .send(Http::new(
                        "GET",
                        &format!("/{}/install?{query}", platform.name())
                    ))
                    .await
                    .verdict(),
                verdict,
                "{query}"
            );
        }
    }
    assert!(stack.platforms.calls().is_empty());
}

#[tokio::test(start_paused = true)]
async fn a_value_cannot_smuggle_another_shop_under_an_unescaped_signature() {
    let stack = Stack::start().await;
    let signed = stack.shop(Shoplazza).sign_query(&[
        ("a", "1"),
        ("b", "2"),
        ("shop", "demo.myshoplaza.com"),
    ]);
    assert!(signed.contains("a=1&b=2"));
    let reply = stack
        .send(Http::new(
            "GET",
            &format!(
                "/shoplazza/install?{}",
                signed.replace("a=1&b=2", "a=1%26b%3D2")
            ),
        ))
        .await;
    assert_eq!(reply.verdict(), (401, "bad_signature"));
}

#[tokio::test(start_paused = true)]
async fn connect_takes_a_shop_as_people_type_it() {
    let stack = Stack::start().await;
    for typed in [
        "Demo",
        "demo.myshopify.com",
        "Demo.MyShopify.com/",
        "++https://admin.shopify.com/store/demo/products%3Fa%3D1%20",
        "http://demo.myshopify.com/admin",
    ] {
        let reply = Browser::default()
            .visit(&stack, &format!("/shopify/connect?shop={typed}"))
            .await;
        assert!(
            reply
                .location()
                .starts_with("https://demo.myshopify.com/admin/oauth/authorize?"),
            "{typed}"
        );
    }
    for typed in [
        "www.example.com",
        "%3Cscript%3E",
        "demo.myshopify.com@example.com",
    ] {
        let reply = Browser::default()
            .visit(&stack, &format!("/shopify/connect?shop={typed}"))
            .await;
        assert_eq!(reply.verdict(), (400, "bad_shop"));
        assert!(
            reply.text.contains("Settings, then Domains") && !reply.text.contains("<script"),
            "{}",
            reply.text
        );
    }
    let form = Browser::default().visit(&stack, "/shopify/connect").await;
    assert!(form.status == 200 && form.text.contains("<form"));
    assert!(
        form.header("content-security-policy")
            .starts_with("default-src 'none'")
    );
    assert_eq!(
        (form.header("cache-control"), form.header("referrer-policy")),
        ("no-store", "no-referrer")
    );
    assert_eq!(
        table_calls(&stack),
        [""; 0],
        "whether a shop is installed cannot show"
    );
}

#[tokio::test(start_paused = true)]
async fn only_a_launch_that_is_beyond_doubt_skips_consent() {
    let stack = Stack::start().await;
    for platform in PLATFORMS {
        let launch = stack.launch(&stack.installed(platform, "well").await).await;
        assert_eq!(
            parameter(launch.location(), "ticket").is_some(),
            platform != Shoplazza,
            "which has no timestamp"
        );
    }

    let shop = stack.installed(Shopify, "demo").await;
    let now = stack.clock.now().as_second().to_string();
    let with_code = shop.sign_query(&[("shop", shop.host()), ("timestamp", &now), ("code", "1")]);
    assert!(leads_to_consent(
        &Browser::default()
            .visit(&stack, &format!("/shopify/install?{with_code}"))
            .await
    ));
    for fault in [Fault::Hang, Fault::Status(500), Fault::Status(402)] {
        shop.fail_next(1, fault);
        assert!(leads_to_consent(&stack.launch(&shop).await));
    }
    break_service(&stack, Service::Table);
    assert!(leads_to_consent(&stack.launch(&shop).await));
    stack.stop_intercepting();
    stack
        .deliver(&shop, &shop.webhook("app/uninstalled"))
        .await
        .ok();
    assert!(leads_to_consent(&stack.launch(&shop).await));
}

#[tokio::test(start_paused = true)]
async fn a_launch_mends_a_shop_whose_uninstall_notice_was_lost() {
    let stack = Stack::start().await;
    for platform in PLATFORMS {
        let (shop, mut browser) = (stack.installed(platform, "demo").await, Browser::default());
        shop.uninstall();
        let launch = browser
            .visit(
                &stack,
                &format!("/{}/install?{}", platform.name(), shop.launch_query()),
            )
            .await;
        browser
            .visit(
                &stack,
                &shop.approve(launch.location(), Consent::Accept).unwrap(),
            )
            .await
            .location();
        stack.working_token(&shop).await;
        assert!(!shop.subscriptions().is_empty());
    }
}

#[tokio::test(start_paused = true)]
async fn a_launch_in_a_frame_gets_pages_that_its_admin_may_frame() {
    let stack = Stack::start().await;
    let in_frame = async |url: String| {
        let request = Browser::default().request(&url);
        let reply = stack.send(request.header("sec-fetch-dest", "iframe")).await;
        let policy = reply.header("content-security-policy");
        let (_, ancestors) = policy.split_once("frame-ancestors ").unwrap();
        (reply.status, ancestors.to_owned())
    };
    for (platform, of_escape, of_refusal) in [
        (
            Shopify,
            "https://demo.myshopify.com https://admin.shopify.com",
            "https://admin.shopify.com",
        ),
        (
            Shoplazza,
            "https://demo.myshoplaza.com",
            "https://*.myshoplaza.com",
        ),
        (
            EasyStore,
            "https://admin.easystore.co",
            "https://admin.easystore.co",
        ),
    ] {
        let query = stack.shop(platform).launch_query();
        let launch = format!("/{}/install?{query}", platform.name());
        assert_eq!(in_frame(launch.clone()).await, (200, of_escape.to_owned()));

        let (status, ancestors) = in_frame(launch + "&unsigned=1").await;
        assert_eq!(status, 401);
        assert!(
            ancestors.split(' ').any(|it| it == of_refusal),
            "{ancestors}"
        );
        assert!(!ancestors.contains(".easy.co"), "a storefront is no admin");
    }
}

#[tokio::test(start_paused = true)]
async fn an_embedded_app_leaves_the_frame_once_and_never_loops() {
    let stack = Stack::start().await;
    stack.configure(|apps| apps["shopify"]["embedded"] = true.into());
    let (shop, query) = (
        stack.shop(Shopify),
        stack.shop(Shopify).embedded_launch_query(),
    );
    let launch = async || {
        Browser::default()
            .visit(&stack, &format!("/shopify/install?{query}"))
            .await
    };

    let escape = launch().await;
    assert!(escape.status == 200 && escape.cookies.is_empty());
    assert!(
        escape
            .header("content-security-policy")
            .ends_with("frame-ancestors https://demo.myshopify.com https://admin.shopify.com")
    );
    for part in [
        "app-bridge.js",
        "data-api-key=\"shopify-id\"",
        "/shopify/connect?shop=demo.myshopify.com\" target=\"_top\"",
    ] {
        assert!(escape.text.contains(part), "{part}");
    }
    assert_eq!(
        stack.install(&shop, Consent::Accept).await.location(),
        "https://admin.shopify.com/store/demo/apps/shopify-id"
    );
    shop.fail_next(1, Fault::Status(503));
    for _ in ["in doubt", "well"] {
        assert_eq!(
            launch().await.location(),
            format!("https://app.example.com/welcome?{query}")
        );
    }
    shop.uninstall();
    assert_eq!(launch().await.status, 200);
}

#[tokio::test(start_paused = true)]
async fn faulty_settings_refuse_their_app_and_are_named_only_to_the_operator() {
    let stack = Stack::start().await;
    stack.configure(|apps| drop(apps.as_object_mut().unwrap().remove("shopify-legacy")));
    for platform in ["shopify-legacy", "amazon"] {
        assert_eq!(
            stack
                .send(Http::new("GET", &format!("/{platform}/connect")))
                .await
                .verdict(),
            (404, "unknown_platform")
        );
    }
    let good = stack.cloud.secret("AppsSecret");
    for (platform, key, value, words) in [
        (
            "shopify",
            "client_secert",
            json!("x"),
            "the nearest is \"client_secret\"",
        ),
        (
            "shopify",
            "client_secret",
            json!(" "),
            "shopify.client_secret is missing",
        ),
        (
            "shopbase",
            "token_secret",
            Value::Null,
            "make a Token Secret",
        ),
        (
            "easystore",
            "embedded",
            json!(true),
            "EasyStore has no session tokens",
        ),
        (
            "shopify",
            "app_url",
            json!("http://app.example.com"),
            "must start with https://",
        ),
    ] {
        stack.cloud.set_secret("AppsSecret", &good);
        stack.configure(|apps| apps[platform][key] = value);
        let public = stack
            .send(Http::new("GET", &format!("/{platform}/connect?shop=demo")))
            .await;
        assert_eq!(public.verdict(), (503, "bad_settings"));
        assert!(!public.text.contains(key));
        let list = format!("/api/shops?platform={platform}");
        let private = stack.api("GET", &list, Value::Null).await;
        assert!(
            private.json["error"]["message"]
                .as_str()
                .unwrap()
                .contains(words),
            "{private:?}"
        );
    }
}
