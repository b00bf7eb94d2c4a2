//! Shopify.

use base64::{Engine, engine::general_purpose::STANDARD_NO_PAD};
use serde_json::{Value, json};

use super::*;
use crate::time::{DAY, HOUR};

pub(super) const SUFFIX: &str = ".myshopify.com";
pub(super) const ADMIN_PREFIX: &str = "admin.shopify.com/store/";
pub(super) const WHERE_TO_FIND: &str = "Your Shopify admin shows it under Settings, then Domains.";
pub(super) const TOKEN_HEADER: &str = "X-Shopify-Access-Token";

pub(super) static PLATFORM: Platform = Platform {
    name: "shopify",
    title: "Shopify",
    suffix: SUFFIX,
    admin_prefix: Some(ADMIN_PREFIX),
    where_to_find: WHERE_TO_FIND,
    signing: Signing::Hmac {
        forms: &[Form::Folded, Form::JsEncoded],
        unsigned: &["signature"],
        timestamped: true,
    },
    handshake: Handshake::OAuth(OAuth {
        consent_host: None,
        consent_path: "/admin/oauth/authorize",
        client_id_names: &["client_id"],
        scope_separator: ",",
        by_the_rfc: false,
        echoes_state: true,
        online_parameter: Some(("grant_options[]", "per-user")),
        token_path: "/admin/oauth/access_token",
        expiring_parameter: Some("expiring"),
        refresh: Some(Refresh {
            usual_life: HOUR,
            refusals: &[401],
            grace: Some(DAY.saturating_mul(30)),
        }),
        exchange: Some(Exchange {
            offline_type: "urn:shopify:params:oauth:token-type:offline-access-token",
            online_type: "urn:shopify:params:oauth:token-type:online-access-token",
        }),
    }),
    api: Api {
        default_version: "2026-10",
        token_header: TOKEN_HEADER,
        token_secret_header: None,
        probe: |version| graphql(version, &json!({"query": "{ shop { id } }"})),
        probe_refuses_with: &[401],
        probe_accepts_with: &[],
        unavailable_with: &[402, 404, 423],
        retires_token_kind: bans_permanent_tokens,
        casts_doubt: |reply| wire::is_unauthorized(reply) || bans_permanent_tokens(reply),
    },
    webhooks: Some(Webhooks {
        signature_headers: &["x-shopify-hmac-sha256", "shopify-hmac-sha256"],
        encoding: Encoding::Base64,
        shop_headers: &["x-shopify-shop-domain", "shopify-shop-domain"],
        topic_headers: &["x-shopify-topic", "shopify-topic"],
        delivery_id_headers: &["x-shopify-webhook-id", "shopify-webhook-id"],
        passed_on: &[
            ("action", &["shopify-action"]),
            (
                "api_version",
                &["x-shopify-api-version", "shopify-api-version"],
            ),
            (
                "triggered_at",
                &["x-shopify-triggered-at", "shopify-triggered-at"],
            ),
        ],
        uninstall_topic: "app/uninstalled",
        scopes_topic: Some("app/scopes_update"),
        redact_topic: Some("shop/redact"),
        compliance_topics: &["customers/data_request", "customers/redact", "shop/redact"],
        shop_fields: &["shop_domain", "myshopify_domain"],
        subscriptions: Subscriptions {
            address_names_shop: false,
            address_names_topic: false,
            spell: |topic| topic.to_ascii_uppercase().replace(['/', '.'], "_"),
            list,
            listed,
            create,
            remove,
            rejection,
        },
    }),
    embedding: Some(Embedding {
        admin_origins: &["https://admin.shopify.com"],
        bridge_script: Some("cdn.shopify.com/shopifycloud/app-bridge.js"),
        landing: Some(landing),
    }),
    has_app_proxy: true,
};

fn graphql(version: &str, body: &Value) -> Call {
    Call::post(format!("/admin/api/{version}/graphql.json"), body)
}

fn bans_permanent_tokens(reply: &Reply) -> bool {
    reply.status() == 403 && wire::body_has(reply, "[API] Non-expiring access tokens")
}

fn list(version: &str, after: Option<&str>) -> Call {
    let query = "query($after: String) { webhookSubscriptions(first: 250, after: $after) \
        { nodes { id topic uri } pageInfo { hasNextPage endCursor } } }";
    graphql(
        version,
        &json!({"query": query, "variables": {"after": after}}),
    )
}

fn listed(reply: &Value, _: Option<&str>) -> Option<Listed> {
    let list = &reply["data"]["webhookSubscriptions"];
    let more = list["pageInfo"]["hasNextPage"].as_bool()?;
    let next = if more {
        Some(list["pageInfo"]["endCursor"].as_str()?.to_owned())
    } else {
        None
    };
    Some(Listed::new(list["nodes"].as_array()?, "uri", next))
}

fn create(version: &str, topic: &str, address: &str) -> Call {
    let query = "mutation($topic: WebhookSubscriptionTopic!, $webhookSubscription: WebhookSubscriptionInput!) \
        { webhookSubscriptionCreate(topic: $topic, webhookSubscription: $webhookSubscription) \
        { webhookSubscription { id } userErrors { field message } } }";
    graphql(
        version,
        &json!({"query": query, "variables": {"topic": topic, "webhookSubscription": {"uri": address}}}),
    )
}

fn remove(version: &str, id: &str) -> Call {
    let query = "mutation($id: ID!) { webhookSubscriptionDelete(id: $id) { userErrors { field message } } }";
    graphql(version, &json!({"query": query, "variables": {"id": id}}))
}

fn rejection(reply: &Value) -> Option<Rejection> {
    let mutation = reply["data"]
        .as_object()
        .and_then(|data| data.values().next());
    let user_error = &mutation.unwrap_or(&Value::Null)["userErrors"][0];
    let error = [&reply["errors"][0], &reply["errors"], user_error]
        .into_iter()
        .find(|error| error.is_object() || error.is_string())?;
    if error["extensions"]["code"] == "THROTTLED" {
        return Some(Rejection::Throttled);
    }
    let message = error["message"]
        .as_str()
        .or(error.as_str())
        .unwrap_or("no reason given");
    // A duplicate means that the subscription is there, which is all that was wanted.
    if message.contains("already been taken") {
        return None;
    }
    Some(Rejection::Because(message.to_owned()))
}

/// `host` decides where the merchant goes, so it may only name this shop's own admin.
fn landing(shop: &Shop, client_id: &str, host: Option<&str>) -> String {
    let unified = format!("{ADMIN_PREFIX}{}", shop.label());
    let host = host.and_then(|host| STANDARD_NO_PAD.decode(host.trim_end_matches('=')).ok());
    let admin = if host.as_deref() == Some(unified.as_bytes()) {
        unified
    } else {
        format!("{shop}/admin")
    };
    format!("{admin}/apps/{client_id}")
}
