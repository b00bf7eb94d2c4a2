//! A shop's name, which only its platform's host rule can make.

use std::fmt;

use crate::{Code, Platform, Result, error::quoted};

/// One label followed by the platform's own domain. Secrets are sent only to one of these.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Shop {
    platform: &'static Platform,
    host: String,
}

impl Shop {
    /// Reads a host as a platform or a program gives it.
    pub fn parse(platform: &'static Platform, host: &str) -> Result<Self> {
        let lower = host.to_ascii_lowercase();
        if lower.strip_suffix(platform.suffix).is_some_and(is_label) {
            return Ok(Self {
                platform,
                host: lower,
            });
        }
        Err(Code::BadShop.because(format!(
            "{} is not a {} address, which looks like example{}.",
            quoted(host),
            platform.title,
            platform.suffix
        )))
    }

    /// Reads what a person types or pastes: a bare name, a host, or an address from the admin.
    pub fn typed(platform: &'static Platform, text: &str) -> Result<Self> {
        let invisible = |c: char| c.is_whitespace() || matches!(c, '\u{200b}' | '\u{feff}');
        let typed = text.trim_matches(invisible);
        let lower = typed.to_ascii_lowercase();
        let address = without_scheme(&lower);
        let in_admin = platform
            .admin_prefix
            .and_then(|prefix| address.strip_prefix(prefix));
        let name = in_admin
            .unwrap_or(address)
            .split(['/', '?', '#'])
            .next()
            .unwrap_or_default();
        let name = name.trim_end_matches('.');
        let host = if name.contains('.') {
            name.strip_prefix("www.")
                .filter(|rest| rest.matches('.').count() > 1)
                .unwrap_or(name)
                .to_owned()
        } else {
            format!("{name}{}", platform.suffix)
        };
        Self::parse(platform, &host).map_err(|_| {
            Code::BadShop.because(format!(
                "{} is not the store's own {} address, which looks like example{}. {}",
                quoted(typed),
                platform.title,
                platform.suffix,
                platform.where_to_find
            ))
        })
    }

    pub fn platform(&self) -> &'static Platform {
        self.platform
    }

    pub fn host(&self) -> &str {
        &self.host
    }

    pub(crate) fn label(&self) -> &str {
        self.host
            .strip_suffix(self.platform.suffix)
            .unwrap_or(&self.host)
    }

    /// The shop's name in the table, where one host can be installed under two schemes.
    pub(crate) fn key(&self) -> String {
        format!("{}#{}", self.platform.name, self.host)
    }

    pub(crate) fn from_key(key: &str) -> Option<Self> {
        let (platform, host) = key.split_once('#')?;
        Self::parse(Platform::named(platform)?, host).ok()
    }
}

impl fmt::Display for Shop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.host)
    }
}

pub(crate) fn without_scheme(address: &str) -> &str {
    ["https://", "http://"]
        .iter()
        .find_map(|scheme| address.strip_prefix(scheme))
        .unwrap_or(address)
}

fn is_label(label: &str) -> bool {
    (1..=63).contains(&label.len())
        && label.starts_with(|c: char| c.is_ascii_alphanumeric())
        && label
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_'))
}
