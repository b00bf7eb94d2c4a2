//! One approval by a merchant, and the line of tokens that descends from it.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{
    credentials::{ClientAuth, TokenResponse},
    retry::{Failure, Rescued, Retry},
};
use crate::{
    Scopes,
    keys::Sealed,
    secret::Fingerprint,
    settings::{App, fingerprint},
    time::{HOUR, MINUTE, past},
};

/// After two early refreshes in a row that did not help, the least time until another.
const EARLY_REFRESH_PAUSE: Duration = MINUTE.saturating_mul(15);

/// A merchant's approval, with the token that it has now. Each pass through consent makes a new one.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Grant {
    pub(crate) id: String,
    /// Counts the tokens of this grant.
    pub(crate) serial: u64,
    /// Names the time from an install to its uninstall, over any new grants. It is the id of the
    /// first. Online tokens are bound to it.
    #[serde(rename = "tenure")]
    pub(crate) install_id: String,
    /// Whether the app's first `shop.installed` is still to come. It does once the shop is active.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(super) unannounced: bool,
    pub(crate) granted_at: Timestamp,
    pub installed_at: Timestamp,
    pub refreshed_at: Option<Timestamp>,

    pub kind: Kind,
    /// Whether there is a next token to be had: by a refresh, or by client credentials.
    pub(crate) refreshable: bool,
    /// Present if the token came by client credentials, as the next one then does.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) client_auth: Option<ClientAuth>,
    /// Present if that is so because of a rescue.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) rescued: Option<Rescued>,
    /// The [`Credentials`](super::Credentials), encrypted.
    pub sealed: Sealed,
    pub expires_at: Option<Timestamp>,
    /// The expiry that the platform gave, while `expires_at` is earlier because a probe was refused.
    pub(super) stated_expiry: Option<Timestamp>,
    pub refresh_token_expires_at: Option<Timestamp>,

    pub scopes: Scopes,
    /// The time as of which `scopes` is true. Notices of a change come in any order.
    pub(crate) scopes_at: Timestamp,
    /// Present while the grant is too small to work with: the scopes that would be enough.
    #[serde(rename = "needs")]
    pub(crate) required_scopes: Option<Scopes>,
    /// What install links added to the settings' scopes. `None` where that is not known.
    pub(super) added_scopes: Option<Scopes>,

    /// The client id in the settings when the token came.
    pub(crate) client_id: String,
    /// The client secret or key that the token came under, and will die with. Unknown for an import.
    #[serde(rename = "issuer")]
    pub(crate) issued_under: Option<Fingerprint>,
    /// Whether the app made this grant itself, and handed it over at once. That is no import to it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) handed_over: bool,
    /// The callback's address, where each refresh has to repeat it, as on Shoplazza. Else empty.
    pub(crate) redirect_uri: String,
    /// For a password: the signed timestamp of the return that it was made from, if that had one.
    pub(crate) return_signed_at: Option<i64>,

    /// Present while the platform refuses the refresh token, or the access token if there is none.
    #[serde(rename = "refusal")]
    pub(crate) refused: Option<Retry>,
    /// When a reply last suggested that the token is dead. It makes a check due.
    pub(crate) doubted_at: Option<Timestamp>,
    /// How many refreshes in a row were made because of a 401, with no sign yet that they helped.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) early_refreshes: u32,
    /// Whether the platform may have issued a later token, which ends this one. It makes a refresh due.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(super) may_be_replaced: bool,
    /// Set before the platform is asked to migrate, so that a crash cannot hide a migration.
    pub migration_started_at: Option<Timestamp>,
    pub subscribed: Subscribed,
}

/// The kind of a shop's token.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    Expiring,
    Permanent,
    /// An API key and password, for HTTP Basic authentication.
    Password,
}

/// The shop's webhook subscriptions, as of their last check.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Subscribed {
    pub topics: Vec<String>,
    pub checked_at: Option<Timestamp>,
    pub failure: Option<Failure>,
    /// How many checks in a row have failed.
    pub(crate) failures: u32,
    /// Where the subscriptions lead.
    pub(crate) public_url: Option<String>,
    /// The settings that they were checked against.
    pub(crate) settings: Option<Fingerprint>,
}

/// Names one token of one grant, so that a write lands only on the token that it is about.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct TokenId {
    grant: String,
    serial: u64,
}

/// A grant that is about to be stored.
pub(crate) struct NewGrant<'a> {
    pub id: String,
    pub response: &'a TokenResponse,
    /// The response's credentials, encrypted.
    pub sealed: Sealed,
    /// What the consent page asked for. `None` where there was no such page.
    pub requested: Option<&'a Scopes>,
    pub redirect_uri: String,
    pub return_signed_at: Option<i64>,
}

impl Grant {
    /// A grant that begins an installation. `replaced` is the one that the shop had until now.
    pub(super) fn new(app: &App, new: &NewGrant, replaced: Option<&Self>) -> Self {
        let response = new.response;
        // A reply that names no scopes has granted what was asked for (RFC 6749, section 5.1).
        let scopes = response.scopes.as_ref().or(new.requested);
        let scopes = scopes.unwrap_or(&app.scopes).clone();
        let required_scopes = required_scopes(app, new.requested, replaced);
        let required_scopes = required_scopes.filter(|required| !scopes.covers(required));

        let refreshable =
            response.credentials.can_be_refreshed(app) || response.client_auth.is_some();
        let mut expires_at = response.expires_at;
        if refreshable && expires_at.is_none() {
            expires_at = Some(usual_expiry(app, response.at));
        }
        let kind = match (&response.credentials.api_key, expires_at) {
            (Some(_), _) => Kind::Password,
            (None, Some(_)) => Kind::Expiring,
            (None, None) => Kind::Permanent,
        };
        Self {
            id: new.id.clone(),
            serial: 0,
            install_id: new.id.clone(),
            unannounced: required_scopes.is_some(),
            granted_at: response.at,
            installed_at: response.at,
            refreshed_at: None,
            kind,
            refreshable,
            client_auth: response.client_auth,
            rescued: Rescued::after(None, app, response),
            sealed: new.sealed.clone(),
            expires_at,
            stated_expiry: None,
            refresh_token_expires_at: response.refresh_token_expires_at,
            added_scopes: added_scopes(app, new.requested, &scopes, replaced),
            scopes,
            scopes_at: response.at,
            required_scopes,
            client_id: app.client_id.clone(),
            issued_under: response.issued_under.clone(),
            handed_over: false,
            redirect_uri: new.redirect_uri.clone(),
            return_signed_at: new.return_signed_at,
            refused: None,
            doubted_at: None,
            early_refreshes: 0,
            may_be_replaced: false,
            migration_started_at: None,
            subscribed: Subscribed::default(),
        }
    }

    /// Makes this new grant part of the installation that `earlier` belongs to.
    pub(super) fn continue_from(&mut self, earlier: Self) {
        self.unannounced = earlier.is_unannounced();
        self.install_id = earlier.install_id;
        self.installed_at = earlier.installed_at;
        // Without its settings, the subscriptions are checked again at once.
        self.subscribed = Subscribed {
            settings: None,
            ..earlier.subscribed
        };
    }

    /// What the settings ask for, or its own install did, and it does not have.
    pub fn missing_scopes(&self, app: &App) -> Scopes {
        let required = self.required_scopes.clone().unwrap_or_default();
        let beyond_the_settings = app.scopes.lacking(&required);
        self.scopes.lacking(&app.scopes.union(&beyond_the_settings))
    }

    /// What a later consent page has to ask for beside the settings' scopes, or they would be lost.
    pub(super) fn added_scopes(&self, app: &App) -> Scopes {
        match &self.added_scopes {
            Some(added) => app.scopes.lacking(added),
            None => app.scopes.lacking(&self.scopes),
        }
    }

    /// Which of the app's client secrets the token will die with, as the status says it.
    pub fn client_secret(&self, app: &App) -> &'static str {
        let previous = app.previous_client_secret.as_ref().map(fingerprint);
        if self.outlives_previous_secret(app) {
            "current"
        } else if previous.is_some() && self.issued_under == previous {
            "previous"
        } else {
            "unknown"
        }
    }

    /// Since when the shop's tokens come by assertion, because the usual way has failed.
    pub fn rescued_at(&self) -> Option<Timestamp> {
        Some(self.rescued.as_ref()?.since)
    }

    pub(crate) fn token_id(&self) -> TokenId {
        TokenId {
            grant: self.id.clone(),
            serial: self.serial,
        }
    }

    /// Whether the token was imported, and has not been replaced since.
    pub(crate) fn is_imported(&self) -> bool {
        self.issued_under.is_none()
    }

    pub(crate) fn is_under_current_secret(&self, app: &App) -> bool {
        self.issued_under == Some(fingerprint(&app.client_secret))
    }

    /// Whether the token goes on working when every client secret but the current one is revoked.
    pub(crate) fn outlives_previous_secret(&self, app: &App) -> bool {
        self.is_under_current_secret(app) || self.is_by_assertion()
    }

    /// Whether the token came under a private key, and not under a client secret.
    pub(crate) fn is_by_assertion(&self) -> bool {
        self.client_auth == Some(ClientAuth::Assertion)
    }

    pub(super) fn is_unannounced(&self) -> bool {
        // The second half is for items that were stored without the field.
        self.unannounced || (self.required_scopes.is_some() && self.install_id == self.id)
    }

    pub(crate) fn has_expired(&self, now: Timestamp) -> bool {
        self.expires_at.is_some_and(|at| at <= now)
    }

    /// Whether it is too near its expiry for a probe to tell an expired token from a revoked one.
    pub(crate) fn is_about_to_expire(&self, now: Timestamp) -> bool {
        self.has_expired(now + MINUTE)
    }

    /// Whether the token has less than `min_ttl` left, and a refresh would give one that has more.
    pub(crate) fn needs_refresh_to_last(
        &self,
        app: &App,
        min_ttl: Duration,
        now: Timestamp,
    ) -> bool {
        let Some(expires_at) = self.expires_at else {
            return false;
        };
        let time_until = |end: Timestamp, start| {
            Duration::try_from(end.duration_since(start)).unwrap_or_default()
        };
        let mut life = time_until(usual_expiry(app, now), now);
        // A platform whose tokens live less long than usual must not be asked at every read.
        if !self.is_imported() && !self.has_expired(now) {
            life = time_until(expires_at, self.refreshed_at.unwrap_or(self.granted_at));
        }
        // Where a refresh ends the old token, that lasts only until the sweep's earliest one.
        let cut = match app.platform.refresh() {
            Some(refresh) if refresh.ends_old_token => refresh.usual_life / 3,
            _ => Duration::ZERO,
        };
        let left = time_until(expires_at, now).saturating_sub(cut);
        self.refreshable && left < min_ttl && min_ttl < life.saturating_sub(cut)
    }

    /// Whether the access token has lived as long as the platform said that it would.
    pub(super) fn reached_stated_expiry(&self, now: Timestamp) -> bool {
        let expiry = self.stated_expiry.or(self.expires_at);
        expiry.is_some_and(|at| at <= now + MINUTE)
    }

    /// Whether the access token may be handed out.
    pub(crate) fn is_usable(&self, now: Timestamp) -> bool {
        // A refused refresh token leaves its access token working until that expires.
        let access_is_refused = self.refused.is_some() && !self.refreshable;
        !access_is_refused
            && self.required_scopes.is_none()
            && self.migration_started_at.is_none()
            && !self.has_expired(now)
    }

    /// Whether a 401 is worth a refresh now. An API that refuses every token must not use them up.
    pub(crate) fn may_refresh_early(&self, now: Timestamp) -> bool {
        let last = self.refreshed_at.unwrap_or(self.granted_at);
        self.early_refreshes < 2 || now >= last + EARLY_REFRESH_PAUSE
    }

    /// Makes an expiring access token count as expired.
    pub(crate) fn expire(&mut self, now: Timestamp) {
        self.expires_at = self.expires_at.map(|at| at.min(past(now)));
    }

    /// As `expire`, after a refused probe. The refusal may be false, so it can be taken back.
    pub(super) fn suspend_access_token(&mut self, now: Timestamp) {
        if !self.has_expired(now) {
            self.stated_expiry = self.expires_at;
            self.expire(now);
        }
    }

    /// Takes back `suspend_access_token`.
    pub(super) fn resume_access_token(&mut self) {
        self.expires_at = self.stated_expiry.take().or(self.expires_at);
    }

    /// Moves on to the next token. `sealed` holds the new credentials.
    pub(crate) fn renew(&mut self, app: &App, response: &TokenResponse, sealed: Sealed) {
        if response.credentials.refresh_token.is_some() || response.client_auth.is_some() {
            self.refresh_token_expires_at = response.refresh_token_expires_at;
        } else if self.refresh_token_expires_at <= Some(response.at) {
            // The old refresh token stays. It has just worked, so its expiry was wrong.
            self.refresh_token_expires_at = None;
        }
        self.expires_at = response.expires_at.or(Some(usual_expiry(app, response.at)));
        self.stated_expiry = None;
        // This reply came after the last, whatever two functions' clocks say.
        let at = response
            .at
            .max(self.refreshed_at.unwrap_or(self.granted_at));
        // Only the merchant can mend a grant that is too small.
        if let Some(scopes) = &response.scopes
            && self.required_scopes.is_none()
            && self.scopes_at <= at
            && !scopes.allows_the_same(&self.scopes)
        {
            self.scopes = scopes.clone();
            self.scopes_at = at;
        }
        self.serial += 1;
        self.sealed = sealed;
        self.client_id.clone_from(&app.client_id);
        self.issued_under.clone_from(&response.issued_under);
        self.refreshed_at = Some(response.at);
        self.kind = Kind::Expiring;
        self.refreshable = true;
        self.client_auth = response.client_auth;
        self.rescued = Rescued::after(self.rescued.take(), app, response);
        if response.is_rescue || app.platform.refreshes_without_token() {
            // Such a token comes after a reinstall too, which has dropped the subscriptions.
            self.subscribed.settings = None;
        }
        self.refused = None;
        self.doubted_at = None;
        self.may_be_replaced = false;
        self.migration_started_at = None;
    }

    /// Takes in a notice that the scopes went from `previous` to `current` at the time `at`.
    ///
    /// Such a notice does not name its shop under the signature, so it never cuts a shop off.
    pub(crate) fn update_scopes(&mut self, previous: &Scopes, current: &Scopes, at: Timestamp) {
        // A notice's time may be cut to the second. Then `previous` tells which came first.
        let is_same_time = at == self.scopes_at
            || (at.subsec_nanosecond() == 0 && at.as_second() == self.scopes_at.as_second());
        let is_newer = if is_same_time {
            previous.allows_the_same(&self.scopes)
        } else {
            at > self.scopes_at
        };
        if !is_newer {
            return;
        }
        self.scopes = current.clone();
        self.scopes_at = at;
        if let Some(required) = &self.required_scopes
            && current.covers(required)
        {
            self.unannounced = self.is_unannounced();
            self.required_scopes = None;
        }
    }
}

/// The scopes without which a new grant is not used.
fn required_scopes(
    app: &App,
    requested: Option<&Scopes>,
    replaced: Option<&Grant>,
) -> Option<Scopes> {
    let Some(replaced) = replaced else {
        return requested.cloned();
    };
    match (requested, &replaced.required_scopes) {
        (Some(requested), Some(required)) => Some(requested.allowed_by(required)),
        // A shop that worked is not cut off for declining scopes that it never had.
        (Some(requested), None) => Some(requested.allowed_by(&replaced.scopes)),
        // With no consent page, what a link added cannot be granted.
        (None, Some(required)) => Some(required.allowed_by(&app.scopes)),
        (None, None) => None,
    }
}

/// The scopes beyond the settings' that the merchant has granted, and has not declined since.
fn added_scopes(
    app: &App,
    requested: Option<&Scopes>,
    granted: &Scopes,
    replaced: Option<&Grant>,
) -> Option<Scopes> {
    let Some(requested) = requested else {
        return replaced?.added_scopes.clone();
    };
    let earlier = replaced.map(|grant| grant.added_scopes(app));
    let not_asked_again = requested.lacking(&earlier.unwrap_or_default());
    let added_now = granted.allowing(&app.scopes.lacking(requested));
    Some(added_now.union(&not_asked_again))
}

/// The expiry to assume for a reply that has none, which must not make a token permanent.
fn usual_expiry(app: &App, issued_at: Timestamp) -> Timestamp {
    let refresh = app.platform.refresh();
    issued_at + refresh.map_or(HOUR, |refresh| refresh.usual_life)
}

/// Keeps a field out of the item while it has its default. Writes are billed by size.
fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

#[cfg(test)]
mod tests {
    use crate::{state::fixtures::*, time::MINUTE};

    #[test]
    fn a_refresh_on_a_slower_clock_still_brings_its_scopes() {
        let app = shopify();
        let mut grant = installed(&app, &pair(&app)).grant.expect("a grant");
        let mut next = pair(&app);
        next.at = grant.granted_at - MINUTE;
        next.scopes = Some(scopes("read_themes"));
        grant.renew(&app, &next, grant.sealed.clone());
        assert_eq!(grant.scopes, scopes("read_themes"));
    }
}
