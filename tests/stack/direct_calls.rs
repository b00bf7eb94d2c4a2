//! What an app that calls the shop by itself asks for: a token that lasts, and the next after a 401.

use futures_util::future::join_all;
use sha2::{Digest, Sha256};

use crate::*;

async fn lasting(stack: &Stack, shop: &Shop, seconds: u64) -> Reply {
    let route = format!("/token?min_ttl={seconds}");
    stack.ask("GET", shop, &route).await
}

fn refusal_of(token: &str) -> String {
    format!("/refresh?refused={}", hex::encode(Sha256::digest(token)))
}

fn token_in(reply: Reply) -> String {
    reply.ok()["access_token"]
        .as_str()
        .expect("a token")
        .to_owned()
}

#[tokio::test(start_paused = true)]
async fn min_ttl_refreshes_only_where_that_gives_the_time() {
    let stack = Stack::start().await;
    let cases = [
        (Shopify, MINUTE * 30, 0, 0),
        (Shopify, MINUTE * 30, 1800, 0),
        (Shopify, MINUTE * 30, 1801, 1),
        (Shopify, MINUTE * 30, 3599, 1),
        (Shopify, MINUTE * 30, 3600, 0),
        (Shopify, MINUTE * 30, u64::MAX, 0),
        (Shopify, HOUR * 2, 600, 1),
        (Shopify, HOUR * 2, 7200, 1),
        (Shoplazza, DAY * 364, 3600, 0),
        (Shoplazza, DAY * 364, 200_000, 1),
        (ShopBase, DAY, u64::MAX, 0),
    ];
    for (index, (platform, age, min_ttl, refreshes)) in cases.into_iter().enumerate() {
        let shop = stack.installed(platform, &format!("case-{index}")).await;
        sleep(age).await;
        for _ in 0..2 {
            assert!(shop.is_alive(&token_in(lasting(&stack, &shop, min_ttl).await)));
        }
        assert_eq!(token_calls(&shop), 1 + refreshes, "case {index}");
    }
}

#[tokio::test(start_paused = true)]
async fn readers_with_a_min_ttl_all_wait_for_one_refresh() {
    let stack = Stack::start().await;
    let shop = stack.installed(Shopify, "demo").await;
    let old = stack.working_token(&shop).await;
    sleep(MINUTE * 56).await;
    stack.platforms.set_latency(SECOND);
    for reply in join_all((0..10).map(|_| lasting(&stack, &shop, 300))).await {
        assert_ne!(token_in(reply), old);
    }
    assert_eq!(token_calls(&shop), 2);

    stack.take_calls();
    lasting(&stack, &shop, 300).await.ok();
    assert_eq!(table_calls(&stack), ["GetItem"]);
}

#[tokio::test(start_paused = true)]
async fn a_min_ttl_that_cannot_be_met_is_an_error_and_does_not_press_the_platform() {
    let stack = Stack::start().await;
    let throttled = stack.installed(Shopify, "throttled").await;
    let revoked = stack.installed(Shopify, "revoked").await;
    sleep(MINUTE * 45).await;
    throttled.fail_next(1, Fault::RateLimited(MINUTE));
    revoked.revoke_refresh_token();
    for (shop, verdict) in [
        (&throttled, (502, "platform_failed")),
        (&revoked, (409, "needs_authorization")),
    ] {
        assert_eq!(lasting(&stack, shop, 1800).await.verdict(), verdict);
        let calls = token_calls(shop);
        assert_eq!(lasting(&stack, shop, 1800).await.verdict(), verdict);
        assert_eq!(token_calls(shop), calls);
        lasting(&stack, shop, 600).await.ok();
    }
    sleep(MINUTE * 2).await;
    lasting(&stack, &throttled, 1800).await.ok();
}

#[tokio::test(start_paused = true)]
async fn a_hundred_workers_with_a_dead_token_cause_one_refresh_each_time() {
    let stack = Stack::start().await;
    for platform in REFRESHING {
        let shop = stack.installed(platform, "demo").await;
        stack.platforms.set_latency(SECOND / 10);
        for (round, workers) in [100, 10, 10, 10].into_iter().enumerate() {
            let route = refusal_of(&stack.working_token(&shop).await);
            shop.expire_access_token();
            // Some come together, and others after the refresh is over.
            let (stack, shop, route) = (&stack, &shop, &route);
            let worker = async move |index: u32| {
                sleep(SECOND * (index % 3)).await;
                token_in(stack.ask("POST", shop, route).await)
            };
            for token in join_all((0..workers).map(worker)).await {
                assert!(shop.is_alive(&token), "round {round}");
            }
            assert_eq!(token_calls(shop), 2 + round);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn false_reports_and_an_api_that_refuses_everything_do_not_use_tokens_up() {
    let stack = Stack::start().await;
    for (name, refuses_probes, refreshes) in [("one-path", false, 1), ("all-paths", true, 2)] {
        let shop = stack.installed(Shopify, name).await;
        if refuses_probes {
            shop.fail_at("graphql", 100, Fault::Status(401));
        }
        let mut token = stack.working_token(&shop).await;
        for _ in 0..5 {
            token = token_in(stack.ask("POST", &shop, &refusal_of(&token)).await);
        }
        assert_eq!(token_calls(&shop), 1 + refreshes, "{name}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_refused_token_that_cannot_be_refreshed_is_probed() {
    let stack = Stack::start().await;
    for platform in [ShopBase, EasyStore] {
        let shop = stack.installed(platform, "demo").await;
        let token = stack.working_token(&shop).await;
        let route = refusal_of(&token);
        assert_eq!(token_in(stack.ask("POST", &shop, &route).await), token);
        shop.uninstall();
        let reply = stack.ask("POST", &shop, &route).await;
        assert_eq!(reply.verdict(), (409, "needs_authorization"));
    }
}

#[tokio::test(start_paused = true)]
async fn a_refused_online_token_is_dropped_only_if_a_probe_is_refused_too() {
    let stack = Stack::start().await;
    stack.configure(|apps| apps["shopify"]["access_mode"] = "online".into());
    let shop = stack.shop(Shopify);
    shop.set_user(7);
    install_online(&stack, &shop).await.location();
    let read = "/token?user=7&min_ttl=999999";
    let token = token_in(stack.ask("GET", &shop, read).await);
    let route = refusal_of(&token) + "&user=7";
    assert_eq!(token_in(stack.ask("POST", &shop, &route).await), token);

    shop.fail_next(1, Fault::Status(401));
    for (method, route) in [("POST", &*route), ("GET", read)] {
        let reply = stack.ask(method, &shop, route).await;
        assert_eq!(reply.verdict(), (409, "needs_authorization"));
    }
    stack.working_token(&shop).await;
}

#[tokio::test(start_paused = true)]
async fn a_malformed_parameter_refreshes_nothing() {
    let stack = Stack::start().await;
    let shop = stack.installed(Shopify, "demo").await;
    for (method, route) in [
        ("GET", "/token?min_ttl=-1"),
        ("GET", "/token?min_ttl=1.5"),
        ("GET", "/token?min_ttl=soon"),
        ("GET", "/token?min_ttl=99999999999999999999"),
        ("POST", "/refresh?refused="),
        ("POST", "/refresh?refused=shpat_0123"),
        ("POST", &(refusal_of("token") + "&user=")),
    ] {
        let reply = stack.ask(method, &shop, route).await;
        assert_eq!(reply.verdict(), (400, "bad_parameter"), "{route}");
    }
    assert_eq!(token_calls(&shop), 1);
}
