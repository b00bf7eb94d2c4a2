//! Erasure leaves nothing that ties a shop to the app's account, whatever the clocks do.

use std::sync::atomic::{AtomicU32, Ordering};

use shoplatch_core::Clock;

use crate::*;

const REFERENCE: &str = "account 7";

/// How one function's clock differs from the others'.
#[derive(Clone, Copy, Debug)]
enum Drift {
    None,
    /// A millisecond passes each time that it is read.
    Moving,
    Ahead,
    Behind,
}

impl Drift {
    const ALL: [Self; 4] = [Self::None, Self::Moving, Self::Ahead, Self::Behind];

    fn clock(self, stack: &Stack) -> Clock {
        let clock = stack.clock.clone();
        let reads = AtomicU32::new(0);
        Clock::new(move || match self {
            Self::None => clock.now(),
            Self::Moving => clock.now() + SECOND / 1000 * reads.fetch_add(1, Ordering::Relaxed),
            Self::Ahead => clock.now() + SECOND * 5,
            Self::Behind => clock.now() - SECOND * 5,
        })
    }

    async fn send(self, stack: &Stack, function: &str, http: Http) -> Reply {
        let instance = stack.instance(function, self.clock(stack)).await;
        stack
            .invoke(function, &instance, http.event(stack.clock.now()))
            .await
    }

    /// Has `function` act on an open notice.
    async fn confirm(self, stack: &Stack, function: &str, shop: &Shop) {
        if function == "api" {
            let read = Http::new("GET", &format!("{}/token", path_of(shop)));
            assert_eq!(self.send(stack, function, read).await.status, 410);
        } else {
            let instance = stack.instance(function, self.clock(stack)).await;
            let sweep = shoplatch_refresh::handle(&instance, json!({}), stack.invocation(function));
            assert_eq!(Box::pin(sweep).await.expect("a sweep").uninstalled, 1);
        }
    }
}

async fn assert_erased(stack: &Stack, shop: &Shop) {
    assert_eq!(
        stack.ask("GET", shop, "").await.verdict(),
        (404, "unknown_shop")
    );
    for item in stack.items() {
        assert!(!item.to_string().contains(REFERENCE), "{item}");
        let event = item["detail_type"]["S"].as_str().unwrap_or_default();
        assert!(!event.starts_with("shop."), "{item}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_redact_that_itself_confirms_the_uninstall_leaves_no_event_of_it() {
    check_each(
        pairs(["refresh", "api"], Drift::ALL),
        async |stack, (function, drift)| {
            let shop = stack.shop(Shopify);
            install_with_reference(stack, &shop, REFERENCE).await;
            shop.uninstall();
            sleep(MINUTE).await;
            stack
                .deliver(&shop, &shop.webhook("shop/redact"))
                .await
                .ok();
            sleep(MINUTE).await;
            drift.confirm(stack, function, &shop).await;
            stack.sweep_after(MINUTE).await;
            assert_erased(stack, &shop).await;

            assert!(stack.relay().await);
            let last = stack.cloud.published().pop().unwrap();
            assert_eq!(
                last.detail_type, "shop.uninstalled",
                "the app is still told"
            );
            assert_eq!(last.detail["reference"], REFERENCE);
        },
    )
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_redact_just_after_the_uninstall_was_confirmed_leaves_no_event_of_it() {
    check_each(
        pairs(Drift::ALL, Drift::ALL),
        async |stack, (of_api, of_webhook)| {
            let shop = stack.shop(Shopify);
            install_with_reference(stack, &shop, REFERENCE).await;
            stack.deliver(&shop, &shop.uninstall()).await.ok();
            sleep(MINUTE).await;
            of_api.confirm(stack, "api", &shop).await;
            let redact = Http::delivering(&shop, &shop.webhook("shop/redact"));
            of_webhook.send(stack, "webhook", redact).await.ok();
            stack.sweep_after(MINUTE).await;
            assert_erased(stack, &shop).await;
        },
    )
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_delete_just_after_a_change_leaves_no_event_of_it() {
    check_each(
        pairs(PLATFORMS, Drift::ALL),
        async |stack, (platform, drift)| {
            let shop = stack.shop(platform);
            install_with_reference(stack, &shop, REFERENCE).await;
            stack.install(&shop, Consent::Accept).await.location();
            let delete = Http::new("DELETE", &path_of(&shop));
            assert_eq!(drift.send(stack, "api", delete).await.status, 204);
            assert_erased(stack, &shop).await;
        },
    )
    .await;
}

#[tokio::test(start_paused = true)]
async fn an_install_that_comes_before_the_erasure_is_finished_keeps_only_its_own_event() {
    let stack = Stack::start().await;
    let shop = stack.shop(Shopify);
    install_with_reference(&stack, &shop, REFERENCE).await;
    stack.deliver(&shop, &shop.uninstall()).await.ok();
    stack.sweep().await;
    sleep(DAY * 2).await;
    stack
        .deliver(&shop, &shop.webhook("shop/redact"))
        .await
        .ok();
    sleep(SECOND * 30).await;
    stack.install(&shop, Consent::Accept).await.location();
    assert_eq!(stack.sweep().await["erased"], 1);

    stack.working_token(&shop).await;
    let items = items_of(&stack, &shop);
    assert!(!json!(items).to_string().contains(REFERENCE));
    let mut events: Vec<_> = items
        .iter()
        .filter_map(|item| item["detail_type"]["S"].as_str())
        .collect();
    events.sort();
    assert_eq!(events, ["shop.installed", "webhook.received"]);
}

#[tokio::test(start_paused = true)]
async fn an_unfinished_erasure_spares_an_installation_that_began_and_ended_after_it() {
    check_each([false, true], async |stack, redact_finds_a_token| {
        let shop = stack.shop(Shopify);
        install_with_reference(stack, &shop, REFERENCE).await;
        stack.deliver(&shop, &shop.uninstall()).await.ok();
        if !redact_finds_a_token {
            stack.sweep().await;
        }
        let redact = shop.webhook("shop/redact");
        stack.deliver(&shop, &redact).await.ok();
        // This confirms the uninstall if need be, and leaves the events to the sweep.
        assert_ne!(stack.ask("GET", &shop, "/token").await.status, 200);

        sleep(SECOND * 30).await;
        stack.install(&shop, Consent::Accept).await.location();
        stack.deliver(&shop, &shop.uninstall()).await.ok();
        assert_eq!(stack.sweep().await["erased"], 1);

        assert_eq!(stack.status(&shop).await["status"], "uninstalled");
        let items = items_of(stack, &shop);
        assert!(!json!(items).to_string().contains(REFERENCE));
        let mut events: Vec<_> = items
            .iter()
            .filter_map(|item| item["detail_type"]["S"].as_str())
            .filter(|event| event.starts_with("shop."))
            .collect();
        events.sort();
        assert_eq!(events, ["shop.installed", "shop.uninstalled"]);
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_redact_that_overtakes_an_install_still_erases_its_token() {
    let orders: [&[&str]; 6] = [
        &["app/uninstalled", "shop/redact"],
        &["app/uninstalled", "shop/redact", "sweep"],
        &[
            "app/uninstalled",
            "shop/redact",
            "sweep",
            "shop/redact",
            "sweep",
        ],
        &["shop/redact"],
        &["shop/redact", "app/uninstalled"],
        &["app/uninstalled", "shop/redact", "sweep", "app/uninstalled"],
    ];
    check_each(orders, async |stack, order| {
        let shop = stack.shop(Shopify);
        shop.fail_at("oauth", 1, Fault::SlowReply(SECOND * 3));
        let leave = async {
            sleep(SECOND).await;
            assert!(shop.is_installed() && !holds_token(stack, &shop));
            shop.uninstall();
            for step in order {
                if *step == "sweep" {
                    stack.sweep().await;
                } else {
                    stack.deliver(&shop, &shop.webhook(step)).await.ok();
                }
            }
        };
        tokio::join!(install_with_reference(stack, &shop, REFERENCE), leave);
        assert!(holds_token(stack, &shop));

        stack.sweep_after(MINUTE).await;
        stack.sweep_after(MINUTE).await;
        assert!(!holds_token(stack, &shop));
        assert_erased(stack, &shop).await;
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_redact_leaves_no_notice_open_that_is_older_than_any_install() {
    let stack = Stack::start().await;
    let shop = stack.shop(Shopify);
    for topic in ["app/uninstalled", "shop/redact"] {
        stack.deliver(&shop, &shop.webhook(topic)).await.ok();
        stack.sweep_after(MINUTE * 5).await;
    }
    let left = items_of(&stack, &shop);
    assert!(left.len() == 1 && left[0]["detail"].to_string().contains("shop/redact"));
}
