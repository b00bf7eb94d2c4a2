//! The faults that a call can meet, and the answers that they give.

use std::time::Duration;

use bytes::Bytes;
use fastrand::Rng;
use http::Response;
use serde_json::{Value, json};
use shoplatch_core::TransportError;
use shoplatch_tests::{Answer, Call, Service, aws_error};

use crate::{
    calls::{asks_for_token, is_write, json_of, reads_due_index, reply},
    random::{millis, pick},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fault {
    /// The function dies, and the request never leaves.
    DiesBefore,
    /// The function dies, and the request takes effect.
    DiesAfter,
    /// The function freezes, and the request leaves when it thaws.
    StallsBefore(Duration),
    /// The function freezes with the reply unread.
    StallsAfter(Duration),
    NotSent,
    /// The request takes effect this much later, perhaps after its own retry.
    LateRequest(Duration),
    SlowReply(Duration),
    LostReply,
    Throttled,
    ServerError,
    /// A write meets a transaction.
    Conflict,
    /// The index answers as it did some time ago.
    StaleIndex,
    /// A web page with this status, in place of the platform.
    Html(u16),
    /// The same with a 4xx, as from a CDN or a firewall.
    FalseHtml(u16),
    /// A 4xx in the platform's own words, though nothing is wrong with the call.
    FalseJson(u16),
    /// The platform acts, and a gateway answers 504.
    GatewayTimeout,
    Oversized,
    /// A token reply lacks this field.
    Lacks(&'static str),
    /// Under a 200, EventBridge fails the entries whose bits are set.
    PartlyFailed(u16),
}

const TOKEN_FIELDS: [&str; 6] = [
    "access_token",
    "expires_at",
    "expires_in",
    "refresh_token",
    "refresh_token_expires_in",
    "scope",
];
/// Those that can mean a dead token come twice.
const FALSE_STATUSES: [u16; 9] = [400, 400, 401, 401, 402, 403, 403, 404, 422];

impl Fault {
    pub(crate) const KINDS: usize = 19;

    /// One of each kind.
    pub(crate) fn all(rng: &mut Rng) -> [Self; Self::KINDS] {
        // Most leases last 15 seconds. A platform is usually given 8, and the table 3.
        let stall = millis(rng, 14_000..26_000);
        let delay = millis(rng, 500..20_000);
        [
            Self::DiesBefore,
            Self::DiesAfter,
            Self::StallsBefore(stall),
            Self::StallsAfter(stall),
            Self::NotSent,
            Self::LateRequest(delay),
            Self::SlowReply(delay),
            Self::LostReply,
            Self::Throttled,
            Self::ServerError,
            Self::Conflict,
            Self::StaleIndex,
            Self::Html(pick(rng, &[200, 502, 503])),
            Self::FalseHtml(pick(rng, &FALSE_STATUSES)),
            Self::FalseJson(pick(rng, &FALSE_STATUSES)),
            Self::GatewayTimeout,
            Self::Oversized,
            Self::Lacks(pick(rng, &TOKEN_FIELDS)),
            Self::PartlyFailed(rng.u16(..)),
        ]
    }

    /// A 4xx that the call did not deserve.
    pub(crate) fn false_4xx(rng: &mut Rng) -> Self {
        let status = pick(rng, &FALSE_STATUSES);
        pick(rng, &[Self::FalseHtml(status), Self::FalseJson(status)])
    }

    /// The name of its kind.
    pub(crate) fn name(self) -> String {
        let debug = format!("{self:?}");
        debug.split('(').next().unwrap_or_default().to_owned()
    }

    pub(crate) fn applies_to(self, call: &Call) -> bool {
        match self {
            Self::Conflict => is_write(call),
            Self::StaleIndex => reads_due_index(call),
            Self::Html(_)
            | Self::FalseHtml(_)
            | Self::FalseJson(_)
            | Self::GatewayTimeout
            | Self::Oversized => call.service == Service::Platform,
            Self::Lacks(_) => asks_for_token(call),
            Self::PartlyFailed(_) => call.service == Service::Bus,
            _ => true,
        }
    }

    /// Whether it can be an outage, which outlasts a client's retries.
    pub(crate) fn can_last(self) -> bool {
        !matches!(self, Self::StallsBefore(_) | Self::StallsAfter(_))
    }

    /// The answer of a fault that keeps the other side from acting.
    pub(crate) fn answer_instead(self, call: &Call) -> Option<Answer> {
        let reply = match (self, call.service) {
            (Self::DiesBefore | Self::NotSent, _) => {
                return Some(Err(TransportError::NotSent("injected".into())));
            }
            (Self::Throttled, Service::Platform) => {
                let mut reply = echo(429, call);
                reply.headers_mut().insert("retry-after", 2.into());
                reply
            }
            (Self::Throttled, Service::Table) => {
                aws_error(400, "ProvisionedThroughputExceededException")
            }
            (Self::Throttled, _) => aws_error(400, "ThrottlingException"),
            (Self::ServerError, Service::Platform) => echo(500, call),
            (Self::ServerError, _) => aws_error(500, "InternalServerError"),
            (Self::Conflict, _) if call.action == "TransactWriteItems" => {
                let error = json!({
                    "__type": "TransactionCanceledException",
                    "CancellationReasons": [{"Code": "TransactionConflict"}, {"Code": "None"}],
                });
                reply(400, error.to_string())
            }
            (Self::Conflict, _) => aws_error(400, "TransactionConflictException"),
            (Self::Html(status) | Self::FalseHtml(status), _) => page(status),
            (Self::FalseJson(status), _) => false_refusal(status, call),
            _ => return None,
        };
        Some(Ok(reply))
    }

    /// What becomes of a reply on its way back.
    pub(crate) fn damage(self, reply: Response<Bytes>) -> Answer {
        match self {
            Self::LostReply => Err(TransportError::Lost("injected".into())),
            Self::Oversized => Err(TransportError::TooLarge),
            Self::GatewayTimeout => Ok(page(504)),
            Self::Lacks(field) if reply.status() == 200 => {
                let mut body = json_of(&reply);
                if let Some(fields) = body.as_object_mut() {
                    fields.remove(field);
                    if let Some(Value::Object(data)) = fields.get_mut("data") {
                        data.remove(match field {
                            "access_token" => "accessToken",
                            "expires_in" => "expireTime",
                            other => other,
                        });
                    }
                }
                Ok(reply.map(|_| body.to_string().into()))
            }
            _ => Ok(reply),
        }
    }
}

fn false_refusal(status: u16, call: &Call) -> Response<Bytes> {
    let body = match status {
        400 | 401 if call.request.headers().contains_key("sign") => {
            json!({"code": 500, "i18nCode": "STORE_NOT_INSTALL_APP"})
        }
        400 if asks_for_token(call) => json!({"error": "invalid_grant"}),
        401 if asks_for_token(call) => json!({"error": "invalid_request"}),
        _ => json!({"errors": "The request was refused"}),
    };
    with_type(reply(status, body.to_string()), "application/json")
}

/// The reply of a careless server, which repeats what it was sent, credentials and all.
fn echo(status: u16, call: &Call) -> Response<Bytes> {
    let values = call.request.headers().values();
    let headers: Vec<_> = values.map(|value| value.to_str().ok()).collect();
    let request = json!([headers, call.json()]).to_string();
    reply(status, json!({"errors": request}).to_string())
}

fn page(status: u16) -> Response<Bytes> {
    let body = "<!DOCTYPE html><h1>We will be back soon</h1>";
    with_type(reply(status, body.into()), "text/html")
}

fn with_type(mut reply: Response<Bytes>, content_type: &'static str) -> Response<Bytes> {
    let value = http::HeaderValue::from_static(content_type);
    reply.headers_mut().insert("content-type", value);
    reply
}
