//! Shopify. Its tokens, GraphQL and admin have files of their own.

pub(crate) mod admin;
mod graphql;
mod oauth;

use base64::prelude::*;

use super::{Dialect, Facts, is_version, legacy};
use crate::consent::{Ask, ConsentError};
use crate::resources;
use crate::sign::{self, Form, Pairs};
use crate::store::Context;
use crate::tokens::{DAY, HOUR};
use crate::webhook::{Headers, base64};
use crate::wire::{Answer, Call, Reply};

pub(crate) const COMPLIANCE: [&str; 3] =
    ["customers/data_request", "customers/redact", "shop/redact"];

pub(super) const FACTS: Facts = Facts {
    name: "shopify",
    title: "Shopify",
    colour: "#0b7a55",
    suffix: ".myshopify.com",
    hosts: &["admin.shopify.com", "cdn.shopify.com"],
    echoes_state: true,
    lifetimes: (HOUR, 90 * DAY),
    shop_path: "/admin/api/2026-10/shop.json",
    products_path: "/admin/api/2026-10/products.json",
    domain_field: "myshopify_domain",
    uninstall_topic: "app/uninstalled",
    bucket: 40.0,
    retry_after: Some("1.0"),
};

pub(super) struct Shopify;

impl Dialect for Shopify {
    fn facts(&self) -> &'static Facts {
        &FACTS
    }

    fn sign(&self, cx: &Context, pairs: Pairs) -> String {
        let form = if cx.quirks.second_signature_form {
            Form::PercentEncoded
        } else {
            Form::Escaped
        };
        let hmac = sign::query_hmac(&cx.app.client_secret, &fold(&pairs), form);
        sign::query(pairs, "hmac", hmac)
    }

    fn callback(&self, cx: &Context) -> Pairs {
        let host = BASE64_STANDARD_NO_PAD.encode(format!("admin.shopify.com/store/{}", cx.name()));
        sign::pairs(&[
            ("host", &host),
            ("shop", cx.host),
            ("timestamp", &cx.now().to_string()),
        ])
    }

    fn shop_of(&self, call: &Call, _signed_in: Option<&str>) -> String {
        match (call.host.as_str(), call.segments().as_slice()) {
            ("admin.shopify.com", ["store", name, ..]) => format!("{name}{}", FACTS.suffix),
            ("cdn.shopify.com", _) => format!("cdn{}", FACTS.suffix),
            _ => call.host.clone(),
        }
    }

    fn ask(&self, cx: &Context, call: &Call) -> Option<Result<Ask, ConsentError>> {
        (call.path == "/admin/oauth/authorize").then(|| Ask::read(cx, call, "client_id", ','))
    }

    fn page(&self, cx: &mut Context, call: &Call) -> Option<Reply> {
        admin::page(cx, call)
    }

    fn answer(&self, cx: &mut Context, call: &Call) -> Answer {
        let segments = call.segments();
        let path = match (call.method.as_str(), segments.as_slice()) {
            ("POST", ["admin", "oauth", "access_token"]) => return oauth::token(cx, call),
            (_, ["admin", "api", version, path @ ..]) if is_version(version) => path,
            (_, ["admin", path @ ..]) => path,
            _ => return Err(self.error(404, "Not Found")),
        };
        let scoped = authenticate(cx, call)?;
        let usage = cx.throttle()?;
        let reply = match (call.method.as_str(), path) {
            ("POST", ["graphql.json"]) => graphql::answer(cx, call, scoped),
            ("GET", ["shop.xml"]) => legacy::shop_xml(cx),
            _ => resources::answer(cx, call, path, scoped)?,
        };
        Ok(reply.with("x-shopify-shop-api-call-limit", usage))
    }

    fn webhook_headers(&self, cx: &mut Context, topic: &str, mac: &[u8]) -> Headers {
        let mut headers = vec![
            ("x-shopify-hmac-sha256", base64(mac)),
            ("x-shopify-topic", topic.to_owned()),
            ("x-shopify-shop-domain", cx.host.to_owned()),
            ("x-shopify-api-version", "2026-10".to_owned()),
            ("x-shopify-webhook-id", cx.new_uuid()),
            ("x-shopify-event-id", cx.new_uuid()),
            ("x-shopify-triggered-at", cx.time.to_string()),
        ];
        if cx.quirks.newer_webhook_headers {
            headers
                .iter_mut()
                .for_each(|(name, _)| *name = name.trim_start_matches("x-"));
            let action = topic.rsplit('/').next().unwrap_or_default();
            headers.push(("shopify-action", action.to_owned()));
        }
        headers
    }

    fn addresses(&self, cx: &Context, topic: &str) -> Vec<String> {
        if COMPLIANCE.contains(&topic) {
            return cx.app.compliance_url.iter().cloned().collect();
        }
        cx.subscribed(&graphql_name(topic))
    }
}

/// Whether the caller is held to scopes, which a private app is not.
fn authenticate(cx: &Context, call: &Call) -> Result<bool, Reply> {
    let is_private = |(key, password)| cx.store.private_apps.get::<String>(&key) == Some(&password);
    if call.basic().is_some_and(is_private) {
        return Ok(false);
    }
    match cx.access_token(call.header("x-shopify-access-token")) {
        Some(token) if cx.is_outlawed(token) => Err(Shopify.error(
            403,
            "[API] Non-expiring access tokens are no longer accepted for the Admin API.",
        )),
        Some(_) => Ok(true),
        None => Err(Shopify.error(401, "[API] Invalid API key or access token")),
    }
}

fn graphql_name(topic: &str) -> String {
    topic.to_ascii_uppercase().replace(['/', '.'], "_")
}

/// The pairs as they are signed: without `signature`, and `ids[]=2&ids[]=1` as `ids=["2", "1"]`.
fn fold(pairs: &Pairs) -> Pairs {
    let mut folded = Pairs::new();
    for (key, value) in pairs.iter().filter(|(key, _)| key != "signature") {
        let Some(name) = key.strip_suffix("[]") else {
            folded.push((key.clone(), value.clone()));
            continue;
        };
        if folded.iter().all(|(done, _)| done != name) {
            let values = pairs.iter().filter(|(other, _)| other == key);
            let quoted: Vec<_> = values.map(|(_, value)| format!("\"{value}\"")).collect();
            folded.push((name.to_owned(), format!("[{}]", quoted.join(", "))));
        }
    }
    folded
}
