//! Posts each event to the developer's app, and retries as an EventBridge API destination does.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::StatusCode;
use serde_json::value::RawValue;
use shoplatch_core::{Transport, TransportError};
use tokio::time::timeout;
use url::Url;

use crate::stack::Stack;
use crate::timeline::{Entry, Tone};

const TIMEOUT: Duration = Duration::from_secs(5);
/// How often to look for a delivery that has become due, or an app that has started.
const TICK: Duration = Duration::from_millis(500);
/// The pause doubles from a second, so the last attempt comes after about 17 minutes.
const ATTEMPTS: u32 = 11;
const REPLY_LIMIT: usize = 1 << 20;

/// What came of posting an event. The text is the app's status, or the error.
enum Attempt {
    Delivered(String),
    /// Nothing listens at the app's address.
    AppIsDown(String),
    /// It failed in a way that EventBridge retries.
    Failed(String),
    /// It failed in a way that EventBridge does not retry.
    Rejected(String),
}

/// Empties the outbox, until the sandbox stops.
pub(crate) async fn run(stack: Arc<Stack>) {
    let Some(outbox) = &stack.outbox else { return };
    let mut app_was_down = false;
    let mut pause = Duration::ZERO;
    while stack.wait(pause, outbox.added.notified()).await {
        let Some((position, delivery)) = outbox.next_due() else {
            pause = TICK;
            continue;
        };
        let entry = Entry::of_event("forward", &delivery.event);
        let entry = match post(&stack, &outbox.url, &delivery.event).await {
            // An app that is not running uses up no attempts, and gets its events in order later.
            Attempt::AppIsDown(error) => {
                if !app_was_down {
                    let entry = entry
                        .outcome(Tone::Failed, "waiting for your app")
                        .detail("Why", &format!("{}: {error}", outbox.url));
                    stack.timeline.add(entry);
                }
                app_was_down = true;
                pause = TICK;
                continue;
            }
            Attempt::Delivered(answer) => {
                outbox.remove(position);
                entry.outcome(Tone::Good, format!("{answer} delivered"))
            }
            Attempt::Failed(answer) if delivery.failures + 1 < ATTEMPTS => {
                let seconds = 1 << delivery.failures;
                outbox.retry(position, Duration::from_secs(seconds));
                entry.outcome(Tone::Failed, format!("{answer} again in {seconds} s"))
            }
            Attempt::Failed(answer) | Attempt::Rejected(answer) => {
                outbox.remove(position);
                entry.outcome(Tone::Failed, format!("{answer} given up"))
            }
        };
        stack.timeline.add(entry);
        app_was_down = false;
        pause = Duration::ZERO;
    }
}

async fn post(stack: &Stack, url: &Url, event: &RawValue) -> Attempt {
    let status = match send(stack, url, event).await {
        Ok(status) => status.as_u16(),
        Err(error @ TransportError::NotSent(_)) => return Attempt::AppIsDown(error.to_string()),
        Err(error) => return Attempt::Failed(error.to_string()),
    };
    match status {
        200..300 => Attempt::Delivered(status.to_string()),
        401 | 407 | 409 | 429 | 500.. => Attempt::Failed(status.to_string()),
        _ => Attempt::Rejected(status.to_string()),
    }
}

/// One request, with the headers that the stack's API destination sends.
async fn send(stack: &Stack, url: &Url, event: &RawValue) -> Result<StatusCode, TransportError> {
    let request = http::Request::post(url.as_str())
        .header("content-type", "application/json; charset=utf-8")
        .header("user-agent", "Amazon/EventBridge/ApiDestinations")
        .header("range", "bytes=0-1048575")
        .header("x-shoplatch-secret", &stack.secrets.events)
        .body(Bytes::from(event.get().to_owned()))
        .map_err(|error| TransportError::NotSent(error.to_string()))?;
    match timeout(TIMEOUT, stack.http.send(request, REPLY_LIMIT)).await {
        Ok(reply) => Ok(reply?.status()),
        Err(_) => Err(TransportError::Lost("no answer in 5 seconds".into())),
    }
}
