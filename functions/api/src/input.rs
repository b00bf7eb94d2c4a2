//! What the app sends: bodies and parameters.

use serde::de::DeserializeOwned;
use shoplatch_core::{Code, Result, gateway::Request, query::Query};

const MOST_BYTES: usize = 64 << 10;
const MOST_LISTED: usize = 100;

pub(crate) fn json<T: DeserializeOwned>(request: &Request<'_>) -> Result<T> {
    let body = request.body(MOST_BYTES)?;
    let body = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&body);
    if !body.trim_ascii_start().starts_with(b"{") {
        return Err(Code::BadBody.because("The body must be a JSON object."));
    }
    serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_slice(body)).map_err(
        |error| {
            let field: String = error.path().to_string().chars().take(40).collect();
            Code::BadBody.because(format!(
                "The body is wrong at {field:?}: {}.",
                without_values(&error.into_inner())
            ))
        },
    )
}

pub(crate) fn limit(query: &Query) -> Result<usize> {
    let Some(text) = query.optional("limit")? else {
        return Ok(MOST_LISTED);
    };
    let limit = text
        .parse()
        .ok()
        .filter(|limit| (1..=MOST_LISTED).contains(limit));
    limit.ok_or_else(|| {
        Code::BadParameter.because(format!("\"limit\" is a number from 1 to {MOST_LISTED}."))
    })
}

pub(crate) fn flag(query: &Query, name: &str) -> Result<bool> {
    match query.optional(name)? {
        Some("true") => Ok(true),
        Some("false") | None => Ok(false),
        Some(_) => Err(Code::BadParameter.because(format!("\"{name}\" is true or false."))),
    }
}

/// A parser quotes the value that it stumbles on, which may be a token in the wrong field.
fn without_values(error: &serde_json::Error) -> String {
    let message = error.to_string();
    let message = message
        .rsplit_once(" at line ")
        .map_or(&*message, |(message, _)| message);
    match message.rsplit_once(", expected ") {
        Some((_, expected)) => format!("expected {expected}"),
        None if message.contains('"') => {
            "the value is not of the right form; times are RFC 3339".to_owned()
        }
        None => message.to_owned(),
    }
}
