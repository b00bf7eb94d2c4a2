//! What a platform remembers of one shop. Times are Unix seconds.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::fault::{Bucket, Trouble};
use crate::tokens::{AccessToken, Code, Migration, RefreshToken};
use crate::{App, Closure, Platform, Quirks, sign};

const FIRST_USER: u64 = 902_541_635;

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Store {
    pub(crate) draws: u64,
    pub(crate) installed: bool,
    pub(crate) uninstalls: u64,
    pub(crate) closure: Option<Closure>,
    pub(crate) scopes: Vec<String>,
    pub(crate) user: Option<u64>,
    pub(crate) codes: BTreeMap<String, Code>,
    pub(crate) access_tokens: BTreeMap<String, AccessToken>,
    pub(crate) refresh_tokens: BTreeMap<String, RefreshToken>,
    pub(crate) migration: Option<Migration>,
    /// Passwords by API key.
    pub(crate) private_apps: BTreeMap<String, String>,
    pub(crate) subscriptions: Vec<Subscription>,
    pub(crate) added_products: Vec<String>,
    #[serde(skip)]
    pub(crate) trouble: Vec<Trouble>,
    #[serde(skip)]
    pub(crate) bucket: Bucket,
}

/// A webhook subscription.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Subscription {
    pub id: u64,
    /// As it was sent. For Shopify that is the GraphQL name, such as `ORDERS_CREATE`.
    pub topic: String,
    pub address: String,
}

/// One shop at one moment, with all that decides how its platform answers.
pub(crate) struct Context<'a> {
    pub(crate) platform: Platform,
    pub(crate) host: &'a str,
    pub(crate) app: &'a App,
    pub(crate) quirks: &'a Quirks,
    pub(crate) store: &'a mut Store,
    pub(crate) time: Timestamp,
    pub(crate) seed: u64,
    pub(crate) issued: &'a mut Vec<String>,
}

impl Context<'_> {
    pub(crate) fn now(&self) -> i64 {
        self.time.as_second()
    }

    /// The first label of the shop's host.
    pub(crate) fn name(&self) -> &str {
        self.host.split('.').next().unwrap_or_default()
    }

    pub(crate) fn shop_id(&self) -> u64 {
        1_000_000 + number(&sign::mac("shop", self.host.as_bytes())) % 9_000_000
    }

    pub(crate) fn user(&self) -> u64 {
        self.store.user.unwrap_or(FIRST_USER)
    }

    /// An id beyond 2^53, which a reader that goes through floating point would spoil.
    pub(crate) fn new_id(&mut self) -> u64 {
        820_000_000_000_000_000 + number(&self.draw()) % 1_000_000_000_000_000
    }

    pub(crate) fn new_uuid(&mut self) -> String {
        let hex = hex::encode(self.draw());
        [
            &hex[..8],
            &hex[8..12],
            &hex[12..16],
            &hex[16..20],
            &hex[20..32],
        ]
        .join("-")
    }

    pub(crate) fn new_secret(&mut self, prefix: &str) -> String {
        let secret = format!("{prefix}{}", hex::encode(&self.draw()[..16]));
        self.issued.push(secret.clone());
        secret
    }

    pub(crate) fn subscribe(&mut self, topic: &str, address: &str) -> Subscription {
        // Rising, since ShopBase pages by id.
        self.store.draws += 1;
        let id = 4_759_000 + self.store.draws;
        let subscription = Subscription {
            id,
            topic: topic.into(),
            address: address.into(),
        };
        self.store.subscriptions.push(subscription.clone());
        subscription
    }

    pub(crate) fn unsubscribe(&mut self, id: &str) -> Option<Subscription> {
        let at = self
            .store
            .subscriptions
            .iter()
            .position(|each| each.id.to_string() == id)?;
        Some(self.store.subscriptions.remove(at))
    }

    /// Each shop draws from a sequence of its own, so the order in which shops are served does not
    /// change what they get.
    fn draw(&mut self) -> Vec<u8> {
        self.store.draws += 1;
        let place = format!(
            "{} {} {}",
            self.platform.name(),
            self.host,
            self.store.draws
        );
        sign::mac(&self.seed.to_string(), place.as_bytes())
    }
}

fn number(bytes: &[u8]) -> u64 {
    bytes
        .iter()
        .take(8)
        .fold(0, |number, &byte| number << 8 | u64::from(byte))
}
