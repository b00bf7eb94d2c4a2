//! Sample webhook bodies.

use serde_json::{Value, json};

use crate::context::Context;
use crate::platform::Platform;

pub(crate) fn body(cx: &mut Context, topic: &str) -> String {
    let (resource, action) = topic.split_once('/').unwrap_or((topic, ""));
    let (id, now) = (cx.new_id(), timestamp(cx));
    let (wrapper, body) = match (resource.trim_end_matches('s'), action) {
        ("app", "uninstalled" | "uninstall") => (None, uninstalled(cx)),
        ("app", "installed_uninstalled") => (None, operation(cx, "UNINSTALL")),
        ("merchant", "redact") => (
            None,
            json!({"store_id": cx.shop_id(), "store_domain": cx.host}),
        ),
        ("app", "scopes_update") => {
            let scopes = if cx.store.installed {
                &cx.store.scopes
            } else {
                &cx.app.scopes
            };
            (None, scopes_update(cx, scopes, scopes))
        }
        ("shop", "redact") => (
            None,
            json!({"shop_id": cx.shop_id(), "shop_domain": cx.host}),
        ),
        ("customer", "redact" | "data_request") => (None, compliance(cx, action, id)),
        ("shop" | "store", _) => (None, shop(cx)),
        ("metaobject", "delete") => (None, json!({"id": id, "type": "lookbook"})),
        (_, "delete") => (None, json!({"id": id})),
        ("order" | "checkout" | "draft_order", _) => (Some("order"), order(id, action, &now)),
        ("product", _) => (Some("product"), product(id, "Linen apron", &now)),
        ("metaobject", _) => (
            None,
            json!({"id": id, "type": "lookbook", "handle": "autumn", "updated_at": now}),
        ),
        ("customer", _) => (Some("customer"), customer(id)),
        _ => (
            None,
            json!({"id": id, "created_at": now, "updated_at": now}),
        ),
    };
    let body = match (cx.platform, wrapper) {
        (Platform::Shoplazza | Platform::EasyStore, Some(wrapper)) => json!({wrapper: body}),
        _ => body,
    };
    // Real bodies come with such escapes, so writing the JSON anew breaks the signature.
    body.to_string().replace('/', r"\/").replace('&', r"\u0026")
}

pub(crate) fn scopes_update(cx: &Context, previous: &[String], current: &[String]) -> Value {
    json!({
        "id": cx.shop_id() + 1,
        "shop_id": format!("gid://shopify/Shop/{}", cx.shop_id()),
        "previous": previous,
        "current": current,
        "updated_at": cx.time.to_string(),
    })
}

/// SHOPLINE's notice of an `INSTALL` or an `UNINSTALL`.
pub(crate) fn operation(cx: &Context, operate: &str) -> Value {
    let mut body = json!({
        "operate": operate,
        "handle": cx.name(),
        "appkey": cx.app.client_id,
        "timestamp": cx.time.as_millisecond(),
    });
    if cx.quirks.operation_in_lower_case {
        body["operate"] = operate.to_lowercase().into();
    }
    body
}

pub(crate) fn shop(cx: &Context) -> Value {
    json!({
        "id": cx.shop_id(),
        "name": cx.name(),
        "email": "owner@example.com",
        "domain": format!("{}.example.com", cx.name()),
        "currency": "USD",
        cx.platform.facts().domain_field: cx.host,
    })
}

pub(crate) fn product(id: u64, title: &str, time: &str) -> Value {
    json!({
        "id": id,
        "title": title,
        "vendor": "Thread & Kiln",
        "status": "active",
        "created_at": time,
        "updated_at": time,
        "variants": [{"id": id + 1, "price": "34.00", "inventory_quantity": 12}],
    })
}

/// The same bytes each time for one shop, as on the real platforms.
fn uninstalled(cx: &Context) -> Value {
    let mut body = shop(cx);
    if cx.platform == Platform::EasyStore || cx.quirks.uninstall_names_no_shop {
        body[cx.platform.facts().domain_field] = Value::Null;
    }
    body
}

fn compliance(cx: &Context, action: &str, id: u64) -> Value {
    let mut body = json!({
        "shop_id": cx.shop_id(),
        "shop_domain": cx.host,
        "customer": {"id": id, "email": "customer@example.com", "phone": "+15555550100"},
    });
    if action == "redact" {
        body["orders_to_redact"] = json!([id + 1]);
    } else {
        body["orders_requested"] = json!([id + 1]);
        body["data_request"] = json!({"id": id + 2});
    }
    body
}

fn order(id: u64, action: &str, time: &str) -> Value {
    let cancelled_at = if action.starts_with("cancel") {
        Some(time)
    } else {
        None
    };
    let fulfillment_status = if action == "fulfilled" {
        Some(action)
    } else {
        None
    };
    json!({
        "id": id,
        "name": format!("#{}", 1000 + id % 9000),
        "email": "customer@example.com",
        "created_at": time,
        "updated_at": time,
        "cancelled_at": cancelled_at,
        "currency": "USD",
        "total_price": "86.00",
        "financial_status": if action == "create" { "pending" } else { "paid" },
        "fulfillment_status": fulfillment_status,
        "order_status_url": format!("https://shop.example.com/orders/{id}?locale=en&step=status"),
        "customer": customer(id + 1),
        "line_items": [
            {"id": id + 2, "title": "Linen apron", "quantity": 2, "price": "34.00"},
            {"id": id + 3, "title": "Stoneware mug", "quantity": 1, "price": "18.00"},
        ],
    })
}

fn customer(id: u64) -> Value {
    json!({
        "id": id,
        "first_name": "Sample",
        "last_name": "Customer",
        "email": "customer@example.com",
        "verified_email": true,
    })
}

fn timestamp(cx: &Context) -> String {
    cx.time.strftime("%Y-%m-%dT%H:%M:%SZ").to_string()
}
