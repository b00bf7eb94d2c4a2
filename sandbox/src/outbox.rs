//! The events that wait to be posted to the developer's app.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use anyhow::{Result, ensure};
use serde_json::value::RawValue;
use tokio::sync::Notify;
use tokio::time::Instant;
use url::Url;

/// A queue with one reader. Only that takes deliveries out, so a position holds while it posts.
pub(crate) struct Outbox {
    /// Where the app takes its events.
    pub(crate) url: Url,
    /// Wakes the reader.
    pub(crate) added: Notify,
    waiting: Mutex<VecDeque<Delivery>>,
}

/// One event on its way to the app.
#[derive(Clone)]
pub(crate) struct Delivery {
    /// In EventBridge's envelope.
    pub(crate) event: Arc<RawValue>,
    /// How many attempts have failed.
    pub(crate) failures: u32,
    due: Instant,
}

impl Outbox {
    /// `left_over` is what was still waiting when the sandbox last stopped.
    pub(crate) fn new(url: Url, left_over: Vec<Box<RawValue>>) -> Result<Self> {
        ensure!(
            matches!(url.scheme(), "http" | "https") && url.as_str().parse::<http::Uri>().is_ok(),
            "--forward-to takes a whole URL, such as http://localhost:3000/events."
        );
        let outbox = Self {
            url,
            added: Notify::new(),
            waiting: Mutex::default(),
        };
        for event in left_over {
            outbox.add(event);
        }
        Ok(outbox)
    }

    pub(crate) fn add(&self, event: Box<RawValue>) {
        self.waiting().push_back(Delivery {
            event: event.into(),
            failures: 0,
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

    /// The first delivery that is due, and its position in the queue.
    pub(crate) fn next_due(&self) -> Option<(usize, Delivery)> {
        let now = Instant::now();
        let waiting = self.waiting();
        let position = waiting.iter().position(|delivery| delivery.due <= now)?;
        Some((position, waiting[position].clone()))
    }

    /// Counts a failed attempt, and makes the delivery due again after `pause`.
    pub(crate) fn retry(&self, position: usize, pause: Duration) {
        let delivery = &mut self.waiting()[position];
        delivery.failures += 1;
        delivery.due = Instant::now() + pause;
    }

    pub(crate) fn remove(&self, position: usize) {
        self.waiting().remove(position);
    }

    fn waiting(&self) -> MutexGuard<'_, VecDeque<Delivery>> {
        self.waiting.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
