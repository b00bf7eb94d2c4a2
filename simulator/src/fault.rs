//! Failures on demand.

use std::time::Duration;

use serde_json::{Map, Value};

use crate::platform::Platform;
use crate::wire::Reply;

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
    pub(crate) fn reply_instead(&self, platform: Platform) -> Option<Reply> {
        let error = |status| Reply::error(platform, status, "The platform is in trouble");
        Some(match self {
            Self::Status(status) => error(*status),
            Self::Html(status) => Reply::html(*status, "Something went wrong"),
            Self::Body(status, body) => Reply::new(*status, "application/json", body.as_str()),
            Self::RateLimited(wait) => error(429).with("retry-after", wait.as_secs_f64()),
            Self::Redirect(location) => Reply::redirect(location.clone()),
            _ => return None,
        })
    }

    /// What becomes of the reply of a platform that has acted.
    pub(crate) fn damage(&self, mut reply: Reply) -> Reply {
        match self {
            Self::LostReply => return Reply::html(504, "Gateway Timeout"),
            Self::Oversized(size) => reply.body.resize(reply.body.len().max(*size), b' '),
            Self::Omit(field) => {
                if let Ok(mut fields) = serde_json::from_slice::<Map<_, _>>(&reply.body) {
                    fields.remove(field);
                    if let Some(Value::Object(enveloped)) = fields.get_mut("data") {
                        enveloped.remove(field);
                    }
                    reply.body = Value::Object(fields).to_string().into();
                }
            }
            _ => {}
        }
        reply
    }
}

/// A fault that is set for the next calls whose path contains `path`.
#[derive(Debug)]
pub(crate) struct PendingFault {
    pub(crate) fault: Fault,
    pub(crate) path: String,
    pub(crate) calls_left: usize,
}
