//! Credentials as types, and the hashes and random ids that stand in for them.

use ring::rand::{SecureRandom, SystemRandom};
use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize, Serializer};
use sha2::{Digest, Sha256};

/// A credential that fits in a header. It has no `Display`, and its `Debug` is redacted.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "String")]
pub struct Token(SecretString);

impl Token {
    /// The credential itself, to send to its shop or to hand to the app.
    pub fn expose(&self) -> &str {
        self.0.expose_secret()
    }
}

impl TryFrom<String> for Token {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        if (1..=4096).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_graphic()) {
            Ok(Self(text.into()))
        } else {
            Err("a credential is 1 to 4096 visible ASCII characters, with no space")
        }
    }
}

impl Serialize for Token {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.expose())
    }
}

/// A short hash, which tells whether a setting is still what it was, without holding it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Fingerprint(String);

impl Fingerprint {
    pub(crate) fn of<T: AsRef<[u8]>>(parts: impl IntoIterator<Item = T>) -> Self {
        Self(hex::encode(&digest(parts)[..8]))
    }

    /// The fingerprint of both together.
    pub(crate) fn and(&self, other: &Self) -> Self {
        Self::of([&self.0, &other.0])
    }
}

/// SHA-256 of a list. Each part is hashed with its length, so that no two lists hash alike.
pub(crate) fn digest<T: AsRef<[u8]>>(parts: impl IntoIterator<Item = T>) -> [u8; 32] {
    let mut hash = Sha256::new_with_prefix("shoplatch");
    for part in parts {
        hash.update((part.as_ref().len() as u64).to_be_bytes());
        hash.update(part);
    }
    hash.finalize().into()
}

/// A number in `0..1` that is fixed for a text: jitter that a pure function can use.
pub(crate) fn spread(text: &str) -> f64 {
    let [high, low, ..] = digest([text]);
    f64::from(u16::from_be_bytes([high, low])) / 65_536.0
}

pub(crate) fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    SystemRandom::new()
        .fill(&mut bytes)
        .expect("the operating system gives random bytes");
    bytes
}

/// 128 random bits, in hex.
pub(crate) fn random_id() -> String {
    hex::encode(random::<16>())
}

/// Names one write across its retries, one notice or one grant. Short, since a shop's item keeps several.
pub(crate) fn attempt_id() -> String {
    hex::encode(random::<8>())
}
