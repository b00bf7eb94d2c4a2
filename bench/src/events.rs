//! The events that functions are given.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use jiff::Timestamp;
use serde::Deserialize;
use serde_json::{Value, json, value::RawValue};
use shoplatch_simulator::{Consent, Shop, Webhook};

const ORDER_BYTES: usize = 8192;

/// A signed order of 8 KB, which is the same for the same number.
pub(crate) fn order(shop: &Shop, number: usize) -> Webhook {
    let mut random = fastrand::Rng::with_seed(number as u64);
    let mut line = || {
        let words = |random: &mut fastrand::Rng, length| -> String {
            (0..length)
                .map(|n| if n % 7 == 6 { ' ' } else { random.lowercase() })
                .collect()
        };
        let [id, product, variant] = [(); 3].map(|()| random.u64(1 << 42..1 << 46));
        let price = format!("{}.{:02}", random.u8(..), random.u8(..100));
        let money = json!({"amount": price, "currency_code": "USD"});
        json!({
            "id": id,
            "admin_graphql_api_id": format!("gid://shopify/LineItem/{id}"),
            "product_id": product,
            "variant_id": variant,
            "title": words(&mut random, 40),
            "variant_title": words(&mut random, 13),
            "vendor": words(&mut random, 13),
            "sku": format!("{:08X}", random.u32(..)),
            "grams": random.u16(..5000),
            "quantity": random.u8(1..5),
            "price": price,
            "price_set": {"shop_money": money, "presentment_money": money},
            "fulfillment_service": "manual",
            "fulfillment_status": null,
            "requires_shipping": true,
            "taxable": true,
        })
    };
    let lines: Vec<_> = (0..15).map(|_| line()).collect();
    let mut order = json!({"id": number, "line_items": lines, "note": ""});
    let room = ORDER_BYTES - order.to_string().len();
    order["note"] = (0..room)
        .map(|_| random.alphanumeric())
        .collect::<String>()
        .into();
    shop.webhook_with("orders/create", order.to_string())
}

pub(crate) fn webhook(shop: &Shop, webhook: &Webhook) -> Value {
    let mut event = gateway("POST", &format!("/{}/webhook", shop.platform().name()), "");
    for (name, value) in &webhook.headers {
        event["headers"][name] = value.as_str().into();
    }
    event["body"] = String::from_utf8_lossy(&webhook.body).into();
    event
}

pub(crate) fn launch(shop: &Shop) -> Value {
    gateway("GET", "/shopify/install", &shop.launch_query())
}

/// The merchant's return from the consent page, to which `redirect` sent them.
pub(crate) fn callback(shop: &Shop, redirect: &Value) -> Result<Value> {
    let consent = redirect["headers"]["location"]
        .as_str()
        .context("There is no location")?;
    let url = shop.approve(consent, Consent::Accept)?;
    let mut event = gateway(
        "GET",
        "/shopify/callback",
        url.split_once('?').unwrap_or_default().1,
    );
    let cookies = redirect["cookies"].as_array().into_iter().flatten();
    event["cookies"] = cookies
        .filter_map(|cookie| cookie.as_str()?.split(';').next())
        .collect();
    Ok(event)
}

/// An embedded app's first load, on a shop that has just installed it with no redirect.
pub(crate) fn first_load(shop: &Shop) -> Value {
    shop.install_as_own_store();
    let mut event = gateway("POST", "/api/identify", "");
    let proof = json!({"platform": "shopify", "session_token": shop.session_token(1)});
    event["body"] = proof.to_string().into();
    event
}

/// Installs the app at the platform, and gives the call that imports its tokens.
pub(crate) fn import(shop: &Shop) -> Value {
    let pair = shop.seed_pair();
    let tokens = json!({
        "access_token": pair.access_token,
        "expires_at": Timestamp::from_second(pair.expires_at).ok(),
        "refresh_token": pair.refresh_token,
        "scopes": shop.scopes(),
    });
    let mut event = gateway("PUT", &format!("/api/shops/shopify/{}", shop.host()), "");
    event["body"] = tokens.to_string().into();
    event
}

pub(crate) fn token(shop: &Shop) -> Value {
    gateway(
        "GET",
        &format!("/api/shops/shopify/{}/token", shop.host()),
        "",
    )
}

/// The access token in the reply to [`token`].
pub(crate) fn access_token(reply: &Value) -> Result<String> {
    let body: Value = serde_json::from_str(reply["body"].as_str().unwrap_or_default())?;
    Ok(body["access_token"]
        .as_str()
        .context("The reply has no token")?
        .to_owned())
}

/// The stream's records of these new items.
pub(crate) fn stream(items: &[Value]) -> Value {
    let records = items.iter().enumerate().map(|(n, item)| {
        let change = json!({
            "ApproximateCreationDateTime": Timestamp::now().as_second(),
            "NewImage": item,
            "SequenceNumber": n.to_string(),
        });
        json!({"eventName": "INSERT", "dynamodb": change})
    });
    json!({"Records": records.collect::<Value>()})
}

/// Whether the published `details` hold each webhook's body once, byte for byte, and no other.
pub(crate) fn are_published(webhooks: &[Webhook], details: &[String]) -> Result<bool> {
    #[derive(Deserialize)]
    struct Detail<'a> {
        #[serde(borrow)]
        payload: &'a RawValue,
    }
    let mut balance = BTreeMap::<&[u8], i32>::new();
    for webhook in webhooks {
        *balance.entry(&webhook.body).or_default() += 1;
    }
    for detail in details {
        let Detail { payload } = serde_json::from_str(detail)?;
        *balance.entry(payload.get().as_bytes()).or_default() -= 1;
    }
    Ok(balance.values().all(|count| *count == 0))
}

pub(crate) fn gateway(method: &str, path: &str, query: &str) -> Value {
    let iam = json!({"iam": {"userArn": "arn:aws:iam::123456789012:role/app"}});
    json!({
        "version": "2.0",
        "rawPath": path,
        "rawQueryString": query,
        "headers": {
            "accept": "*/*",
            "host": "app.test",
            "x-amzn-trace-id": "Root=1-6767a1b2-0123456789abcdef01234567",
            "x-forwarded-for": "192.0.2.1",
            "x-forwarded-port": "443",
            "x-forwarded-proto": "https",
        },
        "requestContext": {
            "authorizer": path.starts_with("/api/").then_some(iam),
            "domainName": "app.test",
            "http": {"method": method, "path": path, "sourceIp": "192.0.2.1"},
            "stage": "$default",
            "timeEpoch": Timestamp::now().as_millisecond(),
        },
        "isBase64Encoded": false,
    })
}
