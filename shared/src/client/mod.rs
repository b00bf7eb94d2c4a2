//! HTTP to the platforms. Every call takes a [`Shop`], so a secret can go nowhere else.

pub(crate) mod aws;
pub(crate) mod tokens;
pub(crate) mod transport;

use std::{sync::Arc, time::Duration};

use http::{HeaderName, HeaderValue, StatusCode, header};

use self::transport::{Transport, TransportError};
use crate::{
    Shop,
    platform::{Call, Health, Reply},
    settings::App,
    state::Credentials,
    time::HOUR,
};

/// For replies that Shoplatch reads itself. A page of subscriptions is the largest.
const REPLY_CAP: usize = 1 << 20;

pub(crate) struct Client {
    transport: Arc<dyn Transport>,
    origin: Option<String>,
}

/// A call that settled nothing, and may be made again.
#[derive(Clone, Debug)]
pub(crate) struct Setback {
    /// Never quotes the reply, which may echo a credential.
    pub message: String,
    pub status: Option<StatusCode>,
    pub retry_after: Option<Duration>,
}

impl Client {
    pub(crate) fn new(transport: Arc<dyn Transport>, origin: Option<String>) -> Self {
        Self { transport, origin }
    }

    /// `address` is a platform's URL without its scheme.
    pub(crate) fn url(&self, address: &str) -> String {
        match &self.origin {
            Some(origin) => format!("{origin}/{address}"),
            None => format!("https://{address}"),
        }
    }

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

    /// A call of Shoplatch's own.
    pub(crate) async fn ask(
        &self,
        shop: &Shop,
        mut call: Call,
        timeout: Duration,
    ) -> Result<Reply, Setback> {
        // Each shop is a host. A sweep that kept a socket for each would run out of descriptors.
        call.headers
            .insert(header::CONNECTION, HeaderValue::from_static("close"));
        let reply = self.send(shop, call, timeout, REPLY_CAP).await;
        reply.map_err(|error| {
            Setback::new(format!(
                "The call to {} failed: {error}.",
                shop.platform().title
            ))
        })
    }

    /// Never gives [`Health::Unknown`]: that is a setback.
    pub(crate) async fn probe(
        &self,
        app: &App,
        shop: &Shop,
        credentials: &Credentials,
        timeout: Duration,
    ) -> Result<Health, Setback> {
        let api = &app.platform.api;
        let reply = self
            .ask(
                shop,
                authorized((api.probe)(&app.api_version), &credentials.headers(app)),
                timeout,
            )
            .await?;
        match (api.health)(&reply) {
            Health::Unknown => Err(Setback::of(shop, &reply)),
            health => Ok(health),
        }
    }
}

impl Setback {
    pub(crate) fn new(message: String) -> Self {
        Self {
            message,
            status: None,
            retry_after: None,
        }
    }

    pub(crate) fn of(shop: &Shop, reply: &Reply) -> Self {
        let message = format!("{} answered {}.", shop.platform().title, reply.status());
        Self {
            message,
            status: Some(reply.status()),
            retry_after: retry_after(reply),
        }
    }
}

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

/// Shopify writes it with a fraction.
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
