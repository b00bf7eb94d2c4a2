//! Shoplazza: no timestamps, scopes joined by spaces, and a refresh token that works once.

use serde_json::{Value, json};

use crate::consent::{ConsentError, ConsentRequest};
use crate::context::Context;
use crate::dialect::{Dialect, is_version};
use crate::resources::{self, Access};
use crate::samples;
use crate::sign::{self, Form, Pairs, base64};
use crate::store::{Pair, Subscription};
use crate::wire::{Answer, Call, Headers, Reply, text};

/// The first API version that wraps replies in `data`, and a new subscription in `webhook`.
const FIRST_WRAPPED: &str = "2025-06";

pub(super) struct Shoplazza;

impl Dialect for Shoplazza {
    fn sign(&self, cx: &Context, pairs: Pairs) -> String {
        let form = if cx.quirks.second_signature_form {
            Form::UrlEncoded
        } else {
            Form::Plain
        };
        let hmac = sign::query_hmac(&cx.app.client_secret, &pairs, form);
        sign::query(pairs, "hmac", hmac)
    }

    fn callback(&self, cx: &Context) -> Pairs {
        sign::pairs(&[("shop", cx.host)])
    }

    fn launch(&self, cx: &Context) -> String {
        let id = cx.shop_id().to_string();
        let mut pairs = sign::pairs(&[
            ("install_from", "app_store"),
            ("shop", cx.host),
            ("store_id", &id),
        ]);
        if cx.quirks.launch_has_timestamp {
            pairs.push(("timestamp".to_owned(), cx.now().to_string()));
        }
        self.sign(cx, pairs)
    }

    fn consent_request(
        &self,
        cx: &Context,
        call: &Call,
    ) -> Option<Result<ConsentRequest, ConsentError>> {
        if call.path != "/admin/oauth/authorize" {
            return None;
        }
        match call.param("response_type").as_deref() {
            Some("code") => Some(ConsentRequest::read(cx, call, "client_id", ' ')),
            _ => Some(Err(ConsentError::BadParameter("response_type"))),
        }
    }

    fn answer(&self, cx: &mut Context, call: &Call) -> Answer {
        let segments = call.segments();
        let (version, path) = match (call.method.as_str(), segments.as_slice()) {
            ("POST", ["admin", "oauth", "token"]) => return token(cx, &call.json()),
            (_, ["openapi", version, path @ ..]) if is_version(version) => (*version, path),
            _ => return Err(cx.error(404, "Not Found")),
        };
        if cx.access_token(call.header("access-token")).is_none() {
            let status = if cx.quirks.other_dead_token_status {
                400
            } else {
                401
            };
            return Err(cx.error(status, "Invalid access token"));
        }
        let usage = cx.throttle()?;
        let is_flat = version < FIRST_WRAPPED;
        let reply = match (call.method.as_str(), path) {
            ("GET", ["shop"]) => {
                resources::require(cx, "read_shop", Access::Scoped)?;
                success(samples::shop(cx))
            }
            ("GET", ["webhooks"]) if is_flat => {
                let all: Value = cx.store.subscriptions.iter().map(describe).collect();
                Reply::json(200, json!({"webhooks": all}))
            }
            ("POST", ["webhooks"]) if is_flat => {
                let subscription = resources::subscribe_to(cx, &call.json(), "address")?;
                Reply::json(200, json!({"webhook": describe(&subscription)}))
            }
            ("GET", ["webhooks"]) => list(cx, call),
            ("POST", ["webhooks"]) => {
                success(json!({"webhook": describe(&resources::subscribe(cx, call, "address")?)}))
            }
            ("DELETE", ["webhooks", id]) => resources::unsubscribe(cx, id)?,
            _ => resources::answer(cx, call, path, Access::Scoped)?,
        };
        Ok(reply.with("x-shoplazza-shop-api-call-limit", usage))
    }

    fn webhook_headers(&self, cx: &mut Context, topic: &str, mac: &[u8]) -> Headers {
        let domain = if cx.quirks.shop_header_is_custom_domain {
            format!("{}.example.com", cx.name())
        } else {
            cx.host.to_owned()
        };
        let id = if cx.quirks.shared_delivery_id {
            cx.shop_id().to_string()
        } else {
            cx.new_uuid()
        };
        vec![
            ("x-shoplazza-hmac-sha256", base64(mac)),
            ("x-shoplazza-topic", topic.to_owned()),
            ("x-shoplazza-shop-domain", domain),
            ("x-shoplazza-deduplication-id", id),
        ]
    }
}

fn token(cx: &mut Context, body: &Value) -> Answer {
    let secret = cx.client(body)?;
    let redirect_uri = text(body, "redirect_uri");
    let mismatch = || Reply::oauth_error(400, "invalid_request", "The redirect_uri does not match");
    let registered = cx.app.redirect_urls.iter().any(|url| url == redirect_uri);
    if !registered && !resources::is_loopback(redirect_uri) {
        return Err(mismatch());
    }
    let pair = match text(body, "grant_type") {
        "authorization_code" => {
            let code = text(body, "code");
            if let Some(issued) = cx.store.codes.get(code)
                && let Some(asked_with) = &issued.redirect_uri
                && asked_with != redirect_uri
            {
                return Err(mismatch());
            }
            cx.redeem(code)?;
            cx.grant_pair(secret)
        }
        "refresh_token" => refresh(cx, text(body, "refresh_token"), secret)?,
        _ => {
            return Err(Reply::oauth_error(
                400,
                "unsupported_grant_type",
                "No such kind of grant",
            ));
        }
    };
    let id = cx.shop_id();
    let mut reply = json!({
        "token_type": "Bearer",
        "access_token": pair.access_token,
        "refresh_token": pair.refresh_token,
        "expires_at": pair.expires_at,
        "store_id": if cx.quirks.store_id_as_number { json!(id) } else { json!(id.to_string()) },
        "store_name": cx.name(),
    });
    if cx.quirks.expires_in_and_scope {
        reply["expires_in"] = (pair.expires_at - cx.now()).into();
        reply["scope"] = cx.scope().replace(", ", ",").replace(',', " ").into();
    }
    Ok(Reply::json(200, reply))
}

fn refresh(cx: &mut Context, token: &str, secret: &str) -> Result<Pair, Reply> {
    let dead = || Reply::oauth_error(400, "invalid_grant", "The refresh token is not valid");
    let revoked_at = cx.refresh_token(token).ok_or_else(dead)?.life.revoked_at;
    if !cx.quirks.old_refresh_token_survives {
        cx.store.refresh_tokens.remove(token);
    }
    Ok(cx.issue_pair(secret, revoked_at))
}

fn list(cx: &Context, call: &Call) -> Reply {
    let size = resources::page_size(cx, call.number("page_size"), 10, 250);
    let start = call.number("cursor").unwrap_or(0);
    let (page, next) = resources::page(&cx.store.subscriptions, start, size);
    success(json!({
        "webhooks": page.iter().map(describe).collect::<Value>(),
        "cursor": next.map(|next| next.to_string()).unwrap_or_default(),
        "has_more": next.is_some(),
    }))
}

fn describe(subscription: &Subscription) -> Value {
    let Subscription {
        id, topic, address, ..
    } = subscription;
    json!({"id": id.to_string(), "topic": topic, "address": address, "format": "json"})
}

fn success(data: Value) -> Reply {
    Reply::json(200, json!({"code": "Success", "data": data}))
}
