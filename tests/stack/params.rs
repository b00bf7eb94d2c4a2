//! A launch's own parameters reach the app with the ticket, whichever way the install goes.

use crate::{restart::restart_url, *};

const ADMIN_LINK: [(&str, &str); 4] = [
    ("id", "1001"),
    ("locale", "de"),
    ("ids[]", "2"),
    ("ids[]", "1"),
];

fn admin_link_params() -> Value {
    json!({"id": "1001", "locale": "de", "ids": ["2", "1"]})
}

fn launch_url(stack: &Stack, shop: &Shop, own: &[(&str, &str)]) -> String {
    let now = stack.clock.now().as_second().to_string();
    let pairs = [&[("shop", shop.host()), ("timestamp", &now)], own].concat();
    format!(
        "/{}/install?{}",
        shop.platform().name(),
        sign_in_own_terms(shop, &pairs)
    )
}

/// Opens `url` in a new browser, approves every consent page, and redeems the ticket.
async fn arrive(stack: &Stack, shop: &Shop, url: &str) -> Value {
    let mut browser = Browser::default();
    let mut reply = browser.visit(stack, url).await;
    while reply.location().contains("/oauth/authorize?") {
        let callback = shop.approve(reply.location(), Consent::Accept);
        reply = browser.visit(stack, &callback.expect("consent")).await;
    }
    let ticket = parameter(reply.location(), "ticket");
    identify(stack, json!({"ticket": ticket})).await.ok()
}

#[tokio::test(start_paused = true)]
async fn they_come_with_and_without_consent_and_after_the_online_round() {
    for mode in ["offline", "online"] {
        let stack = Stack::start().await;
        stack.configure(|apps| {
            apps["shopify"]["access_mode"] = mode.into();
            apps["shopbase"]["access_mode"] = mode.into();
        });
        for platform in PLATFORMS {
            let shop = stack.shop(platform);
            for state in ["new", "installed"] {
                let identity = arrive(&stack, &shop, &launch_url(&stack, &shop, &ADMIN_LINK)).await;
                assert_eq!(
                    identity["params"],
                    admin_link_params(),
                    "{platform:?} {state}"
                );
            }
            let usual = format!("/{}/install?{}", platform.name(), shop.launch_query());
            assert_eq!(arrive(&stack, &shop, &usual).await.get("params"), None);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn they_outlast_the_escape_from_a_frame_and_a_restart_but_stay_with_their_shop() {
    let stack = Stack::start().await;
    let (shop, mut browser) = (stack.shop(Shopify), Browser::default());
    let token = shop.session_token(1);
    let framed = [&ADMIN_LINK[..], &[("embedded", "1"), ("id_token", &token)]].concat();
    let escape = browser
        .visit(&stack, &launch_url(&stack, &shop, &framed))
        .await;
    let (_, rest) = escape
        .text
        .split_once(&format!("href=\"{PUBLIC_URL}"))
        .unwrap();
    let way_on = rest.split('"').next().unwrap().replace("&amp;", "&");

    let page = browser.visit(&stack, &way_on).await;
    let decline = shop.approve(page.location(), Consent::Decline).unwrap();
    let restart = restart_url(&stack, &browser, &decline, "consent_declined").await;
    for url in [way_on, restart] {
        let identity = arrive(&stack, &shop, &url.replace("shop=demo", "shop=other")).await;
        assert_eq!(identity["shop"], shop.host());
        assert_eq!(identity["params"], admin_link_params());
    }
}

#[tokio::test(start_paused = true)]
async fn only_what_a_launch_signed_is_given() {
    let stack = Stack::start().await;
    let shop = stack.installed(Shopify, "demo").await;
    let launch = |own: &[(&str, &str)]| launch_url(&stack, &shop, own);
    for (url, expected) in [
        (launch(&[]) + "&signature=unsigned", Value::Null),
        ("/shopify/connect?shop=demo&id=1".into(), Value::Null),
        (launch(&[("error", "x"), ("id", "1")]), Value::Null),
        (launch(&[("ids[]", "1")]), json!({"ids": ["1"]})),
        (
            launch(&[("from_shop", "other.myshopify.com"), ("f{\"a\"}", "1")]),
            json!({"from_shop": "other.myshopify.com", "f{\"a\"}": "1"}),
        ),
        (launch(&[("a", "1"), ("a", "2")]), json!({"a": ["1", "2"]})),
        (
            launch(&[
                ("f[é x]", "<&\"=%>"),
                ("to", "/?shop=demo.myshopify.com"),
                ("e", ""),
            ]),
            json!({"f[é x]": "<&\"=%>", "to": "/?shop=demo.myshopify.com", "e": ""}),
        ),
    ] {
        assert_eq!(
            arrive(&stack, &shop, &url).await["params"],
            expected,
            "{url}"
        );
    }
}

/// Text that hardly compresses, and needs no escaping in JSON.
fn random_text(length: usize) -> String {
    noise(length + 2).trim_matches('"').to_owned()
}

#[tokio::test(start_paused = true)]
async fn past_1024_bytes_they_are_left_out_and_flagged() {
    let stack = Stack::start().await;
    let fits = 1024 - r#"{"q":""}"#.len();
    for length in [fits, fits + 1] {
        let shop = stack.platforms.shop(Shopify, &format!("shop{length}"));
        let text = random_text(length);
        let mut expected = json!({"app": "shopify", "platform": "shopify", "shop": shop.host()});
        if length == fits {
            expected["params"] = json!({"q": text});
        } else {
            expected["params_omitted"] = json!(true);
        }
        for state in ["new", "installed"] {
            let url = launch_url(&stack, &shop, &[("q", &text)]);
            assert_eq!(arrive(&stack, &shop, &url).await, expected, "{state}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn they_give_way_before_the_cookies_outgrow_the_gateways_headers() {
    let stack = Stack::start().await;
    let mut random = fastrand::Rng::with_seed(1);
    let scopes: Vec<_> = (0..60)
        .map(|_| format!("read_{:x}", random.u64(..)))
        .collect();
    stack.configure(|apps| apps["shopify"]["scopes"] = json!(scopes));
    let (shop, mut browser) = (stack.shop(Shopify), Browser::default());
    let url = launch_url(&stack, &shop, &[("q", &random_text(1000))]);
    let mut pages = Vec::new();
    for _ in 0..5 {
        pages.push(browser.visit(&stack, &url).await);
    }
    let bytes: usize = browser.request(&url).cookies.iter().map(String::len).sum();
    assert!(browser.cookies.len() == 5 && bytes < 9500, "{bytes}");

    for (page, field) in [(&pages[0], "params"), (&pages[4], "params_omitted")] {
        let callback = shop.approve(page.location(), Consent::Accept).unwrap();
        let ticket = parameter(browser.visit(&stack, &callback).await.location(), "ticket");
        let identity = identify(&stack, json!({"ticket": ticket})).await.ok();
        assert!(identity.get(field).is_some(), "{identity}");
    }
}
