//! What each verdict does to an installation.

use std::time::Duration;

use jiff::Timestamp;

use super::{
    answers::{Answers, Probe, Renewal, Rescue, Source},
    erasure::{Cutoff, PendingDeletion},
    grant::TokenId,
    installation::{Installation, KeptGrant},
    retry::{Backoff, Failure, Retry, Unavailable},
    verdict::{Verdict, decide},
};
use crate::{
    settings::App,
    time::{DAY, HOUR},
};

/// How long a token is kept after an uninstall that is not certain.
const KEPT_FOR: Duration = DAY;
/// How long the platform answers a repeated migration with the first one's pair.
const MIGRATION_REPEATS_FOR: Duration = DAY.saturating_mul(7);

/// What came of asking the platform about one token.
#[derive(Clone, Debug)]
pub(crate) struct Check {
    pub token: TokenId,
    /// The id of the claim that was open before the platform was asked. A later one needs an
    /// answer of its own.
    pub claim: Option<String>,
    pub answers: Answers,
    /// The answers of the first round, if this was the second.
    pub earlier: Option<Answers>,
    /// What went wrong, in words for the shop's status.
    pub message: String,
    /// How long the platform asked to be left alone.
    pub retry_after: Option<Duration>,
}

impl Installation {
    /// Decides on the check and acts on the verdict, unless its token has been replaced meanwhile.
    /// `jitter` is the shop's own number in `0..1`.
    pub(crate) fn apply_check(&mut self, app: &App, check: &Check, jitter: f64, now: Timestamp) {
        if self.grant_with(&check.token).is_none() {
            return;
        }
        let verdict = decide(self, app, check.answers, check.earlier, now);
        if check.answers.show_life() {
            self.on_sign_of_life(app, check, now);
        }
        match verdict {
            Verdict::Alive => self.mark_alive(check.answers, now),
            Verdict::Refused => self.mark_refused(app, check, now),
            Verdict::Unavailable => self.mark_unavailable(check, now),
            Verdict::Misconfigured => self.back_off(app, "misconfigured", check, jitter, now),
            Verdict::Inconclusive => self.back_off(app, "platform_failed", check, jitter, now),
            // A notice came while the platform was being asked. Its own check is due at once.
            Verdict::AskAgain | Verdict::TryRescue => {}
            Verdict::ProbablyUninstalled => self.keep_token(app, check.answers, now),
            Verdict::Uninstalled => self.erase_token(now),
        }
        if matches!(check.answers.renewal, Renewal::Refused(..)) && !check.answers.have_new_token()
        {
            self.end_refused_migration(check, now);
        }
        // A refresh may never come due, so a check has to take the rescue up again.
        if verdict == Verdict::Inconclusive
            && check.answers.show_dead_access_token()
            && self.can_be_rescued(app)
        {
            self.doubt_token(&check.token, now);
        }
    }

    /// Gives up a migration that was refused, unless an earlier try may have gone through unseen.
    fn end_refused_migration(&mut self, check: &Check, now: Timestamp) {
        let Some(grant) = &mut self.grant else { return };
        let Some(started_at) = grant.migration_started_at else {
            return;
        };
        let is_over = match check.answers.probe {
            // The platform still knows the old token, so no try has replaced it.
            Probe::Accepted | Probe::KindRetired => true,
            Probe::Refused(_) => now >= started_at + MIGRATION_REPEATS_FOR,
            _ => false,
        };
        if is_over {
            grant.migration_started_at = None;
            self.failure = Some(failure("cannot_migrate", check, now));
        }
    }

    /// The app is installed: a kept token returns, and the claim comes closer to being dropped.
    fn on_sign_of_life(&mut self, app: &App, check: &Check, now: Timestamp) {
        let (kept, claim) = (self.kept.take(), self.claim.take());
        if let Some(mut kept) = kept {
            // The app has been told that the shop is gone.
            kept.grant.unannounced = true;
            self.grant = Some(kept.grant);
            self.uninstalled_at = None;
        }
        if let Some(mut claim) = claim {
            claim.silent_since = Some(now);
            self.claim = if check.claim.as_ref() == Some(&claim.id) {
                claim.after_live_check(now)
            } else {
                Some(claim)
            };
        }
        if check.answers.probe == Probe::Accepted {
            self.on_token_accepted(app, now);
            self.mark_available();
            if let Some(grant) = &mut self.grant {
                grant.resume_access_token();
                grant.doubted_at = None;
            }
        }
    }

    fn mark_alive(&mut self, answers: Answers, now: Timestamp) {
        if answers.probe != Probe::NotAsked {
            self.mark_available();
        } else if let Some(unavailable) = &mut self.unavailable {
            // A closed shop's token endpoint may still work. A probe with the new token will tell.
            unavailable.retry_at = now;
        }
        self.backoff = None;
        let Some(grant) = &mut self.grant else { return };
        // A working access token does not mend a refused refresh token.
        if !grant.refreshable || answers.have_new_token() {
            grant.refused = None;
        }
        if grant.refused.is_none() {
            self.failure = None;
        }
    }

    fn mark_refused(&mut self, app: &App, check: &Check, now: Timestamp) {
        self.suspend_refused_access_token(check, now);
        self.mark_available();
        if !check.answers.show_life() {
            self.delay_claim_check(check, now + HOUR);
        }
        // A Token Secret that is refused from its first use, with no notice, may well be mistyped.
        if let Some(secret) = &self.token_secret
            && !secret.has_worked
            && self.claim.is_none()
        {
            self.token_secret = None;
        }
        if let Some(grant) = &mut self.grant {
            grant.refused = Some(Retry::after(grant.refused.as_ref(), app, now));
            grant.doubted_at = None;
        }
        self.backoff = None;
        self.failure = Some(failure("refused", check, now));
    }

    fn mark_unavailable(&mut self, check: &Check, now: Timestamp) {
        let unavailable = Unavailable::after(self.unavailable.as_ref(), now);
        self.delay_claim_check(check, unavailable.retry_at);
        self.unavailable = Some(unavailable);
        self.availability_doubted_at = None;
        if let Some(grant) = &mut self.grant {
            grant.doubted_at = None;
        }
        self.backoff = None;
        self.failure = Some(failure("platform_failed", check, now));
    }

    fn mark_available(&mut self) {
        self.unavailable = None;
        self.availability_doubted_at = None;
    }

    /// Notes the failure under `code`, and backs off.
    pub(crate) fn back_off(
        &mut self,
        app: &App,
        code: &str,
        check: &Check,
        jitter: f64,
        now: Timestamp,
    ) {
        self.suspend_refused_access_token(check, now);
        let last = self.backoff.as_ref();
        self.backoff = Some(Backoff::after(last, app, check.retry_after, jitter, now));
        self.failure = Some(failure(code, check, now));
    }

    /// Moves the claim's next check to `until`, if it is the claim that was checked.
    fn delay_claim_check(&mut self, check: &Check, until: Timestamp) {
        if let Some(claim) = &mut self.claim
            && check.claim.as_ref() == Some(&claim.id)
        {
            claim.check_at = claim.check_at.max(until);
        }
    }

    /// Stops handing out an access token that a probe found dead, and that no refresh replaced.
    fn suspend_refused_access_token(&mut self, check: &Check, now: Timestamp) {
        if let Some(grant) = self.grant_with(&check.token)
            && grant.refreshable
            && matches!(check.answers.probe, Probe::Refused(_))
        {
            grant.suspend_access_token(now);
        }
    }

    /// Uninstalls the shop but keeps its token, or goes on keeping it. It is tried again hourly.
    /// The claim stays open, with any request to redact.
    fn keep_token(&mut self, app: &App, answers: Answers, now: Timestamp) {
        let mut denied_under = None;
        if self.is_assertion_denied(answers, now) {
            denied_under = Some(app.credentials());
        }
        let retry = Retry {
            tries: 0,
            retry_at: now + HOUR,
            settings: app.credentials(),
        };
        if let Some(kept) = &mut self.kept {
            kept.retry = retry;
            kept.denied_under = denied_under.or(kept.denied_under.take());
            return;
        }
        let Some(grant) = self.grant.take() else {
            return;
        };
        let until = now + KEPT_FOR;
        self.kept = Some(Box::new(KeptGrant {
            grant,
            until,
            retry,
            denied_under,
        }));
        self.mark_uninstalled(None, now);
    }

    /// Whether the platform denied an assertion, and that is not all there is against the shop.
    fn is_assertion_denied(&self, answers: Answers, now: Timestamp) -> bool {
        match self.stored_grant() {
            Some(grant) if grant.is_by_assertion() => {
                answers.probe == Probe::Refused(Source::Platform)
                    && answers.renewal != Renewal::NoAnswer
                    && !grant.reached_stated_expiry(now)
            }
            _ => answers.rescue == Rescue::Denied,
        }
    }

    /// Uninstalls the shop and erases its token. Apart from this, only
    /// [`forget`](Self::forget) erases one, and only [`install`](Self::install) replaces a grant.
    fn erase_token(&mut self, now: Timestamp) {
        self.grant = None;
        self.kept = None;
        let events = match self.claim.take() {
            Some(claim) if claim.redact => Some(Cutoff {
                // The function that kept the token may have a clock that is ahead of this one's.
                until: now.max(self.uninstalled_at.unwrap_or_default()),
                keep_requests: true,
            }),
            _ => None,
        };
        self.mark_uninstalled(events, now);
    }

    /// Has the online tokens deleted, and the `events` too, or else those that were to go already.
    fn mark_uninstalled(&mut self, events: Option<Cutoff>, now: Timestamp) {
        let pending = self.erasure.take().and_then(|erasure| erasure.events);
        self.erasure = Some(PendingDeletion {
            at: now,
            events: events.or(pending),
        });
        self.uninstalled_at.get_or_insert(now);
        self.failure = None;
        self.backoff = None;
        self.mark_available();
    }
}

fn failure(code: &str, check: &Check, now: Timestamp) -> Failure {
    Failure {
        at: now,
        code: code.into(),
        message: check.message.clone(),
    }
}
