//! The one place that decides whether a token is alive, refused or gone.
//!
//! A shop is uninstalled only under an open [claim](super::UninstallClaim), and then only by
//!
//! - a refusal that nothing contradicts, given twice in a row, or
//! - seven days without a sign of life.
//!
//! The token is erased at once if the refusal is the platform's own, and no setting of ours could
//! explain it. If it could have an innocent cause, the token is first kept for a day.

#[cfg(test)]
mod tests;

use jiff::Timestamp;

use super::{
    answers::{Answers, Probe, Renewal, SecretTrust, Source},
    grant::Grant,
    installation::Installation,
};
use crate::settings::App;

/// What a platform's answers mean for an installation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    /// The token works.
    Alive,
    /// The token or its refresh token is refused. The shop needs authorization, and keeps both.
    Refused,
    /// The shop is frozen, locked or closed. That says nothing of the token.
    Unavailable,
    /// The answer points to our own settings.
    Misconfigured,
    /// Nothing was learnt.
    Inconclusive,
    /// One round of answers is too little for what would follow from it.
    AskAgain,
    /// The shop counts as uninstalled, but its token is kept and tried again.
    ProbablyUninstalled,
    /// The shop is uninstalled, and its token is erased.
    Uninstalled,
}

/// Decides on the `answers` about the stored token. `earlier` are those of the round just before,
/// if that ended in [`Verdict::AskAgain`].
pub(crate) fn decide(
    state: &Installation,
    app: &App,
    answers: Answers,
    earlier: Option<Answers>,
    now: Timestamp,
) -> Verdict {
    let Some(grant) = state.stored_grant() else {
        return Verdict::Inconclusive;
    };
    let verdict = at_face_value(state, grant, app, answers, now);
    if answers.show_life() {
        return verdict;
    }

    if let Some(kept) = &state.kept {
        if now >= kept.until {
            return Verdict::Uninstalled;
        }
        return Verdict::ProbablyUninstalled;
    }
    if let Some(claim) = &state.claim
        && now >= claim.deadline()
    {
        return Verdict::Uninstalled;
    }

    if !needs_two_rounds(state, verdict) {
        return verdict;
    }
    match earlier {
        None => Verdict::AskAgain,
        Some(earlier) if earlier == answers => verdict,
        Some(_) => Verdict::Inconclusive,
    }
}

/// Whether the verdict would uninstall the shop, close it, or end its closure with a refusal. One
/// false error must do none of these.
fn needs_two_rounds(state: &Installation, verdict: Verdict) -> bool {
    match verdict {
        Verdict::Uninstalled | Verdict::ProbablyUninstalled => true,
        Verdict::Unavailable => state.unavailable.is_none(),
        Verdict::Refused => state.unavailable.is_some(),
        _ => false,
    }
}

/// What the answers mean if they are true.
fn at_face_value(
    state: &Installation,
    grant: &Grant,
    app: &App,
    answers: Answers,
    now: Timestamp,
) -> Verdict {
    match (answers.probe, answers.renewal) {
        // Only an installed app gets a new token, whatever a probe was told.
        (_, Renewal::Renewed) => Verdict::Alive,
        (Probe::KindRetired, _) => Verdict::Refused,

        (Probe::Accepted, Renewal::NotAsked) => Verdict::Alive,
        (Probe::Accepted, Renewal::Refused(..)) if grant.refreshable => Verdict::Refused,
        // A refused migration leaves the permanent token as it was.
        (Probe::Accepted, Renewal::Refused(..)) => Verdict::Alive,
        (Probe::Accepted, Renewal::BadRequest(_)) => Verdict::Misconfigured,
        (Probe::Accepted, Renewal::ShopUnavailable) => Verdict::Inconclusive,

        // A closed shop's token endpoint may answer anything.
        (Probe::ShopUnavailable, _) | (_, Renewal::ShopUnavailable) => Verdict::Unavailable,
        (_, Renewal::NoAnswer) => Verdict::Inconclusive,

        (Probe::NotAsked | Probe::NoAnswer, Renewal::NotAsked) => Verdict::Inconclusive,
        (Probe::NotAsked | Probe::NoAnswer, Renewal::BadRequest(_)) => Verdict::Misconfigured,
        (Probe::NotAsked | Probe::NoAnswer, Renewal::Refused(..)) => {
            // Only the probe could tell this from an uninstall, a closure or a finished migration.
            if state.claim.is_some() || state.unavailable.is_some() || !grant.refreshable {
                Verdict::Inconclusive
            } else {
                Verdict::Refused
            }
        }

        (Probe::Refused(_) | Probe::Expired, _) => nothing_works(state, grant, app, answers, now),
    }
}

/// The verdict when the access token is dead, and there is no new one to be had.
fn nothing_works(
    state: &Installation,
    grant: &Grant,
    app: &App,
    answers: Answers,
    now: Timestamp,
) -> Verdict {
    let has_claim = state.claim.is_some();
    let died_early = !grant.reached_stated_expiry(now);

    if let Renewal::BadRequest(secret) = answers.renewal {
        // An uninstall explains both answers. So does a secret that was changed at the platform.
        if has_claim && died_early && secret == SecretTrust::KnownGood {
            return Verdict::ProbablyUninstalled;
        }
        return Verdict::Misconfigured;
    }
    if answers.renewal == Renewal::NotAsked && grant.refreshable {
        return Verdict::Inconclusive;
    }

    // Without a notice, a refusal only marks the shop. So does one that a typo would explain.
    let secret_is_unproven = matches!(answers.renewal, Renewal::Refused(_, SecretTrust::Unproven));
    if !has_claim || secret_is_unproven || !state.trusts_token_secret(app) {
        return Verdict::Refused;
    }
    if may_be_innocent(grant, app, answers, died_early) {
        return Verdict::ProbablyUninstalled;
    }
    Verdict::Uninstalled
}

/// Whether the refusals could have another cause, which cannot be told from an uninstall.
fn may_be_innocent(grant: &Grant, app: &App, answers: Answers, died_early: bool) -> bool {
    let may_be_a_cdn = matches!(answers.renewal, Renewal::Refused(Source::Unknown, _))
        || (died_early && answers.probe == Probe::Refused(Source::Unknown));
    // A Token Secret can be changed at the platform, which then refuses every token.
    let may_be_the_token_secret = app.platform.api.token_secret_header.is_some();
    // A pair that has never been refreshed here may belong to another client id.
    let may_be_another_apps = grant.refreshable && grant.is_imported();
    may_be_a_cdn || may_be_the_token_secret || may_be_another_apps
}
