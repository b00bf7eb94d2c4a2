//! A request from the gateway: what it holds, and what the handler has learnt of it so far.

use std::{
    borrow::Cow,
    sync::{Mutex, OnceLock},
    time::Duration,
};

use base64::{Engine, engine::general_purpose::STANDARD};
use jiff::Timestamp;

use super::Event;
use crate::{
    Code, Error, Invocation, Platform, Result, Shop, Shoplatch,
    lifecycle::{Journal, ShopContext},
    query::Query,
    settings::{App, Apps},
};

/// The longest that a handler runs. The gateway gives up after 30 seconds.
const MAX_HANDLER_TIME: Duration = Duration::from_secs(28);
/// Kept back from the handler, so that a request which runs out of time is answered and logged.
const TIME_TO_REPLY: Duration = Duration::from_millis(300);

/// An HTTP request while it is being answered.
pub struct Request<'a> {
    pub latch: &'a Shoplatch,
    /// The invocation, with the handler's deadline.
    pub invocation: Invocation,
    /// When the gateway took it: the clock for all that is good only for minutes.
    pub time: Timestamp,
    pub(super) event: Event,
    /// The app and the shop, once known, for the log and for an error's reply.
    pub(super) app: OnceLock<AppLabel>,
    pub(super) shop: OnceLock<Shop>,
    /// The address that [`Self::restart_at`] set.
    pub(super) restart: Mutex<Option<String>>,
    pub(super) journal: Journal,
}

/// What is said of a request's app. One that cannot be used has little more than its name.
pub(super) struct AppLabel {
    pub name: String,
    pub platform: Option<&'static Platform>,
    pub title: Option<String>,
}

impl<'a> Request<'a> {
    pub fn new(latch: &'a Shoplatch, event: Event, invocation: &Invocation) -> Self {
        let handler_time = invocation.time_left().saturating_sub(TIME_TO_REPLY);
        Self {
            latch,
            invocation: invocation.within(handler_time.min(MAX_HANDLER_TIME)),
            time: event.time().unwrap_or_else(|| latch.now()),
            event,
            app: OnceLock::new(),
            shop: OnceLock::new(),
            restart: Mutex::default(),
            journal: Journal::default(),
        }
    }

    pub fn method(&self) -> &str {
        let http = self.event.request_context.http.as_ref();
        http.and_then(|http| http.method.as_deref())
            .unwrap_or("GET")
    }

    pub fn path(&self) -> &str {
        &self.event.raw_path
    }

    /// The two parts of `/{app}/{job}`, if the method is this one.
    pub fn route(&self, method: &str) -> Option<(&str, &str)> {
        if self.method() != method {
            return None;
        }
        self.path().strip_prefix('/')?.split_once('/')
    }

    /// The error for a path or method that the function does not serve.
    pub fn no_route(&self) -> Error {
        Code::UnknownRoute.because("There is nothing at this address for this method.")
    }

    pub fn raw_query(&self) -> &str {
        &self.event.raw_query_string
    }

    pub fn query(&self) -> Result<Query> {
        Query::parse(self.raw_query())
    }

    pub fn headers(&self) -> impl Iterator<Item = (&str, &str)> {
        self.event
            .headers
            .iter()
            .filter_map(|(name, value)| Some((name.as_str(), value.as_deref()?)))
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers()
            .find(|(given, _)| given.eq_ignore_ascii_case(name))
            .map(|(_, value)| value)
    }

    /// The body's bytes. One over `limit` is refused before it is decoded.
    pub fn body(&self, limit: usize) -> Result<Cow<'_, [u8]>> {
        let body = &self.event.body;
        let size = if self.event.is_base64_encoded {
            body.trim_end_matches('=').len() * 3 / 4
        } else {
            body.len()
        };
        if size > limit {
            return Err(Code::TooLarge.because(format!(
                "The body has {size} bytes, and the limit is {limit}."
            )));
        }
        if !self.event.is_base64_encoded {
            return Ok(body.as_bytes().into());
        }
        STANDARD
            .decode(body)
            .map(Cow::from)
            .map_err(|_| Code::BadBody.because("The body is marked as base64, and is not."))
    }

    /// Whether the sender accepts HTML, as a browser does.
    pub fn wants_page(&self) -> bool {
        let accept = self.header("accept").unwrap_or_default();
        accept.contains("text/html")
    }

    /// Whether the gateway vouches for an IAM identity, or the settings ask for none.
    pub fn may_use_api(&self) -> bool {
        let has_identity = match &self.event.request_context.authorizer {
            Some(authorizer) => authorizer.iam.is_some(),
            None => false,
        };
        has_identity || self.latch.variables().api_is_open
    }

    /// The app of this name. From here on the log names it.
    pub fn app<'s>(&self, apps: &'s Apps, name: &str) -> Result<&'s App> {
        let found = apps.get(name);
        let (platform, title) = match found {
            Ok(app) => (Some(app.platform), app.title.clone()),
            Err(_) => (Platform::named(name), None),
        };
        // Any other name is a stranger's text.
        if platform.is_some() || apps.has(name) {
            let name = name.to_owned();
            let _ = self.app.set(AppLabel {
                name,
                platform,
                title,
            });
        }
        found
    }

    /// The app that a body or a query means by its `app`, its `platform` or both.
    pub fn select_app<'s>(
        &self,
        apps: &'s Apps,
        name: Option<&str>,
        platform: Option<&str>,
    ) -> Result<&'s App> {
        self.app(apps, &apps.select(name, platform)?.name)
    }

    /// Begins the work on a shop. From here on the log names it, and an error offers to start again
    /// for it.
    pub async fn context<'s>(&'s self, app: &'s App, shop: &'s Shop) -> Result<ShopContext<'s>> {
        let _ = self.shop.set(shop.clone());
        ShopContext::new(self.latch, app, shop, &self.invocation, &self.journal).await
    }

    /// Each cookie's name and value: from the event's list, or else from the header.
    pub(super) fn cookies(&self) -> impl Iterator<Item = (&str, &str)> {
        let mut lines: Vec<_> = self.event.cookies.iter().map(String::as_str).collect();
        if lines.is_empty() {
            lines.extend(self.header("cookie"));
        }
        lines
            .into_iter()
            .flat_map(|line| line.split(';'))
            .filter_map(|cookie| cookie.trim().split_once('='))
    }
}
