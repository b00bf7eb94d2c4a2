//! The environment's variables, checked once at start.

use std::{collections::HashMap, time::Duration};

use url::Url;

use super::{is_loopback, secure_url};
use crate::{Code, Error, Result, time::DAY};

pub(crate) struct Variables {
    all: HashMap<String, String>,
    pub table: String,
    /// Without a trailing slash, as is `platform_origin`.
    pub public_url: Option<String>,
    pub platform_origin: Option<String>,
    pub api_is_open: bool,
    pub retention: Duration,
}

impl Variables {
    pub(crate) fn parse(mut all: HashMap<String, String>) -> Result<Self> {
        all.retain(|_, value| !value.trim().is_empty());
        Ok(Self {
            table: read(&all, "SHOPLATCH_TABLE", |name| Ok(name.to_owned()))?
                .ok_or_else(|| missing("SHOPLATCH_TABLE"))?,
            public_url: read(&all, "SHOPLATCH_PUBLIC_URL", |text| {
                base(&secure_url(text)?)
            })?,
            platform_origin: read(&all, "SHOPLATCH_PLATFORM_ORIGIN", |text| {
                base(
                    &secure_url(text)
                        .ok()
                        .filter(is_loopback)
                        .ok_or("must be a URL on loopback")?,
                )
            })?,
            api_is_open: read(&all, "SHOPLATCH_API_AUTH", |text| match text {
                "none" => Ok(true),
                "iam" => Ok(false),
                _ => Err("must be \"iam\" or \"none\"".into()),
            })?
            .unwrap_or(false),
            retention: read(&all, "SHOPLATCH_RETENTION_DAYS", |text| {
                let days = text.parse().ok().filter(|days| (1..=3650).contains(days));
                Ok(DAY * days.ok_or("must be a whole number from 1 to 3650")?)
            })?
            .unwrap_or(DAY * 7),
            all,
        })
    }

    pub(crate) fn get(&self, name: &str) -> Option<&str> {
        self.all.get(name).map(|value| value.trim())
    }
}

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

fn base(url: &Url) -> Result<String, String> {
    if url.query().is_some() || url.fragment().is_some() || !url.username().is_empty() {
        return Err("must have no query, fragment or user name".into());
    }
    Ok(url.as_str().trim_end_matches('/').to_owned())
}
