//! All that is known of one shop, and each way in which that changes.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Grant, Issued, Kind, Refusal, Subscribed, TokenId, grant::usual_expiry};
use crate::{
    Scopes,
    keys::Sealed,
    secret::Fingerprint,
    settings::App,
    time::{DAY, HOUR, MINUTE},
};

/// The pauses between the checks of a claim whose token is still alive: revocation can lag.
const CLAIM_PAUSES: [Duration; 4] = [
    MINUTE.saturating_mul(2),
    MINUTE.saturating_mul(10),
    HOUR,
    HOUR.saturating_mul(4),
];
/// How long an operator has to mend a secret before a refusal under it is believed.
const BENEFIT_OF_DOUBT: Duration = DAY.saturating_mul(7);

/// The default is a shop of which nothing is known, and has no item.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Installation {
    pub grant: Option<Grant>,
    pub reference: Option<String>,
    pub uninstalled_at: Option<Timestamp>,
    pub failure: Option<Failure>,
    pub(crate) backoff: Option<Backoff>,
    pub(crate) claim: Option<Claim>,
    pub(crate) erasure: Option<Erasure>,
    token_secret: Option<TokenSecret>,
}

/// The Token Secret that is taken to be right for this shop. Under another, a 401 proves nothing.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct TokenSecret {
    fingerprint: Fingerprint,
    /// Otherwise it was only the one in the settings at the install.
    has_worked: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    Active,
    NeedsAuthorization,
    Uninstalled,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Failure {
    pub at: Timestamp,
    pub code: String,
    pub message: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Backoff {
    pub failures: u32,
    pub until: Timestamp,
    /// The platform's own `Retry-After`, which even a waiting reader obeys.
    pub demanded: Option<Timestamp>,
    pub settings: Fingerprint,
}

/// A notice that the app was uninstalled, which the platform has yet to confirm.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Claim {
    pub id: String,
    pub at: Timestamp,
    pub checks: usize,
    pub check_at: Timestamp,
    pub signed_by: Option<Fingerprint>,
    /// Whether all of the shop's data is to go once it is confirmed.
    pub redact: bool,
}

/// Other items that are still to be deleted: always old online tokens, and perhaps events.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Erasure {
    pub at: Timestamp,
    pub events: Option<Cutoff>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Cutoff {
    pub until: Timestamp,
    /// A request to erase is itself delivered, and may need publishing again.
    pub keep_requests: bool,
}

/// What a refusal says of the installation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Proof {
    /// It cannot be put down to our own settings.
    Gone,
    Unsure,
    /// Only the kind of token was refused.
    Installed,
}

/// What was asked for, when a new grant is made.
pub(crate) struct Request<'a> {
    pub id: &'a str,
    /// `None` where the merchant was not asked, as in a token exchange.
    pub scopes: Option<&'a Scopes>,
    pub redirect_uri: &'a str,
}

impl Installation {
    pub fn status(&self) -> Option<Status> {
        match &self.grant {
            Some(grant) if grant.refusal.is_some() || grant.needs.is_some() => {
                Some(Status::NeedsAuthorization)
            }
            Some(_) => Some(Status::Active),
            None => self.uninstalled_at.map(|_| Status::Uninstalled),
        }
    }

    pub fn uninstall_claimed_at(&self) -> Option<Timestamp> {
        self.grant
            .as_ref()
            .and(self.claim.as_ref())
            .map(|claim| claim.at)
    }

    /// The grant, if its token is still the one that was read.
    pub(crate) fn holding(&mut self, token: &TokenId) -> Option<&mut Grant> {
        self.grant
            .as_mut()
            .filter(|grant| grant.token_id() == *token)
    }

    pub(crate) fn install(
        &mut self,
        app: &App,
        request: &Request,
        issued: &Issued,
        sealed: Sealed,
    ) {
        let before = self.grant.take();
        let scopes = issued
            .scopes
            .as_ref()
            .or(request.scopes)
            .unwrap_or(&app.scopes)
            .clone();
        // A shop that worked is not cut off for declining scopes that it never had.
        let needs = match (&before, request.scopes) {
            (Some(before), Some(requested)) => {
                Some(requested.allowed_by(before.needs.as_ref().unwrap_or(&before.scopes)))
            }
            // With no consent page, what a link added cannot be granted.
            (Some(before), None) => before
                .needs
                .as_ref()
                .map(|needs| needs.allowed_by(&app.scopes)),
            (None, requested) => requested.cloned(),
        };
        let refreshable = issued.credentials.refresh_token.is_some();
        let expires_at = issued
            .expires_at
            .or_else(|| refreshable.then(|| usual_expiry(app, issued.at)));
        // An open claim means that the earlier install may have ended, unseen.
        let unbroken = before.filter(|_| self.claim.is_none());
        self.grant = Some(Grant {
            id: request.id.to_owned(),
            serial: 0,
            tenure: unbroken
                .as_ref()
                .map_or(request.id, |grant| &grant.tenure)
                .to_owned(),
            granted_at: issued.at,
            installed_at: unbroken
                .as_ref()
                .map_or(issued.at, |grant| grant.installed_at),
            refreshed_at: None,
            kind: match (&issued.credentials.api_key, expires_at) {
                (Some(_), _) => Kind::Password,
                (None, Some(_)) => Kind::Expiring,
                (None, None) => Kind::Permanent,
            },
            refreshable,
            sealed,
            expires_at,
            refresh_token_expires_at: issued.refresh_token_expires_at,
            needs: needs.filter(|needs| !scopes.covers(needs)),
            scopes,
            scopes_at: issued.at,
            client_id: app.client_id.clone(),
            issuer: issued.issuer.clone(),
            redirect_uri: request.redirect_uri.to_owned(),
            refusal: None,
            doubted_at: None,
            migration_started_at: None,
            subscribed: Subscribed {
                settings: None,
                ..unbroken.map(|grant| grant.subscribed).unwrap_or_default()
            },
        });
        let proven = self.token_secret.take().filter(|secret| secret.has_worked);
        self.token_secret = proven.or_else(|| TokenSecret::of(app, false));
        (self.uninstalled_at, self.failure, self.backoff, self.claim) = (None, None, None, None);
    }

    pub(crate) fn renew(&mut self, app: &App, issued: &Issued, sealed: Sealed) {
        let Some(grant) = &mut self.grant else { return };
        grant.renew(app, issued, sealed);
        (self.failure, self.backoff) = (None, None);
    }

    /// The platform took the access token. `claim` is the one that was open before it was asked.
    pub(crate) fn found_alive(&mut self, app: &App, claim: Option<&str>, now: Timestamp) {
        let Some(grant) = &mut self.grant else { return };
        grant.doubted_at = None;
        grant.refusal.take_if(|_| !grant.refreshable);
        if grant.refusal.is_none() {
            self.failure = None;
        }
        self.backoff = None;
        self.token_secret_worked(app);
        self.weaken(claim, now);
    }

    pub(crate) fn token_secret_worked(&mut self, app: &App) {
        self.token_secret = TokenSecret::of(app, true);
    }

    /// Also true on a platform that has none.
    pub(crate) fn trusts_token_secret(&self, app: &App) -> bool {
        let trusted = self.token_secret.as_ref().map(|secret| &secret.fingerprint);
        trusted == app.token_secret_fingerprint().as_ref()
    }

    /// A refusal only marks. Erasing takes a claim as well.
    pub(crate) fn found_refused(
        &mut self,
        app: &App,
        proof: Proof,
        claim: Option<&str>,
        message: &str,
        now: Timestamp,
    ) {
        match (&mut self.claim, proof) {
            (Some(_), Proof::Gone) => return self.uninstall(now),
            (Some(open), Proof::Unsure) if now >= open.at + BENEFIT_OF_DOUBT => {
                return self.uninstall(now);
            }
            (Some(open), Proof::Unsure) if claim == Some(&open.id) => {
                open.check_at = open.check_at.max(now + HOUR)
            }
            (_, Proof::Installed) => self.weaken(claim, now),
            // Refused from its first use, with no word of an uninstall: it may well be mistyped.
            (None, _) => drop(self.token_secret.take_if(|secret| !secret.has_worked)),
            _ => {}
        }
        let Some(grant) = &mut self.grant else { return };
        let tries = grant.refusal.as_ref().map_or(0, |refusal| refusal.tries);
        let pause = (MINUTE * 15 * 4_u32.pow(tries.min(4))).min(DAY);
        grant.refusal = Some(Refusal {
            tries: tries.saturating_add(1),
            retry_at: now + pause,
            settings: app.credentials(),
        });
        grant.doubted_at = None;
        self.backoff = None;
        self.failure = Some(Failure {
            at: now,
            code: "refused".into(),
            message: message.into(),
        });
    }

    /// A deleted store answers 404 for ever, which would leave its claim open for ever.
    pub(crate) fn found_missing(&mut self, now: Timestamp) {
        if self
            .claim
            .as_ref()
            .is_some_and(|claim| now >= claim.at + BENEFIT_OF_DOUBT)
        {
            self.uninstall(now);
        }
    }

    /// Nothing was learnt. `jitter` is in `0..1`.
    pub(crate) fn defer(
        &mut self,
        app: &App,
        failure: Failure,
        retry_after: Option<Duration>,
        jitter: f64,
    ) {
        let settings = app.credentials();
        let failures = self
            .backoff
            .take()
            .filter(|backoff| backoff.settings == settings)
            .map_or(0, |backoff| backoff.failures);
        let pause = (MINUTE / 2 * 2_u32.pow(failures.min(6))).mul_f64(0.5 + jitter / 2.0);
        self.backoff = Some(Backoff {
            failures: failures.saturating_add(1),
            until: failure.at + pause.max(retry_after.unwrap_or_default()),
            demanded: retry_after.map(|wait| failure.at + wait),
            settings,
        });
        self.failure = Some(failure);
    }

    /// Kept for a shop without a grant too: an install may be on its way to the table.
    pub(crate) fn claim_uninstalled(&mut self, mut claim: Claim) {
        claim.redact |= self.grant.is_some() && self.claim.as_ref().is_some_and(|open| open.redact);
        self.claim = Some(claim);
        self.backoff = None;
    }

    /// Forgets the shop now, and leaves a note of the other items that are to follow.
    pub(crate) fn forget(&mut self, cutoff: Cutoff) {
        *self = Self {
            erasure: Some(Erasure {
                at: cutoff.until,
                events: Some(cutoff),
            }),
            ..Self::default()
        };
    }

    pub(crate) fn finish_erasure(&mut self, done: &Erasure) {
        if self.erasure.take_if(|erasure| erasure == done).is_some()
            && done.events.is_some()
            && self.grant.is_none()
        {
            *self = Self {
                claim: self.claim.take(),
                ..Self::default()
            };
        }
    }

    fn uninstall(&mut self, now: Timestamp) {
        let redact = self.claim.take().is_some_and(|claim| claim.redact);
        let pending = self.erasure.take().and_then(|erasure| erasure.events);
        let events = redact
            .then_some(Cutoff {
                until: now,
                keep_requests: true,
            })
            .or(pending);
        self.erasure = Some(Erasure { at: now, events });
        self.uninstalled_at = Some(now);
        (self.grant, self.failure, self.backoff) = (None, None, None);
    }

    fn weaken(&mut self, claim: Option<&str>, now: Timestamp) {
        let Some(open) = self
            .claim
            .as_mut()
            .filter(|open| claim == Some(&open.id) && open.is_due(now))
        else {
            return;
        };
        match CLAIM_PAUSES.get(open.checks) {
            Some(pause) => (open.checks, open.check_at) = (open.checks + 1, now + *pause),
            None => self.claim = None,
        }
    }
}

impl TokenSecret {
    fn of(app: &App, has_worked: bool) -> Option<Self> {
        Some(Self {
            fingerprint: app.token_secret_fingerprint()?,
            has_worked,
        })
    }
}

impl Claim {
    pub(crate) fn new(
        id: String,
        signed_by: Option<Fingerprint>,
        redact: bool,
        now: Timestamp,
    ) -> Self {
        // Due by any clock, also one that is a little behind this one.
        Self {
            id,
            at: now,
            checks: 0,
            check_at: Timestamp::UNIX_EPOCH,
            signed_by,
            redact,
        }
    }

    fn is_due(&self, now: Timestamp) -> bool {
        self.check_at <= now
    }
}
