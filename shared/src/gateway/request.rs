//! A request while it is being answered, and the one place where an error becomes a reply.

use std::{
    borrow::Cow,
    sync::{Mutex, OnceLock, PoisonError},
    time::Duration,
};

use base64::{Engine, engine::general_purpose::STANDARD};
use http::HeaderValue;
use jiff::Timestamp;
use serde_json::json;

use super::{Event, Note, Page, Response};
use crate::{
    Code, Error, Invocation, Platform, Result, Shop, Shoplatch,
    lifecycle::{Connection, Journal, Line},
    query::{self, Query},
    settings::{App, Apps},
    time::{self, is_plausible},
};

/// The gateway gives up after 30 seconds.
const MOST_TIME: Duration = Duration::from_secs(28);
/// Kept back, so that a request which runs out of time is still answered and logged.
const LAST_WORD: Duration = Duration::from_millis(300);

pub struct Request<'a> {
    pub latch: &'a Shoplatch,
    pub call: Invocation,
    /// When the gateway took it: the clock for all that is good only for minutes.
    pub time: Timestamp,
    event: Event,
    platform: OnceLock<&'static Platform>,
    shop: OnceLock<Shop>,
    restart: Mutex<Option<String>>,
    journal: Journal,
}

impl<'a> Request<'a> {
    pub fn new(latch: &'a Shoplatch, event: Event, call: &Invocation) -> Self {
        // `cargo lambda watch` gives seconds, and the gateway milliseconds.
        let time = event
            .request_context
            .time_epoch
            .filter(|epoch| *epoch > 0)
            .and_then(|epoch| {
                time::from_seconds(epoch).or_else(|| {
                    Timestamp::from_millisecond(epoch)
                        .ok()
                        .filter(|time| is_plausible(*time))
                })
            });
        let call = call.within(call.time_left().saturating_sub(LAST_WORD).min(MOST_TIME));
        let (platform, shop, restart, journal) = Default::default();
        Self {
            latch,
            call,
            time: time.unwrap_or_else(|| latch.now()),
            event,
            platform,
            shop,
            restart,
            journal,
        }
    }

    /// Runs the handler within the time, turns any error into a reply, and logs one line.
    pub async fn answer(&self, handler: impl Future<Output = Result<Response>>) -> Response {
        let started = tokio::time::Instant::now();
        let late = |_| Err(Code::OutOfTime.because("The request ran out of time. Try again."));
        let (mut response, error) = match tokio::time::timeout(self.call.time_left(), handler)
            .await
            .unwrap_or_else(late)
        {
            Ok(response) => (response, None),
            Err(error) => (self.refusal(&error), Some(error)),
        };
        let Note {
            platform,
            shop,
            outcome,
            ..
        } = &mut response.note;
        *platform = self.platform.get().map(|platform| platform.name);
        *shop = self.shop.get().map(|shop| shop.host().to_owned());
        self.journal.log(&Line {
            call: &self.call,
            platform: *platform,
            shop: shop.as_deref(),
            outcome,
            status: Some(response.status.as_u16()),
            took: started.elapsed(),
            error: error.as_ref(),
        });
        response
    }

    pub fn method(&self) -> &str {
        self.event
            .request_context
            .http
            .as_ref()
            .and_then(|http| http.method.as_deref())
            .unwrap_or("GET")
    }

    pub fn path(&self) -> &str {
        &self.event.raw_path
    }

    /// The two parts of `/{platform}/{job}`, if the method is this one.
    pub fn route(&self, method: &str) -> Option<(&str, &str)> {
        self.path()
            .strip_prefix('/')?
            .split_once('/')
            .filter(|_| self.method() == method)
    }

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

    /// A body over `most` bytes is refused before it is decoded.
    pub fn body(&self, most: usize) -> Result<Cow<'_, [u8]>> {
        let Event {
            body,
            is_base64_encoded,
            ..
        } = &self.event;
        let size = if *is_base64_encoded {
            body.trim_end_matches('=').len() * 3 / 4
        } else {
            body.len()
        };
        if size > most {
            return Err(Code::TooLarge.because(format!(
                "The body has {size} bytes, and the limit is {most}."
            )));
        }
        if !is_base64_encoded {
            return Ok(body.as_bytes().into());
        }
        STANDARD
            .decode(body)
            .map(Cow::from)
            .map_err(|_| Code::BadBody.because("The body is marked as base64, and is not."))
    }

    pub fn wants_page(&self) -> bool {
        self.header("accept")
            .is_some_and(|accept| accept.contains("text/html"))
    }

    pub fn may_use_api(&self) -> bool {
        let authorizer = self.event.request_context.authorizer.as_ref();
        self.latch.variables().api_is_open
            || authorizer.is_some_and(|authorizer| authorizer.iam.is_some())
    }

    /// Never from a header, which the sender chooses.
    pub fn public_url(&self) -> Result<String> {
        let is_host = |name: &&str| {
            !name.is_empty()
                && name
                    .bytes()
                    .all(|byte| byte.is_ascii_alphanumeric() || b"-.:".contains(&byte))
        };
        let domain = self
            .event
            .request_context
            .domain_name
            .as_deref()
            .filter(is_host);
        self.latch
            .configured_url()
            .map(str::to_owned)
            .or_else(|error| Ok(format!("https://{}", domain.ok_or(error)?)))
    }

    /// Where an install starts.
    pub fn connect_url(
        &self,
        platform: &Platform,
        shop: Option<&Shop>,
        link: Option<&str>,
    ) -> Result<String> {
        let query = query::encode(
            [
                shop.map(|shop| ("shop", shop.host())),
                link.map(|link| ("link", link)),
            ]
            .into_iter()
            .flatten(),
        );
        Ok(format!(
            "{}/{}/connect{}{query}",
            self.public_url()?,
            platform.name,
            if query.is_empty() { "" } else { "?" }
        ))
    }

    /// The platform's settings. From here on the log names it.
    pub fn app<'s>(&self, apps: &'s Apps, platform: &str) -> Result<&'s App> {
        Platform::named(platform).map(|platform| self.platform.set(platform));
        apps.get(platform)
    }

    /// From here on the log names the shop, and an error offers to start again for it.
    pub async fn connect<'s>(&'s self, app: &'s App, shop: &'s Shop) -> Result<Connection<'s>> {
        let _ = self.shop.set(shop.clone());
        Connection::new(self.latch, app, shop, &self.call, &self.journal).await
    }

    /// Offers another way to start again than the shop's plain one.
    pub fn restart_at(&self, url: String) {
        *self.restart.lock().unwrap_or_else(PoisonError::into_inner) = Some(url);
    }

    pub(super) fn cookies(&self) -> impl Iterator<Item = (&str, &str)> {
        let in_header = self
            .header("cookie")
            .filter(|_| self.event.cookies.is_empty());
        let lines = self
            .event
            .cookies
            .iter()
            .map(String::as_str)
            .chain(in_header);
        lines
            .flat_map(|line| line.split(';'))
            .filter_map(|cookie| cookie.trim().split_once('='))
    }

    fn refusal(&self, error: &Error) -> Response {
        let code = error.code();
        let offered = self
            .restart
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .clone();
        let restart = offered.or_else(|| {
            self.connect_url(self.platform.get()?, self.shop.get(), None)
                .ok()
        });
        let is_for_a_program = self.path().starts_with("/api/") || self.method() != "GET";
        let response = if !is_for_a_program && self.wants_page() {
            Page::refusal(
                error,
                restart.as_deref().filter(|_| code.status() != 404),
                self.call.request_id(),
            )
        } else {
            let message = if self.path().starts_with("/api/") {
                error.to_string()
            } else {
                error.for_the_public()
            };
            let mut body = json!({"code": code.name(), "message": message});
            let has_remedy = matches!(code, Code::NeedsAuthorization | Code::Uninstalled)
                || (!is_for_a_program && code.status() == 403);
            if let Some(url) = restart.filter(|_| has_remedy) {
                body["authorize_url"] = url.into();
            }
            Response::json(&json!({"error": body}))
        };
        response.refusing(error)
    }
}

impl Response {
    /// Gives a page or a body the error's status and code.
    #[doc(hidden)]
    pub fn refusing(mut self, error: &Error) -> Self {
        self.status = error.code().status();
        self.headers.insert(
            "x-shoplatch-error",
            HeaderValue::from_static(error.code().name()),
        );
        self.note.signed.clone_from(&error.signed);
        self.noting(error.code().name())
    }
}
