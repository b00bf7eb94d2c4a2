//! The key ring. Everything that Shoplatch seals or signs itself uses a key derived from it.

use std::{cell::RefCell, collections::BTreeMap};

use ring::{aead, hkdf};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use zstd::bulk::Compressor;

use crate::{Code, Result, error::quoted, secret::random};

/// The keys by their ids. Any of them opens what it sealed.
pub(crate) struct KeyRing {
    /// The id of the key that seals.
    current: String,
    keys: BTreeMap<String, hkdf::Prk>,
}

/// What a value is sealed for. Each purpose has its own key, so that none passes as another.
#[derive(Clone, Copy, Debug)]
pub enum Purpose {
    Table,
    Cookie,
    Link,
    Ticket,
}

/// An encrypted and authenticated value.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sealed {
    /// The id of the key that sealed it.
    pub key: String,
    /// A nonce, then AES-256-GCM's ciphertext and tag.
    #[serde(with = "serde_bytes")]
    pub(crate) bytes: Vec<u8>,
}

impl KeyRing {
    /// Reads `{"current": "k1", "k1": "…"}`.
    pub(crate) fn parse(json: &str) -> Result<Self> {
        let bad =
            |why: String| Code::BadSettings.because(format!("The key ring is not usable: {why}."));
        let mut entries: BTreeMap<String, Value> =
            serde_json::from_str(json.trim_start_matches('\u{feff}'))
                // The parser's own message can quote the text, which is secret.
                .map_err(|error| {
                    bad(format!(
                        "it is not a JSON object (line {}, column {})",
                        error.line(),
                        error.column()
                    ))
                })?;
        let Some(Value::String(current)) = entries.remove("current") else {
            return Err(bad("\"current\" must name the key to seal with".into()));
        };
        let mut keys = BTreeMap::new();
        for (id, value) in entries {
            if !is_key_id(&id) {
                return Err(bad("a key's id is up to 24 letters, digits, - and _".into()));
            }
            let text = value.as_str().unwrap_or_default();
            if text.len() < 32 {
                return Err(bad(format!(
                    "\"{id}\" must be 32 or more random characters"
                )));
            }
            keys.insert(
                id,
                hkdf::Salt::new(hkdf::HKDF_SHA256, b"shoplatch").extract(text.as_bytes()),
            );
        }
        if !keys.contains_key(&current) {
            return Err(bad("\"current\" names a key that is not in it".into()));
        }
        Ok(Self { current, keys })
    }

    pub(crate) fn current(&self) -> &str {
        &self.current
    }

    pub(crate) fn has(&self, id: &str) -> bool {
        self.keys.contains_key(id)
    }

    /// Encrypts under the current key. `place` is the associated data: the result opens nowhere else.
    pub(crate) fn seal(&self, purpose: Purpose, place: &str, mut plain: Vec<u8>) -> Sealed {
        let nonce = random::<{ aead::NONCE_LEN }>();
        derive(&self.keys[&self.current], purpose)
            .seal_in_place_append_tag(
                aead::Nonce::assume_unique_for_key(nonce),
                aead::Aad::from(place),
                &mut plain,
            )
            .expect("AES-GCM takes far more than fits in memory");
        Sealed {
            key: self.current.clone(),
            bytes: [&nonce, plain.as_slice()].concat(),
        }
    }

    /// Decrypts what was sealed for the same purpose and place.
    pub(crate) fn open(&self, purpose: Purpose, place: &str, sealed: &Sealed) -> Result<Vec<u8>> {
        let id = || quoted(&sealed.key);
        let key = self.keys.get(&sealed.key).ok_or_else(|| {
            Code::UnknownKey.because(format!(
                "The key ring has no key {}. Put it back to read what it sealed.",
                id()
            ))
        })?;
        decrypt(&derive(key, purpose), place, &sealed.bytes).ok_or_else(|| {
            Code::UnreadableItem.because(format!(
                "The key {} does not open this item: one of them was changed.",
                id()
            ))
        })
    }
}

pub(crate) fn is_key_id(id: &str) -> bool {
    (1..=24).contains(&id.len())
        && id
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
}

fn decrypt(key: &aead::LessSafeKey, place: &str, bytes: &[u8]) -> Option<Vec<u8>> {
    let (nonce, ciphertext) = bytes.split_first_chunk()?;
    let nonce = aead::Nonce::assume_unique_for_key(*nonce);
    let mut buffer = ciphertext.to_vec();
    let length = key
        .open_in_place(nonce, aead::Aad::from(place), &mut buffer)
        .ok()?
        .len();
    buffer.truncate(length);
    Some(buffer)
}

/// The key for one purpose, by HKDF.
fn derive(key: &hkdf::Prk, purpose: Purpose) -> aead::LessSafeKey {
    let info: [&[u8]; 1] = match purpose {
        Purpose::Table => [b"table"],
        Purpose::Cookie => [b"cookie"],
        Purpose::Link => [b"link"],
        Purpose::Ticket => [b"ticket"],
    };
    let derived = key
        .expand(&info, &aead::AES_256_GCM)
        .expect("one key is within HKDF's output limit");
    aead::LessSafeKey::new(derived.into())
}

pub(crate) fn compress(bytes: &[u8]) -> Vec<u8> {
    thread_local! {
        // Kept, since each new one asks the processor for its features, which is slow in a VM.
        static ZSTD: RefCell<Compressor<'static>> = RefCell::new(Compressor::new(1).expect("a valid level"));
    }
    ZSTD.with_borrow_mut(|zstd| zstd.compress(bytes))
        .expect("compressing into memory cannot fail")
}

/// Undoes [`compress`], with no limit on the size. So it is only for what was just opened.
pub(crate) fn decompress(bytes: &[u8]) -> Result<Vec<u8>> {
    zstd::stream::decode_all(bytes).map_err(|error| {
        Code::UnreadableItem
            .because("A sealed value does not decompress.")
            .caused_by(&error)
    })
}
