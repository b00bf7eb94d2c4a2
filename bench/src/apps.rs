//! The apps' settings, and what the simulated platforms know of the same apps.

use serde_json::{Value, json};
use shoplatch_simulator::{App, Platform, Simulator};

/// Every platform that has webhooks.
pub(crate) fn platforms() -> Vec<Platform> {
    let all = Platform::ALL.into_iter();
    all.filter(|it| *it != Platform::Legacy).collect()
}

/// The settings that the functions are given.
pub(crate) struct Settings {
    pub public_url: &'static str,
    pub apps: Value,
}

impl Settings {
    /// One app on each platform, with one scope and no topic of its own. The platforms know these
    /// from the start.
    pub(crate) fn small() -> Self {
        let mut apps = json!({});
        for platform in platforms() {
            let name = platform.name();
            apps[name] = json!({
                "client_id": format!("{name}-id"),
                "client_secret": format!("{name}-secret"),
                "scopes": ["read_products"],
                "app_url": "https://app.test/welcome",
            });
        }
        apps["shopbase"]["token_secret"] = "shopbase-token-secret".into();
        Self {
            public_url: "https://app.test",
            apps,
        }
    }

    /// A Shopify app with six scopes and ten topics, whose client id and address are as long as real ones.
    pub(crate) fn large(simulator: &Simulator) -> Self {
        let public_url = "https://a1b2c3d4e5.execute-api.us-east-1.example.test";
        let client_id = "0123456789abcdef0123456789abcdef";
        let mut app = App::new(Platform::Shopify, client_id, "shopify-secret", public_url);
        app.scopes = SCOPES.map(str::to_owned).into();
        let entry = json!({
            "client_id": client_id,
            "client_secret": app.client_secret,
            "scopes": SCOPES,
            "webhooks": TOPICS,
            "app_url": "https://app.test/welcome",
        });
        simulator.register(Platform::Shopify, app);
        Self {
            public_url,
            apps: json!({"shopify": entry}),
        }
    }
}

const SCOPES: [&str; 6] = [
    "read_customers",
    "read_fulfillments",
    "read_inventory",
    "read_locations",
    "write_orders",
    "write_products",
];

/// Those of the large app. Shoplatch adds `app/uninstalled`.
pub(crate) const TOPICS: [&str; 10] = [
    "customers/create",
    "customers/update",
    "fulfillments/create",
    "inventory_levels/update",
    "orders/cancelled",
    "orders/create",
    "orders/paid",
    "products/create",
    "products/delete",
    "products/update",
];
