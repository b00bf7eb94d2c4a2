//! The platforms' signatures, from the signer's side.

use std::collections::BTreeMap;

use base64::prelude::*;
use hmac::{Hmac, KeyInit, Mac};
use md5::{Digest, Md5};
use serde_json::Value;
use sha2::Sha256;

pub(crate) type Pairs = Vec<(String, String)>;

/// How a pair is written into the message that is signed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Form {
    Plain,
    Escaped,
    UrlEncoded,
    PercentEncoded,
}

pub(crate) fn pairs(pairs: &[(&str, &str)]) -> Pairs {
    pairs
        .iter()
        .map(|&(key, value)| (key.to_owned(), value.to_owned()))
        .collect()
}

pub(crate) fn mac(secret: &str, message: &[u8]) -> Vec<u8> {
    let mac = Hmac::<Sha256>::new_from_slice(secret.as_bytes()).expect("HMAC takes any key");
    mac.chain_update(message).finalize().into_bytes().to_vec()
}

pub(crate) fn base64(mac: &[u8]) -> String {
    BASE64_STANDARD.encode(mac)
}

pub(crate) fn query_hmac(secret: &str, pairs: &Pairs, form: Form) -> String {
    let escape = |text: &str| text.replace('%', "%25").replace('&', "%26");
    let encode = |text: &str| form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>();
    let line = |(key, value): &(String, String)| match form {
        Form::Plain => format!("{key}={value}"),
        Form::Escaped => format!("{}={}", escape(key).replace('=', "%3D"), escape(value)),
        // Go escapes an asterisk and not a tilde, the other way round from browsers.
        Form::UrlEncoded => format!("{}={}", encode(key), encode(value))
            .replace("%7E", "~")
            .replace('*', "%2A"),
        Form::PercentEncoded => format!("{}={}", encode(key), encode(value)).replace('+', "%20"),
    };
    hex::encode(mac(secret, sorted(pairs.iter().map(line), "&").as_bytes()))
}

pub(crate) fn app_proxy_signature(secret: &str, pairs: &Pairs) -> String {
    let mut grouped = BTreeMap::<&str, Vec<&str>>::new();
    for (key, value) in pairs {
        grouped.entry(key).or_default().push(value);
    }
    let lines = grouped
        .iter()
        .map(|(key, values)| format!("{key}={}", values.join(",")));
    hex::encode(mac(secret, sorted(lines, "").as_bytes()))
}

pub(crate) fn legacy_signature(secret: &str, pairs: &Pairs) -> String {
    md5(
        secret,
        &sorted(
            pairs.iter().map(|(key, value)| format!("{key}={value}")),
            "",
        ),
    )
}

pub(crate) fn md5(secret: &str, text: &str) -> String {
    hex::encode(
        Md5::new()
            .chain_update(secret)
            .chain_update(text)
            .finalize(),
    )
}

/// The query string of `pairs` and their signature, which travels as `name`.
pub(crate) fn query(mut pairs: Pairs, name: &str, signature: String) -> String {
    pairs.push((name.to_owned(), signature));
    pairs.sort_by(|a, b| a.0.cmp(&b.0));
    encode(&pairs)
}

pub(crate) fn encode(pairs: &Pairs) -> String {
    form_urlencoded::Serializer::new(String::new())
        .extend_pairs(pairs)
        .finish()
}

pub(crate) fn jwt(secret: &str, claims: &Value) -> String {
    let header = BASE64_URL_SAFE_NO_PAD.encode(r#"{"alg":"HS256","typ":"JWT"}"#);
    let message = format!(
        "{header}.{}",
        BASE64_URL_SAFE_NO_PAD.encode(claims.to_string())
    );
    format!(
        "{message}.{}",
        BASE64_URL_SAFE_NO_PAD.encode(mac(secret, message.as_bytes()))
    )
}

pub(crate) fn jwt_claims(secret: &str, token: &str) -> Option<Value> {
    let (message, signature) = token.rsplit_once('.')?;
    if BASE64_URL_SAFE_NO_PAD.decode(signature).ok()? != mac(secret, message.as_bytes()) {
        return None;
    }
    serde_json::from_slice(
        &BASE64_URL_SAFE_NO_PAD
            .decode(message.split_once('.')?.1)
            .ok()?,
    )
    .ok()
}

fn sorted(lines: impl Iterator<Item = String>, separator: &str) -> String {
    let mut lines: Vec<_> = lines.collect();
    lines.sort();
    lines.join(separator)
}
