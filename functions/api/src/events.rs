//! Stored events. Their JSON is joined as text, since parsing a payload would round its ids.

use jiff::Timestamp;
use serde::Deserialize;
use serde_json::json;
use shoplatch_core::{
    Code, Result, Shop, Shoplatch,
    gateway::{Request, Response},
    store::Page,
};

use crate::{WALK, input};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Span {
    since: Timestamp,
    until: Option<Timestamp>,
    cursor: Option<String>,
}

pub(crate) async fn list(request: &Request<'_>, shop: &Shop) -> Result<Response> {
    let query = request.query()?;
    let Page { items, next } = request
        .latch
        .events(shop, query.optional("cursor")?, input::limit(&query)?)
        .await?;
    Ok(Response::json_text(format!(
        r#"{{"events":[{}],"next":{}}}"#,
        items.join(","),
        json!(next)
    )))
}

pub(crate) async fn show(latch: &Shoplatch, shop: &Shop, id: &str) -> Result<Response> {
    let event = latch.event(shop, id).await?;
    Ok(Response::json_text(match latch.payload(&event).await? {
        Some(payload) => event.detail_with("payload", &payload),
        None => event.detail,
    }))
}

pub(crate) async fn payload(latch: &Shoplatch, shop: &Shop, id: &str) -> Result<Response> {
    let payload = latch.payload(&latch.event(shop, id).await?).await?;
    payload
        .map(Response::json_text)
        .ok_or_else(|| Code::UnknownEvent.because("This event has no payload."))
}

pub(crate) async fn replay(latch: &Shoplatch, shop: &Shop, id: &str) -> Result<Response> {
    latch.replay(shop, id).await?;
    Ok(Response::json(&json!({"id": id})).with_outcome("replayed"))
}

pub(crate) async fn replay_span(request: &Request<'_>) -> Result<Response> {
    let Span {
        since,
        until,
        mut cursor,
    } = input::json(request)?;
    let until = until.unwrap_or(Timestamp::MAX);
    if until < since {
        return Err(Code::BadBody.because("\"until\" is before \"since\"."));
    }
    let (walk, mut replayed) = (request.call.within(WALK), 0);
    loop {
        let (count, next) = request
            .latch
            .replay_span(since, until, cursor.as_deref())
            .await?;
        (replayed, cursor) = (replayed + count, next);
        if cursor.is_none() || walk.time_left().is_zero() {
            return Ok(
                Response::json(&json!({"replayed": replayed, "next": cursor}))
                    .with_outcome("replayed"),
            );
        }
    }
}
