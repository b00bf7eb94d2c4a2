//! Taking in a grant that the app has just got by itself, as Shopify's libraries do.
//!
//! Several requests may each make a grant, and hand them over in any order. Each grant retired the
//! refresh tokens before it, and only the platform knows which was last. So a pair never replaces
//! another on the app's word: it is stored as a spare, and takes over once a refresh with it works.

use jiff::Timestamp;

use super::{
    grant::{install_since, new_grant},
    import::Import,
};
use crate::{
    Code, Result,
    lifecycle::{
        ShopContext,
        lease::Lease,
        tokens::{keep_spare, quick_probe, try_refresh_token},
        webhooks::subscribe_after_install,
    },
    state::{Credentials, Installation, NewGrant, Probe, Status, TokenResponse},
    store::Record,
};

/// Stores the token, and has the platform say whether it is the newest.
pub async fn hand_over(
    context: &ShopContext<'_>,
    token: Import,
    public_url: &str,
) -> Result<Record> {
    let response = token.into_response(context.app, context.now())?;
    let offered = &response.credentials;
    let read = context.load().await?;
    let in_use = credentials_in_use(context, &read.state);
    if let Some(in_use) = &in_use
        && in_use.access_token.expose() == offered.access_token.expose()
    {
        return Ok(read);
    }
    if !are_rivals(in_use.as_ref(), offered) {
        refuse_if_stale(context, read.state.status(), &response).await?;
    }

    let grant = new_grant(context, &response, None, public_url);
    let mut record = store(context, read, &grant).await?;
    // The pair is safe by now. If it cannot be tried here, the next refresh tries it.
    if offered.refresh_token.is_some()
        && let Ok(mut lease) = Lease::wait_for_token(context).await
    {
        let result = Box::pin(try_pair(context, &mut lease, &grant)).await;
        lease.release().await;
        record = result.unwrap_or(record);
    }
    if in_use.is_none() {
        subscribe_after_install(context, public_url).await;
    }
    Ok(record)
}

/// Guards a shop against a token that the app has held for some time, and stores again.
async fn refuse_if_stale(
    context: &ShopContext<'_>,
    status: Option<Status>,
    response: &TokenResponse,
) -> Result<()> {
    let (offered, title) = (&response.credentials, context.app.platform.title);
    let is_pair = offered.refresh_token.is_some();
    let stale = match status {
        Some(_) => Code::AlreadyKnown,
        None => Code::UnknownShop,
    };
    // No exchange gives such a token. It was read from here, perhaps before the shop was erased.
    if response.expires_at.is_some() && !offered.can_be_refreshed(context.app) {
        return Err(
            stale.because("This is no new grant: it expires, but has no \"refresh_token\".")
        );
    }
    // Where no token comes with a refresh token, only a probe tells a new one from an old one.
    if status.is_none() && !context.app.platform.refreshes_without_token() {
        return Ok(());
    }
    match quick_probe(context, &offered.headers(context.app)).await {
        Probe::Accepted => Ok(()),
        Probe::Refused(_) | Probe::KindRetired => {
            Err(stale.because(format!("This is no new grant: {title} refuses the token.")))
        }
        // A new pair may have ended the stored token, so it is not turned away on a doubt.
        _ if is_pair && status != Some(Status::Uninstalled) => Ok(()),
        _ => Err(Code::PlatformFailed.because(format!(
            "{title} did not say whether this token works. Try again."
        ))),
    }
}

/// Stores the grant, or only its refresh token if the shop has a pair that may be newer.
async fn store(context: &ShopContext<'_>, read: Record, new: &NewGrant<'_>) -> Result<Record> {
    // The grant was made before this read, so an open notice may be newer. It stays to be checked.
    let mut before = read.state.clone();
    before.claim = None;
    let offered = &new.response.credentials;
    let edit = |state: &mut Installation, now: Timestamp| {
        let in_use = credentials_in_use(context, state);
        let is_rival = are_rivals(in_use.as_ref(), offered);
        if !is_rival {
            install_since(context, &before, state, new, now);
        }
        let Some(grant) = &mut state.grant else {
            return;
        };
        if is_rival {
            keep_spare(context, grant, offered.refresh_token.as_ref(), now);
            // The new grant may follow an uninstall that went unseen, and took them away.
            grant.subscribed.settings = None;
        } else {
            grant.handed_over = true;
            if before.stored_grant().is_some() {
                // The token that it replaces here may be the later one.
                state.on_other_token(context.app);
            }
        }
    };
    context.commit(read, edit).await
}

/// Refreshes with the new grant's token. If that works, no later grant has been made.
async fn try_pair(
    context: &ShopContext<'_>,
    lease: &mut Lease<'_>,
    new: &NewGrant<'_>,
) -> Result<Record> {
    let mut record = context.load().await?;
    // Whoever had the lease knew only of the old pair, and may have given up on the shop.
    if record.state.status() != Some(Status::Active) {
        refuse_if_stale(context, record.state.status(), new.response).await?;
        record = store(context, record, new).await?;
    }
    try_refresh_token(context, lease, record, &new.sealed).await
}

/// The credentials of a shop that is active.
fn credentials_in_use(context: &ShopContext<'_>, state: &Installation) -> Option<Credentials> {
    if state.status() != Some(Status::Active) {
        return None;
    }
    context.credentials_now(state.grant.as_ref()?)
}

/// Whether both have a refresh token, of which one has retired the other.
fn are_rivals(in_use: Option<&Credentials>, offered: &Credentials) -> bool {
    match in_use {
        Some(in_use) => in_use.refresh_token.is_some() && offered.refresh_token.is_some(),
        None => false,
    }
}
