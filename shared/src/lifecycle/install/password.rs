//! Shopify's scheme of 2009, in which the callback's `t` and the client secret make a password.

use secrecy::{ExposeSecret, SecretString};

use crate::{
    Code, Result,
    lifecycle::{ShopContext, lease::Lease},
    settings::{App, fingerprint},
    signature::legacy_password,
    state::{Credentials, Installation, Probe, TokenResponse},
};

/// Refuses a return that somebody may have seen and sent again. Unlike a code, `t` goes on working.
///
/// `signed_at` is the return's timestamp, if a signature covers one.
pub(super) async fn refuse_replay(
    context: &ShopContext<'_>,
    state: &Installation,
    t: &str,
    signed_at: Option<i64>,
) -> Result<()> {
    let Some(grant) = state.stored_grant() else {
        return Ok(());
    };
    let refuse = |why: &str| Err(Code::BadSignature.because(format!("{why} Start again.")));
    match (grant.return_signed_at, signed_at) {
        (Some(_), None) => return refuse("This store signs its approvals, and this one is not."),
        (Some(stored), Some(new)) if new > stored => return Ok(()),
        (None, Some(_)) => return Ok(()),
        (Some(_), Some(_)) | (None, None) => {}
    }
    let stored = context.credentials(grant).await?.access_token;
    for secret in context.app.secrets() {
        if legacy_password(secret.expose_secret(), t) == stored.expose() {
            return refuse("This approval has been used.");
        }
    }
    Ok(())
}

/// Makes the password and tries it on the shop, since the return may have been unsigned.
pub(super) async fn prove(
    context: &ShopContext<'_>,
    lease: &mut Lease<'_>,
    t: &str,
) -> Result<TokenResponse> {
    let ShopContext { app, shop, .. } = context;
    for secret in app.secrets() {
        let Some(credentials) = credentials(app, secret, t) else {
            continue;
        };
        let asked_at = context.now();
        let headers = credentials.headers(app);
        let timeout = lease.call_time().await?;
        let probed = context.client().probe(app, shop, &headers, timeout).await;
        match probed.answer {
            Probe::Accepted => {
                return Ok(TokenResponse {
                    issued_under: Some(fingerprint(secret)),
                    ..TokenResponse::new(credentials, asked_at)
                });
            }
            Probe::Refused(_) | Probe::KindRetired => {}
            _ => {
                let message = format!("{} Try again.", probed.failure.message);
                return Err(Code::PlatformFailed.because(message));
            }
        }
    }
    Err(Code::CodeRejected
        .because("The approval is spent or has expired: The store refused the password."))
}

fn credentials(app: &App, secret: &SecretString, t: &str) -> Option<Credentials> {
    let password = legacy_password(secret.expose_secret(), t).try_into().ok()?;
    Some(Credentials {
        api_key: Some(app.client_id.clone().try_into().ok()?),
        ..Credentials::new(password)
    })
}
