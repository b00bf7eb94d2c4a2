//! Signed bodies: webhooks, and the requests that an app answers itself, such as a Flow action.

use std::collections::HashMap;

use base64::{Engine, engine::general_purpose::STANDARD};
use serde_json::value::RawValue;

use super::{Encoding, Key, kinds, signing_secret};
use crate::{Code, Result, Shop, platform::Webhooks, secret::Fingerprint, settings::App};

/// Checks a body's signature, and returns which client secret made it. `header` looks one up by
/// its name in lower case.
pub(crate) fn verify_body<'a>(
    app: &App,
    wire: &Webhooks,
    header: impl Fn(&str) -> Option<&'a str>,
    body: &[u8],
) -> Result<Fingerprint> {
    let values = wire
        .signature_headers
        .iter()
        .filter_map(|name| header(name));
    let Some(signature) = values.map(str::trim).find(|value| !value.is_empty()) else {
        return Err(Code::BadSignature.because("The request has no signature."));
    };
    let claimed = decode(wire.encodings, signature).unwrap_or_default();
    let Some(secret) = signing_secret(app, Key::Secret, body, &claimed) else {
        return Err(Code::BadSignature.because("The request's signature does not match its body."));
    };
    if kinds::could_be_query(app.platform, body) {
        return Err(
            Code::BadSignature.because("The body can be read as a signed query, so it is refused.")
        );
    }
    if kinds::could_be_token_request(app.platform, body) {
        return Err(Code::BadSignature
            .because("The body can be read as a signed token request, so it is refused."));
    }
    Ok(secret)
}

/// The signature's bytes, in the first encoding that gives as many as an HMAC-SHA256 has.
fn decode(encodings: &[Encoding], signature: &str) -> Option<Vec<u8>> {
    for encoding in encodings {
        let bytes = match encoding {
            Encoding::Base64 => STANDARD.decode(signature).unwrap_or_default(),
            Encoding::Hex => hex::decode(signature).unwrap_or_default(),
        };
        if bytes.len() == 32 {
            return Some(bytes);
        }
    }
    None
}

/// Checks a request that is signed like a webhook. Returns the shop if the body names it: a header
/// that does is not signed.
pub fn verify_request<'a>(
    app: &App,
    header: impl Fn(&str) -> Option<&'a str>,
    body: &[u8],
) -> Result<Option<Shop>> {
    let Some(wire) = &app.platform.webhooks else {
        let message = format!("{} signs no requests.", app.platform.title);
        return Err(Code::UnknownRoute.because(message));
    };
    verify_body(app, wire, header, body)?;
    let Ok(fields) = serde_json::from_slice::<HashMap<String, &RawValue>>(body) else {
        return Err(Code::BadSignature
            .because("The body is not a JSON object, so it was signed as something else."));
    };
    let Some(named) = wire.request_shop_field.and_then(|name| fields.get(name)) else {
        return Ok(None);
    };
    let host: String = serde_json::from_str(named.get()).unwrap_or_default();
    Ok(app.shop(&host).ok())
}
