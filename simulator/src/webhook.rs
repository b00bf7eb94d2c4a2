//! Signed deliveries of webhooks.

use bytes::Bytes;

use crate::context::Context;
use crate::dialects::dialect_of;
use crate::sign;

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
        let dialect = dialect_of(self.platform);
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
}
