//! ShopBase: permanent tokens, and a second secret on every call.

use serde_json::{Value, json};

use super::{Dialect, Facts};
use crate::consent::{Ask, ConsentError};
use crate::resources;
use crate::sign::{self, Form, Pairs};
use crate::store::{Context, Subscription};
use crate::tokens::DAY;
use crate::webhook::{Headers, base64};
use crate::wire::{Answer, Call, Reply, text};

const FACTS: Facts = Facts {
    name: "shopbase",
    title: "ShopBase",
    colour: "#1f66d1",
    suffix: ".onshopbase.com",
    hosts: &[],
    echoes_state: false,
    lifetimes: (DAY, 0),
    shop_path: "/admin/shop.json",
    products_path: "/admin/products.json",
    domain_field: "shopbase_domain",
    uninstall_topic: "app/uninstalled",
    bucket: 30.0,
    retry_after: None,
};

pub(super) struct ShopBase;

impl Dialect for ShopBase {
    fn facts(&self) -> &'static Facts {
        &FACTS
    }

    fn sign(&self, cx: &Context, pairs: Pairs) -> String {
        let hmac = sign::query_hmac(&cx.app.client_secret, &pairs, Form::Plain);
        sign::query(pairs, "hmac", hmac)
    }

    fn callback(&self, cx: &Context) -> Pairs {
        sign::pairs(&[("shop", cx.host), ("timestamp", &cx.now().to_string())])
    }

    fn ask(&self, cx: &Context, call: &Call) -> Option<Result<Ask, ConsentError>> {
        (call.path == "/admin/oauth/authorize").then(|| Ask::read(cx, call, "client_id", ','))
    }

    fn answer(&self, cx: &mut Context, call: &Call) -> Answer {
        let segments = call.segments();
        let path = match (call.method.as_str(), segments.as_slice()) {
            ("POST", ["admin", "oauth", "access_token.json"]) => return token(cx, call),
            (_, ["admin", path @ ..]) => path,
            _ => return Err(self.error(404, "Not Found")),
        };
        check_token_secret(cx, call)?;
        cx.access_token(call.header("x-shopbase-access-token"))
            .ok_or_else(unauthorized)?;
        let usage = cx.throttle()?;
        let reply = match (call.method.as_str(), path) {
            ("GET", ["webhooks.json"]) => list(cx, call),
            ("POST", ["webhooks.json"]) => subscribe(cx, call)?,
            ("DELETE", ["webhooks", id]) => resources::unsubscribe(cx, id)?,
            _ => resources::answer(cx, call, path, true)?,
        };
        Ok(reply.with("x-sb-shop-api-call-limit", usage))
    }

    fn error(&self, status: u16, message: &str) -> Reply {
        Reply::json(status, json!({"error": message}))
    }

    fn webhook_headers(&self, cx: &mut Context, topic: &str, mac: &[u8]) -> Headers {
        let mut headers = vec![
            ("x-shopbase-hmac-sha256", base64(mac)),
            ("x-shopbase-shop-domain", cx.host.to_owned()),
        ];
        if !cx.quirks.topic_header_absent {
            headers.push(("x-shopbase-topic", topic.to_owned()));
        }
        headers
    }
}

fn token(cx: &mut Context, call: &Call) -> Answer {
    let body = call.json();
    let secret = cx.client(&body)?;
    if cx.quirks.token_secret_on_exchange {
        check_token_secret(cx, call)?;
    }
    if let Some(user) = cx.redeem(text(&body, "code"))?.user {
        return Ok(cx.grant_online(secret, user));
    }
    Ok(Reply::json(
        200,
        json!({"access_token": cx.issue_permanent(secret), "scope": cx.scope()}),
    ))
}

/// A wrong Token Secret looks just like a dead token, which is what makes a typo dangerous.
fn check_token_secret(cx: &Context, call: &Call) -> Result<(), Reply> {
    match cx.app.token_secret.as_deref() {
        Some(secret) if call.header("x-shopbase-token-secret") != Some(secret) => {
            Err(unauthorized())
        }
        _ => Ok(()),
    }
}

fn unauthorized() -> Reply {
    ShopBase.error(401, "Unauthorized")
}

fn list(cx: &Context, call: &Call) -> Reply {
    let since = call
        .param("since_id")
        .and_then(|id| id.parse().ok())
        .unwrap_or(0);
    let later = cx.store.subscriptions.iter().filter(|each| each.id > since);
    let page = later.take(resources::page_size(cx, call.number("limit"), 50, 250));
    Reply::json(
        200,
        json!({"webhooks": page.map(|each| describe(cx, each)).collect::<Value>()}),
    )
}

fn subscribe(cx: &mut Context, call: &Call) -> Answer {
    if text(&call.json()["webhook"], "format") != "json" {
        return Err(ShopBase.error(422, "The webhook's format must be json"));
    }
    let subscription = resources::subscribe(cx, call, "address")?;
    Ok(Reply::json(
        201,
        json!({"webhook": describe(cx, &subscription)}),
    ))
}

fn describe(cx: &Context, subscription: &Subscription) -> Value {
    json!({
        "id": resources::subscription_id(cx, subscription),
        "topic": subscription.topic,
        "address": subscription.address,
        "format": "json",
    })
}
