//! The live sandbox: the real platforms, which reach it through the developer's tunnel.

use anyhow::{Result, bail, ensure};
use secrecy::ExposeSecret;
use shoplatch_core::settings::{App, Apps};
use url::Url;

use crate::apps::APPS;
use crate::sample_key::is_sample_key;

/// What makes a sandbox live.
#[derive(Clone, Debug)]
pub struct Live {
    /// The tunnel's origin, without a last slash.
    pub(crate) public_url: String,
    /// `SHOPLATCH_PLATFORM_ORIGIN`: a simulator on loopback that gets all calls to the platforms.
    pub(crate) stand_in: Option<String>,
}

impl Live {
    /// `public_url` is the tunnel's address. `stand_in` is a simulator's, for tests.
    pub fn new(public_url: &Url, stand_in: Option<&str>) -> Result<Self> {
        let origin = public_url.origin().ascii_serialization();
        let is_local = matches!(
            public_url.host_str(),
            Some("localhost" | "127.0.0.1" | "[::1]")
        );
        ensure!(
            public_url.scheme() == "https" || (public_url.scheme() == "http" && is_local),
            "--public-url takes your tunnel's https:// address."
        );
        ensure!(
            public_url.as_str() == format!("{origin}/"),
            "--public-url takes an origin and nothing more, such as {origin}."
        );
        let stand_in = stand_in.map(|url| url.trim().trim_end_matches('/').to_owned());
        Ok(Self {
            public_url: origin,
            stand_in: stand_in.filter(|url| !url.is_empty()),
        })
    }

    /// Refuses apps with a secret that anybody can read in this project, and so sign with.
    pub fn check(apps: &Apps) -> Result<()> {
        let found: Vec<_> = apps.iter().flat_map(sample_secrets).collect();
        if !found.is_empty() {
            bail!(
                "A live sandbox refuses the sample secrets, which are public: {}. Put in those from \
                 the partner dashboard, and take out the apps that you have not registered.",
                found.join(", ")
            );
        }
        Ok(())
    }

    /// What to enter for an app in its partner dashboard: each field's name, and its URL.
    pub(crate) fn dashboard(&self, app: &App) -> Vec<(&'static str, String)> {
        let base = &self.public_url;
        let mut fields = Vec::new();
        if app.platform.signs_launches() {
            fields.push(("App URL", app.launch_url(base)));
        }
        fields.push(("Redirect URL", app.redirect_uri(base)));
        if !app.platform.compliance_topics().is_empty() {
            fields.push(("Compliance webhooks", app.webhook_url(base)));
        }
        fields
    }
}

/// Where the app has one of the sample secrets, which anybody can read: `name.key` for each.
pub fn sample_secrets(app: &App) -> Vec<String> {
    let samples = Apps::parse(APPS).unwrap_or_default();
    let public: Vec<_> = samples.iter().flat_map(secrets).collect();
    let mut found = Vec::new();
    for (key, secret) in secrets(app) {
        if public.iter().any(|(_, sample)| *sample == secret) {
            found.push(format!("{}.{key}", app.name));
        }
    }
    if let Some(key) = &app.private_key
        && is_sample_key(key)
    {
        found.push(format!("{}.private_key", app.name));
    }
    found
}

/// An app's secrets, each with its key in the JSON.
fn secrets(app: &App) -> Vec<(&'static str, &str)> {
    let mut secrets = vec![("client_secret", app.client_secret.expose_secret())];
    if let Some(previous) = &app.previous_client_secret {
        secrets.push(("previous_client_secret", previous.expose_secret()));
    }
    if let Some(token_secret) = &app.token_secret {
        secrets.push(("token_secret", token_secret.expose()));
    }
    secrets
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_public_url_is_a_secure_origin() {
        for (typed, expected) in [
            ("https://Tunnel.example/", Ok("https://tunnel.example")),
            ("https://a.example:8443", Ok("https://a.example:8443")),
            ("http://localhost:8080", Ok("http://localhost:8080")),
            ("http://tunnel.example", Err("https://")),
            ("tunnel.example:443", Err("https://")),
            ("https://a.example/shopify/install", Err("an origin")),
            ("https://a.example/?x=1", Err("an origin")),
            ("https://a.example/#x", Err("an origin")),
            ("https://me:secret@a.example", Err("as https://a.example.")),
        ] {
            match (Live::new(&typed.parse().unwrap(), None), expected) {
                (Ok(live), Ok(origin)) => assert_eq!(live.public_url, origin),
                (Err(error), Err(cause)) => assert!(error.to_string().contains(cause), "{error}"),
                (found, _) => panic!("{typed}: {found:?}"),
            }
        }
    }
}
