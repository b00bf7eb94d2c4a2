//! The ways in which platforms write a query as the text that they sign.

use std::collections::BTreeMap;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

const ENCODED_BY_JAVASCRIPT: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'*')
    .remove(b'-')
    .remove(b'.')
    .remove(b'_');
const ENCODED_BY_GO: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'~')
    .remove(b'-')
    .remove(b'.')
    .remove(b'_');

/// One way to write a query's pairs, which are then sorted and joined by `&`.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Form {
    /// As they are.
    Plain,
    /// With only the separators escaped.
    Escaped,
    /// As `Escaped`, with `ids[]=2&ids[]=1` folded into `ids=["2", "1"]`.
    Folded,
    /// As JavaScript's `URLSearchParams` writes them, with `%20` for a space.
    JsEncoded,
    /// As Go's `url.Values` writes them.
    GoEncoded,
    /// As they are, but sorted by key alone: `a=1` comes before `a2=1`.
    PlainByKey,
    /// As a browser writes a form, with `+` for a space. Sorted by key too.
    BrowserEncoded,
}

impl Form {
    /// The text that is signed. `None` where another query would give the same one.
    pub(super) fn text(self, pairs: &[(&str, &str)]) -> Option<String> {
        let lines = match self {
            Self::Plain | Self::PlainByKey if pairs.iter().any(holds_separator) => return None,
            Self::PlainByKey => return Some(lines(&by_key(pairs), str::to_owned).join("&")),
            Self::BrowserEncoded => {
                let mut text = form_urlencoded::Serializer::new(String::new());
                return Some(text.extend_pairs(by_key(pairs)).finish());
            }
            Self::Plain => lines(pairs, str::to_owned),
            Self::Escaped => pairs
                .iter()
                .map(|(key, value)| escaped_line(key, value))
                .collect(),
            Self::Folded => folded_lines(pairs),
            Self::JsEncoded => lines(pairs, |text| {
                utf8_percent_encode(text, ENCODED_BY_JAVASCRIPT).to_string()
            }),
            Self::GoEncoded => lines(pairs, |text| {
                let encoded = utf8_percent_encode(text, ENCODED_BY_GO).to_string();
                encoded.replace("%20", "+")
            }),
        };
        Some(sort_and_join(lines, "&"))
    }
}

/// The text of an app proxy query: a repeated key's values joined by commas, and no separator.
pub(super) fn proxy_text(pairs: &[(&str, &str)]) -> String {
    let mut grouped = BTreeMap::<&str, Vec<&str>>::new();
    for (key, value) in pairs {
        grouped.entry(key).or_default().push(value);
    }
    let lines = grouped
        .iter()
        .map(|(key, values)| format!("{key}={}", values.join(",")));
    sort_and_join(lines.collect(), "")
}

/// The text of a return under the 2009 scheme, which has no separator either.
pub(super) fn legacy_text(pairs: &[(&str, &str)]) -> String {
    sort_and_join(lines(pairs, str::to_owned), "")
}

fn holds_separator((key, value): &(&str, &str)) -> bool {
    key.contains(['&', '=']) || value.contains('&')
}

fn by_key<'a>(pairs: &[(&'a str, &'a str)]) -> Vec<(&'a str, &'a str)> {
    let mut pairs = pairs.to_vec();
    pairs.sort_by_key(|(key, _)| *key);
    pairs
}

fn lines(pairs: &[(&str, &str)], encode: impl Fn(&str) -> String) -> Vec<String> {
    pairs
        .iter()
        .map(|(key, value)| format!("{}={}", encode(key), encode(value)))
        .collect()
}

fn folded_lines(pairs: &[(&str, &str)]) -> Vec<String> {
    let mut lines = Vec::new();
    let mut lists = BTreeMap::<&str, Vec<String>>::new();
    for (key, value) in pairs {
        match key.strip_suffix("[]") {
            Some(name) => lists.entry(name).or_default().push(format!("\"{value}\"")),
            None => lines.push(escaped_line(key, value)),
        }
    }
    for (name, values) in lists {
        lines.push(escaped_line(name, &format!("[{}]", values.join(", "))));
    }
    lines
}

fn escaped_line(key: &str, value: &str) -> String {
    let escape = |text: &str| text.replace('%', "%25").replace('&', "%26");
    format!("{}={}", escape(key).replace('=', "%3D"), escape(value))
}

fn sort_and_join(mut lines: Vec<String>, separator: &str) -> String {
    lines.sort_unstable();
    lines.join(separator)
}

#[cfg(test)]
mod tests {
    use super::*;

    const PAIRS: [(&str, &str); 3] = [("q", "a b%*~"), ("ids[]", "2"), ("ids[]", "1")];

    #[test]
    fn each_form_writes_its_own_text() {
        for (form, expected) in [
            (Form::Plain, "ids[]=1&ids[]=2&q=a b%*~"),
            (Form::Escaped, "ids[]=1&ids[]=2&q=a b%25*~"),
            (Form::Folded, r#"ids=["2", "1"]&q=a b%25*~"#),
            (Form::JsEncoded, "ids%5B%5D=1&ids%5B%5D=2&q=a%20b%25*%7E"),
            (Form::GoEncoded, "ids%5B%5D=1&ids%5B%5D=2&q=a+b%25%2A~"),
            (Form::PlainByKey, "ids[]=2&ids[]=1&q=a b%*~"),
            (Form::BrowserEncoded, "ids%5B%5D=2&ids%5B%5D=1&q=a+b%25*%7E"),
        ] {
            assert_eq!(form.text(&PAIRS).as_deref(), Some(expected), "{form:?}");
        }
        assert_eq!(proxy_text(&PAIRS), "ids[]=2,1q=a b%*~");
        assert_eq!(legacy_text(&PAIRS), "ids[]=1ids[]=2q=a b%*~");
    }

    #[test]
    fn a_separator_in_a_pair_never_reads_as_two_pairs() {
        use Form::*;
        for form in [
            Plain,
            Escaped,
            Folded,
            JsEncoded,
            GoEncoded,
            PlainByKey,
            BrowserEncoded,
        ] {
            let two = form.text(&[("a", "1"), ("b", "2")]);
            assert_ne!(form.text(&[("a", "1&b=2")]), two, "{form:?}");
            assert_ne!(form.text(&[("a=1&b", "2")]), two, "{form:?}");
        }
    }
}
