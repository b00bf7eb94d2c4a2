//! HTTP to the platforms. Every call takes a [`Shop`], so a secret can go nowhere else.

pub(crate) mod aws;
pub(crate) mod probe;
pub(crate) mod tokens;
pub(crate) mod transport;

use std::{sync::Arc, time::Duration};

use http::{HeaderName, HeaderValue, StatusCode, header};

use self::transport::{Transport, TransportError};
use crate::{
    Shop,
    platform::{Call, Reply},
    time::HOUR,
};

/// The most bytes of a reply that Shoplatch reads itself. A page of subscriptions is the largest.
const REPLY_CAP: usize = 1 << 20;

/// Sends calls to shops.
pub(crate) struct Client {
    transport: Arc<dyn Transport>,
    /// Where a simulator stands in for the platforms, if one does.
    origin: Option<String>,
}

/// Why a call did not give what was asked for.
#[derive(Clone, Debug)]
pub(crate) struct CallFailure {
    /// Words for the status and the log. It never quotes the reply, which may echo a credential.
    pub message: String,
    /// How long the platform asked to be left alone.
    pub retry_after: Option<Duration>,
    /// Whether the platform may have carried the call out, and only its reply went missing.
    pub is_reply_lost: bool,
}

impl Client {
    pub(crate) fn new(transport: Arc<dyn Transport>, origin: Option<String>) -> Self {
        Self { transport, origin }
    }

    /// The URL of `address`, which is a platform's host and path.
    pub(crate) fn url(&self, address: &str) -> String {
        match &self.origin {
            Some(origin) => format!("{origin}/{address}"),
            None => format!("https://{address}"),
        }
    }

    /// Sends a call once. A reply of more than `cap` bytes is an error.
    pub(crate) async fn send(
        &self,
        shop: &Shop,
        call: Call,
        timeout: Duration,
        cap: usize,
    ) -> Result<Reply, TransportError> {
        let url = self.url(&format!(
            "{shop}/{}",
            call.path.strip_prefix('/').unwrap_or(&call.path)
        ));
        let mut request = http::Request::new(call.body);
        *request.uri_mut() = url
            .parse()
            .map_err(|_| TransportError::NotSent("the path is not valid".into()))?;
        *request.method_mut() = call.method;
        *request.headers_mut() = call.headers;
        let reply = tokio::time::timeout(timeout, self.transport.send(request, cap)).await;
        reply.unwrap_or_else(|_| Err(TransportError::Lost("timed out".into())))
    }

    /// Sends a call of Shoplatch's own, as opposed to one that the app has it pass on.
    pub(crate) async fn send_own(
        &self,
        shop: &Shop,
        mut call: Call,
        timeout: Duration,
    ) -> Result<Reply, CallFailure> {
        // Each shop is a host. A sweep that kept a socket for each would run out of descriptors.
        call.headers
            .insert(header::CONNECTION, HeaderValue::from_static("close"));
        let reply = self.send(shop, call, timeout, REPLY_CAP).await;
        reply.map_err(|error| CallFailure {
            message: format!("The call to {} failed: {error}.", shop.platform().title),
            retry_after: None,
            is_reply_lost: !matches!(error, TransportError::NotSent(_)),
        })
    }
}

impl CallFailure {
    pub(crate) fn new(message: String) -> Self {
        Self {
            message,
            retry_after: None,
            is_reply_lost: false,
        }
    }

    pub(crate) fn of(shop: &Shop, reply: &Reply) -> Self {
        let message = format!("{} answered {}.", shop.platform().title, reply.status());
        Self {
            message,
            retry_after: retry_after(reply),
            is_reply_lost: reply.status().is_server_error() || reply.status().is_success(),
        }
    }
}

/// The call with the headers of its credentials.
pub(crate) fn authorized(mut call: Call, headers: &[(&'static str, String)]) -> Call {
    for (name, value) in headers {
        // A `Token` always fits in a header.
        if let (Ok(name), Ok(mut value)) =
            (HeaderName::try_from(*name), HeaderValue::try_from(value))
        {
            value.set_sensitive(true);
            call.headers.insert(name, value);
        }
    }
    call
}

/// How long to wait before the call is sent again, if the reply says that it was throttled.
pub(crate) fn throttled_for(shop: &Shop, reply: &Reply) -> Option<Duration> {
    if reply.status() == StatusCode::TOO_MANY_REQUESTS {
        return Some(retry_after(reply).unwrap_or(Duration::from_secs(1)));
    }
    (shop.platform().api.throttled_for)(reply)
}

/// A reply's `Retry-After`, up to an hour. Shopify writes it with a fraction.
pub(crate) fn retry_after(reply: &Reply) -> Option<Duration> {
    let seconds = reply
        .headers()
        .get(header::RETRY_AFTER)?
        .to_str()
        .ok()?
        .trim()
        .parse()
        .ok()?;
    Some(Duration::try_from_secs_f64(seconds).ok()?.min(HOUR))
}

/// The reply's body, if it is a JSON object. Platforms write their errors so, and CDNs do not.
fn json_object(reply: &Reply) -> Option<serde_json::Value> {
    let json: serde_json::Value = serde_json::from_slice(reply.body()).ok()?;
    if json.is_object() { Some(json) } else { None }
}
