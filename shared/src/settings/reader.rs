//! Reads the apps' JSON by hand, to name every fault at once and never to quote a secret.

use serde::Deserialize;
use serde_json::{Map, Value};

use super::{AccessMode, App, Apps, secure_url};
use crate::{Platform, Scopes, Token, error::quoted};

/// The apps that could be read, and all that was wrong with the JSON.
#[derive(Default)]
pub(super) struct Reading {
    pub apps: Apps,
    pub errors: Vec<String>,
    /// A line for each value that had whitespace around it.
    pub trimmed: Vec<String>,
}

pub(super) fn read(json: &str) -> Reading {
    let mut reading = Reading::default();
    match serde_json::from_str(json.trim_start_matches('\u{feff}')) {
        Ok(Value::Object(platforms)) => {
            for (name, app) in &platforms {
                // Editors read `$schema`.
                if name != "$schema" {
                    reading.add(name, app);
                }
            }
        }
        Ok(_) => reading
            .errors
            .push("the JSON must be an object with a key for each platform".into()),
        Err(error) => reading.errors.push(format!("this is not JSON: {error}")),
    }
    reading
}

impl Reading {
    fn add(&mut self, name: &str, value: &Value) {
        let Some(platform) = Platform::named(name) else {
            let nearest = nearest(name, Platform::ALL.map(|platform| platform.name));
            return self.errors.push(format!(
                "unknown platform {}; the nearest is \"{nearest}\"",
                quoted(name)
            ));
        };
        let Some(object) = value.as_object() else {
            return self.errors.push(format!("{name} must be an object"));
        };
        for key in object
            .keys()
            .filter(|key| !App::KEYS.contains(&key.as_str()))
        {
            let nearest = nearest(key, App::KEYS);
            self.errors.push(format!(
                "{name} has the unknown key {}; the nearest is \"{nearest}\"",
                quoted(key)
            ));
        }
        let app = Fields {
            platform,
            object,
            reading: self,
        }
        .app();
        self.apps.0.extend(app);
    }
}

/// One app's object while it is read. A wrong field is recorded, and then counts as absent.
struct Fields<'a> {
    platform: &'static Platform,
    object: &'a Map<String, Value>,
    reading: &'a mut Reading,
}

impl<'a> Fields<'a> {
    fn app(&mut self) -> Option<App> {
        let platform = self.platform;
        let needs_token_secret = platform.api.token_secret_header.is_some();
        let mut required = vec!["client_id", "client_secret", "app_url"];
        if platform.oauth().is_some() {
            required.push("scopes");
        }
        if needs_token_secret {
            required.push("token_secret");
        }
        for key in required {
            if self.value(key).is_none() {
                let hint = if key == "token_secret" {
                    ": make a Token Secret in the partner dashboard"
                } else {
                    ""
                };
                self.fail(key, &format!("is missing{hint}"));
            }
        }

        let client_id = self.text("client_id", name_in_url);
        let client_secret = self.text("client_secret", credential);
        let previous_client_secret = self.text("previous_client_secret", credential);
        let token_secret = self.text("token_secret", credential);
        let app_url = self.text("app_url", secure_url);
        let api_version = self.text("api_version", name_in_url);
        let scopes = self.field("scopes", |value| {
            Scopes::deserialize(value).map_err(|error| format!("is wrong: {error}"))
        });
        let webhooks = self.field("webhooks", topics).unwrap_or_default();
        let embedded = self.flag("embedded").unwrap_or(false);
        let expiring = self.flag("expiring").unwrap_or(true);
        let keep_alive_only = self.flag("keep_alive_only").unwrap_or(false);
        let access_mode = self.field("access_mode", |value| {
            AccessMode::deserialize(value).map_err(|_| "must be \"offline\" or \"online\"".into())
        });

        let expiry_is_a_choice = match platform.oauth() {
            Some(oauth) => oauth.expiring_parameter.is_some(),
            None => false,
        };
        for (key, impossible, lacking) in [
            (
                "embedded",
                embedded && platform.embedding.is_none(),
                "session tokens",
            ),
            (
                "access_mode",
                access_mode == Some(AccessMode::Online) && !platform.has_online_tokens(),
                "online tokens",
            ),
            (
                "expiring",
                !expiring && !expiry_is_a_choice,
                "choice of expiry",
            ),
            (
                "token_secret",
                token_secret.is_some() && !needs_token_secret,
                "Token Secret",
            ),
            (
                "webhooks",
                !webhooks.is_empty() && platform.webhooks.is_none(),
                "webhooks",
            ),
        ] {
            if impossible {
                self.fail(
                    key,
                    &format!("cannot be set: {} has no {lacking}", platform.title),
                );
            }
        }

        Some(App {
            platform,
            client_id: client_id?,
            client_secret: client_secret?.expose().into(),
            previous_client_secret: previous_client_secret.map(|secret| secret.expose().into()),
            token_secret,
            scopes: scopes.unwrap_or_default(),
            app_url: app_url?,
            webhooks,
            embedded,
            access_mode: access_mode.unwrap_or_default(),
            expiring,
            keep_alive_only,
            api_version: api_version.unwrap_or_else(|| platform.api.default_version.into()),
        })
    }

    /// Null and blank count as absent, so a blank secret can never verify anything.
    fn value(&self, key: &str) -> Option<&'a Value> {
        match self.object.get(key)? {
            Value::Null => None,
            Value::String(text) if text.trim().is_empty() && key != "scopes" => None,
            value => Some(value),
        }
    }

    fn field<T>(&mut self, key: &str, read: impl FnOnce(&Value) -> Result<T, String>) -> Option<T> {
        match read(self.value(key)?) {
            Ok(value) => Some(value),
            Err(why) => {
                self.fail(key, &why);
                None
            }
        }
    }

    fn text<T>(&mut self, key: &str, read: impl FnOnce(&str) -> Result<T, String>) -> Option<T> {
        if let Value::String(text) = self.value(key)?
            && text.trim() != text
        {
            self.reading.trimmed.push(format!(
                "{}.{key} has whitespace around it",
                self.platform.name
            ));
        }
        self.field(key, |value| {
            read(value.as_str().ok_or("must be a string")?.trim())
        })
    }

    fn flag(&mut self, key: &str) -> Option<bool> {
        self.field(key, |value| {
            Ok(value
                .as_bool()
                .ok_or("must be true or false, without quotes")?)
        })
    }

    fn fail(&mut self, key: &str, why: &str) {
        self.reading
            .errors
            .push(format!("{}.{key} {why}", self.platform.name));
    }
}

fn credential(text: &str) -> Result<Token, String> {
    Token::try_from(text.to_owned()).map_err(|rule| format!("is wrong: {rule}"))
}

/// Reads a value that is put into URLs without escaping.
fn name_in_url(text: &str) -> Result<String, String> {
    let plain = text
        .bytes()
        .all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
    if plain && !text.starts_with('.') {
        Ok(text.to_owned())
    } else {
        Err("may hold only letters, digits, - _ and .".into())
    }
}

fn topics(value: &Value) -> Result<Vec<String>, String> {
    let wrong = || "must be a list of topics, such as [\"orders/create\"]".to_owned();
    let names: Vec<_> = match value {
        Value::String(text) => text.split(',').collect(),
        Value::Array(list) => list
            .iter()
            .map(Value::as_str)
            .collect::<Option<_>>()
            .ok_or_else(wrong)?,
        _ => return Err(wrong()),
    };
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"/_-.".contains(&byte);
    let mut topics = Vec::new();
    for name in names.into_iter().map(str::trim) {
        if !name.bytes().all(is_allowed) {
            return Err(format!("holds {}, which is not a topic", quoted(name)));
        }
        if !name.is_empty() {
            topics.push(name.to_owned());
        }
    }
    Ok(topics)
}

/// The known name that a misspelt one is most like.
fn nearest<const N: usize>(unknown: &str, known: [&'static str; N]) -> &'static str {
    let likeness = |name: &str| strsim::jaro_winkler(&unknown.trim().to_lowercase(), name);
    known
        .into_iter()
        .max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
        .unwrap_or_default()
}
