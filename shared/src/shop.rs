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
        if let Some(label) = lower.strip_suffix(platform.suffix)
            && is_label(label)
        {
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
        let host = match name.strip_prefix("www.") {
            // Unless `www` is itself the shop's name.
            Some(rest) if rest.matches('.').count() > 1 => rest.to_owned(),
            _ if name.contains('.') => name.to_owned(),
            _ => format!("{name}{}", platform.suffix),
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

    /// The host without the platform's domain.
    pub(crate) fn label(&self) -> &str {
        self.host
            .strip_suffix(self.platform.suffix)
            .unwrap_or(&self.host)
    }

    /// The shop's name in the table, where one host can be installed under two schemes.
    pub(crate) fn key(&self) -> String {
        format!("{}#{}", self.platform.name, self.host)
    }

    /// Reads what [`Self::key`] wrote.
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

/// Whether a text is one label of a host name.
fn is_label(label: &str) -> bool {
    (1..=63).contains(&label.len())
        && label.starts_with(|c: char| c.is_ascii_alphanumeric())
        && label
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_'))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shopify() -> &'static Platform {
        Platform::named("shopify").unwrap()
    }

    #[test]
    fn a_host_is_one_label_under_the_platforms_domain() {
        let longest = format!("{}.myshopify.com", "a".repeat(63));
        for (host, is_shop) in [
            ("A-1_b.MyShopify.com", true),
            (&longest, true),
            (&format!("a{longest}"), false),
            (".myshopify.com", false),
            ("-a.myshopify.com", false),
            ("a.b.myshopify.com", false),
            ("a.myshopify.com.example.com", false),
            ("example.com/a.myshopify.com", false),
            ("é.myshopify.com", false),
            ("a.easy.co", false),
        ] {
            assert_eq!(Shop::parse(shopify(), host).is_ok(), is_shop, "{host}");
        }
    }

    #[test]
    fn a_typed_name_is_tidied() {
        for (typed, label) in [
            ("\u{200b} Demo\n", Some("demo")),
            ("https://www.demo.myshopify.com./admin?a#b", Some("demo")),
            ("admin.shopify.com/store/demo/orders", Some("demo")),
            ("www.myshopify.com", Some("www")),
            ("www.example.com", None),
            ("", None),
        ] {
            let shop = Shop::typed(shopify(), typed).ok();
            assert_eq!(shop.as_ref().map(Shop::label), label, "{typed}");
        }
    }
}
