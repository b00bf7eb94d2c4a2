//! Signed queries: launches and callbacks.

use std::{collections::BTreeMap, ops::Deref};

use jiff::Timestamp;
use md5::{Digest, Md5};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use secrecy::ExposeSecret;
use subtle::ConstantTimeEq;

use super::{check_fresh, signer};
use crate::{Code, Error, Result, Shop, platform::Signing, query::Query, settings::App};

/// A query whose signature, shop and age have been checked. Holding one is the proof.
pub struct VerifiedQuery<'a> {
    query: &'a Query,
    pub shop: Shop,
    /// Without a timestamp, a signed query can be replayed for ever.
    pub is_fresh: bool,
}

/// One way to write a query's pairs for signing.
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
}

impl<'a> VerifiedQuery<'a> {
    pub fn new(app: &App, query: &'a Query, now: Timestamp) -> Result<Self> {
        let needs_timestamp = match app.platform.signing {
            Signing::Hmac {
                forms,
                unsigned,
                timestamped,
            } => check_hmac(app, query, forms, unsigned).map(|()| timestamped),
            Signing::OptionalMd5 => check_md5(app, query).map(|()| false),
        }?;
        for name in ["hmac", "code", "state"] {
            query.optional(name)?;
        }
        let shop = Shop::parse(app.platform, query.required("shop")?)?;
        let timestamp = if needs_timestamp {
            Some(query.required("timestamp")?)
        } else {
            query.optional("timestamp")?
        };
        timestamp
            .map(|timestamp| check_fresh(timestamp, now))
            .transpose()?;
        Ok(Self {
            query,
            shop,
            is_fresh: timestamp.is_some(),
        })
    }
}

impl Deref for VerifiedQuery<'_> {
    type Target = Query;

    fn deref(&self) -> &Query {
        self.query
    }
}

/// The 2009 scheme's password: the MD5 of the secret, then the returned `t`.
pub(crate) fn legacy_password(secret: &str, t: &str) -> String {
    hex::encode(md5(secret, t))
}

fn check_hmac(app: &App, query: &Query, forms: &[Form], unsigned: &[&str]) -> Result<()> {
    let pairs: Vec<_> = query
        .pairs()
        .filter(|(key, _)| *key != "hmac" && !unsigned.contains(key))
        .collect();
    let messages = || forms.iter().filter_map(|form| form.message(&pairs));
    let Some(claimed) = query.values("hmac").next() else {
        return Err(refusal(
            "The link has no signature. Open the app from your store's admin.",
            messages().next(),
        ));
    };
    let claimed = hex::decode(claimed).unwrap_or_default();
    if messages().any(|message| signer(app, message.as_bytes(), &claimed).is_some()) {
        return Ok(());
    }
    Err(refusal(MISMATCH, messages().next()))
}

fn check_md5(app: &App, query: &Query) -> Result<()> {
    let Some(claimed) = query.optional("signature")? else {
        return Ok(());
    };
    let claimed = hex::decode(claimed).unwrap_or_default();
    let pairs = query.pairs().filter(|(key, _)| *key != "signature");
    let message = sorted(pairs.map(|(key, value)| format!("{key}={value}"))).concat();
    if app
        .secrets()
        .any(|secret| md5(secret.expose_secret(), &message).ct_eq(&claimed).into())
    {
        return Ok(());
    }
    Err(refusal(MISMATCH, Some(message)))
}

const MISMATCH: &str = "The link's signature does not match. Open the app from your store's admin.";

pub(super) fn refusal(message: &str, signed: Option<String>) -> Error {
    let mut error = Code::BadSignature.because(message);
    error.signed = signed;
    error
}

impl Form {
    /// `None` where another query would give the same message.
    fn message(self, pairs: &[(&str, &str)]) -> Option<String> {
        const JAVASCRIPT: &AsciiSet = &NON_ALPHANUMERIC
            .remove(b'*')
            .remove(b'-')
            .remove(b'.')
            .remove(b'_');
        const GO: &AsciiSet = &NON_ALPHANUMERIC
            .remove(b'~')
            .remove(b'-')
            .remove(b'.')
            .remove(b'_');
        let each = |write: &dyn Fn(&str) -> String| {
            sorted(
                pairs
                    .iter()
                    .map(|(key, value)| format!("{}={}", write(key), write(value))),
            )
        };
        let lines = match self {
            Self::Plain
                if pairs
                    .iter()
                    .any(|(key, value)| key.contains(['&', '=']) || value.contains('&')) =>
            {
                return None;
            }
            Self::Plain => each(&str::to_owned),
            Self::Escaped => sorted(pairs.iter().map(|(key, value)| escaped(key, value))),
            Self::Folded => folded(pairs),
            Self::JsEncoded => each(&|text| utf8_percent_encode(text, JAVASCRIPT).to_string()),
            Self::GoEncoded => each(&|text| {
                utf8_percent_encode(text, GO)
                    .to_string()
                    .replace("%20", "+")
            }),
        };
        Some(lines.join("&"))
    }
}

fn folded(pairs: &[(&str, &str)]) -> Vec<String> {
    let mut lines = Vec::new();
    let mut lists = BTreeMap::<&str, Vec<String>>::new();
    for (key, value) in pairs {
        match key.strip_suffix("[]") {
            Some(name) => lists.entry(name).or_default().push(format!("\"{value}\"")),
            None => lines.push(escaped(key, value)),
        }
    }
    let lists = lists
        .into_iter()
        .map(|(name, values)| escaped(name, &format!("[{}]", values.join(", "))));
    sorted(lists.chain(lines))
}

fn escaped(key: &str, value: &str) -> String {
    let escape = |text: &str| text.replace('%', "%25").replace('&', "%26");
    format!("{}={}", escape(key).replace('=', "%3D"), escape(value))
}

pub(super) fn sorted(lines: impl Iterator<Item = String>) -> Vec<String> {
    let mut lines: Vec<_> = lines.collect();
    lines.sort_unstable();
    lines
}

fn md5(secret: &str, message: &str) -> Vec<u8> {
    Md5::new_with_prefix(secret)
        .chain_update(message)
        .finalize()
        .to_vec()
}
