//! The secrets that a stack generates. A simulated sandbox has public ones, and a live one its own.

use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use base64::prelude::*;
use ring::rand::{SecureRandom, SystemRandom};
use serde_json::json;

/// The file of a live sandbox's key ring. It also marks a folder as a live sandbox's.
pub(crate) const KEYS_FILE: &str = "live-keys.json";
const EVENTS_FILE: &str = "events-secret";

pub(crate) struct Secrets {
    /// The key ring's JSON.
    pub(crate) keys: String,
    /// The value of `x-shoplatch-secret`.
    pub(crate) events: String,
}

impl Secrets {
    /// Fixed, so that the sample events' cookies open in every simulated sandbox.
    pub(crate) fn sample() -> Self {
        Self {
            keys: include_str!("../assets/keys.json").to_owned(),
            events: "sandbox".to_owned(),
        }
    }

    pub(crate) fn random() -> Result<Self> {
        Ok(Self {
            keys: json!({"current": "live", "live": random_text()?}).to_string(),
            events: random_text()?,
        })
    }

    /// Those in `folder`, where random ones are put the first time.
    pub(crate) fn kept_in(folder: &Path) -> Result<Self> {
        let keep = |name: &str, fresh: String| {
            let path = folder.join(name);
            read_or_create(&path, fresh)
                .with_context(|| format!("{} cannot be used", path.display()))
        };
        let fresh = Self::random()?;
        Ok(Self {
            keys: keep(KEYS_FILE, fresh.keys)?,
            events: keep(EVENTS_FILE, fresh.events)?,
        })
    }
}

/// The text of a file, which is made with `fresh` in it, for its owner alone, if there is none.
fn read_or_create(path: &Path, fresh: String) -> Result<String> {
    let mut options = File::options();
    options.write(true).create_new(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    match options.open(path) {
        Ok(mut file) => {
            file.write_all(fresh.as_bytes())?;
            // No token may be sealed under a key that a crash could lose.
            file.sync_all()?;
            Ok(fresh)
        }
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            let text = fs::read_to_string(path)?.trim().to_owned();
            ensure!(!text.is_empty(), "it is empty");
            Ok(text)
        }
        Err(error) => Err(error.into()),
    }
}

/// 256 random bits.
fn random_text() -> Result<String> {
    let mut bytes = [0; 32];
    SystemRandom::new()
        .fill(&mut bytes)
        .map_err(|_| anyhow!("The operating system gives no random bytes."))?;
    Ok(BASE64_URL_SAFE_NO_PAD.encode(bytes))
}
