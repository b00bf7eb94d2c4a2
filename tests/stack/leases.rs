//! The write that stores a renewed token ends the lease, and leaves its item behind.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use tokio::time::Instant;

use crate::*;

/// A shop whose token the sweep has just refreshed.
async fn just_refreshed(stack: &Stack) -> Shop {
    let shop = stack.installed(Shopify, "demo").await;
    assert_eq!(stack.sweep_after(HOUR).await["refreshed"], 1);
    assert!(has_lease_item(stack, &shop));
    shop
}

/// A shop whose last refresh lost its reply. The repeat gives the same pair, which has expired by
/// now, so another must follow. Each takes two seconds.
async fn needing_two_slow_refreshes(stack: &Stack) -> Shop {
    let shop = stack.installed(Shopify, "demo").await;
    shop.fail_at("oauth", 1, Fault::LostReply);
    stack.ask("POST", &shop, "/refresh").await;
    sleep(HOUR * 2).await;
    stack.platforms.set_latency(SECOND * 2);
    stack.platforms.clear_calls();
    shop
}

fn has_lease_item(stack: &Stack, shop: &Shop) -> bool {
    let mut items = items_of(stack, shop).into_iter();
    items.any(|item| item["sk"]["S"] == "lease#token")
}

#[derive(Clone, Copy, Debug)]
enum Next {
    Refresh,
    Reinstall,
    Uninstall,
}

#[tokio::test(start_paused = true)]
async fn nobody_waits_for_a_lease_that_a_refresh_has_ended() {
    let cases = pairs(
        [Next::Refresh, Next::Reinstall, Next::Uninstall],
        [false, true],
    );
    check_each(cases, async |stack, (next, is_written_since)| {
        let shop = just_refreshed(stack).await;
        if is_written_since {
            let notice = shop.change_scopes(&["write_orders", "write_products"]);
            stack.deliver(&shop, &notice).await.ok();
        }
        let started = Instant::now();
        stack.platforms.clear_calls();
        match next {
            Next::Refresh => {
                stack.ask("POST", &shop, "/refresh").await.ok();
            }
            Next::Reinstall => {
                stack.install(&shop, Consent::Accept).await.location();
            }
            Next::Uninstall => {
                stack.deliver(&shop, &shop.uninstall()).await.ok();
                assert_eq!(stack.sweep().await["uninstalled"], 1);
            }
        }
        assert!(token_calls(&shop) > 0);
        // The clock is paused, so only a sleep moves it.
        assert!(started.elapsed() < SECOND);
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn only_one_of_many_takes_an_ended_lease_over() {
    let stack = Stack::start().await;
    let shop = just_refreshed(&stack).await;
    // Each call takes time, so all of them find the ended lease before one has taken it.
    stack.intercept(|call| async move {
        sleep(SECOND / 10).await;
        call.send().await
    });
    stack.platforms.clear_calls();
    let refresh = async |_| stack.ask("POST", &shop, "/refresh").await.ok();
    let replies = futures_util::future::join_all((0..5).map(refresh)).await;
    assert_eq!(token_calls(&shop), 1);
    assert!(replies.iter().all(|reply| *reply == replies[0]));
}

#[tokio::test(start_paused = true)]
async fn a_holder_with_more_to_do_takes_the_lease_again() {
    let stack = Stack::start().await;
    let shop = needing_two_slow_refreshes(&stack).await;
    let during_the_second_call = async {
        sleep(SECOND * 3).await;
        stack.working_token(&shop).await
    };
    tokio::join!(stack.sweep(), during_the_second_call);
    assert_eq!(token_calls(&shop), 2);
}

#[tokio::test(start_paused = true)]
async fn a_holder_that_loses_the_lease_between_two_refreshes_waits_for_the_other() {
    let stack = Stack::start().await;
    let shop = needing_two_slow_refreshes(&stack).await;
    let is_first = AtomicBool::new(true);
    stack.intercept(move |call| {
        let takes_over = String::from_utf8_lossy(call.request.body()).contains(":from");
        let is_late = takes_over && is_first.swap(false, Relaxed);
        async move {
            if is_late {
                sleep(SECOND).await;
            }
            call.send().await
        }
    });
    let rival = async {
        sleep(SECOND).await;
        stack.working_token(&shop).await
    };
    let (first, second) = tokio::join!(stack.working_token(&shop), rival);
    assert_eq!((first, token_calls(&shop)), (second, 2));
}

#[tokio::test(start_paused = true)]
async fn an_erasure_leaves_no_lease_behind() {
    check_each([Duration::ZERO, MINUTE], async |stack, pause| {
        let shop = just_refreshed(stack).await;
        sleep(pause).await;
        stack.ask("DELETE", &shop, "").await;
        assert_eq!(items_of(stack, &shop), Vec::<Value>::new());
    })
    .await;
}
