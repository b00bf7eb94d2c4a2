//! An app's `webhooks`: its topics, and the options that narrow some of them.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Map, Value};

use crate::{Platform, error::quoted, platform::TopicOptions};

const KEYS: [&str; 4] = ["topic", "filter", "include_fields", "metafield_namespaces"];

/// What `webhooks` holds.
#[derive(Default)]
pub(super) struct Topics {
    pub names: Vec<String>,
    /// For each of those that has any.
    pub options: BTreeMap<String, TopicOptions>,
}

/// Reads a list of topics and objects, or one string of topics. An error follows the key's name.
pub(super) fn read(platform: &Platform, value: &Value) -> Result<Topics, String> {
    let wrong = || "must be a list of topics, such as [\"orders/create\"]".to_owned();
    let mut entries = Vec::new();
    match value {
        Value::String(text) => {
            entries.extend(text.split(',').map(|name| (name, TopicOptions::default())));
        }
        Value::Array(list) => {
            for entry in list {
                entries.push(match entry {
                    Value::String(name) => (name.as_str(), TopicOptions::default()),
                    Value::Object(object) => read_object(platform, object)?,
                    _ => return Err(wrong()),
                });
            }
        }
        _ => return Err(wrong()),
    }

    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"/_-.".contains(&byte);
    let mut topics = Topics::default();
    let mut seen = BTreeMap::new();
    for (name, options) in entries {
        let name = name.trim();
        if !name.bytes().all(is_allowed) {
            return Err(format!("holds {}, which is not a topic", quoted(name)));
        }
        if name.is_empty() {
            continue;
        }
        // A topic has one subscription for each address.
        if let Some(earlier) = seen.insert(spelled(platform, name), options.clone())
            && earlier != options
        {
            return Err(format!(
                "has {} twice, with different options; join two filters with OR",
                quoted(name)
            ));
        }
        if options != TopicOptions::default() {
            if is_notice(platform, name) {
                return Err(format!(
                    "cannot narrow {}, which Shoplatch reads itself",
                    quoted(name)
                ));
            }
            topics.options.insert(name.to_owned(), options);
        }
        topics.names.push(name.to_owned());
    }
    Ok(topics)
}

/// Whether the platform subscribes this topic only with a filter.
pub(super) fn needs_filter(platform: &Platform, topic: &str) -> bool {
    let Some(narrowing) = platform.narrowing() else {
        return false;
    };
    let mut topics = narrowing.need_filter.iter();
    topics.any(|each| spelled(platform, each) == spelled(platform, topic))
}

/// A field that the filter asks about, and `include_fields` leaves out. Such a filter never matches.
pub(super) fn field_left_out(options: &TopicOptions) -> Option<&str> {
    if options.include_fields.is_empty() {
        return None;
    }
    let is_within = |inner: &str, outer: &str| matches!(inner.strip_prefix(outer), Some(rest) if rest.is_empty() || rest.starts_with('.'));
    // What stands between quotes is a value, whatever it looks like.
    let unquoted = options.filter.split(['"', '\'']).step_by(2);
    for term in unquoted.flat_map(str::split_whitespace) {
        let Some((field, _)) = term.trim_start_matches(['(', '-']).split_once(':') else {
            continue;
        };
        let mut included = options.include_fields.iter();
        if !included.any(|each| is_within(field, each) || is_within(each, field)) {
            return Some(field);
        }
    }
    None
}

fn read_object<'v>(
    platform: &Platform,
    object: &'v Map<String, Value>,
) -> Result<(&'v str, TopicOptions), String> {
    if platform.narrowing().is_none() {
        return Err(format!(
            "must be a list of topics: {} has no filters or lists of fields",
            platform.title
        ));
    }
    if let Some(key) = object.keys().find(|key| !KEYS.contains(&key.as_str())) {
        return Err(format!(
            "has an entry with the unknown key {}; the keys are {}",
            quoted(key),
            KEYS.join(", ")
        ));
    }
    let value = |key: &str| object.get(key).unwrap_or(&Value::Null);
    let topic = value("topic").as_str().unwrap_or_default();
    if topic.trim().is_empty() {
        return Err("has an entry without a \"topic\"".into());
    }
    let wrong =
        |key: &str, shape: &str| format!("has {}, whose {key} must be {shape}", quoted(topic));
    let list = |key: &str| names(value(key)).ok_or_else(|| wrong(key, "a list of names"));
    let filter = match value("filter") {
        Value::Null => "",
        Value::String(filter) => filter.trim(),
        _ => return Err(wrong("filter", "a string")),
    };
    let options = TopicOptions {
        filter: filter.to_owned(),
        include_fields: list("include_fields")?,
        metafield_namespaces: list("metafield_namespaces")?,
    };
    Ok((topic, options))
}

/// `None` unless it is absent, or a list of single words.
fn names(value: &Value) -> Option<BTreeSet<String>> {
    let mut names = BTreeSet::new();
    if value.is_null() {
        return Some(names);
    }
    for name in value.as_array()? {
        let name = name.as_str()?.trim();
        if name.is_empty() || name.contains(|c: char| c == ',' || !c.is_ascii_graphic()) {
            return None;
        }
        names.insert(name.to_owned());
    }
    Some(names)
}

/// Whether Shoplatch itself acts on this topic, and so needs each delivery whole.
fn is_notice(platform: &Platform, topic: &str) -> bool {
    let Some(webhooks) = &platform.webhooks else {
        return false;
    };
    let mut notices = webhooks
        .scopes_topic
        .into_iter()
        .chain([webhooks.uninstall_topic]);
    notices.any(|notice| spelled(platform, notice) == spelled(platform, topic))
}

/// A topic as the subscription API has it, where two spellings are one.
fn spelled(platform: &Platform, topic: &str) -> String {
    match &platform.webhooks {
        Some(webhooks) => (webhooks.subscriptions.spell)(topic),
        None => topic.to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_wrong_entry_is_named() {
        let narrowed = json!({"topic": "a/b", "filter": "x:1"});
        for (platform, list, said) in [
            ("shopify", json!([narrowed, narrowed, "c/d", "c/d"]), ""),
            ("shopify", json!([{"topic": "app/uninstalled"}]), ""),
            ("shoplazza", json!([narrowed]), "Shoplazza has no filters"),
            ("shopify", json!([narrowed, "a/b"]), "twice"),
            ("shopify", json!(["A_B", narrowed]), "twice"),
            ("shopify", json!([{"filter": "x:1"}]), "without a \"topic\""),
            ("shopify", json!([{"topic": "a b"}]), "not a topic"),
            (
                "shopify",
                json!([{"topic": "a/b", "includeFields": []}]),
                "unknown key",
            ),
            (
                "shopify",
                json!([{"topic": "a/b", "filter": 1}]),
                "must be a string",
            ),
            (
                "shopify",
                json!([{"topic": "a/b", "include_fields": "id"}]),
                "list of names",
            ),
            (
                "shopify",
                json!([{"topic": "a/b", "include_fields": ["a,b"]}]),
                "list of names",
            ),
            (
                "shopify",
                json!([{"topic": "app/uninstalled", "filter": "x:1"}]),
                "cannot narrow",
            ),
            (
                "shopify",
                json!([{"topic": "app/scopes_update", "include_fields": ["id"]}]),
                "cannot narrow",
            ),
            ("shopify", json!([7]), "must be a list"),
        ] {
            match read(Platform::named(platform).unwrap(), &list) {
                Ok(_) => assert_eq!(said, "", "{list}"),
                Err(why) => assert!(!said.is_empty() && why.contains(said), "{list}: {why}"),
            }
        }
    }

    #[test]
    fn a_filter_needs_its_fields_included() {
        for (filter, fields, expected) in [
            ("status:active", &[][..], None),
            ("status:active", &["id"], Some("status")),
            ("id:* AND (-status:draft OR id:1)", &["id"], Some("status")),
            ("variants.price:>=10", &["variants"], None),
            (
                "variants.price:>=10",
                &["variants.id"],
                Some("variants.price"),
            ),
            ("status_url:*", &["status"], Some("status_url")),
            (
                "title:'a note: b' updated_at:>2026-01-01T00:00",
                &["title", "updated_at"],
                None,
            ),
        ] {
            let options = TopicOptions {
                filter: filter.into(),
                include_fields: fields.iter().map(ToString::to_string).collect(),
                ..TopicOptions::default()
            };
            assert_eq!(field_left_out(&options), expected, "{filter}");
        }
    }
}
