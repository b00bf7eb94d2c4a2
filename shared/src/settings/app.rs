//! The app's registration on each platform.

use std::collections::BTreeSet;

use secrecy::{ExposeSecret, SecretString};
use serde::{Deserialize, Serialize};
use url::Url;

use super::reader;
use crate::{Code, Platform, Result, Scopes, Token, error::quoted, secret::Fingerprint};

#[derive(Debug, Default)]
pub struct Apps(pub(super) Vec<App>);

#[derive(Debug)]
#[non_exhaustive]
pub struct App {
    pub platform: &'static Platform,
    pub client_id: String,
    pub client_secret: SecretString,
    pub previous_client_secret: Option<SecretString>,
    #[doc(hidden)]
    pub token_secret: Option<Token>,
    pub scopes: Scopes,
    pub app_url: Url,
    pub webhooks: Vec<String>,
    pub embedded: bool,
    pub access_mode: AccessMode,
    pub expiring: bool,
    pub keep_alive_only: bool,
    pub api_version: String,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum AccessMode {
    #[default]
    Offline,
    Online,
}

impl Apps {
    pub fn parse(json: &str) -> Result<Self> {
        let reading = reader::read(json);
        if reading.errors.is_empty() {
            return Ok(reading.apps);
        }
        Err(Code::BadSettings.because(format!(
            "The apps' settings are not usable: {}.",
            reading.errors.join("; ")
        )))
    }

    /// All that `parse` would refuse, and the pasted whitespace that it would trim.
    pub fn problems(json: &str) -> Vec<String> {
        let reading = reader::read(json);
        [reading.errors, reading.trimmed].concat()
    }

    pub fn iter(&self) -> impl Iterator<Item = &App> {
        self.0.iter()
    }

    pub fn get(&self, platform: &str) -> Result<&App> {
        self.iter()
            .find(|app| app.platform.name == platform)
            .ok_or_else(|| {
                Code::UnknownPlatform.because(format!(
                    "The app is not set up for the platform {}.",
                    quoted(platform)
                ))
            })
    }
}

impl App {
    pub const KEYS: [&str; 12] = [
        "client_id",
        "client_secret",
        "previous_client_secret",
        "token_secret",
        "scopes",
        "app_url",
        "webhooks",
        "embedded",
        "access_mode",
        "expiring",
        "keep_alive_only",
        "api_version",
    ];

    /// What works, but is unlikely to be what was meant.
    pub fn warnings(&self) -> Vec<String> {
        let Platform { name, title, .. } = self.platform;
        let mut warnings = Vec::new();
        for topic in &self.webhooks {
            if let Some(right) = self
                .platform
                .uninstall_topic()
                .filter(|_| self.is_foreign_uninstall(topic))
            {
                warnings.push(format!(
                    "{name}.webhooks: {title}'s uninstall topic is \"{right}\", not \"{topic}\", and is always subscribed"
                ));
            } else if self.platform.compliance_topics().contains(&topic.as_str()) {
                warnings.push(format!("{name}.webhooks: \"{topic}\" cannot be subscribed; declare it with the app at {title}"));
            }
        }
        if !self.expiring {
            warnings.push(format!(
                "{name}.expiring: {title} refuses public apps' permanent tokens from 2027-01-01"
            ));
        }
        warnings
    }

    /// The current client secret, then the previous one.
    pub(crate) fn secrets(&self) -> impl Iterator<Item = &SecretString> {
        std::iter::once(&self.client_secret).chain(&self.previous_client_secret)
    }

    /// The topics that every shop is to be subscribed to, the uninstall topic first.
    pub(crate) fn topics(&self) -> Vec<&str> {
        let uninstall = self.platform.uninstall_topic();
        let wanted: BTreeSet<_> = self.webhooks.iter().map(String::as_str).collect();
        let others = wanted.into_iter().filter(|topic| {
            Some(*topic) != uninstall
                && !self.is_foreign_uninstall(topic)
                && !self.platform.compliance_topics().contains(topic)
        });
        uninstall.into_iter().chain(others).collect()
    }

    /// Changes when anything does that could turn a refusal into a success.
    pub(crate) fn credentials(&self) -> Fingerprint {
        let token_secret = self.token_secret.as_ref().map_or("", Token::expose);
        let secrets = self.secrets().map(ExposeSecret::expose_secret);
        Fingerprint::of(
            [&self.client_id, &self.api_version, token_secret]
                .into_iter()
                .chain(secrets),
        )
    }

    /// Changes when a shop's subscriptions are worth checking again.
    pub(crate) fn subscriptions(&self) -> Fingerprint {
        let token_secret = self.token_secret.as_ref().map_or("", Token::expose);
        Fingerprint::of(
            [&self.api_version, token_secret]
                .into_iter()
                .chain(self.topics()),
        )
    }

    pub(crate) fn token_secret_header(&self) -> Option<(&'static str, String)> {
        Some((
            self.platform.api.token_secret_header?,
            self.token_secret.as_ref()?.expose().to_owned(),
        ))
    }

    pub(crate) fn token_secret_fingerprint(&self) -> Option<Fingerprint> {
        self.token_secret
            .as_ref()
            .map(|secret| Fingerprint::of([secret.expose()]))
    }

    fn is_foreign_uninstall(&self, topic: &str) -> bool {
        let of = |platform: &Platform| platform.uninstall_topic() == Some(topic);
        !of(self.platform) && Platform::ALL.into_iter().any(of)
    }
}

pub(crate) fn fingerprint(secret: &SecretString) -> Fingerprint {
    Fingerprint::of([secret.expose_secret()])
}
