//! Before a grant: whether the merchant has to be asked, and where.

use std::time::Duration;

use super::Connection;
use crate::{
    browser::Flow,
    platform::{Handshake, Health},
    query,
    settings::AccessMode,
    state::Status,
};

/// A merchant is waiting, and the consent page is the fallback.
const QUICK: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    /// The platform has just taken the token.
    Good,
    Doubtful,
    NeedsConsent,
}

/// What a page needs in order to leave the admin's iframe.
#[derive(Debug)]
pub struct Escape {
    pub ancestors: Vec<String>,
    pub bridge_script: Option<String>,
    pub client_id: String,
}

impl Connection<'_> {
    /// Writes nothing.
    pub async fn standing(&self) -> Standing {
        let Ok(record) = self.load().await else {
            return Standing::Doubtful;
        };
        let state = &record.state;
        let active = state
            .grant
            .as_ref()
            .filter(|_| state.status() == Some(Status::Active));
        let Some(grant) = active.filter(|grant| grant.scopes.covers(&self.app.scopes)) else {
            return Standing::NeedsConsent;
        };
        if !grant.is_usable(self.now() + QUICK) {
            return Standing::Doubtful;
        }
        let Ok(credentials) = self.credentials(grant).await else {
            return Standing::Doubtful;
        };
        match self
            .latch
            .client()
            .probe(self.app, self.shop, &credentials, QUICK)
            .await
        {
            Ok(Health::Alive) if state.claim.is_none() => Standing::Good,
            Ok(Health::Dead | Health::Outdated) => Standing::NeedsConsent,
            _ => Standing::Doubtful,
        }
    }

    pub fn consent_url(&self, flow: &Flow, public_url: &str) -> String {
        let client_id = self.app.client_id.as_str();
        let oauth = match &self.app.platform.handshake {
            Handshake::OAuth(oauth) => oauth,
            Handshake::Password { consent_path } => {
                return self.latch.client().url(&format!(
                    "{}{consent_path}?{}",
                    self.shop,
                    query::encode([("api_key", client_id)])
                ));
            }
        };
        let (scopes, redirect_uri) = (
            flow.scopes.join(oauth.scope_separator),
            self.redirect_uri(public_url),
        );
        let pairs = (oauth.client_id_names.iter().map(|name| (*name, client_id)))
            .chain([
                ("scope", scopes.as_str()),
                ("redirect_uri", &redirect_uri),
                ("state", &flow.nonce),
            ])
            .chain(oauth.by_the_rfc.then_some(("response_type", "code")))
            .chain(
                oauth
                    .online_parameter
                    .filter(|_| flow.asking == AccessMode::Online),
            );
        let host = oauth.consent_host.unwrap_or(self.shop.host());
        self.latch.client().url(&format!(
            "{host}{}?{}",
            oauth.consent_path,
            query::encode(pairs)
        ))
    }

    /// Where in the admin an embedded app opens, if the platform has such a place.
    pub fn landing(&self, host: Option<&str>) -> Option<String> {
        let landing = self
            .app
            .platform
            .embedding
            .as_ref()
            .filter(|_| self.app.embedded)?
            .landing?;
        Some(
            self.latch
                .client()
                .url(&landing(self.shop, &self.app.client_id, host)),
        )
    }

    pub fn escape(&self) -> Escape {
        let embedding = self.app.platform.embedding.as_ref();
        let admins = embedding
            .map_or(&[][..], |embedding| embedding.admin_origins)
            .iter()
            .map(ToString::to_string);
        let simulated = self.latch.variables().platform_origin.clone();
        Escape {
            ancestors: std::iter::once(format!("https://{}", self.shop))
                .chain(admins)
                .chain(simulated)
                .collect(),
            bridge_script: embedding
                .and_then(|embedding| embedding.bridge_script)
                .map(|address| self.latch.client().url(address)),
            client_id: self.app.client_id.clone(),
        }
    }

    /// The origin of the shop's API.
    pub fn base_url(&self) -> String {
        self.latch.client().url(self.shop.host())
    }

    pub(super) fn redirect_uri(&self, public_url: &str) -> String {
        format!("{public_url}/{}/callback", self.app.platform.name)
    }
}
