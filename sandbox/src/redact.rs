//! What came over the wire, without its secrets.
//!
//! Every name is shown. A value is shown only under a name that is known to be harmless, since a
//! real platform may send a secret under a name that nobody expected. Any other is described.

use http::HeaderMap;
use http::header::{COOKIE, SET_COOKIE};
use serde_json::Value;

const PLAIN_PARAMETERS: &[&str] = &[
    "appkey",
    "embedded",
    "error",
    "error_description",
    "handle",
    "host",
    "host_url",
    "install_from",
    "lang",
    "locale",
    "shop",
    "store_id",
    "timestamp",
    "topic",
];

const PLAIN_HEADERS: &[&str] = &[
    "accept",
    "accept-encoding",
    "accept-language",
    "cache-control",
    "connection",
    "content-encoding",
    "content-length",
    "content-type",
    "date",
    "host",
    "retry-after",
    "transfer-encoding",
    "upgrade-insecure-requests",
    "user-agent",
    "x-forwarded-proto",
];

/// Each platform puts its own name before these.
const PLAIN_HEADER_ENDINGS: &[&str] = &[
    "-api-version",
    "-call-limit",
    "-deduplication-id",
    "-deprecated-reason",
    "-domain",
    "-event-id",
    "-merchant-id",
    "-request-id",
    "-shop-id",
    "-topic",
    "-triggered-at",
    "-webhook-id",
];

const PLAIN_FIELDS: &[&str] = &[
    "associated_user_scope",
    "expireTime",
    "i18nCode",
    "scope",
    "token_type",
    "topic",
];

/// A query's parameters, in the order and the encoding in which they came.
pub(crate) fn parameters(query: &str) -> Vec<String> {
    let mut shown = Vec::new();
    for pair in query.split('&') {
        shown.push(match pair.split_once('=') {
            // A further `=` that is no padding may begin another parameter.
            Some((name, value))
                if PLAIN_PARAMETERS.contains(&name)
                    && !value.trim_end_matches('=').contains('=') =>
            {
                pair.to_owned()
            }
            Some((name, value)) => format!("{name}={}", describe(value)),
            None => describe(pair),
        });
    }
    shown
}

/// Headers, one to a line. Of cookies it gives the names.
pub(crate) fn headers(headers: &HeaderMap) -> String {
    let mut lines = Vec::new();
    for (name, value) in headers {
        let value = String::from_utf8_lossy(value.as_bytes());
        let shown = if name == COOKIE {
            let cookies: Vec<_> = value.split(';').map(cookie).collect();
            cookies.join("; ")
        } else if name == SET_COOKIE {
            cookie(value.split(';').next().unwrap_or_default())
        } else if is_plain_header(name.as_str()) {
            value.into_owned()
        } else {
            describe(&value)
        };
        lines.push(format!("{name}: {shown}"));
    }
    lines.join("\n")
}

/// A body's shape: the fields of its JSON, with numbers as they are, texts described, and lists
/// cut to their first item.
pub(crate) fn shape(body: &[u8]) -> String {
    let Ok(mut json) = serde_json::from_slice::<Value>(body) else {
        return format!("({} bytes, not JSON)", body.len());
    };
    hide_texts("", &mut json);
    format!("{json:#}")
}

fn hide_texts(field: &str, json: &mut Value) {
    match json {
        Value::String(text) if PLAIN_FIELDS.contains(&field) => {}
        Value::String(text) if field == "error" && is_error_code(text) => {}
        Value::String(text) => *text = describe(text),
        Value::Array(items) => {
            let more = items.len().saturating_sub(1);
            items.truncate(1);
            if let Some(first) = items.first_mut() {
                hide_texts(field, first);
            }
            if more > 0 {
                items.push(format!("(and {more} more)").into());
            }
        }
        Value::Object(fields) => {
            for (name, value) in fields {
                hide_texts(name, value);
            }
        }
        Value::Null | Value::Bool(_) | Value::Number(_) => {}
    }
}

/// As in `invalid_grant`. An error in prose may quote the credential that it refuses.
fn is_error_code(text: &str) -> bool {
    text.bytes().all(|it| it.is_ascii_lowercase() || it == b'_')
}

fn is_plain_header(name: &str) -> bool {
    PLAIN_HEADERS.contains(&name)
        || name.starts_with("sec-fetch-")
        || PLAIN_HEADER_ENDINGS.iter().any(|end| name.ends_with(end))
}

fn cookie(pair: &str) -> String {
    match pair.trim().split_once('=') {
        Some((name, value)) => format!("{name}={}", describe(value)),
        None => describe(pair.trim()),
    }
}

/// A value's length and alphabet, which tell how a signature is encoded.
fn describe(value: &str) -> String {
    let length = value.chars().count();
    let in_base64 = |byte: u8| byte.is_ascii_alphanumeric() || b"+/".contains(&byte);
    let is_padded = value.ends_with('=') && length.is_multiple_of(4);
    if value.is_empty() {
        String::new()
    } else if length == 1 {
        "(hidden: 1 character)".to_owned()
    } else if value.bytes().all(|byte| byte.is_ascii_digit()) {
        format!("(hidden: {length} digits)")
    } else if value.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        format!("(hidden: {length} hex digits)")
    } else if is_padded && value.trim_end_matches('=').bytes().all(in_base64) {
        format!("(hidden: {length} characters of base64)")
    } else {
        format!("(hidden: {length} characters)")
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_parameter_keeps_its_name_and_only_a_harmless_value() {
        for (query, shown) in [
            ("shop=a.easy.co&timestamp=7", "shop=a.easy.co&timestamp=7"),
            ("host=YQ==&locale=a%20b+c", "host=YQ==&locale=a%20b+c"),
            ("hmac=00ff&hmac=", "hmac=(hidden: 4 hex digits)&hmac="),
            ("code=1234", "code=(hidden: 4 digits)"),
            ("code=1", "code=(hidden: 1 character)"),
            ("new_thing=xyz", "new_thing=(hidden: 3 characters)"),
            ("xyz", "(hidden: 3 characters)"),
            // The text that the 2009 scheme signs has no separators.
            ("shop=at=xyz", "shop=(hidden: 6 characters)"),
        ] {
            assert_eq!(parameters(query).join("&"), shown);
        }
    }

    #[test]
    fn a_header_keeps_its_name_and_only_a_harmless_value() {
        for (name, value, shown) in [
            ("x-new-topic", "orders/create", "orders/create"),
            ("sec-fetch-dest", "iframe", "iframe"),
            ("x-hmac-sha256", "q+8=", "(hidden: 4 characters of base64)"),
            ("authorization", "Bearer x", "(hidden: 8 characters)"),
            ("referer", "/?code=x", "(hidden: 8 characters)"),
            ("cookie", "a=xyz; b=", "a=(hidden: 3 characters); b="),
            ("set-cookie", "a=xyz; Path=/", "a=(hidden: 3 characters)"),
        ] {
            let map = HeaderMap::from_iter([(name.parse().unwrap(), value.parse().unwrap())]);
            assert_eq!(headers(&map), format!("{name}: {shown}"));
        }
    }

    #[test]
    fn a_body_keeps_its_shape() {
        let hidden = "(hidden: 3 characters)";
        for (body, shown) in [
            (
                json!({"access_token": "xyz", "expires_in": 3600, "scope": "read_orders"}),
                json!({"access_token": hidden, "expires_in": 3600, "scope": "read_orders"}),
            ),
            (
                json!({"data": [{"topic": "a/b", "key": "xyz"}, "xyz", "xyz"]}),
                json!({"data": [{"topic": "a/b", "key": hidden}, "(and 2 more)"]}),
            ),
            (json!({"error": "bad_code"}), json!({"error": "bad_code"})),
            (json!({"error": "x 1"}), json!({"error": hidden})),
        ] {
            assert_eq!(shape(body.to_string().as_bytes()), format!("{shown:#}"));
        }
        assert_eq!(shape(b"token=xyz"), "(9 bytes, not JSON)");
    }
}
