//! Tokens that come from elsewhere, and their migration.

use crate::*;

async fn import(stack: &Stack, shop: &Shop, query: &str, body: Value) -> Reply {
    stack.api("PUT", &(path_of(shop) + query), body).await
}

async fn with_permanent_token(stack: &Stack, name: &str) -> (Shop, String) {
    let shop = stack.platforms.shop(Shopify, name);
    let token = shop.seed_permanent_token();
    import(stack, &shop, "", json!({"access_token": token}))
        .await
        .ok();
    (shop, token)
}

#[tokio::test(start_paused = true)]
async fn an_import_never_overwrites_a_live_token_unasked() {
    let stack = Stack::start().await;
    let (shop, token) = with_permanent_token(&stack, "demo").await;
    let pair = shop.seed_pair();
    let body = json!({"access_token": pair.access_token, "refresh_token": pair.refresh_token, "scopes": "read_orders"});
    assert_eq!(
        import(&stack, &shop, "", body.clone()).await.verdict(),
        (409, "already_installed")
    );
    assert_eq!(
        stack.ask("GET", &shop, "/token").await.ok()["access_token"],
        token
    );
    assert_eq!(
        import(&stack, &shop, "?replace=true", body.clone())
            .await
            .ok()["missing_scopes"],
        json!(["write_products"])
    );
    assert_ne!(
        stack.working_token(&shop).await,
        pair.access_token,
        "its age is unknown, so it is refreshed"
    );
    assert_eq!(stack.sweep().await["subscribed"], 1);

    stack.deliver(&shop, &shop.uninstall()).await.ok();
    stack.sweep().await;
    assert_eq!(
        import(&stack, &shop, "?if_absent=true", body.clone())
            .await
            .verdict(),
        (409, "already_known")
    );
    import(&stack, &shop, "", body).await.ok();
}

#[tokio::test(start_paused = true)]
async fn a_bad_import_names_its_fault_and_quotes_no_token() {
    let stack = Stack::start().await;
    let sealed = format!("eyJpdiI6{}", "SECRET".repeat(20));
    for (platform, body, words) in [
        (
            Shopify,
            json!({"access_token": sealed}),
            r#"access_token\" is encrypted"#,
        ),
        (
            Shopify,
            json!({"access_token": "a", "refresh_token": sealed}),
            r#"refresh_token\" is encrypted"#,
        ),
        (
            Shopify,
            json!({"api_key": sealed, "password": "a"}),
            r#"api_key\" is encrypted"#,
        ),
        (
            Shopify,
            json!({"api_key": "a", "password": sealed}),
            r#"password\" is encrypted"#,
        ),
        (Shopify, json!({}), "access_token"),
        (
            Shopify,
            json!({"access_token": "SECRET\r\nx: y"}),
            "visible ASCII",
        ),
        (Shopify, json!({"accessToken": "SECRET"}), "accessToken"),
        (
            Shopify,
            json!({"access_token": "a", "expires_at": "SECRET"}),
            "expires_at",
        ),
        (
            Shopify,
            json!({"access_token": "a", "expires_at": "9999-01-01T00:00:00Z"}),
            "1970 and 3000",
        ),
        (
            Shopify,
            json!({"access_token": "a", "scopes": "SECRET="}),
            "scopes",
        ),
        (Shopify, json!({"api_key": "SECRET"}), "password"),
        (Shopify, json!("SECRET"), "JSON object"),
        (
            EasyStore,
            json!({"access_token": "a", "refresh_token": "SECRET"}),
            "refresh_token",
        ),
    ] {
        let reply = import(&stack, &stack.shop(platform), "", body).await;
        assert!(
            reply.verdict() == (400, "bad_body")
                && reply.text.contains(words)
                && !reply.text.contains("SECRET"),
            "{reply:?}"
        );
    }
    assert!(stack.items().is_empty());
}

#[tokio::test(start_paused = true)]
async fn a_private_app_calls_with_basic_authentication() {
    let stack = Stack::start().await;
    let shop = stack.shop(Shopify);
    let (api_key, password) = shop.seed_private_app();
    let status = import(
        &stack,
        &shop,
        "",
        json!({"api_key": api_key, "password": password}),
    )
    .await
    .ok();
    assert_eq!(
        (&status["token_kind"], &status["next_upkeep_at"]),
        (&json!("password"), &Value::Null)
    );
    stack
        .ask("GET", &shop, &format!("/proxy{}", Shopify.products_path()))
        .await
        .ok();
    assert_eq!(
        stack.ask("POST", &shop, "/migrate").await.verdict(),
        (400, "cannot_migrate")
    );
}

#[tokio::test(start_paused = true)]
async fn a_migration_happens_only_when_asked_also_after_the_deadline() {
    let stack = Stack::start().await;
    let (shop, old) = with_permanent_token(&stack, "demo").await;
    stack.sweep_after(DAY).await;
    stack
        .platforms
        .set_quirks(|it| it.permanent_tokens_ended = true);
    assert_eq!(
        stack
            .ask("GET", &shop, &format!("/proxy{}", Shopify.shop_path()))
            .await
            .status,
        403
    );
    stack.sweep().await;
    assert!(
        stack
            .ask("GET", &shop, "/token")
            .await
            .text
            .contains("Migrate")
    );
    assert_eq!(token_calls(&shop), 0);

    for _ in ["once", "again"] {
        assert_eq!(
            stack.ask("POST", &shop, "/migrate").await.ok()["token_kind"],
            "expiring"
        );
    }
    assert!(token_calls(&shop) == 1 && stack.working_token(&shop).await != old);
    assert_eq!(
        stack.story(&shop).await,
        [
            "shop.installed",
            "shop.needs_authorization",
            "shop.recovered"
        ]
    );
}

#[tokio::test(start_paused = true)]
async fn a_migration_that_is_cut_short_is_finished_by_whoever_comes_next() {
    let stack = Stack::start().await;
    for next in ["sweep", "reader", "operator"] {
        let (shop, old) = with_permanent_token(&stack, next).await;
        shop.fail_next(1, Fault::SlowReply(MINUTE));
        let died = tokio::time::timeout(SECOND, stack.ask("POST", &shop, "/migrate")).await;
        assert!(died.is_err() && !shop.is_alive(&old));
        sleep(DAY * 6).await;
        match next {
            "sweep" => assert_eq!(stack.sweep().await["migrated"], 1),
            "operator" => drop(stack.ask("POST", &shop, "/migrate").await.ok()),
            _ => {}
        }
        stack.working_token(&shop).await;
        assert_eq!(
            stack.status(&shop).await["migration_started_at"],
            Value::Null
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_migration_that_is_refused_leaves_the_old_token_in_use() {
    let stack = Stack::start().await;
    let (shop, old) = with_permanent_token(&stack, "demo").await;
    shop.fail_at("oauth", 1, Fault::Status(400));
    assert_eq!(
        stack.ask("POST", &shop, "/migrate").await.verdict(),
        (400, "cannot_migrate")
    );
    stack.sweep_after(HOUR).await;
    assert_eq!(stack.working_token(&shop).await, old);
    assert_eq!(
        stack
            .ask("POST", &stack.installed(ShopBase, "demo").await, "/migrate")
            .await
            .verdict(),
        (400, "cannot_migrate")
    );
    assert_eq!(
        stack
            .ask(
                "POST",
                &stack.platforms.shop(Shopify, "unknown"),
                "/migrate"
            )
            .await
            .status,
        404
    );
}
