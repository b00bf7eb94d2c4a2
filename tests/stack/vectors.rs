//! Known signatures: each is accepted, and refused with any one byte changed.

use jiff::Timestamp;
use shoplatch_core::{
    Code,
    lifecycle::webhooks::Delivery,
    query::Query,
    settings::Apps,
    signature::{VerifiedQuery, verify_proxy, verify_session},
};

use crate::*;

fn vectors(kind: &str) -> Vec<Value> {
    let all: Value = serde_json::from_str(include_str!("vectors.json")).expect("JSON");
    all[kind]
        .as_array()
        .filter(|vectors| !vectors.is_empty())
        .expect("vectors of this kind")
        .clone()
}

fn text<'a>(vector: &'a Value, field: &str) -> &'a str {
    vector[field].as_str().expect("a field")
}

fn apps(platform: &str, vector: &Value) -> Apps {
    let mut app = json!({"client_id": "client-id-123", "client_secret": vector["secret"], "scopes": [], "app_url": "https://app.test"});
    app["token_secret"] = json!((platform == "shopbase").then_some("token-secret"));
    Apps::parse(&json!({platform: app}).to_string()).expect("settings")
}

fn at(seconds: i64) -> Timestamp {
    Timestamp::from_second(seconds).expect("a time")
}

#[track_caller]
fn check(signed: &str, is_accepted: impl Fn(&str) -> bool) {
    assert!(is_accepted(signed), "{signed}");
    for (index, old) in signed.char_indices() {
        let changed = format!(
            "{}{}{}",
            &signed[..index],
            if old == '1' { '2' } else { '1' },
            &signed[index + 1..]
        );
        assert!(!is_accepted(&changed), "{changed}");
    }
}

#[test]
fn queries() {
    for vector in vectors("query") {
        let (platform, query) = (text(&vector, "platform"), text(&vector, "query"));
        let apps = apps(platform, &vector);
        let (signed, unsigned) = query.split_at(query.find("&signature=").unwrap_or(query.len()));
        // Some vectors lack a shop or a timestamp, which is looked at only after the signature.
        let name = apps.get(platform).unwrap().platform.signature_parameter();
        check(
            &format!("{name}={}&{signed}", text(&vector, "hmac")),
            |query| {
                let query = Query::parse(&format!("{query}{unsigned}")).unwrap();
                VerifiedQuery::new(apps.get(platform).unwrap(), &query, at(0))
                    .err()
                    .is_none_or(|error| error.code() != Code::BadSignature)
            },
        );
    }
}

#[test]
fn app_proxy_queries() {
    for vector in vectors("app_proxy") {
        let apps = apps("shopify", &vector);
        let query = format!(
            "{}&signature={}",
            text(&vector, "query"),
            text(&vector, "signature")
        );
        check(&query, |query| {
            verify_proxy(apps.get("shopify").unwrap(), query, at(1_317_327_555)).is_ok()
        });
    }
}

#[test]
fn webhook_bodies() {
    let headers = [
        ("shopify", "x-shopify-hmac-sha256", "base64"),
        ("shopify", "shopify-hmac-sha256", "base64"),
        ("shoplazza", "x-shoplazza-hmac-sha256", "base64"),
        ("shopbase", "x-shopbase-hmac-sha256", "base64"),
        ("easystore", "easystore-hmac-sha256", "hex"),
        ("shopline", "x-shopline-hmac-sha256", "hex"),
        ("shopline", "x-shopline-hmac-sha256", "base64"),
    ];
    for vector in vectors("webhook") {
        for (platform, header, encoding) in headers {
            let apps = apps(platform, &vector);
            let app = apps.get(platform).unwrap();
            let query =
                Query::parse(&format!("topic=a/b&shop=demo{}", app.platform.suffix())).unwrap();
            let verify = |signature: &str, body: &str| {
                Delivery::verify(
                    app,
                    |name| (name == header).then_some(signature),
                    &query,
                    body.as_bytes(),
                )
                .is_ok()
            };
            check(text(&vector, "body"), |body| {
                verify(text(&vector, encoding), body)
            });
            check(text(&vector, encoding), |signature| {
                verify(signature, text(&vector, "body"))
            });
        }
    }
}

#[test]
fn session_tokens() {
    for vector in vectors("session_token") {
        let apps = apps("shopify", &vector);
        let verify = |token: &str, time: &Value| {
            verify_session(
                apps.get("shopify").unwrap(),
                token,
                at(time.as_i64().unwrap()),
            )
        };
        for time in vector["accepted_at"].as_array().unwrap() {
            let session = verify(text(&vector, "token"), time).unwrap();
            assert_eq!(
                (session.shop.host(), session.user.as_deref()),
                (text(&vector, "shop"), vector["user"].as_str())
            );
            check(text(&vector, "token"), |token| verify(token, time).is_ok());
        }
        for time in vector["refused_at"].as_array().unwrap() {
            assert_eq!(
                verify(text(&vector, "token"), time).unwrap_err().code(),
                Code::BadSessionToken
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn the_scheme_of_2009() {
    let [password, signed] = &vectors("legacy")[..] else {
        panic!("two vectors")
    };
    let apps = apps("shopify-legacy", signed);
    check(text(signed, "query"), |query| {
        let query =
            Query::parse(&format!("{query}&signature={}", text(signed, "signature"))).unwrap();
        VerifiedQuery::new(
            apps.get("shopify-legacy").unwrap(),
            &query,
            at(1_337_178_173),
        )
        .is_ok()
    });

    let stack = Stack::start().await;
    stack.configure(|apps| apps["shopify-legacy"]["client_secret"] = password["secret"].clone());
    stack.platforms.register(
        Legacy,
        shoplatch_simulator::App::new(Legacy, "shopify-legacy-id", "hush", PUBLIC_URL),
    );
    let (shop, mut browser) = (stack.shop(Legacy), Browser::default());
    shop.seed_code(text(password, "t"));
    browser
        .visit(&stack, "/shopify-legacy/connect?shop=demo")
        .await;
    browser
        .visit(
            &stack,
            &format!(
                "/shopify-legacy/callback?shop={}&t={}",
                shop.host(),
                text(password, "t")
            ),
        )
        .await
        .location();
    assert_eq!(stack.working_token(&shop).await, text(password, "password"));
}
