//! A little of an admin API, alike on all platforms: the shop, its products, and an echo.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use url::Url;

use crate::context::Context;
use crate::platform::COMPLIANCE_TOPICS;
use crate::samples;
use crate::store::Subscription;
use crate::wire::{Answer, Call, Reply, text};

const PRODUCTS: [&str; 5] = [
    "Linen apron",
    "Stoneware mug",
    "Beeswax candle",
    "Oak serving board",
    "Wool throw",
];

/// What a caller may reach.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Access {
    /// A token is held to the scopes that were granted.
    Scoped,
    /// A password opens everything.
    Full,
}

/// Answers `path`, which follows the platform's API prefix.
pub(crate) fn answer(cx: &mut Context, call: &Call, path: &[&str], access: Access) -> Answer {
    let resource = path.first().map(|name| name.trim_end_matches(".json"));
    match (call.method.as_str(), resource, path.len()) {
        (_, Some("echo"), _) => Ok(echo(call)),
        ("GET", Some("shop"), 1) => Ok(Reply::json(200, json!({"shop": samples::shop(cx)}))),
        ("GET", Some("products"), 1) => {
            require(cx, "read_product", access)?;
            Ok(list_products(cx, call))
        }
        ("POST", Some("products"), 1) => {
            require(cx, "write_product", access)?;
            add_product(cx, call)
        }
        _ => Err(cx.error(404, "Not Found")),
    }
}

pub(crate) fn require(cx: &Context, scope: &str, access: Access) -> Result<(), Reply> {
    if access == Access::Scoped && !cx.has_scope(scope) {
        return Err(cx.error(403, &format!("This action needs the scope for {scope}")));
    }
    Ok(())
}

pub(crate) fn products(cx: &Context) -> Vec<Value> {
    let titles = PRODUCTS
        .into_iter()
        .chain(cx.store.added_products.iter().map(String::as_str));
    let ids = (632_910_000..).step_by(10);
    ids.zip(titles)
        .map(|(id, title)| samples::product(id, title, "2026-01-05T09:00:00Z"))
        .collect()
}

/// How many entries go on a page.
pub(crate) fn page_size(cx: &Context, asked: Option<usize>, usual: usize, most: usize) -> usize {
    asked
        .unwrap_or(usual)
        .min(most)
        .min(cx.quirks.page_size.unwrap_or(most))
        .max(1)
}

/// The entries from `start`, and where the next page starts if there is one.
pub(crate) fn page<T>(all: &[T], start: usize, size: usize) -> (&[T], Option<usize>) {
    let start = start.min(all.len());
    let end = (start + size).min(all.len());
    let next = if end < all.len() { Some(end) } else { None };
    (&all[start..end], next)
}

/// Subscribes over REST, where duplicates are allowed. `field` holds the address.
pub(crate) fn subscribe(cx: &mut Context, call: &Call, field: &str) -> Result<Subscription, Reply> {
    subscribe_to(cx, &call.json()["webhook"], field)
}

/// The same, from the object that describes the subscription.
pub(crate) fn subscribe_to(
    cx: &mut Context,
    webhook: &Value,
    field: &str,
) -> Result<Subscription, Reply> {
    let (topic, address) = (text(webhook, "topic"), text(webhook, field));
    let uninstall = cx.platform.uninstall_topic();
    if !topic.contains('/')
        || (topic.starts_with("app/uninstall") && topic != uninstall)
        || COMPLIANCE_TOPICS.contains(&topic)
        || cx
            .quirks
            .refused_topics
            .iter()
            .any(|refused| refused == topic)
    {
        return Err(cx.error(422, "Invalid topic specified"));
    }
    if !is_address(address) {
        return Err(cx.error(422, &format!("The webhook's {field} is invalid")));
    }
    Ok(cx.subscribe(topic, address))
}

pub(crate) fn unsubscribe(cx: &mut Context, id: &str) -> Answer {
    cx.unsubscribe(id.trim_end_matches(".json"))
        .ok_or_else(|| cx.error(404, "Not Found"))?;
    Ok(Reply::json(200, json!({})))
}

pub(crate) fn subscription_id(cx: &Context, subscription: &Subscription) -> Value {
    if cx.quirks.ids_as_strings {
        subscription.id.to_string().into()
    } else {
        subscription.id.into()
    }
}

/// The real platforms want https. Loopback is let through for local use.
pub(crate) fn is_address(address: &str) -> bool {
    Url::parse(address).is_ok_and(|url| url.scheme() == "https") || is_loopback(address)
}

pub(crate) fn is_loopback(address: &str) -> bool {
    Url::parse(address)
        .is_ok_and(|url| matches!(url.host_str(), Some("localhost" | "127.0.0.1" | "[::1]")))
}

fn list_products(cx: &Context, call: &Call) -> Reply {
    let (all, size) = (products(cx), page_size(cx, call.number("limit"), 50, 250));
    let (products, next) = page(&all, call.number("page_info").unwrap_or(0), size);
    let reply = Reply::json(200, json!({"products": products}));
    let Some(next) = next else { return reply };
    let url = format!(
        "https://{}{}?limit={size}&page_info={next}",
        cx.host, call.path
    );
    reply.with("link", format!("<{url}>; rel=\"next\""))
}

fn add_product(cx: &mut Context, call: &Call) -> Answer {
    match text(&call.json()["product"], "title") {
        "" => Err(cx.error(422, "The product's title can't be blank")),
        title => {
            cx.store.added_products.push(title.to_owned());
            Ok(Reply::json(201, json!({"product": products(cx).pop()})))
        }
    }
}

/// Shows what arrived. It also sets a cookie, which a proxy should not pass on.
fn echo(call: &Call) -> Reply {
    let headers: BTreeMap<_, _> = (call.headers.iter())
        .map(|(name, value)| (name.as_str(), String::from_utf8_lossy(value.as_bytes())))
        .collect();
    let body = json!({
        "method": call.method.as_str(),
        "path": call.path,
        "query": call.query,
        "headers": headers,
        "body": String::from_utf8_lossy(&call.body),
    });
    Reply::json(200, body).with("set-cookie", "platform_session=1; HttpOnly")
}
