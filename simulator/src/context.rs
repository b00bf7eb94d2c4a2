//! What a platform has at hand when it answers for one shop.

use jiff::Timestamp;

use crate::app::App;
use crate::platform::Platform;
use crate::quirks::Quirks;
use crate::rate_limit::{Bucket, Limit};
use crate::sign;
use crate::store::{Store, Subscription};
use crate::wire::Reply;

const FIRST_USER: u64 = 902_541_635;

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
        820_000_000_000_000_000 + number(&self.random_bytes()) % 1_000_000_000_000_000
    }

    pub(crate) fn new_uuid(&mut self) -> String {
        let hex = hex::encode(self.random_bytes());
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
        let secret = format!("{prefix}{}", hex::encode(&self.random_bytes()[..16]));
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
            ..Subscription::default()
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

    /// The addresses that are subscribed to a topic.
    pub(crate) fn subscribed(&self, topic: &str) -> Vec<String> {
        let subscriptions = self.store.subscriptions.iter();
        let of_topic = subscriptions.filter(|each| each.topic == topic);
        of_topic.map(|each| each.address.clone()).collect()
    }

    pub(crate) fn error(&self, status: u16, message: &str) -> Reply {
        Reply::error(self.platform, status, message)
    }

    /// Counts an API call against the shop's limit, and gives the usage as `used/size`.
    pub(crate) fn throttle(&mut self) -> Result<String, Reply> {
        let facts = self.platform.facts();
        if self.quirks.no_rate_limits {
            self.store.bucket = Bucket::default();
        }
        let limit = Limit {
            size: facts.bucket,
            per_second: 2.0,
        };
        if self.store.bucket.try_add(1.0, limit, self.time) {
            let level = self.store.bucket.level();
            return Ok(format!("{}/{}", level.ceil(), facts.bucket));
        }
        let refusal = self.error(429, "Exceeded 2 calls per second");
        match facts.retry_after {
            Some(wait) => Err(refusal.with("retry-after", wait)),
            None if self.quirks.retry_after_everywhere => Err(refusal.with("retry-after", 1)),
            None => Err(refusal),
        }
    }

    /// Each shop draws from a sequence of its own, so the order in which shops are served does not
    /// change what they get.
    fn random_bytes(&mut self) -> Vec<u8> {
        self.store.draws += 1;
        let place = format!("{} {} {}", self.app.name, self.host, self.store.draws);
        sign::mac(&self.seed.to_string(), place.as_bytes())
    }
}

fn number(bytes: &[u8]) -> u64 {
    bytes
        .iter()
        .take(8)
        .fold(0, |number, &byte| number << 8 | u64::from(byte))
}
