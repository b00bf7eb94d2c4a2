//! Checks of what the platforms sign with an app's client secret.
//!
//! One secret signs queries, app proxy requests, bodies, and the tokens of staff and of buyers. No
//! signature says which of them it is for. So each check has two steps: the signature must match,
//! and the signed text must not be one of another kind. `kinds.rs` has the rules for the second.

mod body;
mod form;
mod kinds;
mod proxy;
mod query;
mod session;

use std::time::Duration;

use hmac::{Hmac, KeyInit, Mac};
use jiff::Timestamp;
use secrecy::ExposeSecret;
use sha2::Sha256;
use subtle::ConstantTimeEq;

pub(crate) use self::{body::verify_body, form::Form, query::legacy_password};
pub use self::{
    body::verify_request,
    proxy::verify_proxy,
    query::VerifiedQuery,
    session::{Session, verify_extension_token, verify_session},
};
use crate::{
    Code, Error, Result,
    secret::Fingerprint,
    settings::{App, fingerprint},
    time::{self, MINUTE},
};

/// How far a signed query's timestamp may be from now, in either direction.
const MAX_AGE: Duration = MINUTE.saturating_mul(5);

/// How a webhook's signature is written in its header.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Encoding {
    Base64,
    Hex,
}

/// The client secret, current or previous, under which `claimed` is the message's HMAC-SHA256.
fn signing_secret(app: &App, message: &[u8], claimed: &[u8]) -> Option<Fingerprint> {
    for secret in app.secrets() {
        let mac = Hmac::<Sha256>::new_from_slice(secret.expose_secret().as_bytes())
            .expect("HMAC takes a key of any length");
        let expected = mac.chain_update(message).finalize().into_bytes();
        if expected.as_slice().ct_eq(claimed).into() {
            return Some(fingerprint(secret));
        }
    }
    None
}

/// Refuses a timestamp that is more than [`MAX_AGE`] from now.
fn check_fresh(timestamp: &str, now: Timestamp) -> Result<()> {
    let Some(sent) = parse_timestamp(timestamp) else {
        return Err(Code::BadParameter.because("The timestamp is not a time in seconds."));
    };
    if now.duration_since(sent).unsigned_abs().as_secs() > MAX_AGE.as_secs() {
        return Err(Code::StaleTimestamp
            .because("The link is good for five minutes, and its time is further off than that."));
    }
    Ok(())
}

fn parse_timestamp(seconds: &str) -> Option<Timestamp> {
    time::from_seconds(seconds.parse().ok()?)
}

/// A `bad_signature` error that keeps the text which was checked, for the sandbox to show.
fn bad_signature(message: &str, signed: Option<String>) -> Error {
    let mut error = Code::BadSignature.because(message);
    error.signed = signed;
    error
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_timestamp_is_good_for_five_minutes_either_way() {
        let now = Timestamp::from_second(1000).unwrap();
        for (timestamp, expected) in [
            ("700", None),
            ("1300", None),
            ("699", Some(Code::StaleTimestamp)),
            ("1301", Some(Code::StaleTimestamp)),
            ("1000.0", Some(Code::BadParameter)),
            ("-1", Some(Code::BadParameter)),
            ("1800000000000", Some(Code::BadParameter)),
        ] {
            let code = check_fresh(timestamp, now).err().map(|error| error.code());
            assert_eq!(code, expected, "{timestamp}");
        }
    }
}
