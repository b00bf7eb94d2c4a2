//! The platforms, each in a file of its own.

mod easystore;
pub(crate) mod legacy;
mod shopbase;
pub(crate) mod shopify;
mod shoplazza;

use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::consent::{Ask, ConsentError};
use crate::sign::Pairs;
use crate::store::Context;
use crate::webhook::Headers;
use crate::wire::{Answer, Reply};
use crate::{App, Call};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Platform {
    Shopify,
    Shoplazza,
    ShopBase,
    EasyStore,
    /// Shopify's scheme of 2009.
    Legacy,
}

impl Platform {
    pub const ALL: [Self; 5] = [
        Self::Shopify,
        Self::Shoplazza,
        Self::ShopBase,
        Self::EasyStore,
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

    pub(crate) fn serving(host: &str) -> Option<Self> {
        Self::ALL
            .into_iter()
            .find(|each| each.has_shop(host) || each.facts().hosts.contains(&host))
    }

    /// Shopify's two schemes share their hosts.
    pub(crate) fn or_legacy(self, call: &Call, legacy_app: &App) -> Self {
        if self == Self::Shopify && legacy::claims(call, legacy_app) {
            Self::Legacy
        } else {
            self
        }
    }

    pub(crate) fn has_shop(self, host: &str) -> bool {
        let allowed = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || "-_".contains(c);
        host.strip_suffix(self.suffix())
            .is_some_and(|name| (1..=63).contains(&name.len()) && name.chars().all(allowed))
    }

    pub(crate) fn facts(self) -> &'static Facts {
        self.dialect().facts()
    }

    pub(crate) fn dialect(self) -> &'static dyn Dialect {
        match self {
            Self::Shopify => &shopify::Shopify,
            Self::Shoplazza => &shoplazza::Shoplazza,
            Self::ShopBase => &shopbase::ShopBase,
            Self::EasyStore => &easystore::EasyStore,
            Self::Legacy => &legacy::Legacy,
        }
    }
}

pub(crate) struct Facts {
    pub(crate) name: &'static str,
    pub(crate) title: &'static str,
    pub(crate) colour: &'static str,
    pub(crate) suffix: &'static str,
    /// Its hosts that are not shops.
    pub(crate) hosts: &'static [&'static str],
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
}

/// How one platform speaks.
pub(crate) trait Dialect: Sync {
    fn facts(&self) -> &'static Facts;

    /// The query string of `pairs`, with their signature.
    fn sign(&self, cx: &Context, pairs: Pairs) -> String;

    /// What the return from the consent page carries beside its outcome and `state`.
    fn callback(&self, cx: &Context) -> Pairs;

    fn launch(&self, cx: &Context) -> String {
        self.sign(cx, self.callback(cx))
    }

    /// The shop that a request is about.
    fn shop_of(&self, call: &Call, _signed_in: Option<&str>) -> String {
        call.host.clone()
    }

    /// `None` unless the request is for the consent page.
    fn ask(&self, cx: &Context, call: &Call) -> Option<Result<Ask, ConsentError>>;

    /// Other pages for the merchant's browser.
    fn page(&self, _cx: &mut Context, _call: &Call) -> Option<Reply> {
        None
    }

    /// Answers an app's call.
    fn answer(&self, cx: &mut Context, call: &Call) -> Answer;

    fn error(&self, status: u16, message: &str) -> Reply {
        Reply::json(status, json!({"errors": message}))
    }

    fn webhook_headers(&self, cx: &mut Context, topic: &str, mac: &[u8]) -> Headers;

    fn addresses(&self, cx: &Context, topic: &str) -> Vec<String> {
        cx.subscribed(topic)
    }
}

/// Whether `text` looks like `2026-10`.
fn is_version(text: &str) -> bool {
    matches!(text.split_once('-'), Some((year, "01" | "04" | "06" | "07" | "10"))
        if year.len() == 4 && year.bytes().all(|digit| digit.is_ascii_digit()))
}
