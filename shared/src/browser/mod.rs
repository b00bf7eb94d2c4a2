//! The sealed values that a browser carries: flow cookies, install links and tickets.
//!
//! A sealed value is encrypted and authenticated under the key ring, so it can be neither read nor
//! forged, and costs no write to make. Browsers keep them across a deployment: a field keeps its
//! name, and a new one needs a default.

mod flow;
mod params;

use std::time::Duration;

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use jiff::Timestamp;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

pub use self::{
    flow::{Flow, LinkLimits},
    params::{LaunchParams, Param},
};
use crate::{
    Scopes, Shop,
    keys::{self, KeyRing, Purpose, Sealed},
    secret::random_id,
    settings::AccessMode,
    time::{DAY, MINUTE},
};

/// A value that is sealed, given to a browser, and opened when it comes back.
pub trait SealedValue: Serialize + DeserializeOwned {
    /// Picks the key, so that one kind of value never opens as another.
    const PURPOSE: Purpose;
}

impl SealedValue for Flow {
    const PURPOSE: Purpose = Purpose::Cookie;
}

impl SealedValue for Link {
    const PURPOSE: Purpose = Purpose::Link;
}

impl SealedValue for Ticket {
    const PURPOSE: Purpose = Purpose::Ticket;
}

/// An install link: what `/connect?link=` starts a flow from. The app makes one through the API,
/// and [`Flow::restart_link`] makes one from a flow.
#[derive(Debug, Serialize, Deserialize)]
pub struct Link {
    /// The name of the app that it installs.
    #[serde(rename = "platform")]
    pub app: String,
    /// The only shop that it installs on. `None` lets the merchant choose.
    pub shop: Option<String>,
    /// The app's own id for the account that the link was made for.
    pub reference: Option<String>,
    /// Asked for beside the app's configured scopes.
    pub scopes: Scopes,
    /// `None` for the app's configured mode.
    pub access_mode: Option<AccessMode>,
    pub expires_at: Timestamp,
    #[serde(default, skip_serializing_if = "LaunchParams::is_none")]
    pub params: LaunchParams,
}

impl Link {
    /// How long a link that the app makes is good for.
    pub const LIFE: Duration = DAY;
}

/// Tells the app, once, which merchant has just arrived.
#[derive(Debug, Serialize, Deserialize)]
pub struct Ticket {
    #[serde(with = "shop_key")]
    pub shop: Shop,
    /// Recorded in the table when the ticket is redeemed, so that it works once.
    pub id: String,
    /// The staff user's id, after a round of consent for an online token.
    pub user: Option<String>,
    /// The link's reference. Only a claim: the link may have been forwarded to somebody else.
    pub reference: Option<String>,
    pub expires_at: Timestamp,
    #[serde(default, skip_serializing_if = "LaunchParams::is_none")]
    pub params: LaunchParams,
}

impl Ticket {
    const LIFE: Duration = MINUTE.saturating_mul(2);

    /// The ticket that ends a flow, whether it went through consent or had no need to.
    pub fn new(flow: &Flow, user: Option<String>, now: Timestamp) -> Self {
        Self {
            shop: flow.shop.clone(),
            id: random_id(),
            user,
            reference: flow.reference.clone(),
            expires_at: now + Self::LIFE,
            params: flow.params.clone(),
        }
    }
}

/// The associated data of every value. What browsers already hold opens only under this text.
const FORMAT: &str = "pass/1";

/// Writes a value as `{key id}.{base64url}`. It is compressed first, since five flows with long
/// scope lists must fit the gateway's 10 KB of headers.
pub(crate) fn seal<V: SealedValue>(ring: &KeyRing, value: &V) -> String {
    let json = serde_json::to_vec(value).expect("a sealed value is plain data");
    let sealed = ring.seal(V::PURPOSE, FORMAT, keys::compress(&json));
    format!("{}.{}", sealed.key, URL_SAFE_NO_PAD.encode(sealed.bytes))
}

/// Splits what [`seal`] wrote into the key's id and the ciphertext.
pub(crate) fn parse(text: &str) -> Option<Sealed> {
    let (key, bytes) = text.split_once('.')?;
    if !keys::is_key_id(key) {
        return None;
    }
    Some(Sealed {
        key: key.to_owned(),
        bytes: URL_SAFE_NO_PAD.decode(bytes).ok()?,
    })
}

/// `None` for what this ring did not seal, or sealed as another kind of value.
pub(crate) fn open<V: SealedValue>(ring: &KeyRing, sealed: &Sealed) -> Option<V> {
    let compressed = ring.open(V::PURPOSE, FORMAT, sealed).ok()?;
    let json = keys::decompress(&compressed).ok()?;
    serde_json::from_slice(&json).ok()
}

/// Writes a shop as its key in the table, which names its app too.
mod shop_key {
    use serde::{Deserialize, Deserializer, Serializer, de::Error};

    use crate::Shop;

    pub(super) fn serialize<S: Serializer>(shop: &Shop, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&shop.key())
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(
        deserializer: D,
    ) -> Result<Shop, D::Error> {
        Shop::from_key(&String::deserialize(deserializer)?)
            .ok_or_else(|| D::Error::custom("not a shop"))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn links_and_tickets_without_params_are_read_and_written_unchanged() {
        let link = json!({
            "platform": "shopify", "shop": null, "reference": "7", "scopes": ["read_orders"],
            "access_mode": "online", "expires_at": "2027-01-01T00:00:00Z",
        });
        assert_eq!(json!(Link::deserialize(&link).unwrap()), link);
        let ticket = json!({
            "shop": "shopify#a.myshopify.com", "id": "0", "user": null, "reference": "7",
            "expires_at": "2027-01-01T00:00:00Z",
        });
        assert_eq!(json!(Ticket::deserialize(&ticket).unwrap()), ticket);
    }
}
