//! The apps' JSON, and how two of them differ, in a form that holds no secret.

use std::collections::BTreeSet;
use std::fmt;

use serde::Serialize;
use serde_json::Value;
use shoplatch_core::settings::App;

use super::Entries;

/// What stands in for a secret.
const HIDDEN: &str = "(hidden)";

/// The keys whose values are shown. Any other may be a secret, or a secret's misspelt key.
const PUBLIC_KEYS: [&str; 14] = [
    "platform",
    "title",
    "client_id",
    "private_key_id",
    "scopes",
    "app_url",
    "redirect_url",
    "webhooks",
    "subscribe",
    "embedded",
    "access_mode",
    "expiring",
    "keep_alive_only",
    "api_version",
];

/// One value that is added, removed or replaced.
#[derive(Serialize)]
pub(super) struct Change {
    app: String,
    /// `None` where a whole app comes or goes.
    key: Option<String>,
    old: Option<Value>,
    new: Option<Value>,
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let place = match &self.key {
            Some(key) => format!("{}.{key}", self.app),
            None => self.app.clone(),
        };
        match (&self.old, &self.new) {
            (Some(old), Some(new)) => write!(f, "~ {place}: {old} -> {new}"),
            (None, Some(new)) => write!(f, "+ {place}: {new}"),
            (_, None) => write!(f, "- {place}"),
        }
    }
}

pub(super) fn between(old: &Entries, new: &Entries) -> Vec<Change> {
    let (old_shown, new_shown) = (without_secrets(old), without_secrets(new));
    let mut changes = Vec::new();
    for app in differing(old, new) {
        let (Some(Value::Object(before)), Some(Value::Object(after))) =
            (old.get(app), new.get(app))
        else {
            changes.push(Change {
                app: app.clone(),
                key: None,
                old: old_shown.get(app).cloned(),
                new: new_shown.get(app).cloned(),
            });
            continue;
        };
        for key in differing(before, after) {
            changes.push(Change {
                app: app.clone(),
                key: Some(key.clone()),
                old: old_shown[app].get(key).cloned(),
                new: new_shown[app].get(key).cloned(),
            });
        }
    }
    changes
}

/// The keys that two objects do not have with the same value.
fn differing<'a>(old: &'a Entries, new: &'a Entries) -> BTreeSet<&'a String> {
    let keys = old.keys().chain(new.keys());
    keys.filter(|key| old.get(*key) != new.get(*key)).collect()
}

pub(super) fn without_secrets(entries: &Entries) -> Entries {
    let mut shown = entries.clone();
    for (name, entry) in &mut shown {
        match entry {
            Value::Object(fields) => hide_secrets(fields),
            _ if name == "$schema" => {}
            _ => *entry = HIDDEN.into(),
        }
    }
    shown
}

/// Also hides a secret that was pasted under a public key too.
fn hide_secrets(fields: &mut Entries) {
    let mut secrets = Vec::new();
    for key in App::KEYS {
        if !PUBLIC_KEYS.contains(&key)
            && let Some(Value::String(secret)) = fields.get(key)
        {
            secrets.push(Value::from(secret.trim()));
        }
    }
    for (key, value) in fields {
        let is_secret = !PUBLIC_KEYS.contains(&key.as_str()) || secrets.contains(value);
        if is_secret && !value.is_null() {
            *value = HIDDEN.into();
        }
    }
}

/// The problems of a file that was saved from `apps show`, and would wipe out the real secrets.
pub(super) fn placeholders(entries: &Entries) -> Vec<String> {
    let mut problems = Vec::new();
    for (name, entry) in entries {
        for (key, value) in entry.as_object().into_iter().flatten() {
            if value == HIDDEN {
                problems.push(format!(
                    "{name}.{key} is what `apps show` prints in place of a secret: put the real one there"
                ));
            }
        }
    }
    problems
}
