//! Handing out tokens, and refreshing them.

use std::sync::atomic::{AtomicBool, Ordering};

use futures_util::future::{join, join_all};
use shoplatch_core::TransportError;
use shoplatch_simulator::DeadRefresh;

use crate::*;

#[tokio::test(start_paused = true)]
async fn a_read_of_a_good_token_is_one_table_call() {
    let stack = Stack::start().await;
    for platform in PLATFORMS {
        let shop = stack.installed(platform, "demo").await;
        stack.take_calls();
        let reply = stack.ask("GET", &shop, "/token").await.ok();
        assert_eq!(table_calls(&stack), ["GetItem"]);
        let token = &reply["access_token"];
        let headers = match platform {
            Shopify => json!({"X-Shopify-Access-Token": token}),
            Shoplazza => json!({"Access-Token": token}),
            ShopBase => {
                json!({"X-ShopBase-Access-Token": token, "X-ShopBase-Token-Secret": "shopbase-token-secret"})
            }
            Shopline => json!({"Authorization": format!("Bearer {}", token.as_str().unwrap())}),
            _ => json!({"EasyStore-Access-Token": token}),
        };
        assert_eq!(
            (&reply["headers"], &reply["base_url"]),
            (&headers, &json!(format!("https://{}", shop.host())))
        );
    }
}

#[tokio::test(start_paused = true)]
async fn the_api_wants_an_iam_identity() {
    let stack = Stack::start().await;
    let shop = stack.installed(Shopify, "demo").await;
    let unsigned = Http {
        iam: false,
        ..Http::new("GET", &(path_of(&shop) + "/token"))
    };
    assert_eq!(stack.send(unsigned).await.verdict(), (403, "iam_required"));
}

#[tokio::test(start_paused = true)]
async fn ten_readers_and_a_sweep_make_one_refresh() {
    let stack = Stack::start().await;
    for platform in REFRESHING {
        let shop = stack.installed(platform, "demo").await;
        sleep(token_life(platform) - SECOND * 30).await;
        stack.platforms.set_latency(SECOND);
        let (tokens, _) = join(
            join_all((0..10).map(|_| stack.working_token(&shop))),
            stack.sweep(),
        )
        .await;
        assert_eq!(tokens.len(), 10);
        assert_eq!(token_calls(&shop), 2, "the install's, and one more");
        stack.platforms.set_latency(Duration::ZERO);
    }
}

#[tokio::test(start_paused = true)]
async fn readers_of_an_expired_token_share_the_winners_result() {
    let stack = Stack::start().await;
    let shop = stack.installed(Shopify, "demo").await;
    sleep(HOUR).await;
    for (fault, status, calls) in [(Fault::Hang, 502, 2), (Fault::Delay(SECOND), 200, 3)] {
        shop.fail_next(1, fault);
        let replies = join_all((0..5).map(|_| stack.ask("GET", &shop, "/token"))).await;
        assert!(
            replies.iter().all(|reply| reply.status == status),
            "{replies:?}"
        );
        assert_eq!(token_calls(&shop), calls);
    }
}

#[tokio::test(start_paused = true)]
async fn a_passing_failure_is_tried_again_and_marks_nothing() {
    let stack = Stack::start().await;
    let shop = stack.installed(Shopify, "demo").await;
    for fault in [
        Fault::Status(500),
        Fault::Html(502),
        Fault::Status(402),
        Fault::Status(423),
        Fault::Status(400),
        Fault::Status(403),
        Fault::RateLimited(SECOND * 2),
        Fault::Hang,
        Fault::LostReply,
        Fault::Oversized(2 << 20),
        Fault::Omit("access_token".into()),
    ] {
        shop.fail_next(1, fault.clone());
        assert_eq!(
            stack.sweep_after(MINUTE * 51).await["failed"],
            1,
            "{fault:?}"
        );
        let status = stack.status(&shop).await;
        assert!(
            status["status"] == "active" && status["last_failure"].is_object(),
            "{status}"
        );
        stack.working_token(&shop).await;
        assert_eq!(stack.sweep().await["visited"], 0, "it backs off");
        assert_eq!(stack.sweep_after(MINUTE).await["refreshed"], 1, "{fault:?}");
    }
    assert_eq!(stack.story(&shop).await, ["shop.installed"]);
}

#[tokio::test(start_paused = true)]
async fn a_refusal_marks_once_and_the_access_token_runs_its_course() {
    let stack = Stack::start().await;
    for (name, refusal) in [
        ("a", DeadRefresh::InvalidRequest),
        ("b", DeadRefresh::Html),
        ("c", DeadRefresh::InvalidGrant),
    ] {
        stack.platforms.set_quirks(|it| it.dead_refresh = refusal);
        let shop = stack.installed(Shopify, name).await;
        shop.revoke_refresh_token();
        stack.sweep_after(MINUTE * 51).await;
        assert_eq!(stack.status(&shop).await["status"], "needs_authorization");
        stack.working_token(&shop).await;
        stack.sweep_after(HOUR).await;
        let calls = token_calls(&shop);
        assert_eq!(
            stack.ask("GET", &shop, "/token").await.verdict(),
            (409, "needs_authorization")
        );
        assert_eq!(token_calls(&shop), calls, "a refusal is tried again rarely");
        stack.install(&shop, Consent::Accept).await.location();
        assert_eq!(
            stack.story(&shop).await,
            [
                "shop.installed",
                "shop.needs_authorization",
                "shop.installed",
                "shop.recovered"
            ]
        );
    }
}

#[tokio::test(start_paused = true)]
async fn a_reply_that_lacks_a_field_loses_nothing() {
    let stack = Stack::start().await;
    let shop = stack.installed(Shopify, "demo").await;
    for field in [
        "refresh_token",
        "expires_in",
        "refresh_token_expires_in",
        "scope",
    ] {
        shop.fail_next(1, Fault::Omit(field.into()));
        assert_eq!(
            stack.sweep_after(MINUTE * 55).await["refreshed"],
            1,
            "{field}"
        );
        let status = stack.status(&shop).await;
        assert_eq!(
            (&status["expires_at"], &status["missing_scopes"]),
            (&json!(stack.clock.now() + HOUR), &json!([])),
            "{field}"
        );
    }
    assert_eq!(stack.sweep_after(HOUR).await["refreshed"], 1);
}

#[tokio::test(start_paused = true)]
async fn a_new_pair_outlasts_an_outage_of_the_table() {
    let stack = Stack::start().await;
    let shop = stack.installed(Shoplazza, "demo").await;
    let until = tokio::time::Instant::now() + SECOND * 20;
    stack.intercept(move |call| async move {
        if call.writes_shop() && tokio::time::Instant::now() < until {
            Ok(aws_error(500, "InternalServerError"))
        } else {
            call.send().await
        }
    });
    stack.ask("POST", &shop, "/refresh").await.ok();

    stack.working_token(&shop).await;
}

#[tokio::test(start_paused = true)]
async fn a_write_whose_reply_is_lost_knows_its_own_first_attempt() {
    let stack = Stack::start().await;
    let shop = stack.installed(Shoplazza, "demo").await;
    let is_retry = std::sync::Arc::new(AtomicBool::new(false));
    stack.intercept(move |call| {
        let is_lost = call.service == Service::Table && !is_retry.fetch_not(Ordering::Relaxed);
        async move {
            call.send().await.and_then(|reply| {
                if is_lost {
                    Err(TransportError::Lost("reset".into()))
                } else {
                    Ok(reply)
                }
            })
        }
    });
    stack.ask("POST", &shop, "/refresh").await.ok();
    stack.ask("POST", &shop, "/refresh").await.ok();
    let other = stack.installed(Shopify, "other").await;
    stack.stop_intercepting();
    assert_eq!(
        (stack.story(&shop).await, stack.story(&other).await),
        (vec!["shop.installed".into()], vec!["shop.installed".into()])
    );
}

#[tokio::test(start_paused = true)]
async fn a_stalled_refresh_neither_overwrites_a_reinstall_nor_revives_an_uninstall() {
    for reinstalls in [true, false] {
        let stack = Stack::start().await;
        let shop = stack.installed(Shopify, "demo").await;
        let (latch, event) = (
            stack.function("api").await,
            Http::new("POST", &(path_of(&shop) + "/refresh")).event(stack.clock.now()),
        );
        let until = tokio::time::Instant::now() + SECOND * 22;
        stack.intercept(move |call| async move {
            let is_held =
                call.function == "api" && call.writes_shop() && tokio::time::Instant::now() < until;
            if is_held {
                Ok(aws_error(500, "InternalServerError"))
            } else {
                call.send().await
            }
        });
        let meanwhile = async {
            sleep(SECOND * 16).await;
            let notice = shop.uninstall();
            match reinstalls {
                true => drop(stack.install(&shop, Consent::Accept).await.location()),
                false => drop((stack.deliver(&shop, &notice).await, stack.sweep().await)),
            }
        };
        join(stack.invoke("api", &latch, event), meanwhile).await;
        match reinstalls {
            true => drop(stack.working_token(&shop).await),
            false => {
                assert_eq!(
                    stack.ask("GET", &shop, "/token").await.verdict(),
                    (410, "uninstalled")
                )
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn keep_alive_only_refreshes_on_demand_and_before_the_refresh_token_lapses() {
    let stack = Stack::start().await;
    stack.configure(|apps| apps["shopify"]["keep_alive_only"] = true.into());
    let shop = stack.installed(Shopify, "demo").await;
    for _ in 0..8 {
        let calls = token_calls(&shop);
        assert_eq!(stack.sweep_after(DAY * 15).await["visited"], 0);
        stack.sweep_after(DAY * 8).await;
        assert_eq!(token_calls(&shop), calls + 1, "one refresh within 23 days");
    }
    sleep(HOUR).await;
    stack.working_token(&shop).await;
}

#[tokio::test(start_paused = true)]
async fn a_token_is_permanent_only_when_asked() {
    let stack = Stack::start().await;
    stack.configure(|apps| apps["shopify"]["expiring"] = false.into());
    let shop = stack.installed(Shopify, "demo").await;
    let token = stack.working_token(&shop).await;
    stack.sweep_after(DAY * 100).await;
    let refreshed = stack.ask("POST", &shop, "/refresh").await.ok();
    assert_eq!(
        (&refreshed["access_token"], &refreshed["expires_at"]),
        (&json!(token), &Value::Null)
    );
}

#[tokio::test(start_paused = true)]
async fn a_refresh_token_that_works_once_is_waited_for_and_keeps_its_lease() {
    let stack = Stack::start().await;
    let shop = stack.installed(Shoplazza, "demo").await;
    shop.fail_at("oauth", 1, Fault::SlowReply(SECOND * 19));
    stack.platforms.clear_calls();
    let refresh = async || stack.ask("POST", &shop, "/refresh").await.ok()["access_token"].clone();
    let (first, second) = tokio::join!(refresh(), async {
        sleep(SECOND * 16).await;
        refresh().await
    });
    assert!(first == second && token_calls(&shop) == 1);
    assert_ne!(refresh().await, first);
}
