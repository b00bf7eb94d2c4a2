//! What Shoplatch hands to a browser to get back later: flow cookies, install links and tickets.
//!
//! All three are sealed, so they can be neither read nor forged, and cost no write to make.

use std::time::Duration;

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use jiff::Timestamp;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use crate::{
    Scopes, Shop,
    keys::{self, KeyRing, Purpose, Sealed},
    secret::random_id,
    settings::AccessMode,
    time::{DAY, MINUTE},
};

pub trait Pass: Serialize + DeserializeOwned {
    const PURPOSE: Purpose;
}

/// An install that one browser has begun.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Flow {
    #[serde(with = "shop_key")]
    pub shop: Shop,
    pub nonce: String,
    pub scopes: Scopes,
    /// What this round of consent asks for.
    pub asking: AccessMode,
    /// Whether a round for the user's own token follows this one.
    pub then_online: bool,
    pub reference: Option<String>,
    pub expires_at: Timestamp,
}

impl Flow {
    pub const LIFE: Duration = MINUTE.saturating_mul(15);

    /// The shop's own token always comes first: background work needs it.
    pub fn new(
        shop: Shop,
        scopes: Scopes,
        mode: AccessMode,
        reference: Option<String>,
        now: Timestamp,
    ) -> Self {
        let (asking, then_online) = (AccessMode::Offline, mode == AccessMode::Online);
        Self {
            shop,
            nonce: random_id(),
            scopes,
            asking,
            then_online,
            reference,
            expires_at: now + Self::LIFE,
        }
    }

    /// The one round that asks for the user's token.
    pub fn online_round(self, now: Timestamp) -> Self {
        let (nonce, expires_at) = (random_id(), now + Self::LIFE);
        Self {
            nonce,
            asking: AccessMode::Online,
            then_online: false,
            expires_at,
            ..self
        }
    }
}

/// An invitation to install, made by the app.
#[derive(Debug, Serialize, Deserialize)]
pub struct Link {
    pub platform: String,
    pub shop: Option<String>,
    pub reference: Option<String>,
    pub scopes: Scopes,
    pub access_mode: Option<AccessMode>,
    pub expires_at: Timestamp,
}

impl Link {
    pub const LIFE: Duration = DAY;
}

/// Tells the app, once, which merchant has just arrived.
#[derive(Debug, Serialize, Deserialize)]
pub struct Ticket {
    #[serde(with = "shop_key")]
    pub shop: Shop,
    pub id: String,
    pub user: Option<String>,
    /// Only a claim: the link may have been forwarded to somebody else.
    pub reference: Option<String>,
    pub expires_at: Timestamp,
}

impl Ticket {
    pub fn new(
        shop: Shop,
        user: Option<String>,
        reference: Option<String>,
        now: Timestamp,
    ) -> Self {
        Self {
            shop,
            id: random_id(),
            user,
            reference,
            expires_at: now + MINUTE * 2,
        }
    }
}

impl Pass for Flow {
    const PURPOSE: Purpose = Purpose::Cookie;
}

impl Pass for Link {
    const PURPOSE: Purpose = Purpose::Link;
}

impl Pass for Ticket {
    const PURPOSE: Purpose = Purpose::Ticket;
}

const FORMAT: &str = "pass/1";

/// Compressed, since five flows with long scope lists must fit the gateway's 10 KB of headers.
pub(crate) fn write<P: Pass>(ring: &KeyRing, pass: &P) -> String {
    let json = serde_json::to_vec(pass).expect("a pass is plain data");
    let sealed = ring.seal(P::PURPOSE, FORMAT, keys::compress(&json));
    format!("{}.{}", sealed.key, URL_SAFE_NO_PAD.encode(sealed.bytes))
}

pub(crate) fn envelope(text: &str) -> Option<Sealed> {
    let (key, bytes) = text
        .split_once('.')
        .filter(|(key, _)| keys::is_key_id(key))?;
    Some(Sealed {
        key: key.to_owned(),
        bytes: URL_SAFE_NO_PAD.decode(bytes).ok()?,
    })
}

pub(crate) fn read<P: Pass>(ring: &KeyRing, sealed: &Sealed) -> Option<P> {
    let compressed = ring.open(P::PURPOSE, FORMAT, sealed).ok()?;
    serde_json::from_slice(&keys::decompress(&compressed).ok()?).ok()
}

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
