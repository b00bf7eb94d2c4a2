//! The environment's variables, checked once at start.

use std::{collections::HashMap, time::Duration};

use url::Url;

use super::{is_loopback, secure_url};
use crate::{Code, Error, Result, time::DAY};

/// The variables that are set and not blank.
pub(crate) struct Variables {
    all: HashMap<String, String>,
    pub table: String,
    /// Without a trailing slash, as is `platform_origin`.
    pub public_url: Option<String>,
    /// The simulator, which then gets all calls to platforms.
    pub platform_origin: Option<String>,
    /// Whether `/api` works without an IAM identity.
    pub api_is_open: bool,
    /// How long events are kept.
    pub retention: Duration,
}

impl Variables {
    pub(crate) fn parse(mut all: HashMap<String, String>) -> Result<Self> {
        all.retain(|_, value| !value.trim().is_empty());
        let Some(table) = read(&all, "SHOPLATCH_TABLE", |name| Ok(name.to_owned()))? else {
            return Err(missing("SHOPLATCH_TABLE"));
        };
        Ok(Self {
            table,
            public_url: read(&all, "SHOPLATCH_PUBLIC_URL", public_url)?,
            platform_origin: read(&all, "SHOPLATCH_PLATFORM_ORIGIN", loopback_url)?,
            api_is_open: read(&all, "SHOPLATCH_API_AUTH", api_is_open)?.unwrap_or(false),
            retention: read(&all, "SHOPLATCH_RETENTION_DAYS", retention)?.unwrap_or(DAY * 7),
            all,
        })
    }

    pub(crate) fn get(&self, name: &str) -> Option<&str> {
        self.all.get(name).map(|value| value.trim())
    }
}

/// The error for a variable that is not set.
pub(crate) fn missing(name: &str) -> Error {
    Code::BadSettings.because(format!("{name} is not set."))
}

fn read<T>(
    all: &HashMap<String, String>,
    name: &str,
    parse: impl Fn(&str) -> Result<T, String>,
) -> Result<Option<T>> {
    let parsed = all.get(name).map(|text| parse(text.trim())).transpose();
    parsed.map_err(|why| Code::BadSettings.because(format!("{name} {why}.")))
}

fn public_url(text: &str) -> Result<String, String> {
    base_url(&secure_url(text)?)
}

fn loopback_url(text: &str) -> Result<String, String> {
    match secure_url(text) {
        Ok(url) if is_loopback(&url) => base_url(&url),
        _ => Err("must be a URL on loopback".into()),
    }
}

fn api_is_open(auth: &str) -> Result<bool, String> {
    match auth {
        "none" => Ok(true),
        "iam" => Ok(false),
        _ => Err("must be \"iam\" or \"none\"".into()),
    }
}

fn retention(days: &str) -> Result<Duration, String> {
    match days.parse::<u32>() {
        Ok(days @ 1..=3650) => Ok(DAY * days),
        _ => Err("must be a whole number from 1 to 3650".into()),
    }
}

/// The URL as text that a path can be appended to.
fn base_url(url: &Url) -> Result<String, String> {
    if url.query().is_some() || url.fragment().is_some() || !url.username().is_empty() {
        return Err("must have no query, fragment or user name".into());
    }
    Ok(url.as_str().trim_end_matches('/').to_owned())
}
