//! Requests as the platforms read them, and their replies.

use base64::prelude::*;
use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Method, StatusCode};
use maud::html;
use serde_json::Value;

use crate::platform::Platform;

/// A request that a platform received.
#[derive(Clone, Debug)]
pub struct Call {
    pub host: String,
    pub method: Method,
    /// As on the real platform, without the host in front.
    pub path: String,
    pub query: String,
    pub headers: HeaderMap,
    pub body: Bytes,
    /// `None` while it is unanswered.
    pub status: Option<u16>,
}

impl Call {
    pub(crate) fn new(request: http::Request<Bytes>) -> Self {
        let (parts, body) = request.into_parts();
        let (host, path) = match parts.uri.host() {
            Some(host) if Platform::serving(host).is_some() => (host, parts.uri.path()),
            _ => {
                let rest = parts.uri.path().strip_prefix('/').unwrap_or_default();
                rest.split_at(rest.find('/').unwrap_or(rest.len()))
            }
        };
        Self {
            host: host.to_owned(),
            path: path.to_owned(),
            query: parts.uri.query().unwrap_or_default().to_owned(),
            method: parts.method,
            headers: parts.headers,
            body,
            status: None,
        }
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    /// The first value of a query parameter.
    pub fn param(&self, name: &str) -> Option<String> {
        values(self.query.as_bytes(), name).next()
    }

    /// The body, or null unless it is JSON and says so.
    pub fn json(&self) -> Value {
        match self.header("content-type") {
            Some(kind) if kind.starts_with("application/json") => {
                serde_json::from_slice(&self.body).unwrap_or_default()
            }
            _ => Value::Null,
        }
    }

    /// As [`Self::json`], but a form is read too.
    pub(crate) fn json_or_form(&self) -> Value {
        match self.header("content-type") {
            Some(kind) if kind.starts_with("application/x-www-form-urlencoded") => {
                form_urlencoded::parse(&self.body).into_owned().collect()
            }
            _ => self.json(),
        }
    }

    pub(crate) fn number(&self, name: &str) -> Option<usize> {
        self.param(name)?.parse().ok()
    }

    pub(crate) fn segments(&self) -> Vec<&str> {
        self.path.split('/').skip(1).collect()
    }

    /// The user and password of HTTP Basic authentication.
    pub(crate) fn basic_auth(&self) -> Option<(String, String)> {
        let encoded = self.header("authorization")?.strip_prefix("Basic ")?;
        let decoded = String::from_utf8(BASE64_STANDARD.decode(encoded).ok()?).ok()?;
        let (user, password) = decoded.split_once(':')?;
        Some((user.to_owned(), password.to_owned()))
    }
}

/// Every value of `name` in a query or a form.
pub(crate) fn values<'a>(form: &'a [u8], name: &'a str) -> impl Iterator<Item = String> + 'a {
    form_urlencoded::parse(form)
        .filter(move |(key, _)| key == name)
        .map(|(_, value)| value.into())
}

/// A string field of a JSON body, or the empty string.
pub(crate) fn text<'a>(body: &'a Value, name: &str) -> &'a str {
    body[name].as_str().unwrap_or_default()
}

pub(crate) type Headers = Vec<(&'static str, String)>;

/// Both sides are replies: the error side lets a refusal leave through `?`.
pub(crate) type Answer = Result<Reply, Reply>;

#[derive(Debug)]
pub(crate) struct Reply {
    pub(crate) status: u16,
    pub(crate) headers: Headers,
    pub(crate) body: Vec<u8>,
}

impl Reply {
    pub(crate) fn new(status: u16, content_type: &str, body: impl Into<Vec<u8>>) -> Self {
        Self {
            status,
            headers: vec![("content-type", content_type.to_owned())],
            body: body.into(),
        }
    }

    pub(crate) fn json(status: u16, body: Value) -> Self {
        Self::new(status, "application/json; charset=utf-8", body.to_string())
    }

    /// The bare page that a platform's front server sends in place of JSON.
    pub(crate) fn html(status: u16, message: &str) -> Self {
        let page = html! { (maud::DOCTYPE) title { (status) } h1 { (message) } };
        Self::new(status, "text/html; charset=utf-8", page.into_string())
    }

    /// An API error in the platform's own form.
    pub(crate) fn error(platform: Platform, status: u16, message: &str) -> Self {
        Self::json(status, (platform.facts().error_body)(status, message))
    }

    pub(crate) fn oauth_error(status: u16, error: &str, description: &str) -> Self {
        Self::json(
            status,
            serde_json::json!({"error": error, "error_description": description}),
        )
    }

    pub(crate) fn redirect(location: String) -> Self {
        Self::new(302, "text/plain", "").with("location", location)
    }

    pub(crate) fn with(mut self, name: &'static str, value: impl ToString) -> Self {
        self.headers.push((name, value.to_string()));
        self
    }

    pub(crate) fn into_response(self) -> http::Response<Bytes> {
        let mut response = http::Response::new(self.body.into());
        *response.status_mut() =
            StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        for (name, value) in self.headers {
            if let Ok(value) = HeaderValue::try_from(value) {
                response.headers_mut().append(name, value);
            }
        }
        response
    }
}
