//! Webhooks for a caller that keeps no simulator, such as `shoplatch trigger`.

use bytes::Bytes;
use jiff::Timestamp;

use crate::app::App;
use crate::platform::Platform;
use crate::shop::Shop;
use crate::simulator::Simulator;
use crate::webhook::Webhook;

impl Webhook {
    /// A delivery of this moment with a sample body, for a caller without a [`Simulator`].
    pub fn sample(platform: Platform, shop: &str, topic: &str, secret: &str) -> Self {
        temporary_shop(platform, shop, secret).webhook(topic)
    }

    /// The same, with the caller's body.
    pub fn signed(
        platform: Platform,
        shop: &str,
        topic: &str,
        secret: &str,
        body: impl Into<Bytes>,
    ) -> Self {
        temporary_shop(platform, shop, secret).webhook_with(topic, body)
    }
}

/// Seeded by the time, so that two samples are never taken for repeats of each other.
fn temporary_shop(platform: Platform, shop: &str, secret: &str) -> Shop {
    let simulator = Simulator::new(Timestamp::now().as_nanosecond() as u64, Timestamp::now);
    let app = App {
        client_secret: secret.to_owned(),
        compliance_url: None,
        ..App::placeholder(platform)
    };
    simulator.register(platform, app);
    simulator.shop(platform, shop)
}
