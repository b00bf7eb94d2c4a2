//! ShopBase: permanent tokens, and a second secret on every call.

use serde_json::{Value, json};

use crate::consent::{ConsentError, ConsentRequest};
use crate::context::Context;
use crate::dialect::Dialect;
use crate::resources::{self, Access};
use crate::sign::{self, Form, Pairs, base64};
use crate::store::Subscription;
use crate::wire::{Answer, Call, Headers, Reply, text};

pub(super) struct ShopBase;

impl Dialect for ShopBase {
    fn sign(&self, cx: &Context, pairs: Pairs) -> String {
        let hmac = sign::query_hmac(&cx.app.client_secret, &pairs, Form::Plain);
        sign::query(pairs, "hmac", hmac)
    }

    fn callback(&self, cx: &Context) -> Pairs {
        sign::pairs(&[("shop", cx.host), ("timestamp", &cx.now().to_string())])
    }

    fn consent_request(
        &self,
        cx: &Context,
        call: &Call,
    ) -> Option<Result<ConsentRequest, ConsentError>> {
        if call.path != "/admin/oauth/authorize" {
            return None;
        }
        Some(ConsentRequest::read(cx, call, "client_id", ','))
    }

    fn answer(&self, cx: &mut Context, call: &Call) -> Answer {
        let segments = call.segments();
        let path = match (call.method.as_str(), segments.as_slice()) {
            ("POST", ["admin", "oauth", "access_token.json"]) => return token(cx, call),
            (_, ["admin", path @ ..]) => path,
            _ => return Err(cx.error(404, "Not Found")),
        };
        check_token_secret(cx, call)?;
        cx.access_token(call.header("x-shopbase-access-token"))
            .ok_or_else(|| cx.error(401, "Unauthorized"))?;
        let usage = cx.throttle()?;
        let reply = match (call.method.as_str(), path) {
            ("GET", ["webhooks.json"]) => list(cx, call),
            ("POST", ["webhooks.json"]) => subscribe(cx, call)?,
            ("DELETE", ["webhooks", id]) => resources::unsubscribe(cx, id)?,
            _ => resources::answer(cx, call, path, Access::Scoped)?,
        };
        Ok(reply.with("x-sb-shop-api-call-limit", usage))
    }

    fn webhook_headers(&self, cx: &mut Context, topic: &str, mac: &[u8]) -> Headers {
        let mut headers = vec![("x-shopbase-hmac-sha256", base64(mac))];
        if !cx.quirks.shop_header_absent {
            headers.push(("x-shopbase-shop-domain", cx.host.to_owned()));
        }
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
            Err(cx.error(401, "Unauthorized"))
        }
        _ => Ok(()),
    }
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
        return Err(cx.error(422, "The webhook's format must be json"));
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
