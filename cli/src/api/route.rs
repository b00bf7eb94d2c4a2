//! Paths and queries, built so that outside text stays within its own segment or value.

use std::fmt::{self, Display};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use shoplatch_core::Shop;

use crate::exit::{Exit, Result};

/// SigV4's own rule, so the gateway has nothing to spell another way.
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~');

#[derive(Clone, Default)]
pub(crate) struct Route {
    path: String,
    query: Vec<String>,
}

impl Route {
    pub(crate) fn api(name: &str) -> Self {
        Self::default().join("api").join(name)
    }

    pub(crate) fn shop(shop: &Shop) -> Self {
        Self::api("shops").join(shop.app()).join(shop.host())
    }

    pub(crate) fn join(mut self, segment: &str) -> Self {
        self.path.push('/');
        self.path.extend(utf8_percent_encode(segment, RESERVED));
        self
    }

    pub(crate) fn with(mut self, name: &str, value: impl Display) -> Self {
        let [name, value] =
            [name, &value.to_string()].map(|text| utf8_percent_encode(text, RESERVED).to_string());
        self.query.push(format!("{name}={value}"));
        self
    }

    pub(crate) fn with_some(self, name: &str, value: Option<impl Display>) -> Self {
        value
            .into_iter()
            .fold(self, |route, value| route.with(name, value))
    }

    /// Appends a path and query as typed, whether they are percent-encoded yet or not.
    pub(crate) fn extend(self, typed: &str) -> Result<Self> {
        let (path, query) = typed.split_once('?').unwrap_or((typed, ""));
        let mut route = self;
        for segment in path.trim_start_matches('/').split('/') {
            let segment = percent_encoding::percent_decode_str(segment).decode_utf8_lossy();
            // The HTTP client would resolve these, and call some other route of Shoplatch.
            if matches!(&*segment, "." | "..") {
                return Err(Exit::Usage.because("the path must not have . or .. in it"));
            }
            route = route.join(&segment);
        }
        let pairs = url::form_urlencoded::parse(query.as_bytes());
        Ok(pairs.fold(route, |route, (name, value)| route.with(&name, value)))
    }
}

impl Display for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mark = if self.query.is_empty() { "" } else { "?" };
        write!(f, "{}{mark}{}", self.path, self.query.join("&"))
    }
}
