//! The scheme of 2009 returns with `t`, from which the password is made. Unlike a code it can be
//! used again, so whoever has seen a return must not get a ticket with it.

use crate::*;

/// Installs the app, and gives the URL with which the merchant returned.
async fn install(stack: &Stack, shop: &Shop) -> String {
    let mut browser = Browser::default();
    let callback = stack.begin(&mut browser, shop, Consent::Accept).await;
    browser.visit(stack, &callback).await.location();
    callback
}

/// Opens `url` in a browser that has begun an install for the shop, which anybody can do.
async fn visit_as_stranger(stack: &Stack, shop: &Shop, url: &str) -> Reply {
    let mut browser = Browser::default();
    let connect = format!("/shopify-legacy/connect?shop={}", shop.host());
    browser.visit(stack, &connect).await.location();
    browser.visit(stack, url).await
}

fn without(url: &str, names: &[&str]) -> String {
    let (path, query) = url.split_once('?').expect("a query");
    let is_kept = |pair: &&str| {
        names
            .iter()
            .all(|name| !pair.starts_with(&format!("{name}=")))
    };
    let kept: Vec<_> = query.split('&').filter(is_kept).collect();
    format!("{path}?{}", kept.join("&"))
}

#[tokio::test(start_paused = true)]
async fn a_signed_return_that_is_stripped_earns_no_ticket() {
    let stripped = [
        &["signature", "timestamp"][..],
        &["signature"],
        &["timestamp"],
    ];
    let since = ["nothing", "a month", "another install"];
    check_each(pairs(stripped, since), async |stack, (stripped, since)| {
        let shop = stack.shop(Legacy);
        let seen = install(stack, &shop).await;
        match since {
            "a month" => sleep(DAY * 30).await,
            "another install" => drop(install(stack, &shop).await),
            _ => {}
        }
        let before = stack.story(&shop).await;
        let reply = visit_as_stranger(stack, &shop, &without(&seen, stripped)).await;
        let code = match (stripped, since) {
            (["signature"], "a month") => "stale_timestamp",
            _ => "bad_signature",
        };
        assert_eq!(reply.verdict(), (401, code));
        assert_eq!(stack.story(&shop).await, before);
        stack.working_token(&shop).await;
        install(stack, &shop).await;
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_return_that_never_had_a_signature_works_once() {
    let stack = Stack::start().await;
    stack
        .platforms
        .set_quirks(|it| it.legacy_return_unsigned = true);
    let shop = stack.shop(Legacy);
    for _ in ["an install", "and the next"] {
        let seen = install(&stack, &shop).await;
        let reply = visit_as_stranger(&stack, &shop, &seen).await;
        assert_eq!(reply.verdict(), (401, "bad_signature"));
        stack.working_token(&shop).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_signed_return_that_is_sent_again_whole_earns_no_ticket() {
    check_each([SECOND, DAY], async |stack, age| {
        let shop = stack.shop(Legacy);
        let seen = install(stack, &shop).await;
        sleep(age).await;
        let reply = visit_as_stranger(stack, &shop, &seen).await;
        assert!((400..500).contains(&reply.status), "{reply:?}");
    })
    .await;
}
