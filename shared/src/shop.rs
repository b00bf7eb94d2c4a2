//! A shop's name, which only its platform's host rule can make.

use std::fmt;

use crate::{Code, Platform, Result, error::quoted};

/// The longest name of an app.
const MAX_APP_NAME: usize = 32;
/// The first segments of paths that are not an app's.
const RESERVED_NAMES: [&str; 2] = ["api", "sandbox"];

/// A shop, as one app has it. Its host is one label followed by the platform's own domain. Secrets
/// are sent only to one of these.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Shop {
    app: String,
    platform: &'static Platform,
    host: String,
}

impl Shop {
    /// Reads a host as a platform or a program gives it, for the app that is named after the
    /// platform. [`Self::for_app`] makes it another's.
    pub fn parse(platform: &'static Platform, host: &str) -> Result<Self> {
        let lower = host.to_ascii_lowercase();
        if let Some(label) = lower.strip_suffix(platform.suffix)
            && is_label(label)
        {
            return Ok(Self {
                app: platform.name.to_owned(),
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

    /// The same shop, as the app of this name has it.
    pub fn for_app(mut self, name: &str) -> Result<Self> {
        check_app_name(name).map_err(|why| Code::BadParameter.because(format!("{why}.")))?;
        name.clone_into(&mut self.app);
        Ok(self)
    }

    /// The name of its app.
    pub fn app(&self) -> &str {
        &self.app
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

    /// The shop's name in the table: `{app}#{host}`. The platform follows only where neither part
    /// tells it, which takes two platforms with the same hosts.
    pub(crate) fn key(&self) -> String {
        let Self { app, host, .. } = self;
        if implied_platform(app, host) == Some(self.platform) {
            format!("{app}#{host}")
        } else {
            format!("{app}#{host}#{}", self.platform.name)
        }
    }

    /// Reads what [`Self::key`] wrote.
    pub(crate) fn from_key(key: &str) -> Option<Self> {
        let (app, rest) = key.split_once('#')?;
        let (host, platform) = match rest.split_once('#') {
            Some((host, platform)) => (host, Platform::named(platform)?),
            None => (rest, implied_platform(app, rest)?),
        };
        Self::parse(platform, host).ok()?.for_app(app).ok()
    }
}

impl fmt::Display for Shop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.host)
    }
}

/// Refuses what cannot stand as an app's name in a path or a key.
pub fn check_app_name(name: &str) -> Result<(), String> {
    let is_allowed = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'-';
    if !(1..=MAX_APP_NAME).contains(&name.len()) || !name.bytes().all(is_allowed) {
        return Err(format!(
            "{} is not an app's name, which is up to {MAX_APP_NAME} lower-case letters, digits and hyphens",
            quoted(name)
        ));
    }
    if RESERVED_NAMES.contains(&name) {
        return Err(format!(
            "\"{name}\" cannot be an app's name, since /{name} is Shoplatch's own"
        ));
    }
    Ok(())
}

fn implied_platform(app: &str, host: &str) -> Option<&'static Platform> {
    Platform::named(app).or_else(|| Platform::of_host(host))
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
    fn a_key_names_the_app_and_reads_back_whole() {
        for (platform, app, key) in [
            ("shopify", "shopify", "shopify#a.myshopify.com"),
            (
                "shopify-legacy",
                "shopify-legacy",
                "shopify-legacy#a.myshopify.com",
            ),
            ("shopify", "agency-b", "agency-b#a.myshopify.com"),
            (
                "shopify-legacy",
                "old",
                "old#a.myshopify.com#shopify-legacy",
            ),
        ] {
            let shop = Shop::parse(Platform::named(platform).unwrap(), "a.myshopify.com");
            let shop = shop.unwrap().for_app(app).unwrap();
            assert_eq!(shop.key(), key);
            assert_eq!(Shop::from_key(key), Some(shop));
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
