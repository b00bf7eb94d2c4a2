//! A query string, decoded once, so that what is used is what was verified.

use crate::{Code, Result};

#[derive(Default)]
pub struct Query {
    pairs: Vec<(String, String)>,
}

impl Query {
    const MOST_BYTES: usize = 16 * 1024;

    pub fn parse(raw: &str) -> Result<Self> {
        if raw.len() > Self::MOST_BYTES {
            return Err(Code::BadParameter.because("The query is longer than 16 KiB."));
        }
        Ok(Self {
            pairs: form_urlencoded::parse(raw.as_bytes())
                .into_owned()
                .collect(),
        })
    }

    /// A parameter that may come once. An empty one counts as absent.
    pub fn optional(&self, name: &str) -> Result<Option<&str>> {
        let mut values = self.values(name);
        match (values.next(), values.next()) {
            (first, None) => Ok(first.filter(|value| !value.is_empty())),
            _ => Err(Code::RepeatedParameter
                .because(format!("The parameter \"{name}\" is given twice."))),
        }
    }

    pub fn required(&self, name: &str) -> Result<&str> {
        let missing =
            || Code::BadParameter.because(format!("The parameter \"{name}\" is missing."));
        self.optional(name)?.ok_or_else(missing)
    }

    pub fn has(&self, name: &str) -> bool {
        self.values(name).next().is_some()
    }

    pub(crate) fn values(&self, name: &str) -> impl Iterator<Item = &str> {
        self.pairs()
            .filter(move |(key, _)| *key == name)
            .map(|(_, value)| value)
    }

    pub(crate) fn pairs(&self) -> impl Iterator<Item = (&str, &str)> {
        self.pairs
            .iter()
            .map(|(key, value)| (key.as_str(), value.as_str()))
    }
}

/// Writes a query. A space becomes `%20`, which every decoder reads alike.
pub fn encode<'a>(pairs: impl IntoIterator<Item = (&'a str, &'a str)>) -> String {
    form_urlencoded::Serializer::new(String::new())
        .extend_pairs(pairs)
        .finish()
        .replace('+', "%20")
}

/// Escapes what cannot stand in a URL's query, and leaves the rest as it came.
pub fn escape_raw(raw: &str) -> String {
    const ILLEGAL: &percent_encoding::AsciiSet = &percent_encoding::CONTROLS
        .add(b' ')
        .add(b'"')
        .add(b'#')
        .add(b'<')
        .add(b'>')
        .add(b'`');
    percent_encoding::utf8_percent_encode(raw, ILLEGAL).to_string()
}

/// The URL with `query` after any that it has.
pub fn appended(url: &url::Url, query: &str) -> url::Url {
    let own = url
        .query()
        .filter(|own| !own.is_empty())
        .map_or(String::new(), |own| format!("{own}&"));
    let mut url = url.clone();
    url.set_query(Some(&format!("{own}{query}")));
    url
}
