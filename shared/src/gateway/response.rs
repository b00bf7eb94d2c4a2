//! A reply, and its form on the way back to the gateway.

use std::fmt;

use http::{HeaderMap, HeaderValue, StatusCode, header};
use lambda_http::{Body, aws_lambda_events::apigw::ApiGatewayV2httpResponse};
use serde::{Serialize, Serializer};

use crate::{Code, Error, Result};

/// Above this, text goes as base64 too: escaped as JSON it could grow past Lambda's 6 MB.
const MAX_TEXT_BYTES: usize = 900_000;

/// A reply to an HTTP request. It serializes as payload 2.0.
#[non_exhaustive]
pub struct Response {
    pub status: StatusCode,
    pub headers: HeaderMap,
    /// Each the value of a `Set-Cookie`.
    pub cookies: Vec<String>,
    pub body: Vec<u8>,
    pub note: Note,
}

/// What the request was about, for whatever hosts the handler. It is not sent.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Note {
    /// The app's name.
    pub app: Option<String>,
    pub platform: Option<&'static str>,
    pub shop: Option<String>,
    /// As in the log: an error's code, or a word for what was done.
    pub outcome: &'static str,
    /// The string that a refused signature was checked against.
    pub signed: Option<String>,
}

#[doc(hidden)]
impl Response {
    /// A reply with no body, and the headers that every reply has.
    pub fn empty(status: StatusCode) -> Self {
        let headers = HeaderMap::from_iter([
            (header::CACHE_CONTROL, HeaderValue::from_static("no-store")),
            (
                header::REFERRER_POLICY,
                HeaderValue::from_static("no-referrer"),
            ),
            (
                header::X_CONTENT_TYPE_OPTIONS,
                HeaderValue::from_static("nosniff"),
            ),
        ]);
        Self {
            status,
            headers,
            cookies: Vec::new(),
            body: Vec::new(),
            note: Note {
                outcome: "ok",
                ..Note::default()
            },
        }
    }

    pub fn json(value: &impl Serialize) -> Self {
        Self::json_text(serde_json::to_string(value).expect("a reply is plain data"))
    }

    /// A 200 whose body is JSON already.
    pub fn json_text(json: String) -> Self {
        Self::text("application/json", json)
    }

    pub fn redirect(url: &str) -> Result<Self> {
        let location = HeaderValue::try_from(url)
            .map_err(|_| Code::BadParameter.because("The address to go on to is not valid."))?;
        let mut response = Self::empty(StatusCode::FOUND);
        response.headers.insert(header::LOCATION, location);
        Ok(response)
    }

    /// Sets the word for what was done, which goes into the log.
    pub fn with_outcome(mut self, outcome: &'static str) -> Self {
        self.note.outcome = outcome;
        self
    }

    /// Gives a page or a body the error's status and code.
    pub fn with_error(mut self, error: &Error) -> Self {
        let code = error.code();
        self.status = code.status();
        self.headers
            .insert("x-shoplatch-error", HeaderValue::from_static(code.name()));
        self.note.signed.clone_from(&error.signed);
        self.with_outcome(code.name())
    }

    pub(super) fn text(content_type: &'static str, text: String) -> Self {
        let mut response = Self {
            body: text.into_bytes(),
            ..Self::empty(StatusCode::OK)
        };
        response
            .headers
            .insert(header::CONTENT_TYPE, HeaderValue::from_static(content_type));
        response
    }
}

impl Serialize for Response {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut reply = ApiGatewayV2httpResponse::default();
        reply.status_code = self.status.as_u16().into();
        reply.cookies.clone_from(&self.cookies);
        // Payload 2.0 has one text for each name.
        for name in self.headers.keys() {
            let values: Vec<_> = self
                .headers
                .get_all(name)
                .iter()
                .filter_map(|value| value.to_str().ok())
                .collect();
            if let Ok(value) = HeaderValue::try_from(values.join(", ")) {
                reply.headers.insert(name.clone(), value);
            }
        }
        let body = match str::from_utf8(&self.body) {
            Ok(text) if text.len() <= MAX_TEXT_BYTES => Body::Text(text.to_owned()),
            _ => Body::Binary(self.body.clone()),
        };
        reply.is_base64_encoded = matches!(body, Body::Binary(_));
        reply.body = Some(body);
        reply.serialize(serializer)
    }
}

/// Shows only the status and the outcome: all else can hold a secret.
impl fmt::Debug for Response {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Response")
            .field("status", &self.status)
            .field("outcome", &self.note.outcome)
            .finish_non_exhaustive()
    }
}
