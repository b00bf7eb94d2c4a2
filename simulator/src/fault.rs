//! Failures on demand, and rate limits.

use std::time::Duration;

use jiff::Timestamp;
use serde_json::{Map, Value};
use tokio::time::Instant;

use crate::store::Context;
use crate::wire::{Call, Reply};

const LEAK_PER_SECOND: f64 = 2.0;

/// A way for a shop to fail an app's call. Pages for the merchant never fail.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Fault {
    /// Does nothing, and answers this status with a JSON error.
    Status(u16),
    /// Does nothing, and answers this status with a web page.
    Html(u16),
    /// Does nothing, and answers this status with this JSON text.
    Body(u16, String),
    /// Does nothing, and answers 429 with this `Retry-After`.
    RateLimited(Duration),
    /// Does nothing, and redirects to this URL.
    Redirect(String),
    /// Does nothing, and never answers.
    Hang,
    /// Waits, then acts.
    Delay(Duration),
    /// Acts, then waits before it answers.
    SlowReply(Duration),
    /// Acts, but a gateway answers 504 in its place.
    LostReply,
    /// Acts, and leaves this field out of its reply.
    Omit(String),
    /// Acts, and pads its reply with spaces to this many bytes.
    Oversized(usize),
}

impl Fault {
    /// The reply of a fault that keeps the platform from acting.
    pub(crate) fn instead(&self, cx: &Context) -> Option<Reply> {
        let error = |status| {
            cx.platform
                .dialect()
                .error(status, "The platform is in trouble")
        };
        Some(match self {
            Self::Status(status) => error(*status),
            Self::Html(status) => Reply::html(*status, "Something went wrong"),
            Self::Body(status, body) => Reply::new(*status, "application/json", body.as_str()),
            Self::RateLimited(wait) => error(429).with("retry-after", wait.as_secs_f64()),
            Self::Redirect(location) => Reply::redirect(location.clone()),
            _ => return None,
        })
    }

    pub(crate) fn spoil(&self, mut reply: Reply) -> Reply {
        match self {
            Self::LostReply => return Reply::html(504, "Gateway Timeout"),
            Self::Oversized(size) => reply.body.resize(reply.body.len().max(*size), b' '),
            Self::Omit(field) => {
                if let Ok(mut fields) = serde_json::from_slice::<Map<_, _>>(&reply.body) {
                    fields.remove(field);
                    reply.body = Value::Object(fields).to_string().into();
                }
            }
            _ => {}
        }
        reply
    }
}

/// A fault that lies in wait.
#[derive(Debug)]
pub(crate) struct Trouble {
    pub(crate) fault: Fault,
    pub(crate) path: String,
    pub(crate) calls_left: usize,
}

/// A leaky bucket.
#[derive(Debug, Default)]
pub(crate) struct Bucket {
    level: f64,
    last: Option<(Timestamp, Instant)>,
}

impl Context<'_> {
    pub(crate) fn next_fault(&mut self, call: &Call) -> Option<Fault> {
        self.store.trouble.retain(|each| each.calls_left > 0);
        let trouble = self
            .store
            .trouble
            .iter_mut()
            .find(|each| call.path.contains(&each.path))?;
        trouble.calls_left -= 1;
        Some(trouble.fault.clone())
    }

    /// Counts an API call against the shop's limit, and gives the usage as `used/size`.
    pub(crate) fn throttle(&mut self) -> Result<String, Reply> {
        let facts = self.platform.facts();
        let bucket = &mut self.store.bucket;
        // Either clock drains it: a caller that sleeps must get through if the date stands still.
        if let Some((time, instant)) = bucket.last.replace((self.time, Instant::now())) {
            let told = self.time.duration_since(time).as_secs_f64();
            let passed = told.max(instant.elapsed().as_secs_f64());
            bucket.level = (bucket.level - passed * LEAK_PER_SECOND).max(0.0);
        }
        if self.quirks.no_rate_limits {
            bucket.level = 0.0;
        }
        if bucket.level + 1.0 <= facts.bucket {
            bucket.level += 1.0;
            return Ok(format!("{}/{}", bucket.level.ceil(), facts.bucket));
        }
        let refusal = self
            .platform
            .dialect()
            .error(429, "Exceeded 2 calls per second");
        match facts
            .retry_after
            .or(self.quirks.retry_after_everywhere.then_some("1"))
        {
            Some(wait) => Err(refusal.with("retry-after", wait)),
            None => Err(refusal),
        }
    }
}
