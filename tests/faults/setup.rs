//! What a seed chooses before its history begins.

use fastrand::Rng;
use serde_json::json;
use shoplatch_core::PrivateKey;
use shoplatch_simulator::{ClosedTokenEndpoint, DeadRefresh, Envelope, NotInstalled, Replay};
use shoplatch_tests::{Platform, Stack};

use crate::random::{one_in, pick};

const KEY: &str = include_str!("../keys/p256-pkcs8.pem");

/// The settings, and how the platforms behave where their documents leave it open.
#[derive(Debug)]
pub(crate) struct Setup {
    pub keep_alive_only: bool,
    pub online: bool,
    pub expiring: bool,
    /// The Shopify app has a private key, and can rescue a shop.
    pub has_key: bool,
    /// What a shop without the app answers to an assertion.
    pub not_installed: NotInstalled,
    pub replay: Replay,
    pub dead_refresh: DeadRefresh,
    /// Of Shoplazza's refresh token.
    pub single_use: bool,
    pub closed_token_endpoint: ClosedTokenEndpoint,
    /// Shopify names a wrong client secret, and does not answer it as a dead refresh token.
    pub names_wrong_secret: bool,
    /// Shoplazza's token reply has `expires_in` and `scope`.
    pub expires_in_and_scope: bool,
    /// A dead token gets 400 from Shoplazza, and 401 from EasyStore.
    pub other_dead_token_status: bool,
    /// The form of SHOPLINE's errors.
    pub envelope: Envelope,
    /// SHOPLINE refuses a refresh within a minute of the last token.
    pub refresh_can_be_too_soon: bool,
    /// Otherwise expired items stay in the table to the end.
    pub deletes_expired: bool,
    /// From Secrets Manager, as deployed. Most seeds save those calls.
    pub reads_secrets: bool,
}

impl Setup {
    pub(crate) fn new(rng: &mut Rng) -> Self {
        let refusals = [
            DeadRefresh::InvalidRequest,
            DeadRefresh::Html,
            DeadRefresh::InvalidGrant,
        ];
        Self {
            keep_alive_only: one_in(rng, 3),
            online: one_in(rng, 6),
            expiring: !one_in(rng, 5),
            replay: pick(
                rng,
                &[
                    Replay::SamePair,
                    Replay::AnotherPair,
                    Replay::AnotherPairOnly,
                ],
            ),
            dead_refresh: pick(rng, &refusals),
            single_use: !one_in(rng, 5),
            closed_token_endpoint: pick(
                rng,
                &[
                    ClosedTokenEndpoint::SameStatus,
                    ClosedTokenEndpoint::BadRequest,
                    ClosedTokenEndpoint::Works,
                ],
            ),
            names_wrong_secret: rng.bool(),
            expires_in_and_scope: rng.bool(),
            other_dead_token_status: one_in(rng, 4),
            envelope: pick(rng, &Envelope::ALL),
            refresh_can_be_too_soon: rng.bool(),
            deletes_expired: one_in(rng, 3),
            reads_secrets: one_in(rng, 10),
            has_key: rng.bool(),
            not_installed: pick(rng, &NotInstalled::ALL),
        }
    }

    pub(crate) fn apply(&self, stack: &Stack) {
        stack.platforms.set_quirks(|quirks| {
            quirks.replay = self.replay;
            quirks.not_installed = self.not_installed;
            quirks.dead_refresh = self.dead_refresh;
            quirks.closed_token_endpoint = self.closed_token_endpoint;
            quirks.wrong_secret_is_400 = self.names_wrong_secret;
            quirks.expires_in_and_scope = self.expires_in_and_scope;
            quirks.other_dead_token_status = self.other_dead_token_status;
            quirks.old_refresh_token_survives = !self.single_use;
            quirks.envelope = self.envelope;
            quirks.refresh_can_be_too_soon = self.refresh_can_be_too_soon;
        });
        stack.configure(|apps| {
            for platform in Platform::ALL
                .into_iter()
                .filter(|it| *it != Platform::Legacy)
            {
                // The uninstall topic is always subscribed.
                apps[platform.name()]["webhooks"] = json!([]);
            }
            let shopify = &mut apps["shopify"];
            shopify["keep_alive_only"] = self.keep_alive_only.into();
            shopify["expiring"] = self.expiring.into();
            shopify["access_mode"] = if self.online { "online" } else { "offline" }.into();
            if self.has_key {
                shopify["private_key"] = KEY.into();
                shopify["private_key_id"] = "one".into();
            }
        });
        if self.has_key {
            let key = PrivateKey::parse("one", KEY).expect("a key");
            let mut app = stack.platforms.app(Platform::Shopify);
            app.public_keys.push(key.public_jwk());
            stack.platforms.register(Platform::Shopify, app);
        }
    }
}
