//! What an event says to the app.

use jiff::Timestamp;
use serde_json::json;

use crate::{
    Shop, Shoplatch,
    secret::random_id,
    state::{Change, Installation},
    store::NewEvent,
};

/// An event with a random id, and the fields that all events have.
pub(super) fn of<'a>(
    latch: &Shoplatch,
    shop: &'a Shop,
    detail_type: &'static str,
    attempt: &'a str,
    now: Timestamp,
) -> NewEvent<'a> {
    let id = random_id();
    NewEvent {
        shop,
        detail: json!({
            "id": id,
            "type": detail_type,
            "app": shop.app(),
            "platform": shop.platform().name,
            "shop": shop.host(),
            "occurred_at": now,
        }),
        id,
        detail_type,
        payload: None,
        is_erasure_request: false,
        at: now,
        retention: latch.variables().retention,
        attempt,
    }
}

/// The event under an id that a repeat of it will have too.
pub(super) fn with_id(mut event: NewEvent<'_>, id: String) -> NewEvent<'_> {
    event.detail["id"] = json!(id);
    event.id = id;
    event
}

/// The event with the fields of a `shop.*` event. `state` is the one after the change.
pub(super) fn with_change<'a>(
    mut event: NewEvent<'a>,
    change: Change,
    state: &Installation,
) -> NewEvent<'a> {
    if let Some(reference) = &state.reference {
        event.detail["reference"] = json!(reference);
    }
    let Some(grant) = &state.grant else {
        return event;
    };
    event.detail["scopes"] = json!(grant.scopes);
    if let Change::Installed { first } = change {
        event.detail["first"] = json!(first);
        if grant.is_imported() && !grant.handed_over {
            event.detail["imported"] = json!(true);
        }
    }
    event
}
