//! Storing the token that a renewal or a rescue gave. It may be the only valid one, so it lands
//! whoever has the lease by now, and is kept as a spare if another pair came first.

use jiff::Timestamp;

use super::renewal::NewToken;
use crate::{
    Result, Token,
    lifecycle::{Outcome, ShopContext, lease::Lease},
    settings::fingerprint,
    state::{
        Check, ClientAuth, Credentials, Grant, Installation, Kind, Probe, Renewal, SecretTrust,
        Task,
    },
    store::Record,
};

const PREVIOUS_SECRET_USED: &str = "The client secret was refused, and the previous one was taken.";

/// Notes that a token is about to be asked for, where that ends the stored one. Neither a crash nor
/// a lost reply can then hide it.
pub(in crate::lifecycle) async fn note_request(
    context: &ShopContext<'_>,
    record: Record,
) -> Result<Record> {
    let app = context.app;
    if !app.platform.new_token_ends_old() {
        return Ok(record);
    }
    let note = |state: &mut Installation, _| state.on_other_token(app);
    context.update(record, note).await
}

/// Stores `token` in place of the one in `read`. `task` and `check` are what led to it.
pub(super) async fn store(
    context: &ShopContext<'_>,
    lease: &mut Lease<'_>,
    record: Record,
    read: &Grant,
    task: Task,
    check: &Check,
    token: &NewToken,
) -> Result<Record> {
    let app = context.app;
    let response = &token.response;
    let jitter = context.schedule().jitter();
    let is_early = task == Task::RefreshEarly || matches!(check.answers.probe, Probe::Refused(_));
    let used_previous_secret = response.client_auth != Some(ClientAuth::Assertion)
        && response.issued_under != Some(fingerprint(&app.client_secret));

    let edit = |state: &mut Installation, now| {
        let backoff = state.backoff.clone();
        state.apply_check(app, check, jitter, now);
        let Some(grant) = state.grant_with(&check.token) else {
            if let Some(grant) = state.stored_grant_mut()
                && grant.id == read.id
            {
                let spare = response.credentials.refresh_token.as_ref();
                keep_spare(context, grant, spare, now);
                // This token may have ended the one that came first.
                if response.client_auth.is_some() {
                    grant.doubted_at = Some(now);
                }
            }
            state.on_other_token(app);
            return;
        };

        let credentials = next_credentials(context, read, grant, token);
        grant.renew(app, response, context.seal_credentials(&credentials));
        if is_early {
            grant.early_refreshes = grant.early_refreshes.saturating_add(1);
        } else {
            grant.early_refreshes = 0;
            // Where a repeated call gives the first one's pair, only a probe can tell its age.
            if response.expires_at.is_none() && app.platform.refresh_grace().is_some() {
                grant.doubted_at = Some(now);
            }
        }
        if used_previous_secret {
            // The backoff goes on growing, or every sweep would try to move this shop again.
            state.backoff = backoff;
            let check = Check {
                message: PREVIOUS_SECRET_USED.into(),
                ..check.clone()
            };
            state.back_off(app, "misconfigured", &check, jitter, now);
        }
    };
    let record = lease.commit(record, edit).await?;

    match read.kind {
        _ if response.is_rescue => context.report(Outcome::Rescued, Some(&check.message)),
        Kind::Permanent => context.report(Outcome::Migrated, None),
        _ => context.report(Outcome::Refreshed, None),
    }
    if used_previous_secret {
        context.report(Outcome::Misconfigured, Some(PREVIOUS_SECRET_USED));
    }
    // A rescue must not hide a mistyped client secret, which fails every install.
    match check.answers.renewal {
        Renewal::Refused(_, SecretTrust::Unproven) if read.is_imported() => {}
        Renewal::Refused(_, SecretTrust::Unproven) | Renewal::BadRequest(_) => {
            context.report(Outcome::Misconfigured, Some(&check.message));
        }
        _ => {}
    }
    Ok(record)
}

/// Adds a refresh token to the grant's spares.
///
/// Two calls overlapped, since one stalled past its lease. The later retired the other's refresh
/// token, and only the platform knows which was later.
pub(in crate::lifecycle) fn keep_spare(
    context: &ShopContext<'_>,
    grant: &mut Grant,
    spare: Option<&Token>,
    now: Timestamp,
) {
    let (Some(spare), Some(mut credentials)) = (spare, context.credentials_now(grant)) else {
        return;
    };
    credentials.add_spare(spare);
    grant.sealed = context.seal_credentials(&credentials);
    if let Some(retry) = &mut grant.refused {
        retry.retry_at = now;
    }
}

/// The new pair, with every other refresh token that may still turn out to be the good one.
/// `stored` is the grant that was `read`, as the table has it now.
fn next_credentials(
    context: &ShopContext<'_>,
    read: &Grant,
    stored: &Grant,
    token: &NewToken,
) -> Credentials {
    let mut next = token.response.credentials.clone();
    // A rescue keeps the refused ones, since their refusal may have been false.
    if token.response.client_auth == Some(ClientAuth::Assertion)
        && let Some(stored) = context.credentials_now(stored)
    {
        return Credentials {
            access_token: next.access_token,
            ..stored
        };
    }
    if next.refresh_token.is_none() {
        next.refresh_token.clone_from(&token.spent);
    }
    // An earlier call that timed out can still arrive and retire this pair. Then only the spent
    // token is good.
    if let Some(spent) = &token.spent
        && context.app.platform.refresh_grace().is_some()
    {
        next.add_spare(spent);
    }
    // A stalled call may have added spares since the grant was read.
    if let Some(read) = context.credentials_now(read)
        && let Some(stored) = context.credentials_now(stored)
    {
        for spare in stored.spares.iter().rev() {
            if !read.holds(spare) {
                next.add_spare(spare);
            }
        }
    }
    next
}
