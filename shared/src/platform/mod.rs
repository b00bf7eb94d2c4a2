//! How the platforms differ, as data. Flows read these fields and never a platform's name.
//!
//! A platform's quirk goes in its own file here. If no field can say it, add one that names the
//! behaviour, and read it in the flow that it bears on.

mod easystore;
mod shopbase;
mod shopify;
mod shopify_legacy;
mod shoplazza;
mod wire;

use std::{fmt, time::Duration};

use serde_json::Value;

pub use self::wire::{Call, TopicOptions};
pub(crate) use self::wire::{Listed, Reply, Subscription, id_text};
use crate::{
    Shop,
    signature::{Encoding, Form},
};

/// A commerce platform: how it signs, grants tokens and sends webhooks.
pub struct Platform {
    /// As it stands in routes and settings.
    pub name: &'static str,
    pub title: &'static str,
    pub(crate) suffix: &'static str,
    /// What stands before a shop's name in the address of its admin.
    pub(crate) admin_prefix: Option<&'static str>,
    /// Tells a merchant who typed a custom domain where the platform's own is shown.
    pub(crate) where_to_find: &'static str,
    pub(crate) signing: Signing,
    pub(crate) handshake: Handshake,
    pub(crate) api: Api,
    pub(crate) webhooks: Option<Webhooks>,
    /// Present where the admin shows apps in a frame, which an install has to leave.
    pub(crate) embedding: Option<Embedding>,
    /// Whether the admin gives a framed app session tokens. Only then can an app be `embedded`.
    pub(crate) has_session_tokens: bool,
    pub(crate) has_app_proxy: bool,
    /// Present where extensions in the buyer's pages get tokens.
    pub(crate) extensions: Option<Extensions>,
}

impl Platform {
    pub const ALL: [&'static Self; 5] = [
        &shopify::PLATFORM,
        &shoplazza::PLATFORM,
        &shopbase::PLATFORM,
        &easystore::PLATFORM,
        &shopify_legacy::PLATFORM,
    ];

    pub fn named(name: &str) -> Option<&'static Self> {
        Self::ALL.into_iter().find(|platform| platform.name == name)
    }

    /// The first platform whose shops have hosts like this one.
    pub fn of_host(host: &str) -> Option<&'static Self> {
        Self::ALL
            .into_iter()
            .find(|platform| Shop::parse(platform, host).is_ok())
    }

    /// What follows a shop's name in its host, such as `.myshopify.com`.
    pub fn suffix(&self) -> &'static str {
        self.suffix
    }

    /// `None` where there are no webhooks.
    pub fn uninstall_topic(&self) -> Option<&'static str> {
        self.webhooks
            .as_ref()
            .map(|webhooks| webhooks.uninstall_topic)
    }

    /// Topics that are declared in the partner dashboard, since the API cannot subscribe them.
    pub fn compliance_topics(&self) -> &'static [&'static str] {
        self.webhooks
            .as_ref()
            .map_or(&[], |webhooks| webhooks.compliance_topics)
    }

    /// Whether the platform opens the app with a signed query.
    pub fn signs_launches(&self) -> bool {
        matches!(self.signing, Signing::Hmac { .. })
    }

    /// The callback's parameter that is traded for a token.
    #[doc(hidden)]
    pub fn code_parameter(&self) -> &'static str {
        if self.oauth().is_some() { "code" } else { "t" }
    }

    #[doc(hidden)]
    pub fn where_to_find(&self) -> &'static str {
        self.where_to_find
    }

    #[doc(hidden)]
    pub fn echoes_state(&self) -> bool {
        self.oauth().is_some_and(|oauth| oauth.echoes_state)
    }

    #[doc(hidden)]
    pub fn has_online_tokens(&self) -> bool {
        self.oauth()
            .is_some_and(|oauth| oauth.online_parameter.is_some())
    }

    /// Whether the app can get a token with no merchant, by its client secret or a private key.
    #[doc(hidden)]
    pub fn has_client_credentials(&self) -> bool {
        self.oauth()
            .is_some_and(|oauth| oauth.has_client_credentials)
    }

    /// Whether the redirect URL has to be on the App URL's host.
    #[doc(hidden)]
    pub fn redirects_to_app_host(&self) -> bool {
        self.oauth()
            .is_some_and(|oauth| oauth.redirects_to_app_host)
    }

    /// `None` where a subscription is only a topic and an address.
    pub(crate) fn narrowing(&self) -> Option<&Narrowing> {
        self.webhooks.as_ref()?.subscriptions.narrowing.as_ref()
    }

    pub(crate) fn oauth(&self) -> Option<&OAuth> {
        match &self.handshake {
            Handshake::OAuth(oauth) => Some(oauth),
            Handshake::Password { .. } => None,
        }
    }

    pub(crate) fn refresh(&self) -> Option<&Refresh> {
        self.oauth()?.refresh.as_ref()
    }

    /// How long a used refresh token stays good. `None` where it works only once.
    pub(crate) fn refresh_grace(&self) -> Option<Duration> {
        self.refresh()?.grace
    }

    pub(crate) fn exchange(&self) -> Option<&Exchange> {
        self.oauth()?.exchange.as_ref()
    }
}

impl PartialEq for Platform {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Platform {}

impl fmt::Debug for Platform {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}

/// How a launch or a callback is signed.
pub(crate) enum Signing {
    Hmac {
        /// Tried in order, where the platform's own libraries disagree.
        forms: &'static [Form],
        /// Left out of the message, beside `hmac`.
        unsigned: &'static [&'static str],
        /// A base64 parameter that may be signed without its padding.
        maybe_unpadded: Option<&'static str>,
        timestamped: bool,
    },
    /// An MD5 of the secret and the query, which may be left out.
    OptionalMd5,
}

/// How a merchant's approval becomes a token.
pub(crate) enum Handshake {
    OAuth(OAuth),
    /// The callback's `t` and the client secret make a password, with no call.
    Password {
        consent_path: &'static str,
    },
}

/// The authorization code grant (RFC 6749, section 4.1), as the platform has it.
pub(crate) struct OAuth {
    /// `None` where the shop itself serves the consent page.
    pub consent_host: Option<&'static str>,
    pub consent_path: &'static str,
    /// Every name under which the client id is sent.
    pub client_id_names: &'static [&'static str],
    pub scope_separator: &'static str,
    /// Whether the platform wants RFC 6749's `response_type`, `grant_type` and `redirect_uri`.
    pub by_the_rfc: bool,
    pub echoes_state: bool,
    /// Whether the redirect URL has to be on the App URL's host.
    pub redirects_to_app_host: bool,
    pub online_parameter: Option<(&'static str, &'static str)>,
    pub token_path: &'static str,
    /// The parameter that asks for an expiring token, where that is a choice.
    pub expiring_parameter: Option<&'static str>,
    pub refresh: Option<Refresh>,
    pub exchange: Option<Exchange>,
    /// Whether an installed app can get a token with no merchant (RFC 6749, section 4.4), by its
    /// client secret or by a signed assertion (RFC 7523).
    pub has_client_credentials: bool,
}

/// How refresh tokens behave.
pub(crate) struct Refresh {
    /// Assumed when a reply has no expiry.
    pub usual_life: Duration,
    /// The statuses that mean a dead refresh token, beside any `invalid_grant`.
    pub refusals: &'static [u16],
    /// How long a used refresh token stays good, while its successor is unused.
    pub grace: Option<Duration>,
}

/// RFC 8693's names for the platform's own tokens.
pub(crate) struct Exchange {
    pub offline_type: &'static str,
    pub online_type: &'static str,
}

/// The shop's API, and what its replies mean.
pub(crate) struct Api {
    pub default_version: &'static str,
    /// The first version, as `YYYY-MM`, whose calls have the shapes in the platform's file. `None`
    /// where no version is known to differ.
    pub oldest_version: Option<&'static str>,
    pub token_header: &'static str,
    /// Where the app has a second, static secret that every call needs.
    pub token_secret_header: Option<&'static str>,
    /// The cheapest call that needs a token, for an API version.
    pub probe: fn(&str) -> Call,
    /// The statuses with which the probe refuses a dead token.
    pub probe_refuses_with: &'static [u16],
    /// The probe's errors that only a working token gets, such as for a scope that it lacks.
    pub probe_accepts_with: &'static [u16],
    /// The statuses with which a frozen, locked or closed shop answers.
    pub unavailable_with: &'static [u16],
    /// Whether a reply says that this kind of token is no longer taken.
    pub retires_token_kind: fn(&Reply) -> bool,
    /// Whether the reply to any other call casts doubt on the token.
    pub casts_doubt: fn(&Reply) -> bool,
    /// How long to wait, if a reply other than a 429 says that the call was throttled and did not run.
    pub throttled_for: fn(&Reply) -> Option<Duration>,
}

impl Api {
    /// Whether the reply is one that a frozen, locked or closed shop gives.
    pub(crate) fn says_unavailable(&self, reply: &Reply) -> bool {
        self.unavailable_with.contains(&reply.status().as_u16())
            || (reply.status() == 403 && wire::body_has(reply, "Unavailable Shop"))
    }
}

/// How webhooks are signed and addressed. Header names are in lower case; each list is tried in order.
pub(crate) struct Webhooks {
    pub signature_headers: &'static [&'static str],
    pub encoding: Encoding,
    pub shop_headers: &'static [&'static str],
    pub topic_headers: &'static [&'static str],
    pub delivery_id_headers: &'static [&'static str],
    /// Further headers that the app gets, each under its field in the event.
    pub passed_on: &'static [(&'static str, &'static [&'static str])],
    pub uninstall_topic: &'static str,
    pub scopes_topic: Option<&'static str>,
    pub redact_topic: Option<&'static str>,
    pub compliance_topics: &'static [&'static str],
    /// The fields in which an uninstall or compliance notice names its shop.
    pub shop_fields: &'static [&'static str],
    /// The field in which a request that is signed like a webhook may name its shop.
    pub request_shop_field: Option<&'static str>,
    pub subscriptions: Subscriptions,
}

/// The API that lists, creates and removes webhook subscriptions.
pub(crate) struct Subscriptions {
    /// Where the headers are in doubt, the address itself names the shop or the topic.
    pub address_names_shop: bool,
    pub address_names_topic: bool,
    /// Whether an earlier release left the shop out of the address. Such subscriptions are replaced.
    pub address_once_lacked_shop: bool,
    /// A topic as the subscription API spells it.
    pub spell: fn(&str) -> String,
    /// From the API version and a cursor.
    pub list: fn(&str, Option<&str>) -> Call,
    /// From a reply and the cursor that asked for it.
    pub listed: fn(&Value, Option<&str>) -> Option<Listed>,
    /// From the API version, a spelled topic, an address and the options.
    pub create: fn(&str, &str, &str, &TopicOptions) -> Call,
    /// Present where a subscription can have [`TopicOptions`].
    pub narrowing: Option<Narrowing>,
    /// From the API version and a subscription's id.
    pub remove: fn(&str, &str) -> Call,
    /// The platform's words for a failure that came under a 200.
    pub rejection: fn(&Value) -> Option<String>,
}

/// How a subscription is narrowed to some events and fields.
pub(crate) struct Narrowing {
    /// Replaces all options. From the API version, a subscription's id and the options.
    pub update: fn(&str, &str, &TopicOptions) -> Call,
    /// The topics that cannot be subscribed without a filter.
    pub need_filter: &'static [&'static str],
}

/// What the tokens of extensions in the buyer's pages hold.
pub(crate) struct Extensions {
    /// What follows the shop in `iss`, if there is one.
    pub issuer_path: &'static str,
    /// What stands before a customer's id in `sub`.
    pub customer_prefix: &'static str,
}

/// How the admin shows an app in a frame.
pub(crate) struct Embedding {
    /// Whether the admin that frames an app can be on the shop's own host.
    pub framed_by_shop: bool,
    /// The other origins that frame an app.
    pub admin_origins: &'static [&'static str],
    /// The script without which a framed page cannot move the top window.
    pub bridge_script: Option<&'static str>,
    /// Where an embedded app opens, from the shop, the client id and the callback's `host`.
    pub landing: Option<Landing>,
}

/// Makes the address, without its scheme, at which an embedded app opens.
type Landing = fn(&Shop, &str, Option<&str>) -> String;
