//! Requests as the gateway turns them into events, replies as it reads them, and a browser.

use std::collections::BTreeMap;

use base64::prelude::*;
use bytes::Bytes;
use jiff::Timestamp;
use serde_json::{Value, json};

use crate::{PUBLIC_URL, Stack};

#[derive(Clone, Debug)]
pub struct Http {
    pub method: String,
    pub path: String,
    pub query: String,
    pub headers: BTreeMap<String, String>,
    pub cookies: Vec<String>,
    pub body: Bytes,
    pub base64: bool,
    /// Whether the gateway vouches for an IAM identity.
    pub iam: bool,
}

#[derive(Clone, Debug)]
pub struct Reply {
    pub status: u64,
    pub headers: BTreeMap<String, String>,
    pub cookies: Vec<String>,
    pub text: String,
    /// Null if the body is not JSON.
    pub json: Value,
}

#[derive(Clone, Debug, Default)]
pub struct Browser {
    pub cookies: BTreeMap<String, String>,
}

impl Http {
    /// `url` is a path with any query, or one of the stack's whole URLs.
    pub fn new(method: &str, url: &str) -> Self {
        let target = url.strip_prefix(PUBLIC_URL).unwrap_or(url);
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        let (headers, cookies, body) = Default::default();
        Self {
            method: method.into(),
            path: path.into(),
            query: query.into(),
            headers,
            cookies,
            body,
            base64: false,
            iam: path.starts_with("/api/"),
        }
    }

    pub fn header(mut self, name: &str, value: &str) -> Self {
        self.headers.insert(name.into(), value.into());
        self
    }

    pub fn body(self, body: impl Into<Bytes>) -> Self {
        Self {
            body: body.into(),
            ..self
        }
    }

    /// Payload 2.0.
    pub fn event(&self, time: Timestamp) -> Value {
        let text = str::from_utf8(&self.body).ok().filter(|_| !self.base64);
        json!({
            "version": "2.0",
            "rawPath": self.path,
            "rawQueryString": self.query,
            "headers": self.headers,
            "cookies": self.cookies,
            "body": text.map_or_else(|| BASE64_STANDARD.encode(&self.body), str::to_owned),
            "isBase64Encoded": text.is_none(),
            "requestContext": {
                "domainName": PUBLIC_URL.trim_start_matches("https://"),
                "timeEpoch": time.as_millisecond(),
                "http": {"method": self.method, "path": self.path},
                "authorizer": self.iam.then(|| json!({"iam": {"userArn": "arn:aws:iam::000000000000:role/app"}})),
            },
        })
    }
}

impl Reply {
    pub fn read(response: &shoplatch_core::gateway::Response) -> Self {
        let payload = serde_json::to_string(response).expect("a reply serializes");
        assert!(
            payload.len() <= 6 << 20,
            "Lambda would refuse a reply of {} bytes",
            payload.len()
        );
        let mut payload: Value = serde_json::from_str(&payload).expect("a reply is JSON");
        let body = payload["body"].as_str().unwrap_or_default();
        let text = match payload["isBase64Encoded"] == true {
            true => {
                String::from_utf8_lossy(&BASE64_STANDARD.decode(body).expect("base64")).into_owned()
            }
            false => body.to_owned(),
        };
        Self {
            status: payload["statusCode"].as_u64().expect("a status"),
            headers: serde_json::from_value(payload["headers"].take()).expect("headers"),
            cookies: serde_json::from_value(payload["cookies"].take()).unwrap_or_default(),
            json: serde_json::from_str(&text).unwrap_or_default(),
            text,
        }
    }

    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", String::as_str)
    }

    /// The status, and the error's code if there is one.
    pub fn verdict(&self) -> (u64, &str) {
        (self.status, self.header("x-shoplatch-error"))
    }

    #[track_caller]
    pub fn location(&self) -> &str {
        assert_eq!(self.status, 302, "{self:?}");
        self.header("location")
    }

    /// The body of a 200.
    #[track_caller]
    pub fn ok(self) -> Value {
        assert_eq!(self.status, 200, "{self:?}");
        self.json
    }
}

impl Browser {
    pub async fn visit(&mut self, stack: &Stack, url: &str) -> Reply {
        let reply = stack.send(self.request(url)).await;
        self.remember(&reply);
        reply
    }

    pub fn request(&self, url: &str) -> Http {
        let cookies = self
            .cookies
            .iter()
            .map(|(name, value)| format!("{name}={value}"))
            .collect();
        Http {
            cookies,
            ..Http::new("GET", url).header("accept", "text/html")
        }
    }

    pub fn remember(&mut self, reply: &Reply) {
        for cookie in &reply.cookies {
            let (name, value) = cookie
                .split(';')
                .next()
                .and_then(|pair| pair.split_once('='))
                .expect("a cookie");
            match cookie.contains("Max-Age=0") {
                true => self.cookies.remove(name),
                false => self.cookies.insert(name.into(), value.into()),
            };
        }
    }
}

/// A parameter of a URL's query, decoded.
pub fn parameter(url: &str, name: &str) -> Option<String> {
    let mut pairs = url::form_urlencoded::parse(url.split_once('?')?.1.as_bytes());
    pairs
        .find(|(key, _)| key == name)
        .map(|(_, value)| value.into_owned())
}
