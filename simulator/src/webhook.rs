use base64::prelude::*;
use bytes::Bytes;
use jiff::Timestamp;

use crate::store::Context;
use crate::{App, Platform, Shop, Simulator, sign};

pub(crate) type Headers = Vec<(&'static str, String)>;

/// A signed delivery, ready to be posted.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Webhook {
    pub topic: String,
    /// Names are in lower case.
    pub headers: Vec<(&'static str, String)>,
    pub body: Bytes,
    /// Where the platform would send it: the subscriptions to its topic.
    pub addresses: Vec<String>,
}

impl Webhook {
    /// A delivery of this moment with a sample body, for a caller without a [`Simulator`].
    pub fn sample(platform: Platform, shop: &str, topic: &str, secret: &str) -> Self {
        passing_shop(platform, shop, secret).webhook(topic)
    }

    /// The same, with the caller's body.
    pub fn signed(
        platform: Platform,
        shop: &str,
        topic: &str,
        secret: &str,
        body: impl Into<Bytes>,
    ) -> Self {
        passing_shop(platform, shop, secret).webhook_with(topic, body)
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        let found = self
            .headers
            .iter()
            .find(|(each, _)| each.eq_ignore_ascii_case(name));
        found.map(|(_, value)| value.as_str())
    }
}

impl Context<'_> {
    pub(crate) fn webhook(&mut self, topic: &str, body: Bytes) -> Webhook {
        let dialect = self.platform.dialect();
        let mac = sign::mac(self.app.webhook_secret(), &body);
        let mut headers = dialect.webhook_headers(self, topic, &mac);
        headers.push(("content-type", "application/json".to_owned()));
        Webhook {
            topic: topic.into(),
            headers,
            body,
            addresses: dialect.addresses(self, topic),
        }
    }

    pub(crate) fn retry(&self, webhook: &Webhook) -> Webhook {
        let mut retry = webhook.clone();
        for (name, value) in &mut retry.headers {
            if self.quirks.triggered_at_moves && name.ends_with("triggered-at") {
                *value = self.time.to_string();
            }
        }
        retry
    }

    pub(crate) fn subscribed(&self, topic: &str) -> Vec<String> {
        let subscriptions = self
            .store
            .subscriptions
            .iter()
            .filter(|each| each.topic == topic);
        subscriptions.map(|each| each.address.clone()).collect()
    }
}

pub(crate) fn base64(mac: &[u8]) -> String {
    BASE64_STANDARD.encode(mac)
}

/// Seeded by the time, so that two samples are never taken for repeats of each other.
fn passing_shop(platform: Platform, shop: &str, secret: &str) -> Shop {
    let simulator = Simulator::new(Timestamp::now().as_nanosecond() as u64, Timestamp::now);
    let app = App {
        client_secret: secret.to_owned(),
        ..App::placeholder(platform)
    };
    simulator.register(
        platform,
        App {
            compliance_url: None,
            ..app
        },
    );
    simulator.shop(platform, shop)
}
