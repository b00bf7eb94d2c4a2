//! One approval by a merchant, and the line of tokens that descends from it.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Failure, Issued};
use crate::{
    Scopes,
    keys::Sealed,
    secret::Fingerprint,
    settings::{App, fingerprint},
    time::{HOUR, MINUTE, past},
};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Grant {
    pub(crate) id: String,
    /// Counts the tokens of this grant.
    pub(crate) serial: u64,
    /// Lasts from an install to its uninstall, over any new grants. Online tokens are bound to it.
    pub(crate) tenure: String,
    pub(crate) granted_at: Timestamp,
    pub installed_at: Timestamp,
    pub refreshed_at: Option<Timestamp>,
    pub kind: Kind,
    pub(crate) refreshable: bool,
    pub sealed: Sealed,
    pub expires_at: Option<Timestamp>,
    pub refresh_token_expires_at: Option<Timestamp>,
    pub scopes: Scopes,
    /// What `scopes` is true as of. Notices come in any order.
    pub(crate) scopes_at: Timestamp,
    /// Present while the grant is too small to work with: the scopes that would be enough.
    pub(crate) needs: Option<Scopes>,
    /// The one in the settings when the token came.
    pub(crate) client_id: String,
    /// The client secret that the token will die with. Unknown for an import.
    pub(crate) issuer: Option<Fingerprint>,
    /// Shoplazza wants it again at each refresh.
    pub(crate) redirect_uri: String,
    pub(crate) refusal: Option<Refusal>,
    /// When a reply last suggested that the token is dead.
    pub(crate) doubted_at: Option<Timestamp>,
    /// Set before the platform is asked, so that a crash cannot hide a migration.
    pub migration_started_at: Option<Timestamp>,
    pub subscribed: Subscribed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    Expiring,
    Permanent,
    Password,
}

/// The platform turned the token down, or its refresh token.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Refusal {
    pub tries: u32,
    pub retry_at: Timestamp,
    /// With other settings it is worth asking again at once.
    pub settings: Fingerprint,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Subscribed {
    pub topics: Vec<String>,
    pub checked_at: Option<Timestamp>,
    pub failure: Option<Failure>,
    pub(crate) failures: u32,
    /// Where the subscriptions lead.
    pub(crate) public_url: Option<String>,
    /// The settings that were checked against.
    pub(crate) settings: Option<Fingerprint>,
}

/// What a write names, so that it lands only on the token that it read.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct TokenId {
    pub grant: String,
    serial: u64,
}

impl Grant {
    /// What the settings ask for, or its own install did, and it does not have.
    pub fn missing_scopes(&self, app: &App) -> Scopes {
        self.scopes
            .lacking(&app.scopes.union(&self.needs.clone().unwrap_or_default()))
    }

    /// Which of the app's client secrets the token will die with.
    pub fn client_secret(&self, app: &App) -> &'static str {
        match app
            .secrets()
            .position(|secret| self.issuer == Some(fingerprint(secret)))
        {
            Some(0) => "current",
            Some(_) => "previous",
            None => "unknown",
        }
    }

    pub(crate) fn token_id(&self) -> TokenId {
        TokenId {
            grant: self.id.clone(),
            serial: self.serial,
        }
    }

    pub(crate) fn is_under_current_secret(&self, app: &App) -> bool {
        self.issuer == Some(fingerprint(&app.client_secret))
    }

    pub(crate) fn has_expired(&self, now: Timestamp) -> bool {
        self.expires_at.is_some_and(|at| at <= now)
    }

    /// Too near its expiry to tell, from a 401, an expired token from a revoked one.
    pub(crate) fn is_about_to_expire(&self, now: Timestamp) -> bool {
        self.has_expired(now + MINUTE)
    }

    /// A refused refresh token leaves its access token working until that expires.
    pub(crate) fn is_usable(&self, now: Timestamp) -> bool {
        let refused = self.refusal.is_some() && !self.refreshable;
        !refused
            && self.needs.is_none()
            && self.migration_started_at.is_none()
            && !self.has_expired(now)
    }

    pub(crate) fn expire(&mut self, now: Timestamp) {
        self.expires_at = self.expires_at.map(|at| at.min(past(now)));
    }

    /// Moves on to the next token. `sealed` holds the new credentials.
    pub(super) fn renew(&mut self, app: &App, issued: &Issued, sealed: Sealed) {
        self.refresh_token_expires_at = match issued.credentials.refresh_token {
            Some(_) => issued.refresh_token_expires_at,
            None => self.refresh_token_expires_at.filter(|at| *at > issued.at),
        };
        self.expires_at = Some(
            issued
                .expires_at
                .unwrap_or_else(|| usual_expiry(app, issued.at)),
        );
        // Only the merchant can mend a grant that is too small.
        let news = issued
            .scopes
            .as_ref()
            .filter(|_| self.needs.is_none() && self.scopes_at <= issued.at);
        if let Some(scopes) = news.filter(|scopes| !scopes.allows_the_same(&self.scopes)) {
            (self.scopes, self.scopes_at) = (scopes.clone(), issued.at);
        }
        self.serial += 1;
        self.sealed = sealed;
        self.client_id.clone_from(&app.client_id);
        self.issuer.clone_from(&issued.issuer);
        self.refreshed_at = Some(issued.at);
        (self.kind, self.refreshable) = (Kind::Expiring, true);
        (self.refusal, self.doubted_at, self.migration_started_at) = (None, None, None);
    }

    /// A notice does not name its shop under the signature, so it never cuts one off.
    pub(crate) fn update_scopes(&mut self, previous: &Scopes, current: &Scopes, at: Timestamp) {
        let in_order = match at.as_second().cmp(&self.scopes_at.as_second()) {
            std::cmp::Ordering::Equal if at.subsec_nanosecond() == 0 || at == self.scopes_at => {
                previous.allows_the_same(&self.scopes)
            }
            _ => at > self.scopes_at,
        };
        if in_order {
            (self.scopes, self.scopes_at) = (current.clone(), at);
            self.needs.take_if(|needs| current.covers(needs));
        }
    }
}

/// A reply without an expiry must not turn an expiring token into a permanent one.
pub(super) fn usual_expiry(app: &App, issued_at: Timestamp) -> Timestamp {
    issued_at
        + app
            .platform
            .refresh()
            .map_or(HOUR, |refresh| refresh.usual_life)
}
