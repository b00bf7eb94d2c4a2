//! How the pages call the functions: as the developer's app would.

use anyhow::{Result, bail};
use bytes::Bytes;
use http::Method;
use http::header::CONTENT_TYPE;
use serde_json::Value;
use shoplatch_core::gateway;

/// A request whose body, if any, is JSON.
pub(super) fn request(
    method: Method,
    path: &str,
    body: impl Into<Bytes>,
) -> Result<http::Request<Bytes>> {
    let request = http::Request::builder()
        .method(method)
        .uri(path)
        .header(CONTENT_TYPE, "application/json");
    Ok(request.body(body.into())?)
}

/// The API's JSON, or its error's message.
pub(super) fn answer(reply: &gateway::Response) -> Result<Value> {
    let json: Value = serde_json::from_slice(&reply.body).unwrap_or_default();
    if reply.status.is_success() {
        return Ok(json);
    }
    match json["error"]["message"].as_str() {
        Some(message) => bail!("{message}"),
        None => bail!("The answer was {}.", reply.status),
    }
}
