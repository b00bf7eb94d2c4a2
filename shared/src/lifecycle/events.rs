//! Reading stored events, and putting them on the stream again.

use std::time::Duration;

use jiff::Timestamp;
use serde::Serialize;
use tokio::time::{Instant, sleep_until};

use super::context::place;
use crate::{
    Code, Error, Invocation, Result, Shop, Shoplatch, keys,
    store::{Page, StoredEvent},
};

/// A replay spends 500 write units a second. A scan walks one partition at a time, which takes
/// 1,000, and the rest is for the webhooks of the shops in it.
const TIME_PER_WRITE_UNIT: Duration = Duration::from_millis(2);

/// How far a replay has come. It is the reply of `POST /api/replay`.
#[derive(Debug, Serialize)]
pub struct Replayed {
    replayed: usize,
    /// Where to go on. `None` at the end.
    next: Option<String>,
}

/// The detail of each of the shop's events as JSON, the newest first.
pub async fn list(
    latch: &Shoplatch,
    shop: &Shop,
    cursor: Option<&str>,
    limit: usize,
) -> Result<Page<String>> {
    latch.store().events(shop, cursor, limit, latch.now()).await
}

pub async fn get(latch: &Shoplatch, shop: &Shop, id: &str) -> Result<StoredEvent> {
    check_id(id)?;
    let event = latch.store().event(shop, id, latch.now()).await?;
    event.ok_or_else(unknown_event)
}

/// The webhook's body. `None` if the event has none, or is being erased.
pub async fn payload(latch: &Shoplatch, event: &StoredEvent) -> Result<Option<String>> {
    let damaged = || Code::UnreadableItem.because("An event's item is damaged.");
    let Some(sealed) = latch.store().payload(event).await? else {
        return Ok(None);
    };
    let shop = event.shop().ok_or_else(damaged)?;
    let compressed = latch.open(&place(&shop, &event.id), &sealed).await?;
    let text = String::from_utf8(keys::decompress(&compressed)?).map_err(|_| damaged())?;
    Ok(Some(text))
}

/// Has the relay publish one event again.
pub async fn replay(latch: &Shoplatch, shop: &Shop, id: &str) -> Result<()> {
    check_id(id)?;
    let exists = latch.store().touch_event(shop, id, latch.now()).await?;
    if exists { Ok(()) } else { Err(unknown_event()) }
}

/// Replays the events that were stored from `since` to `until`, for as long as `walk` has time.
///
/// A failure of the table is an error only if nothing was gained before it. Otherwise the result
/// keeps the place, so that no event is passed over or replayed twice.
pub async fn replay_span(
    latch: &Shoplatch,
    since: Timestamp,
    until: Timestamp,
    cursor: Option<String>,
    walk: &Invocation,
) -> Result<Replayed> {
    let mut progress = Replayed {
        replayed: 0,
        next: cursor.clone(),
    };
    loop {
        match replay_page(latch, since, until, &mut progress, walk).await {
            Err(error) if progress.next == cursor => return Err(error),
            Ok(()) if progress.next.is_some() && !walk.time_left().is_zero() => {}
            _ => return Ok(progress),
        }
    }
}

/// Replays one page of the table, and moves `progress` on with each event.
async fn replay_page(
    latch: &Shoplatch,
    since: Timestamp,
    until: Timestamp,
    progress: &mut Replayed,
    walk: &Invocation,
) -> Result<()> {
    let store = latch.store();
    let page = store.events_between(since, until, progress.next.as_deref());
    let Page { items, next } = page.await?;
    for event in items {
        let paid_for_at = Instant::now() + TIME_PER_WRITE_UNIT * event.write_units;
        let exists = store.touch_event(&event.shop, &event.id, latch.now());
        progress.replayed += usize::from(exists.await?);
        progress.next = Some(event.cursor);
        sleep_until(paid_for_at).await;
        if walk.time_left().is_zero() {
            return Ok(());
        }
    }
    progress.next = next;
    Ok(())
}

/// Refuses what cannot be an event's id, since other items share the partition.
fn check_id(id: &str) -> Result<()> {
    if id.len() == 32 && id.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        Ok(())
    } else {
        Err(unknown_event())
    }
}

fn unknown_event() -> Error {
    Code::UnknownEvent.because("The shop has no such event. It may have expired.")
}
