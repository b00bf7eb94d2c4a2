//! The controls that only a Shopify shop has.

use bytes::Bytes;
use serde_json::{Value, json};

use crate::dialects::shopify::{admin, cost, query, subscriptions};
use crate::shop::Shop;
use crate::webhook::Webhook;
use crate::{samples, sign};

/// A POST that the app has to answer itself, such as a Flow action.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SignedRequest {
    /// Names are in lower case.
    pub headers: Vec<(&'static str, String)>,
    pub body: Bytes,
}

/// What Shopify signs beside launches, session tokens and webhooks.
impl Shop {
    /// The token of a checkout or customer account extension, good for five minutes. `customer` is
    /// the buyer who is signed in.
    pub fn extension_token(&self, customer: Option<u64>) -> String {
        self.update(|cx| admin::extension_token(cx, customer))
    }

    /// Any claims at all, signed as a session token or an extension's token is.
    pub fn sign_token(&self, claims: &Value) -> String {
        self.read(|cx| sign::jwt(&cx.app.client_secret, claims))
    }

    /// Flow's request to run one of the app's actions. Its body names the shop.
    pub fn flow_action(&self, properties: &Value) -> SignedRequest {
        let body = self.update(|cx| {
            json!({
                "shop_id": format!("gid://shopify/Shop/{}", cx.shop_id()),
                "shopify_domain": cx.host,
                "action_run_id": cx.new_uuid(),
                "handle": "sample-action",
                "properties": properties,
            })
        });
        self.signed_request(body.to_string())
    }

    /// A request for shipping rates. As for a fulfillment service, only a header names the shop.
    pub fn carrier_request(&self) -> SignedRequest {
        let rate = json!({
            "origin": {"country": "CA", "postal_code": "K2P1L4"},
            "destination": {"country": "CA", "postal_code": "K1M1M4"},
            "items": [{"name": "Linen apron", "quantity": 1, "grams": 300}],
            "currency": "USD",
        });
        self.signed_request(json!({"rate": rate}).to_string())
    }

    /// Any body at all, signed as those two are.
    pub fn signed_request(&self, body: impl Into<Bytes>) -> SignedRequest {
        let body = body.into();
        let mac = self.read(|cx| sign::mac(cx.app.webhook_secret(), &body));
        let headers = vec![
            ("content-type", "application/json".to_owned()),
            ("x-shopify-hmac-sha256", sign::base64(&mac)),
            ("x-shopify-shop-domain", self.host().to_owned()),
        ];
        SignedRequest { headers, body }
    }

    /// A launch whose `host` has its `=`, and was signed without.
    pub fn padded_launch_query(&self) -> String {
        self.read(query::padded_launch)
    }
}

/// Subscriptions and limits.
impl Shop {
    /// One sample event, as each subscription to its topic delivers it: those made through the API,
    /// then those that the app declares. A filter may let none through.
    pub fn deliveries(&self, topic: &str) -> Vec<Webhook> {
        let mut all = self.subscriptions();
        let event = self.update(|cx| {
            if cx.store.installed && !cx.app.legacy_install_flow {
                all.extend(cx.app.declared_subscriptions.iter().cloned());
            }
            samples::body(cx, topic)
        });
        let event = serde_json::from_str(&event).expect("a sample is JSON");
        all.retain(|it| subscriptions::topic_name(&it.topic) == subscriptions::topic_name(topic));

        let mut deliveries = Vec::new();
        for subscription in all {
            let Some(payload) = subscriptions::payload(&subscription, &event) else {
                continue;
            };
            let mut webhook = self.webhook_with(topic, payload.to_string());
            webhook.addresses = vec![subscription.address];
            if let Some(first) = deliveries.first() {
                share_event_id(first, &mut webhook);
            }
            deliveries.push(webhook);
        }
        deliveries
    }

    /// The same event as a second subscription delivers it: under another webhook id.
    pub fn second_delivery(&self, first: &Webhook) -> Webhook {
        let mut second = self.webhook_with(&first.topic, first.body.clone());
        share_event_id(first, &mut second);
        second
    }

    /// Spends all of the app's GraphQL points, as a burst of queries would.
    pub fn spend_query_points(&self) {
        self.update(cost::spend_all);
    }
}

fn share_event_id(first: &Webhook, second: &mut Webhook) {
    for (name, value) in &mut second.headers {
        if name.ends_with("event-id")
            && let Some(id) = first.header(name)
        {
            *value = id.to_owned();
        }
    }
}
