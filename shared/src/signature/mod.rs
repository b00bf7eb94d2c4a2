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

use base64::{Engine, engine::general_purpose::STANDARD};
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
    platform::{TimeUnit, Timestamps},
    secret::Fingerprint,
    settings::{App, fingerprint},
    time,
};

/// How a webhook's signature is written in its header.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Encoding {
    Base64,
    Hex,
}

/// What an HMAC's key is.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Key {
    Secret,
    /// The client secret, written in base64.
    Base64OfSecret,
}

pub(crate) fn hmac_sha256(key: &str, message: &[u8]) -> [u8; 32] {
    let mac =
        Hmac::<Sha256>::new_from_slice(key.as_bytes()).expect("HMAC takes a key of any length");
    mac.chain_update(message).finalize().into_bytes().into()
}

/// The client secret, current or previous, under which `claimed` is the message's HMAC-SHA256.
fn signing_secret(app: &App, key: Key, message: &[u8], claimed: &[u8]) -> Option<Fingerprint> {
    for secret in app.secrets() {
        let expected = match key {
            Key::Secret => hmac_sha256(secret.expose_secret(), message),
            Key::Base64OfSecret => hmac_sha256(&STANDARD.encode(secret.expose_secret()), message),
        };
        if expected.as_slice().ct_eq(claimed).into() {
            return Some(fingerprint(secret));
        }
    }
    None
}

/// Refuses a timestamp that is further from now than the platform allows.
fn check_fresh(rule: &Timestamps, timestamp: &str, now: Timestamp) -> Result<()> {
    let (sent, unit) = match rule.unit {
        TimeUnit::Seconds => (parse_timestamp(timestamp), "seconds"),
        TimeUnit::Milliseconds => (parse_milliseconds(timestamp), "milliseconds"),
    };
    let Some(sent) = sent else {
        return Err(Code::BadParameter.because(format!("The timestamp is not a time in {unit}.")));
    };
    let max_age = rule.max_age.as_secs();
    if now.duration_since(sent).unsigned_abs().as_secs() > max_age {
        return Err(Code::StaleTimestamp.because(format!(
            "The link is good for {} minutes, and its time is further off than that.",
            max_age / 60
        )));
    }
    Ok(())
}

fn parse_milliseconds(milliseconds: &str) -> Option<Timestamp> {
    time::from_seconds(milliseconds.parse::<i64>().ok()?.div_euclid(1000))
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
    use crate::platform::Queries;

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
            let result = check_fresh(&Queries::USUAL.timestamps, timestamp, now);
            let code = result.err().map(|error| error.code());
            assert_eq!(code, expected, "{timestamp}");
        }
    }
}
