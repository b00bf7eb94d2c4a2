//! Reading the functions' calls, their replies, and the JSON in both.

use std::collections::HashSet;

use base64::prelude::*;
use bytes::Bytes;
use http::{HeaderValue, Response};
use jiff::Timestamp;
use serde_json::{Value, json};
use shoplatch_tests::{Call, Service};

/// The resource that the app asks for through the proxy.
pub(crate) const PRODUCTS: &str = "products";
/// A resource that answers 401 to any token.
pub(crate) const FORBIDDEN: &str = "forbidden";

pub(crate) fn is_write(call: &Call) -> bool {
    matches!(
        &*call.action,
        "PutItem" | "UpdateItem" | "DeleteItem" | "TransactWriteItems"
    )
}

pub(crate) fn asks_for_token(call: &Call) -> bool {
    call.service == Service::Platform && call.action.contains("/oauth/")
}

/// The code that a request for a grant trades, which is empty for a session token.
pub(crate) fn grant_code(call: &Call) -> Option<String> {
    let body = call.json();
    if body["code"].is_string() || text(&body["subject_token_type"]).ends_with("id_token") {
        return Some(text(&body["code"]).to_owned());
    }
    None
}

/// Whether it is the app's own call, which the proxy passes on.
pub(crate) fn is_proxied(call: &Call) -> bool {
    call.action.contains(PRODUCTS) || call.action.contains(FORBIDDEN)
}

pub(crate) fn reads_due_index(call: &Call) -> bool {
    call.action == "Query" && call.json()["IndexName"] == "due"
}

pub(crate) fn host_of(call: &Call) -> &str {
    call.request.uri().host().unwrap_or_default()
}

/// The values of a call's headers, and its body.
pub(crate) fn whole_text(call: &Call) -> String {
    let mut parts = vec![&call.request.body()[..]];
    parts.extend(call.request.headers().values().map(HeaderValue::as_bytes));
    String::from_utf8_lossy(&parts.join(&b'\n')).into_owned()
}

/// Null if the body is not JSON.
pub(crate) fn json_of(reply: &Response<Bytes>) -> Value {
    serde_json::from_slice(reply.body()).unwrap_or_default()
}

/// The fields of a token reply under RFC 6749's names, also where they come in SHOPLINE's envelope.
pub(crate) fn token_fields(reply: &Response<Bytes>) -> Value {
    let body = json_of(reply);
    let Some(data) = body.get("data") else {
        return body;
    };
    let expiry = text(&data["expireTime"]).parse().ok();
    json!({
        "access_token": data["accessToken"],
        "expires_at": expiry.map(Timestamp::as_second),
        "scope": data["scope"],
    })
}

pub(crate) fn reply(status: u16, body: String) -> Response<Bytes> {
    Response::builder()
        .status(status)
        .body(body.into())
        .expect("a status")
}

/// Empty if the value is not a string.
pub(crate) fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

/// Collects every string in `value`, and decodes DynamoDB's binary ones.
pub(crate) fn collect_strings(value: &Value, strings: &mut HashSet<String>) {
    match value {
        Value::String(text) => {
            strings.insert(text.clone());
        }
        Value::Array(list) => {
            for value in list {
                collect_strings(value, strings);
            }
        }
        Value::Object(fields) => {
            if let Some(Value::String(binary)) = fields.get("B")
                && let Ok(bytes) = BASE64_STANDARD.decode(binary)
            {
                let ascii = bytes.into_iter().filter(u8::is_ascii);
                strings.insert(ascii.map(char::from).collect());
                return;
            }
            for value in fields.values() {
                collect_strings(value, strings);
            }
        }
        _ => {}
    }
}
