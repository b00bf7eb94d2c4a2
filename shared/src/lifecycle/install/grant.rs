//! Asking for a new grant and storing it, though a notice or another grant may come meanwhile.

use jiff::Timestamp;

use crate::{
    Code, Error, Result, Scopes,
    client::tokens::{TokenError, TokenRequest},
    lifecycle::{Outcome, ShopContext, lease::Lease, tokens::keep_spare},
    secret::attempt_id,
    settings::AccessMode,
    state::{Grant, Installation, NewGrant, TokenResponse, UninstallClaim},
    store::Record,
};

/// Trades a code or a session token. `mode` is the kind of token that was asked for, and
/// `if_refused` is as for [`explain`].
///
/// An assertion works for any installed shop, so it proves nothing about who is here. It only
/// stands in for a lost reply that would have held the shop's own token.
pub(super) async fn request_grant(
    context: &ShopContext<'_>,
    lease: &mut Lease<'_>,
    request: TokenRequest<'_>,
    mode: AccessMode,
    if_refused: (Code, &str),
) -> Result<TokenResponse> {
    let ShopContext { app, shop, .. } = context;
    let timeout = lease.call_time().await?;
    let result = context
        .client()
        .request_token(
            app,
            shop,
            &app.client_secret,
            request,
            context.now(),
            timeout,
        )
        .await;
    if let Err(TokenError::NoAnswer(failure)) = &result
        && failure.is_reply_lost
        && mode == AccessMode::Offline
        && let Some(response) = Box::pin(rescue(context, lease)).await
    {
        return Ok(response);
    }
    result.map_err(|error| explain(error, if_refused))
}

/// The error for a grant that did not come. `code` and `meaning` are for one that was turned down.
pub(super) fn explain(error: TokenError, (code, meaning): (Code, &str)) -> Error {
    match error {
        // An unknown error that is not under a 4xx may be the platform's own trouble.
        TokenError::Rejected(rejection)
            if rejection.error.is_none() && !rejection.status.is_client_error() =>
        {
            Code::PlatformFailed.because(format!("{} Try again.", rejection.failure.message))
        }
        TokenError::Rejected(rejection) => {
            code.because(format!("{meaning}: {}", rejection.failure.message))
        }
        TokenError::ShopUnavailable(failure)
        | TokenError::NotFound(failure)
        | TokenError::NoAnswer(failure) => {
            Code::PlatformFailed.because(format!("{} Try again.", failure.message))
        }
    }
}

/// A token by assertion, if the app has a key and the platform gives one.
async fn rescue(context: &ShopContext<'_>, lease: &mut Lease<'_>) -> Option<TokenResponse> {
    let ShopContext { app, shop, .. } = context;
    let key = app.private_key.as_ref()?;
    let timeout = lease.call_time().await.ok()?;
    let client = context.client();
    let result = client.request_token_by_assertion(app, shop, key, context.now(), timeout);
    let mut response = result.await.ok()?;
    // A reply that names no scopes would count as granting all that was asked for.
    response.scopes.as_ref()?;
    response.is_rescue = true;
    Some(response)
}

/// The grant in `response`. `requested` is what a consent page asked for, if there was one.
pub(super) fn new_grant<'a>(
    context: &ShopContext<'_>,
    response: &'a TokenResponse,
    requested: Option<&'a Scopes>,
    public_url: &str,
) -> NewGrant<'a> {
    let redirect_uri = match context.app.platform.oauth() {
        Some(oauth) if oauth.by_the_rfc => context.app.redirect_uri(public_url),
        _ => String::new(),
    };
    NewGrant {
        id: attempt_id(),
        response,
        sealed: context.seal_credentials(&response.credentials),
        requested,
        redirect_uri,
        return_signed_at: None,
    }
}

/// Stores a grant that the platform has just given. `read` is from before it was asked.
pub(super) async fn store_grant(
    context: &ShopContext<'_>,
    read: Record,
    new: &NewGrant<'_>,
) -> Result<Record> {
    let before = read.state.clone();
    let install = |state: &mut Installation, now| install_since(context, &before, state, new, now);
    let edit = |state: &mut Installation, now| {
        let Some(rival) = grant_since(&before, state) else {
            return install(state, now);
        };
        // The later grant wins. Clocks differ, so the other's refresh token is kept as a spare.
        let spare = if rival.granted_at <= new.response.at {
            install(state, now);
            let credentials = context.credentials_now(&rival);
            credentials.and_then(|credentials| credentials.refresh_token)
        } else {
            new.response.credentials.refresh_token.clone()
        };
        if let Some(winner) = &mut state.grant {
            keep_spare(context, winner, spare.as_ref(), now);
            winner.doubted_at = Some(now);
        }
        state.on_other_token(context.app);
    };
    let record = context.commit(read, edit).await?;
    if new.response.is_rescue {
        context.report(Outcome::Rescued, Some("The reply with the grant was lost."));
    }
    Ok(record)
}

/// Puts the grant in `state`, which was `before` when the platform had yet to give it.
pub(super) fn install_since(
    context: &ShopContext<'_>,
    before: &Installation,
    state: &mut Installation,
    new: &NewGrant<'_>,
    now: Timestamp,
) {
    let claim = claim_since(before, state, now);
    state.install(context.app, new);
    state.claim = claim;
}

/// A notice, a request to redact or an uninstall that came after `before` may be newer than the
/// grant. It stays open as a claim, to be checked against the new token.
fn claim_since(
    before: &Installation,
    state: &Installation,
    now: Timestamp,
) -> Option<UninstallClaim> {
    let redaction = state.pending_redaction();
    let is_redacted = redaction.is_some() && redaction != before.pending_redaction();
    let id_before = before.claim.as_ref().map(|claim| &claim.id);
    if let Some(claim) = &state.claim
        && id_before != Some(&claim.id)
    {
        let mut claim = claim.clone();
        claim.redact |= is_redacted;
        return Some(claim);
    }
    let is_uninstalled =
        state.uninstalled_at.is_some() && state.uninstalled_at != before.uninstalled_at;
    if is_redacted || is_uninstalled {
        return Some(UninstallClaim::new(attempt_id(), None, is_redacted, now));
    }
    None
}

/// A grant that somebody else has stored after `before`.
fn grant_since(before: &Installation, state: &Installation) -> Option<Grant> {
    let grant = state.grant.as_ref()?;
    match before.stored_grant() {
        Some(earlier) if earlier.id == grant.id => None,
        _ => Some(grant.clone()),
    }
}
