//! The names and units in a platform's launches and callbacks.

use std::time::Duration;

use crate::{query::Query, time::MINUTE};

/// What a signed query calls its parts, and how it writes them.
pub(crate) struct Queries {
    pub signature: &'static str,
    pub shop: &'static str,
    /// Whether the shop is given without the platform's domain.
    pub shop_is_label: bool,
    /// OAuth's `state`, in the consent URL too.
    pub state: &'static str,
    /// Present where every query names the app.
    pub client_id: Option<&'static str>,
    pub timestamps: Timestamps,
    /// Whether a launch says that it is in the admin's frame.
    pub says_framed: fn(&Query) -> bool,
}

/// How a query's `timestamp` is read.
pub(crate) struct Timestamps {
    pub unit: TimeUnit,
    /// How far it may be from now, in either direction.
    pub max_age: Duration,
}

#[derive(Clone, Copy)]
pub(crate) enum TimeUnit {
    Seconds,
    Milliseconds,
}

impl Queries {
    /// Shopify's, which most platforms have copied.
    pub(crate) const USUAL: Self = Self {
        signature: "hmac",
        shop: "shop",
        shop_is_label: false,
        state: "state",
        client_id: None,
        timestamps: Timestamps {
            unit: TimeUnit::Seconds,
            max_age: MINUTE.saturating_mul(5),
        },
        says_framed: |query| matches!(query.optional("embedded"), Ok(Some("1"))),
    };

    /// Whether this is the name of the signature, the shop or the app.
    pub(crate) fn is_routine(&self, name: &str) -> bool {
        name == self.signature || name == self.shop || Some(name) == self.client_id
    }
}
