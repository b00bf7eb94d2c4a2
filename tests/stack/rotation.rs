//! Changing secrets, on purpose and by mistake.

use crate::*;

const NEW_KEY: &str = "the second key of the tests' key ring";

async fn rotation(stack: &Stack) -> Value {
    stack.api("GET", "/api/rotation", Value::Null).await.ok()
}

fn issue_new_secret(stack: &Stack, platform: Platform) {
    let mut app = stack.platforms.app(platform);
    app.previous_secret = Some(std::mem::replace(
        &mut app.client_secret,
        "the-new-one".into(),
    ));
    stack.platforms.register(platform, app);
}

fn use_new_secret(stack: &Stack, platform: Platform, typed: &str) {
    stack.configure(|apps| {
        apps[platform.name()]["previous_client_secret"] =
            format!("{}-secret", platform.name()).into();
        apps[platform.name()]["client_secret"] = typed.into();
    });
}

#[tokio::test(start_paused = true)]
async fn a_client_secret_rotates_without_downtime() {
    let stack = Stack::start().await;
    for platform in PLATFORMS {
        let shop = stack.installed(platform, "demo").await;
        issue_new_secret(&stack, platform);
        use_new_secret(&stack, platform, "the-new-one");
        stack
            .deliver(&shop, &shop.webhook("orders/create"))
            .await
            .ok();
        let can_move = u8::from(REFRESHING.contains(&platform));
        let count = async || rotation(&stack).await["client_secrets"][platform.name()].clone();
        assert_eq!(
            count().await,
            json!({"current": 0, "previous": can_move, "permanent": 1 - can_move})
        );
        stack.sweep().await;
        assert_eq!(
            count().await,
            json!({"current": can_move, "previous": 0, "permanent": 1 - can_move})
        );

        stack.platforms.register(
            platform,
            shoplatch_simulator::App {
                previous_secret: None,
                ..stack.platforms.app(platform)
            },
        );
        stack.working_token(&shop).await;
    }
}

#[tokio::test(start_paused = true)]
async fn the_previous_secret_carries_the_shops_while_the_new_one_is_mistyped() {
    let stack = Stack::start().await;
    let shop = stack.installed(Shopify, "demo").await;
    issue_new_secret(&stack, Shopify);
    use_new_secret(&stack, Shopify, "the-nwe-one");
    for _ in 0..5 {
        stack.sweep_after(MINUTE * 30).await;
        stack.working_token(&shop).await;
    }
    assert!(logs().iter().any(|line| line["RefreshMisconfigured"] == 1));
    use_new_secret(&stack, Shopify, "the-new-one");
    stack.sweep().await;
    assert_eq!(stack.status(&shop).await["client_secret"], "current");
    assert_eq!(stack.story(&shop).await, ["shop.installed"]);
}

#[tokio::test(start_paused = true)]
async fn a_typo_erases_no_token_even_under_an_uninstall_claim() {
    for (platform, key, life) in [
        (Shopify, "client_secret", HOUR),
        (Shopify, "client_id", HOUR),
        (Shoplazza, "client_secret", DAY * 365),
        (Shoplazza, "client_id", DAY * 365),
        (ShopBase, "token_secret", HOUR),
    ] {
        let stack = Stack::start().await;
        let shops = [
            stack.installed(platform, "plain").await,
            stack.installed(platform, "claimed").await,
        ];
        sleep(life).await;
        stack
            .deliver(&shops[1], &shops[1].webhook("app/uninstalled"))
            .await
            .ok();
        let mut right = Value::Null;
        stack.configure(|apps| {
            right = std::mem::replace(&mut apps[platform.name()][key], "typo".into())
        });
        for _ in 0..3 {
            stack.sweep_after(HOUR).await;
            for shop in &shops {
                assert!(
                    stack
                        .ask("GET", shop, &format!("/proxy{}", platform.shop_path()))
                        .await
                        .status
                        >= 400
                );
            }
        }

        stack.configure(|apps| apps[platform.name()][key] = right);
        stack.sweep().await;
        for shop in &shops {
            assert_eq!(
                stack.status(shop).await["status"],
                "active",
                "{}",
                shop.host()
            );
            assert_eq!(
                stack
                    .ask("GET", shop, &format!("/proxy{}", platform.shop_path()))
                    .await
                    .status,
                200
            );
            assert!(!stack.story(shop).await.contains(&"shop.uninstalled".into()));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_token_secret_that_was_mistyped_from_the_start_erases_no_token() {
    let stack = Stack::start().await;
    let (shop, mut right) = (stack.shop(ShopBase), Value::Null);
    stack.configure(|apps| {
        right = std::mem::replace(&mut apps["shopbase"]["token_secret"], "typo".into())
    });
    let token = json!({"access_token": shop.seed_permanent_token()});
    stack.api("PUT", &path_of(&shop), token).await.ok();
    stack.sweep().await;
    stack.sweep_after(MINUTE).await;
    stack
        .deliver(&shop, &shop.webhook("app/uninstalled"))
        .await
        .ok();
    assert_eq!(stack.sweep_after(MINUTE).await["uninstalled"], 0);

    stack.configure(|apps| apps["shopbase"]["token_secret"] = right);
    stack.sweep().await;
    stack.working_token(&shop).await;
}

#[tokio::test(start_paused = true)]
async fn an_import_counts_as_old_only_during_a_rotation() {
    let stack = Stack::start().await;
    let shop = stack.shop(Shopify);
    let token = json!({"access_token": shop.seed_permanent_token()});
    stack.api("PUT", &path_of(&shop), token).await.ok();
    let count = async || rotation(&stack).await["client_secrets"]["shopify"].clone();
    assert_eq!(
        count().await,
        json!({"current": 1, "previous": 0, "permanent": 0})
    );
    use_new_secret(&stack, Shopify, "the-new-one");
    assert_eq!(
        count().await,
        json!({"current": 0, "previous": 0, "permanent": 1})
    );
}

#[tokio::test(start_paused = true)]
async fn the_key_ring_rotates_without_downtime() {
    let stack = Stack::start().await;
    let (shop, mut browser) = (stack.installed(EasyStore, "demo").await, Browser::default());
    stack
        .deliver(&shop, &shop.webhook("order/create"))
        .await
        .ok();
    let under_way = stack
        .begin(&mut browser, &stack.shop(Shopify), Consent::Accept)
        .await;
    assert_eq!(rotation(&stack).await["keys"]["k1"]["shops"], 1);

    // The API's cache is older than the sweep's, so it meets a key that it has not seen.
    stack.edit_secret("KeysSecret", |ring| {
        (ring["k2"], ring["current"]) = (NEW_KEY.into(), "k2".into())
    });
    assert_eq!(stack.sweep().await["resealed"], 1);
    stack.working_token(&shop).await;
    sleep(MINUTE * 4).await;
    browser.visit(&stack, &under_way).await.location();
    let keys = rotation(&stack).await["keys"].clone();
    assert_eq!(
        (
            &keys["k1"]["shops"],
            &keys["k1"]["events"],
            &keys["k2"]["shops"]
        ),
        (&json!(0), &json!(1), &json!(2))
    );

    sleep(DAY * 7).await;
    assert_eq!(rotation(&stack).await["keys"].get("k1"), None);
    stack
        .cloud
        .set_secret("KeysSecret", json!({"current": "k2", "k2": NEW_KEY}));
    stack.restart();
    stack.working_token(&shop).await;
}

#[tokio::test(start_paused = true)]
async fn a_key_that_was_removed_too_early_can_be_put_back() {
    let stack = Stack::start().await;
    let (shop, ring) = (
        stack.installed(Shopify, "demo").await,
        stack.cloud.secret("KeysSecret"),
    );
    stack
        .cloud
        .set_secret("KeysSecret", json!({"current": "k2", "k2": NEW_KEY}));
    assert_eq!(stack.sweep_after(HOUR).await["failed"], 1);
    assert_eq!(
        stack.ask("GET", &shop, "/token").await.verdict(),
        (503, "unknown_key")
    );
    stack.edit_secret("KeysSecret", |new| new["k1"] = ring["k1"].clone());
    sleep(MINUTE).await;
    stack.working_token(&shop).await;
}

#[tokio::test(start_paused = true)]
async fn secrets_are_cached_and_the_last_good_value_stays() {
    let stack = Stack::start().await;
    let shop = stack.shop(Shopify);
    let reads = async || {
        stack
            .deliver(&shop, &shop.webhook("orders/create"))
            .await
            .ok();
        stack
            .take_calls()
            .iter()
            .filter(|call| call.service == Service::Secrets)
            .count()
    };
    assert_eq!((reads().await, reads().await), (2, 0));
    stack.cloud.set_secret("AppsSecret", "{ half an edit");
    sleep(MINUTE * 4).await;
    assert_eq!(reads().await, 2);
    break_service(&stack, Service::Secrets);
    sleep(MINUTE * 4).await;
    assert!(reads().await >= 2);
    hang_service(&stack, Service::Secrets);
    sleep(MINUTE * 4).await;
    assert_eq!(reads().await, 2);
    assert_eq!(
        logs()
            .iter()
            .filter(|line| line["SettingsStale"] == 1)
            .count(),
        5
    );
}
