//! Checks of what the platforms sign with an app's client secret.

mod proxy;
mod query;
mod session;

use base64::{Engine, engine::general_purpose::STANDARD};
use hmac::{Hmac, KeyInit, Mac};
use jiff::Timestamp;
use secrecy::ExposeSecret;
use sha2::Sha256;
use subtle::ConstantTimeEq;

pub(crate) use self::query::{Form, legacy_password};
pub use self::{
    proxy::verify_proxy,
    query::VerifiedQuery,
    session::{Session, verify_session},
};
use crate::{
    Code, Result,
    secret::Fingerprint,
    settings::{App, fingerprint},
    time::{self, MINUTE},
};

#[derive(Clone, Copy, Debug)]
pub(crate) enum Encoding {
    Base64,
    Hex,
}

/// Returns which client secret signed the body.
pub(crate) fn verify_body(
    app: &App,
    encoding: Encoding,
    signature: Option<&str>,
    body: &[u8],
) -> Result<Fingerprint> {
    let signature = signature
        .ok_or_else(|| Code::BadSignature.because("The webhook has no signature."))?
        .trim();
    let claimed = match encoding {
        Encoding::Base64 => STANDARD.decode(signature).ok(),
        Encoding::Hex => hex::decode(signature).ok(),
    };
    claimed
        .and_then(|claimed| signer(app, body, &claimed))
        .ok_or_else(|| {
            Code::BadSignature.because("The webhook's signature does not match its body.")
        })
}

/// The client secret, current or previous, under which `claimed` is the message's HMAC-SHA256.
fn signer(app: &App, message: &[u8], claimed: &[u8]) -> Option<Fingerprint> {
    let signed = |secret: &str| {
        let mac = Hmac::<Sha256>::new_from_slice(secret.as_bytes())
            .expect("HMAC takes a key of any length");
        mac.chain_update(message)
            .finalize()
            .into_bytes()
            .as_slice()
            .ct_eq(claimed)
            .into()
    };
    app.secrets()
        .find(|secret| signed(secret.expose_secret()))
        .map(fingerprint)
}

fn check_fresh(timestamp: &str, now: Timestamp) -> Result<()> {
    let sent = timestamp.parse().ok().and_then(time::from_seconds);
    let sent =
        sent.ok_or_else(|| Code::BadParameter.because("The timestamp is not a time in seconds."))?;
    if now.duration_since(sent).unsigned_abs().as_secs() > (MINUTE * 5).as_secs() {
        return Err(Code::StaleTimestamp
            .because("The link is good for five minutes, and its time is further off than that."));
    }
    Ok(())
}
