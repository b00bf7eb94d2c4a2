//! The platforms, and the facts about each that need no code.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

pub(crate) const HOUR: i64 = 3600;
pub(crate) const DAY: i64 = 24 * HOUR;

/// Shopify's topics that an app declares, and cannot subscribe through the API.
pub(crate) const COMPLIANCE_TOPICS: [&str; 3] =
    ["customers/data_request", "customers/redact", "shop/redact"];
/// The host of EasyStore's admin and its consent page.
pub(crate) const EASYSTORE_ADMIN: &str = "admin.easystore.co";

/// A simulated platform.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Platform {
    Shopify,
    Shoplazza,
    ShopBase,
    EasyStore,
    Shopline,
    /// Shopify's scheme of 2009.
    Legacy,
}

impl Platform {
    pub const ALL: [Self; 6] = [
        Self::Shopify,
        Self::Shoplazza,
        Self::ShopBase,
        Self::EasyStore,
        Self::Shopline,
        Self::Legacy,
    ];

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL
            .into_iter()
            .find(|platform| platform.name() == name)
    }

    /// The name in Shoplatch's routes and settings.
    pub fn name(self) -> &'static str {
        self.facts().name
    }

    pub fn title(self) -> &'static str {
        self.facts().title
    }

    /// The colour of its pages, as in CSS.
    pub fn colour(self) -> &'static str {
        self.facts().colour
    }

    /// What follows a shop's name in its host, such as `.myshopify.com`.
    pub fn suffix(self) -> &'static str {
        self.facts().suffix
    }

    pub fn uninstall_topic(self) -> &'static str {
        self.facts().uninstall_topic
    }

    /// The path of a cheap call that describes the shop.
    pub fn shop_path(self) -> &'static str {
        self.facts().shop_path
    }

    /// The path that lists products, and adds one on a POST.
    pub fn products_path(self) -> &'static str {
        self.facts().products_path
    }

    /// The platform that a host belongs to. For Shopify's hosts that is today's scheme.
    pub(crate) fn serving(host: &str) -> Option<Self> {
        Self::ALL
            .into_iter()
            .find(|each| each.has_shop(host) || each.facts().hosts.contains(&host))
    }

    pub(crate) fn has_shop(self, host: &str) -> bool {
        let allowed = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || "-_".contains(c);
        match host.strip_suffix(self.suffix()) {
            Some(name) => (1..=63).contains(&name.len()) && name.chars().all(allowed),
            None => false,
        }
    }

    pub(crate) fn facts(self) -> &'static Facts {
        match self {
            Self::Shopify => &SHOPIFY,
            Self::Shoplazza => &SHOPLAZZA,
            Self::ShopBase => &SHOPBASE,
            Self::EasyStore => &EASYSTORE,
            Self::Shopline => &SHOPLINE,
            Self::Legacy => &LEGACY,
        }
    }
}

/// What differs between platforms as data. What differs as behaviour is in a `Dialect`.
pub(crate) struct Facts {
    pub(crate) name: &'static str,
    pub(crate) title: &'static str,
    pub(crate) colour: &'static str,
    pub(crate) suffix: &'static str,
    /// Its hosts that are not shops.
    pub(crate) hosts: &'static [&'static str],
    /// What a consent URL calls the redirect URL and the state.
    pub(crate) consent_names: (&'static str, &'static str),
    pub(crate) echoes_state: bool,
    /// Of an expiring access token and of its refresh token, in seconds.
    pub(crate) lifetimes: (i64, i64),
    pub(crate) shop_path: &'static str,
    pub(crate) products_path: &'static str,
    /// The field of a shop's JSON that holds its host.
    pub(crate) domain_field: &'static str,
    pub(crate) uninstall_topic: &'static str,
    /// How many calls may come at once.
    pub(crate) bucket: f64,
    pub(crate) retry_after: Option<&'static str>,
    /// The JSON of an API error, from its status and message.
    pub(crate) error_body: fn(u16, &str) -> Value,
}

const SHOPIFY: Facts = Facts {
    name: "shopify",
    title: "Shopify",
    colour: "#0b7a55",
    suffix: ".myshopify.com",
    hosts: &["admin.shopify.com", "cdn.shopify.com"],
    consent_names: ("redirect_uri", "state"),
    echoes_state: true,
    lifetimes: (HOUR, 90 * DAY),
    shop_path: "/admin/api/2026-10/shop.json",
    products_path: "/admin/api/2026-10/products.json",
    domain_field: "myshopify_domain",
    uninstall_topic: "app/uninstalled",
    bucket: 40.0,
    retry_after: Some("1.0"),
    error_body: |_, message| json!({"errors": message}),
};

const SHOPLAZZA: Facts = Facts {
    name: "shoplazza",
    title: "Shoplazza",
    colour: "#c8323c",
    suffix: ".myshoplaza.com",
    hosts: &[],
    consent_names: ("redirect_uri", "state"),
    echoes_state: true,
    // The refresh token's life is not published. It is taken to outlast the access token.
    lifetimes: (365 * DAY, 730 * DAY),
    shop_path: "/openapi/2026-01/shop",
    products_path: "/openapi/2026-01/products",
    domain_field: "system_domain",
    uninstall_topic: "app/uninstalled",
    bucket: 40.0,
    retry_after: Some("1"),
    error_body: shoplazza_error,
};

const SHOPBASE: Facts = Facts {
    name: "shopbase",
    title: "ShopBase",
    colour: "#1f66d1",
    suffix: ".onshopbase.com",
    hosts: &[],
    consent_names: ("redirect_uri", "state"),
    echoes_state: false,
    lifetimes: (DAY, 0),
    shop_path: "/admin/shop.json",
    products_path: "/admin/products.json",
    domain_field: "shopbase_domain",
    uninstall_topic: "app/uninstalled",
    bucket: 30.0,
    retry_after: None,
    error_body: |_, message| json!({"error": message}),
};

const EASYSTORE: Facts = Facts {
    name: "easystore",
    title: "EasyStore",
    colour: "#6a48d7",
    suffix: ".easy.co",
    hosts: &[EASYSTORE_ADMIN],
    consent_names: ("redirect_uri", "state"),
    echoes_state: false,
    lifetimes: (DAY, 0),
    shop_path: "/api/3.0/store.json",
    products_path: "/api/3.0/products.json",
    domain_field: "easystore_domain",
    uninstall_topic: "app/uninstall",
    bucket: 40.0,
    retry_after: None,
    error_body: |status, message| json!({"error": {"code": status, "message": message}}),
};

const SHOPLINE: Facts = Facts {
    name: "shopline",
    title: "SHOPLINE",
    colour: "#0e6f85",
    suffix: ".myshopline.com",
    hosts: &[],
    consent_names: ("redirectUri", "customField"),
    echoes_state: true,
    lifetimes: (10 * HOUR, 0),
    shop_path: "/admin/openapi/v20260601/merchants/shop.json",
    products_path: "/admin/openapi/v20260601/products/products.json",
    domain_field: "store_domain",
    uninstall_topic: "apps/installed_uninstalled",
    bucket: 40.0,
    retry_after: Some("1"),
    error_body: |_, message| json!({"errors": message}),
};

const LEGACY: Facts = Facts {
    name: "shopify-legacy",
    title: "Shopify (2009)",
    colour: "#5d6b2f",
    hosts: &[],
    echoes_state: false,
    shop_path: "/admin/shop.xml",
    products_path: "/admin/products.json",
    ..SHOPIFY
};

fn shoplazza_error(status: u16, message: &str) -> Value {
    let reason = match http::StatusCode::from_u16(status) {
        Ok(status) => status.canonical_reason(),
        Err(_) => None,
    };
    let code = reason.unwrap_or("Error").replace(' ', "");
    json!({"code": code, "message": message})
}
