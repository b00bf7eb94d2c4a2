//! Stored events. Their JSON is joined as text, since parsing a payload would round its ids.

use jiff::Timestamp;
use serde::Deserialize;
use serde_json::json;
use shoplatch_core::{
    Code, Result, Shop, Shoplatch,
    gateway::{Request, Response},
    lifecycle::events,
    store::Page,
};

use crate::{WALK, input};

/// The body of `POST /api/replay`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Span {
    since: Timestamp,
    until: Option<Timestamp>,
    cursor: Option<String>,
}

/// `GET {s}/events`
pub(crate) async fn list(request: &Request<'_>, shop: &Shop) -> Result<Response> {
    let query = request.query()?;
    let (cursor, limit) = (query.optional("cursor")?, input::limit(&query)?);
    let Page { items, next } = events::list(request.latch, shop, cursor, limit).await?;
    Ok(Response::json_text(format!(
        r#"{{"events":[{}],"next":{}}}"#,
        items.join(","),
        json!(next)
    )))
}

/// `GET {s}/events/{id}`
pub(crate) async fn show(latch: &Shoplatch, shop: &Shop, id: &str) -> Result<Response> {
    let event = events::get(latch, shop, id).await?;
    let text = match events::payload(latch, &event).await? {
        Some(payload) => event.detail_with("payload", &payload),
        None => event.detail,
    };
    Ok(Response::json_text(text))
}

/// `GET {s}/events/{id}/payload`
pub(crate) async fn payload(latch: &Shoplatch, shop: &Shop, id: &str) -> Result<Response> {
    let event = events::get(latch, shop, id).await?;
    match events::payload(latch, &event).await? {
        Some(payload) => Ok(Response::json_text(payload)),
        None => Err(Code::UnknownEvent.because("This event has no payload.")),
    }
}

/// `POST {s}/events/{id}/replay`
pub(crate) async fn replay(latch: &Shoplatch, shop: &Shop, id: &str) -> Result<Response> {
    events::replay(latch, shop, id).await?;
    Ok(Response::json(&json!({"id": id})).with_outcome("replayed"))
}

/// `POST /api/replay`
pub(crate) async fn replay_span(request: &Request<'_>) -> Result<Response> {
    let span: Span = input::json(request)?;
    let until = span.until.unwrap_or(Timestamp::MAX);
    if until < span.since {
        return Err(Code::BadBody.because("\"until\" is before \"since\"."));
    }
    let walk = request.invocation.within(WALK);
    let replayed = events::replay_span(request.latch, span.since, until, span.cursor, &walk);
    Ok(Response::json(&replayed.await?).with_outcome("replayed"))
}
