//! Posts each event to the developer's app, and retries as an EventBridge API destination does.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use anyhow::{Result, ensure};
use bytes::Bytes;
use http::StatusCode;
use serde_json::value::RawValue;
use shoplatch_core::{Transport, TransportError};
use tokio::sync::Notify;
use tokio::time::{Instant, timeout};
use url::Url;

use crate::aws::describe;
use crate::stack::Stack;
use crate::timeline::Tone;

const TIMEOUT: Duration = Duration::from_secs(5);
const TICK: Duration = Duration::from_millis(500);
/// The pause doubles from a second, so the last attempt comes after about 17 minutes.
const ATTEMPTS: u32 = 11;
const REPLY_LIMIT: usize = 1 << 20;

pub(crate) struct Outbox {
    pub(crate) url: Url,
    waiting: Mutex<VecDeque<Delivery>>,
    added: Notify,
}

#[derive(Clone)]
struct Delivery {
    event: Arc<RawValue>,
    attempts: u32,
    due: Instant,
}

impl Outbox {
    pub(crate) fn new(url: Url, left_over: Vec<Box<RawValue>>) -> Result<Self> {
        ensure!(
            matches!(url.scheme(), "http" | "https") && url.as_str().parse::<http::Uri>().is_ok(),
            "--forward-to takes a whole URL, such as http://localhost:3000/events."
        );
        let outbox = Self {
            url,
            waiting: Mutex::default(),
            added: Notify::new(),
        };
        left_over.into_iter().for_each(|event| outbox.add(event));
        Ok(outbox)
    }

    pub(crate) fn add(&self, event: Box<RawValue>) {
        self.waiting().push_back(Delivery {
            event: event.into(),
            attempts: 0,
            due: Instant::now(),
        });
        self.added.notify_one();
    }

    pub(crate) fn len(&self) -> usize {
        self.waiting().len()
    }

    pub(crate) fn events(&self) -> Vec<Box<RawValue>> {
        self.waiting()
            .iter()
            .map(|delivery| (*delivery.event).to_owned())
            .collect()
    }

    /// Only [`run`] takes deliveries out, so a place in the queue holds while it posts.
    fn next_due(&self) -> Option<(usize, Delivery)> {
        let now = Instant::now();
        let waiting = self.waiting();
        let at = waiting.iter().position(|delivery| delivery.due <= now)?;
        Some((at, waiting[at].clone()))
    }

    fn waiting(&self) -> MutexGuard<'_, VecDeque<Delivery>> {
        self.waiting.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn post(&self, stack: &Stack, event: &RawValue) -> Result<StatusCode, TransportError> {
        let request = http::Request::post(self.url.as_str())
            .header("content-type", "application/json; charset=utf-8")
            .body(Bytes::from(event.get().to_owned()))
            .map_err(|error| TransportError::NotSent(error.to_string()))?;
        let reply = timeout(TIMEOUT, stack.http.send(request, REPLY_LIMIT)).await;
        Ok(reply
            .map_err(|_| TransportError::Lost("no answer in 5 seconds".into()))??
            .status())
    }
}

pub(crate) async fn run(stack: Arc<Stack>) {
    let Some(outbox) = &stack.outbox else { return };
    let mut app_is_down = false;
    let mut pause = Duration::ZERO;
    while stack.rest(pause, outbox.added.notified()).await {
        pause = TICK;
        let Some((at, mut delivery)) = outbox.next_due() else {
            continue;
        };
        let entry = describe("forward", &delivery.event);
        let (answer, tone, again) = match outbox.post(&stack, &delivery.event).await {
            // An app that is not running uses up no attempts, and gets its events in order later.
            Err(error @ TransportError::NotSent(_)) => {
                if !std::mem::replace(&mut app_is_down, true) {
                    let entry = entry.outcome(Tone::Failed, "waiting for your app");
                    stack
                        .timeline
                        .add(entry.detail("Why", &format!("{}: {error}", outbox.url)));
                }
                continue;
            }
            Err(error) => (error.to_string(), Tone::Failed, true),
            Ok(status) if status.is_success() => (status.as_u16().to_string(), Tone::Good, false),
            Ok(status) => (
                status.as_u16().to_string(),
                Tone::Failed,
                is_retried(status),
            ),
        };
        (app_is_down, pause) = (false, Duration::ZERO);
        let wait = 1 << delivery.attempts;
        delivery.attempts += 1;
        delivery.due = Instant::now() + Duration::from_secs(wait);
        let next = if again && delivery.attempts < ATTEMPTS {
            outbox.waiting()[at] = delivery;
            format!("again in {wait} s")
        } else {
            outbox.waiting().remove(at);
            if tone == Tone::Good {
                "delivered"
            } else {
                "given up"
            }
            .to_owned()
        };
        stack
            .timeline
            .add(entry.outcome(tone, format!("{answer} {next}")));
    }
}

fn is_retried(status: StatusCode) -> bool {
    matches!(status.as_u16(), 401 | 407 | 409 | 429 | 500..)
}
