//! A private key for the sandbox. It is public, and so of no use anywhere else.

use anyhow::Result;
use serde_json::Value;
use shoplatch_core::PrivateKey;
use shoplatch_core::settings::Apps;

/// Fixed, since a token dies with the key that it came under, and tokens outlast a restart.
const PEM: &str = include_str!("../assets/sample-key.pem");

/// The apps' JSON, with the sample key in each app that can have a key and has none.
pub fn with_sample_key(json: &str) -> Result<String> {
    let apps = Apps::parse(json)?;
    let mut written: Value = serde_json::from_str(json.trim_start_matches('\u{feff}'))?;
    for app in apps.iter() {
        if app.platform.has_client_credentials() && app.private_key.is_none() {
            written[&app.name]["private_key"] = PEM.into();
            written[&app.name]["private_key_id"] = "sample".into();
        }
    }
    Ok(written.to_string())
}

/// Whether this is the sample key, under any id.
pub(crate) fn is_sample_key(key: &PrivateKey) -> bool {
    match PrivateKey::parse("", PEM) {
        Ok(sample) => sample.public_jwk()["x"] == key.public_jwk()["x"],
        Err(_) => false,
    }
}
