//! Seeded property tests, and fuzzing of all that reads outside input.

use proptest::{
    collection::vec,
    prelude::*,
    sample::{Index, select},
    strategy::ValueTree,
    test_runner::{Config, RngAlgorithm, TestRng, TestRunner},
};
use shoplatch_core::{Scopes, query::Query, settings::Apps, signature::VerifiedQuery};

use crate::*;

/// `SHOPLATCH_FUZZ=100` runs a hundred times as many cases.
fn runner(cases: u32) -> TestRunner {
    let times = std::env::var("SHOPLATCH_FUZZ").map_or(1, |times| times.parse().expect("a number"));
    let config = Config {
        cases: cases * times,
        failure_persistence: None,
        ..Config::default()
    };
    TestRunner::new_with_rng(config, TestRng::deterministic_rng(RngAlgorithm::ChaCha))
}

/// For tests that await, which a runner's closure cannot.
fn samples<S: Strategy>(cases: u32, strategy: S) -> Vec<S::Value> {
    let mut runner = runner(cases);
    (0..runner.config().cases)
        .map(|_| strategy.new_tree(&mut runner).expect("a sample").current())
        .collect()
}

/// Text with many of the characters that mean something to a parser.
fn hostile() -> impl Strategy<Value = String> {
    let pieces = [
        "&",
        "=",
        "%",
        "%zz",
        "%00",
        "/",
        "..",
        "\"",
        " ",
        "\n",
        "\0",
        "é",
        "💥",
        "#",
        "?",
        "@",
        ":",
        "[]",
        "shop",
        "demo.myshopify.com",
        "hmac",
        "link",
        "k1.",
        "<b>",
    ];
    vec(
        prop_oneof![select(pieces.to_vec()).prop_map(str::to_owned), "\\PC{0,4}"],
        0..8,
    )
    .prop_map(|pieces| pieces.concat())
}

fn any_json() -> impl Strategy<Value = Value> {
    let keys = [
        "platform",
        "shopify",
        "shop",
        "ticket",
        "access_token",
        "refresh_token",
        "expires_at",
        "scopes",
        "since",
        "cursor",
        "session_token",
        "proxy_query",
        "client_id",
        "app_url",
        "webhooks",
    ];
    let words = select(vec![
        "shopify",
        "token",
        "-009999-01-03T00:00:00Z",
        "9999-12-30T00:00:00Z",
        "2026-01-01T00:00:00Z",
        "20",
        "612062",
    ]);
    let leaf = prop_oneof![
        Just(Value::Null),
        any::<i64>().prop_map(Value::from),
        hostile().prop_map(Value::from),
        words.prop_map(Value::from)
    ];
    leaf.prop_recursive(2, 12, 3, move |inner| {
        prop_oneof![1 => vec(inner.clone(), 0..3).prop_map(Value::from), 5 => vec((select(keys.to_vec()), inner), 0..3).prop_map(Value::from_iter)]
    })
}

#[test]
fn what_a_platform_signs_is_accepted_and_any_addition_is_not() {
    let apps = Apps::parse(shoplatch_sandbox::APPS).unwrap();
    let now = jiff::Timestamp::from_second(1_800_000_000).unwrap();
    let simulator = shoplatch_simulator::Simulator::new(1, move || now);
    let extras = proptest::collection::btree_map("x[a-z_]{0,5}", hostile(), 0..4);
    let check = |(platform, second_form, extras, added): (
        Platform,
        bool,
        std::collections::BTreeMap<String, String>,
        String,
    )| {
        simulator.set_quirks(|it| it.second_signature_form = second_form);
        let shop = simulator.shop(platform, "demo");
        let pairs = extras
            .iter()
            .map(|(key, value)| (&**key, &**value))
            .chain([("shop", shop.host()), ("timestamp", "1800000000")]);
        let signed = sign_in_own_terms(&shop, &pairs.collect::<Vec<_>>());
        let is_accepted = |raw: &str| {
            VerifiedQuery::new(
                apps.get(platform.name()).unwrap(),
                &Query::parse(raw).unwrap(),
                now,
            )
            .is_ok()
        };
        let is_unescaped =
            platform == ShopBase || (matches!(platform, Shoplazza | Shopline) && !second_form);
        prop_assert_eq!(
            is_accepted(&signed),
            !(is_unescaped && extras.values().any(|value| value.contains('&')))
        );
        let longer = format!("{signed}&y{added}");
        prop_assert!(!is_accepted(&longer));
        Ok(())
    };
    runner(300)
        .run(
            &(select(PLATFORMS.to_vec()), any::<bool>(), extras, hostile()),
            check,
        )
        .unwrap();
}

#[test]
fn a_shop_is_always_one_label_under_its_platform() {
    let check = |(platform, before, after): (&'static shoplatch_core::Platform, String, String)| {
        let text = format!("{before}{}{after}", platform.suffix());
        for shop in [
            shoplatch_core::Shop::parse(platform, &text),
            shoplatch_core::Shop::typed(platform, &text),
        ]
        .into_iter()
        .flatten()
        {
            let url = url::Url::parse(&format!("https://{shop}/")).unwrap();
            prop_assert_eq!(url.host_str(), Some(shop.host()));
            prop_assert_eq!(
                shop.host().find('.').map(|dot| &shop.host()[dot..]),
                Some(platform.suffix())
            );
            prop_assert_eq!(
                &shoplatch_core::Shop::typed(platform, shop.host()).unwrap(),
                &shop
            );
        }
        Ok(())
    };
    let (before, after) = (
        prop_oneof![hostile(), "[a-zA-Z0-9-]{1,9}"],
        prop_oneof![hostile(), Just(String::new())],
    );
    runner(1000)
        .run(
            &(
                select(shoplatch_core::Platform::ALL.to_vec()),
                before,
                after,
            ),
            check,
        )
        .unwrap();
}

#[test]
fn scopes_compare_by_what_they_allow() {
    let names = || vec("(unauthenticated_|customer_)?(read|write)_[ab]", 0..5);
    let check = |(a, b, separator): (Vec<String>, Vec<String>, &str)| {
        let (have, want) = (
            Scopes::parse(&a.join(separator)).unwrap(),
            Scopes::parse(&b.join(",")).unwrap(),
        );
        let is_allowed =
            |name: &String| a.contains(name) || a.contains(&name.replace("read_", "write_"));
        prop_assert_eq!(have.covers(&want), b.iter().all(is_allowed));
        prop_assert!(have.union(&have.lacking(&want)).covers(&want));
        prop_assert_eq!(Scopes::parse(&have.to_string()).unwrap(), have);
        Ok(())
    };
    runner(500)
        .run(
            &(names(), names(), select(vec![",", ", ", " ", " ,\n"])),
            check,
        )
        .unwrap();
}

#[test]
fn settings_are_either_read_or_have_a_named_problem() {
    let check = |(key, value): (&str, Value)| {
        let mut apps: Value = serde_json::from_str(shoplatch_sandbox::APPS).unwrap();
        apps["shopify"][key] = value.clone();
        for text in [apps.to_string(), value.to_string()] {
            prop_assert!(Apps::parse(&text).is_ok() || !Apps::problems(&text).is_empty());
        }
        Ok(())
    };
    runner(300)
        .run(
            &(
                select(shoplatch_core::settings::App::KEYS.to_vec()),
                any_json(),
            ),
            check,
        )
        .unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_cookie_opens_only_as_it_was_sealed() {
    use shoplatch_core::browser::{Flow, Link, Ticket};
    let stack = Stack::start().await;
    let (latch, shop) = (
        stack.function("install").await,
        shoplatch_core::Shop::typed(shoplatch_core::Platform::ALL[0], "demo").unwrap(),
    );
    let apps = latch.apps().await.unwrap();
    for (reference, index, other) in samples(
        200,
        (hostile(), any::<Index>(), proptest::char::range('!', '~')),
    ) {
        let flow = Flow {
            reference: Some(reference.clone()),
            ..Flow::new(
                apps.get("shopify").unwrap(),
                shop.clone(),
                stack.clock.now(),
            )
        };
        let mut cookie = latch.seal_for_browser(&flow).await.unwrap();
        assert!(
            cookie
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte))
        );
        assert_eq!(
            latch
                .open_from_browser::<Flow>(&cookie)
                .await
                .unwrap()
                .unwrap()
                .reference,
            Some(reference)
        );
        assert!(
            latch
                .open_from_browser::<Link>(&cookie)
                .await
                .unwrap()
                .is_none()
                && latch
                    .open_from_browser::<Ticket>(&cookie)
                    .await
                    .unwrap()
                    .is_none()
        );
        let at = index.index(cookie.len());
        let is_same = cookie.remove(at) == other;
        cookie.insert(at, other);
        assert_eq!(
            latch
                .open_from_browser::<Flow>(&cookie)
                .await
                .unwrap()
                .is_some(),
            is_same,
            "{cookie}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn any_json_is_sealed_and_comes_back_as_it_was() {
    let stack = Stack::start().await;
    let shop = stack.shop(Shopify);
    let bodies: Vec<_> = samples(20, any_json())
        .iter()
        .map(|body| format!(" {body:#}\n"))
        .collect();
    for body in &bodies {
        stack
            .deliver(&shop, &shop.webhook_with("orders/create", body.clone()))
            .await
            .ok();
    }
    assert_eq!(stack.story(&shop).await.len(), bodies.len());
    for (event, body) in stack.cloud.published().iter().zip(bodies) {
        assert!(event.text.ends_with(&format!("\"payload\":{body}}}")));
    }
}

#[tokio::test(start_paused = true)]
async fn no_event_from_the_gateway_ends_a_function_or_gets_a_5xx() {
    let stack = Stack::start().await;
    let own = path_of(&stack.installed(Shopify, "demo").await);
    let routes = [
        ("install", "GET", "/shopify/install"),
        ("install", "GET", "/shopify/connect"),
        ("install", "GET", "/"),
        ("callback", "GET", "/shopify-legacy/callback"),
        ("webhook", "POST", "/easystore/webhook"),
        ("api", "POST", "/api/identify"),
        ("api", "POST", "/api/links"),
        ("api", "POST", "/api/replay"),
        ("api", "GET", "/api/rotation"),
        ("api", "GET", "/api/shops"),
        ("api", "PUT", "/api/shops/shopify/new.myshopify.com"),
        ("api", "GET", "{s}/token"),
        ("api", "GET", "{s}/events"),
        ("api", "GET", "{s}/events/"),
        ("api", "POST", "{s}/proxy/"),
    ];
    let name = select(vec![
        "",
        "shop=",
        "link=",
        "cursor=",
        "user=",
        "shop=demo.myshopify.com&t=",
        "error=x&state=",
    ]);
    let time = prop_oneof![
        any::<i64>(),
        Just(i64::MAX),
        Just(32_503_679_999_000),
        Just(1)
    ];
    let events = (
        select(routes.to_vec()),
        (hostile(), name, hostile(), hostile()),
        any_json(),
        any::<[bool; 3]>(),
        time,
    );
    for (
        (function, method, path),
        (tail, name, value, header),
        body,
        [odd_path, odd_body, odd_time],
        time,
    ) in samples(400, events)
    {
        let path = path.replace("{s}", &own)
            + if odd_path && path.ends_with('/') {
                &tail
            } else {
                ""
            };
        let headers = [
            ("accept".into(), "text/html".into()),
            ("easystore-hmac-sha256".into(), header.clone()),
            (tail, header.clone()),
        ];
        let cookies = vec![format!("__Host-shoplatch-00000000=k1.{header}"), header];
        let http = Http {
            query: format!("{name}{value}"),
            headers: headers.into(),
            cookies,
            ..Http::new(method, &path).body(body.to_string())
        };
        let mut event = http.event(stack.clock.now());
        event["isBase64Encoded"] = (odd_body && odd_path).into();
        event["requestContext"]["timeEpoch"] = json!(odd_time.then_some(time));
        let reply = stack
            .invoke(function, &stack.function(function).await, event.clone())
            .await;
        assert!(reply.status < 500, "{event} got {reply:?}");
        assert!(
            !reply.header("content-type").contains("html") || !reply.text.contains("<b>"),
            "{event}"
        );
    }
    for function in ["install", "callback", "webhook", "api"] {
        let bare = stack
            .invoke(
                function,
                &stack.function(function).await,
                json!({"headers": null, "body": null, "cookies": null}),
            )
            .await;
        assert!(matches!(bare.status, 403 | 404));
    }
}

#[tokio::test(start_paused = true)]
async fn no_reply_from_a_platform_ends_a_function_or_costs_the_token() {
    let stack = Stack::start().await;
    let shop = stack.installed(Shopify, "demo").await;
    let fields = select(vec![
        "expires_in",
        "expires_at",
        "refresh_token_expires_in",
        "scope",
        "associated_user",
        "error",
        "data",
    ]);
    let extremes = select(vec![
        json!(1e300),
        json!(-1),
        json!("NaN"),
        json!(i64::MAX),
        json!(30_000_000_000_u64),
    ]);
    for (field, value) in samples(30, (fields, prop_oneof![any_json(), extremes])) {
        shop.fail_next(
            1,
            Fault::Body(
                200,
                json!({"access_token": "odd", field: value}).to_string(),
            ),
        );
        stack.ask("POST", &shop, "/refresh").await.ok();
    }
    stack.ask("POST", &shop, "/refresh").await.ok();
    stack.working_token(&shop).await;
}
