//! A webhook: verified, then stored. No platform is called and no token is needed.

use jiff::Timestamp;
use serde::Deserialize;
use serde_json::{Value, value::RawValue};

use super::{Connection, connection::place};
use crate::{
    Code, Result, Scopes, Shop,
    keys::{self, Purpose},
    platform::Webhooks,
    query::Query,
    secret::{Fingerprint, attempt_id, digest, random_id},
    settings::App,
    signature::verify_body,
    state::{Claim, Cutoff, Installation},
    store::Repeats,
    time::is_plausible,
};

/// A webhook whose body is signed and is JSON. Its shop and topic are only what it says they are.
pub struct Delivery<'a> {
    pub shop: Shop,
    pub topic: &'a str,
    body: &'a [u8],
    id: Option<&'a str>,
    extras: Vec<(&'static str, &'a str)>,
    signed_by: Fingerprint,
    notice: Option<Notice>,
}

/// A webhook that bears on the installation itself.
enum Notice {
    Uninstalled,
    Redact,
    Scopes(ScopesUpdate),
}

#[derive(Deserialize)]
struct ScopesUpdate {
    #[serde(default)]
    previous: Scopes,
    current: Scopes,
    updated_at: Timestamp,
}

impl<'a> Delivery<'a> {
    pub const MOST_BYTES: usize = 4 << 20;

    /// `header` looks one up by its name in lower case.
    pub fn verify(
        app: &App,
        header: impl Fn(&str) -> Option<&'a str>,
        query: &'a Query,
        body: &'a [u8],
    ) -> Result<Self> {
        let title = app.platform.title;
        let wire = app
            .platform
            .webhooks
            .as_ref()
            .ok_or_else(|| Code::UnknownRoute.because(format!("{title} has no webhooks.")))?;
        let first = |names: &[&str]| {
            names.iter().find_map(|name| {
                header(name)
                    .map(str::trim)
                    .filter(|value| !value.is_empty())
            })
        };
        let signed_by = verify_body(app, wire.encoding, first(wire.signature_headers), body)?;
        if serde_json::from_slice::<&RawValue>(body).is_err() {
            return Err(Code::BadBody.because("The webhook's body is not JSON."));
        }

        let named = |parameter, headers| {
            let missing = || {
                Code::BadParameter.because(format!(
                    "The webhook names no {parameter}, in its headers or its address."
                ))
            };
            query
                .optional(parameter)?
                .or(first(headers))
                .ok_or_else(missing)
        };
        let topic = named("topic", wire.topic_headers)?;
        if topic.len() > 200 || !topic.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(
                Code::BadParameter.because("A topic is up to 200 visible ASCII characters.")
            );
        }
        // Headers are not signed, so where the body names its shop, the body decides.
        let signed_shop = shop_in_body(app, wire, topic, body);
        let notice = match topic {
            _ if topic == wire.uninstall_topic => Some(Notice::Uninstalled),
            _ if Some(topic) == wire.redact_topic => {
                signed_shop.is_some().then_some(Notice::Redact)
            }
            _ if Some(topic) == wire.scopes_topic => {
                let update = serde_json::from_slice::<ScopesUpdate>(body).ok();
                update
                    .filter(|update| is_plausible(update.updated_at))
                    .map(Notice::Scopes)
            }
            _ => None,
        };
        let shop = signed_shop.map_or_else(
            || Shop::parse(app.platform, named("shop", wire.shop_headers)?),
            Ok,
        )?;

        let id = first(wire.delivery_id_headers);
        let extras = wire
            .passed_on
            .iter()
            .map(|(field, names)| (*field, first(names)))
            .chain([("delivery_id", id)]);
        let extras = extras
            .filter_map(|(field, value)| Some((field, value.filter(|value| value.len() <= 200)?)))
            .collect();
        Ok(Self {
            shop,
            topic,
            body,
            id,
            extras,
            signed_by,
            notice,
        })
    }
}

impl Connection<'_> {
    /// Returns false for a repeat. Either way the event is in the table by then.
    pub async fn receive(&self, delivery: &Delivery<'_>, received_at: Timestamp) -> Result<bool> {
        // First, so that it takes effect even when the event is a repeat.
        if let Some(notice) = &delivery.notice {
            self.heed(notice, &delivery.signed_by).await?;
        }
        let (shop, delivery_id) = (self.shop.key(), delivery.id.unwrap_or_default());
        let hash = hex::encode(
            &digest([
                shop.as_bytes(),
                delivery.topic.as_bytes(),
                delivery_id.as_bytes(),
                delivery.body,
            ])[..16],
        );
        let (id, repeats) = match delivery.id {
            Some(_) => (hash, Repeats::ById),
            None => (random_id(), Repeats::ByHash { hash, received_at }),
        };

        let attempt = attempt_id();
        let mut event = self.event(id, "webhook.received", &attempt);
        for (field, value) in delivery.extras.iter().chain([&("topic", delivery.topic)]) {
            event.detail[field] = (*value).into();
        }
        let sealed = self.ring.seal(
            Purpose::Table,
            &place(self.shop, &event.id),
            keys::compress(delivery.body),
        );
        event.payload = Some((sealed, delivery.body.len()));
        event.is_erasure_request = matches!(delivery.notice, Some(Notice::Redact));
        self.store().add_event(&event, repeats).await
    }

    async fn heed(&self, notice: &Notice, signed_by: &Fingerprint) -> Result<()> {
        let now = self.now();
        let claim = |redact| Claim::new(attempt_id(), Some(signed_by.clone()), redact, now);
        let heed = |state: &mut Installation| {
            match (notice, &mut state.grant) {
                (Notice::Uninstalled, _) => state.claim_uninstalled(claim(false)),
                (Notice::Redact, Some(_)) => state.claim_uninstalled(claim(true)),
                (Notice::Redact, None) => state.forget(Cutoff {
                    until: now,
                    keep_requests: true,
                }),
                (Notice::Scopes(update), Some(grant)) => {
                    grant.update_scopes(&update.previous, &update.current, update.updated_at)
                }
                (Notice::Scopes(_), None) => {}
            }
            Ok(())
        };
        self.change(self.load().await?, heed).await.map(drop)
    }
}

fn shop_in_body(app: &App, wire: &Webhooks, topic: &str, body: &[u8]) -> Option<Shop> {
    if topic != wire.uninstall_topic && !wire.compliance_topics.contains(&topic) {
        return None;
    }
    let body: Value = serde_json::from_slice(body).ok()?;
    wire.shop_fields
        .iter()
        .find_map(|field| Shop::parse(app.platform, body[field].as_str()?).ok())
}
