//! What is owed to an installation, and when.

use std::time::Duration;

use jiff::Timestamp;

use super::{Backoff, Grant, Installation, Kind, Refusal};
use crate::{
    Shop,
    platform::Refresh,
    secret::spread,
    settings::App,
    time::{DAY, MINUTE, to_the_millisecond},
};

const AT_ONCE: Timestamp = Timestamp::UNIX_EPOCH;
const WEEK: Duration = DAY.saturating_mul(7);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Chore {
    Migrate,
    /// Ask the platform whether the token works.
    Check,
    Refresh,
    Reseal,
    Erase,
    Subscribe,
}

impl Chore {
    /// Those that need the shop's lease, in the order in which they are done.
    pub(crate) const FOR_THE_TOKEN: [Self; 3] = [Self::Migrate, Self::Check, Self::Refresh];
    const ALL: [Self; 6] = [
        Self::Migrate,
        Self::Check,
        Self::Refresh,
        Self::Reseal,
        Self::Erase,
        Self::Subscribe,
    ];
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Caller {
    /// Works ahead, so that readers seldom wait.
    Sweep,
    /// Does only what stands between it and a token.
    Reader,
}

pub(crate) struct Plan<'a> {
    pub app: &'a App,
    pub shop: &'a Shop,
    /// The id of the key to seal with.
    pub key: &'a str,
    /// Where subscriptions are to lead, if this function is told.
    pub public_url: Option<&'a str>,
}

impl Plan<'_> {
    /// When the sweep should next visit.
    pub(crate) fn due_at(&self, state: &Installation) -> Option<Timestamp> {
        let times = Chore::ALL
            .into_iter()
            .filter_map(|chore| self.when(chore, state, Caller::Sweep));
        times.min().map(to_the_millisecond)
    }

    pub(crate) fn owes(
        &self,
        chore: Chore,
        state: &Installation,
        caller: Caller,
        now: Timestamp,
    ) -> bool {
        self.when(chore, state, caller)
            .is_some_and(|at| to_the_millisecond(at) <= now)
    }

    fn when(&self, chore: Chore, state: &Installation, caller: Caller) -> Option<Timestamp> {
        if chore == Chore::Erase {
            return state.erasure.as_ref().map(|_| AT_ONCE);
        }
        let grant = state.grant.as_ref()?;
        let claim = state.claim.as_ref().map(|claim| claim.check_at);
        let retry = grant.refusal.as_ref().map(|refusal| self.retry_at(refusal));
        let backoff = state.backoff.as_ref();
        let migrating = grant.migration_started_at.is_some();
        match chore {
            Chore::Migrate if migrating => {
                Some(self.after(backoff, caller, earliest([retry.or(Some(AT_ONCE)), claim])?))
            }
            Chore::Check if !migrating => {
                // A token that cannot be refreshed is marked when it expires, and healed by a check.
                let own = retry.or(grant.expires_at).filter(|_| !grant.refreshable);
                let at = earliest([claim, grant.doubted_at.map(|_| AT_ONCE), own])?;
                Some(self.after(backoff, Caller::Sweep, at))
            }
            Chore::Refresh if grant.refreshable => {
                let at = match caller {
                    Caller::Reader if grant.needs.is_some() => return None,
                    Caller::Reader => (grant.expires_at? - MINUTE).max(retry.unwrap_or(AT_ONCE)),
                    Caller::Sweep => retry.or_else(|| self.refresh_at(grant))?,
                };
                Some(self.after(backoff, caller, at))
            }
            Chore::Reseal => (grant.sealed.key != self.key).then_some(AT_ONCE),
            Chore::Subscribe if !migrating && retry.is_none() => {
                let at = self.subscribe_at(grant)?;
                // It needs a token, and so waits for whatever holds that up.
                Some(self.after(
                    backoff.filter(|backoff| grant.has_expired(backoff.until)),
                    caller,
                    at,
                ))
            }
            _ => None,
        }
    }

    fn retry_at(&self, refusal: &Refusal) -> Timestamp {
        if refusal.settings == self.app.credentials() {
            refusal.retry_at
        } else {
            AT_ONCE
        }
    }

    fn after(&self, backoff: Option<&Backoff>, caller: Caller, at: Timestamp) -> Timestamp {
        let until = backoff
            .filter(|backoff| backoff.settings == self.app.credentials())
            .and_then(|backoff| match caller {
                Caller::Sweep => Some(backoff.until),
                Caller::Reader => backoff.demanded,
            });
        until.map_or(at, |until| until.max(at))
    }

    fn refresh_at(&self, grant: &Grant) -> Option<Timestamp> {
        if self.app.previous_client_secret.is_some() && !grant.is_under_current_secret(self.app) {
            return Some(AT_ONCE);
        }
        let came_at = grant.refreshed_at.unwrap_or(grant.granted_at);
        let ahead_of = |expiry: Timestamp, lead: Duration| {
            let mut lead = lead.mul_f64(1.0 + self.jitter());
            // A token that lives less long than usual must not be refreshed at every sweep.
            if grant.issuer.is_some() {
                let life = expiry.duration_since(came_at);
                lead = lead.min((Duration::try_from(life).unwrap_or_default() / 2).max(MINUTE * 2));
            }
            expiry - lead
        };
        let &Refresh {
            usual_life, grace, ..
        } = self.app.platform.refresh()?;
        // A call whose reply never reached the table may have cut the refresh token's life short.
        let surely_good_until = |at: Timestamp| grace.map_or(at, |grace| at.min(came_at + grace));
        let keep_alive = grant
            .refresh_token_expires_at
            .map(|at| ahead_of(surely_good_until(at), WEEK));
        let keep_fresh = grant
            .expires_at
            .map(|at| ahead_of(at, (usual_life / 6).min(WEEK)));
        if self.app.keep_alive_only {
            keep_alive.or(keep_fresh)
        } else {
            earliest([keep_alive, keep_fresh])
        }
    }

    fn subscribe_at(&self, grant: &Grant) -> Option<Timestamp> {
        if self.app.platform.webhooks.is_none() || grant.kind == Kind::Password {
            return None;
        }
        let subscribed = &grant.subscribed;
        let Some(checked_at) = subscribed
            .checked_at
            .filter(|_| subscribed.settings == Some(self.app.subscriptions()))
        else {
            return Some(AT_ONCE);
        };
        if subscribed.failures > 0 {
            return Some(
                checked_at + (MINUTE * 4_u32.pow(subscribed.failures.min(7) - 1)).min(DAY),
            );
        }
        if self
            .public_url
            .is_some_and(|url| subscribed.public_url.as_deref() != Some(url))
        {
            return Some(AT_ONCE);
        }
        let daily = checked_at + DAY.mul_f64(1.0 - self.jitter() / 4.0);
        // An idle shop is not woken for this: it is checked when it next has a token.
        (!self.app.keep_alive_only || !grant.has_expired(daily)).then_some(daily)
    }

    fn jitter(&self) -> f64 {
        spread(self.shop.host())
    }
}

fn earliest<const N: usize>(times: [Option<Timestamp>; N]) -> Option<Timestamp> {
    times.into_iter().flatten().min()
}
