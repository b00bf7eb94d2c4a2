//! Signed queries: launches and callbacks.

use std::ops::Deref;

use jiff::Timestamp;
use md5::{Digest, Md5};
use secrecy::ExposeSecret;
use subtle::ConstantTimeEq;

use super::{Form, Key, bad_signature, check_fresh, form, kinds, signing_secret};
use crate::{Result, Shop, platform::Signing, query::Query, settings::App};

const MISSING: &str = "The link has no signature. Open the app from your store's admin.";
const MISMATCH: &str = "The link's signature does not match. Open the app from your store's admin.";
const OTHER_KIND: &str =
    "The link's signature may be for something else. Open the app from your store's admin.";

/// A launch's or callback's query whose signature, shop and age have been checked.
pub struct VerifiedQuery<'a> {
    query: &'a Query,
    signed_pairs: Vec<(&'a str, &'a str)>,
    pub shop: Shop,
    /// Whether it has a timestamp. Without one, a signed query can be replayed for ever.
    pub is_fresh: bool,
}

/// What a signature covers.
#[derive(Default)]
struct Signed<'a> {
    pairs: Vec<(&'a str, &'a str)>,
    text: String,
}

impl<'a> VerifiedQuery<'a> {
    /// Checks the signature first, so that nothing is said about a query that anybody could write.
    pub fn new(app: &App, query: &'a Query, now: Timestamp) -> Result<Self> {
        let (signed, needs_timestamp) = match app.platform.signing {
            Signing::Hmac {
                forms,
                unsigned,
                maybe_unpadded,
                timestamped,
            } => (
                check_hmac(app, query, forms, unsigned, maybe_unpadded)?,
                timestamped,
            ),
            Signing::OptionalMd5 => (check_md5(app, query)?, false),
        };
        let queries = &app.platform.queries;
        for name in [queries.signature, "code", queries.state] {
            query.refuse_repeated(name)?;
        }
        let named = query.required(queries.shop)?;
        let shop = if queries.shop_is_label {
            app.labelled_shop(named)?
        } else {
            app.shop(named)?
        };
        if kinds::could_be_body(&signed.text) || kinds::could_be_proxy_query(&signed.text, &shop) {
            return Err(bad_signature(OTHER_KIND, Some(signed.text)));
        }

        let timestamp = if needs_timestamp {
            Some(query.required("timestamp")?)
        } else {
            query.optional("timestamp")?
        };
        if let Some(timestamp) = timestamp {
            check_fresh(&queries.timestamps, timestamp, now)?;
        }
        Ok(Self {
            query,
            signed_pairs: signed.pairs,
            shop,
            is_fresh: timestamp.is_some(),
        })
    }

    /// Whether this is a return from the consent page, approved or declined. One is signed just
    /// like a launch, and only its outcome tells them apart.
    pub fn is_callback(&self) -> bool {
        self.has("code") || self.has("error")
    }

    /// The timestamp, if a signature covers it.
    pub(crate) fn signed_timestamp(&self) -> Option<i64> {
        let (_, value) = self.signed_pairs().find(|(key, _)| *key == "timestamp")?;
        value.parse().ok()
    }

    /// The parameters that the signature covers, in the order in which they came.
    pub(crate) fn signed_pairs(&self) -> impl Iterator<Item = (&'a str, &'a str)> {
        self.signed_pairs.iter().copied()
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

/// Checks the signature under each of the platform's forms in turn.
fn check_hmac<'a>(
    app: &App,
    query: &'a Query,
    forms: &[Form],
    unsigned: &[&str],
    maybe_unpadded: Option<&str>,
) -> Result<Signed<'a>> {
    let name = app.platform.queries.signature;
    let pairs: Vec<_> = query
        .pairs()
        .filter(|(key, _)| *key != name && !unsigned.contains(key))
        .collect();
    let usual_text = || forms.iter().find_map(|form| form.text(&pairs));
    let Some(claimed) = query.values(name).next() else {
        return Err(bad_signature(MISSING, usual_text()));
    };
    let claimed = hex::decode(claimed).unwrap_or_default();
    let mut readings = vec![pairs.clone()];
    readings.extend(maybe_unpadded.and_then(|name| without_padding(&pairs, name)));
    for pairs in readings {
        for form in forms {
            if let Some(text) = form.text(&pairs)
                && signing_secret(app, Key::Secret, text.as_bytes(), &claimed).is_some()
            {
                return Ok(Signed { pairs, text });
            }
        }
    }
    Err(bad_signature(MISMATCH, usual_text()))
}

/// The pairs with the base64 padding taken off the parameter `name`. `None` if it has none.
fn without_padding<'a>(
    pairs: &[(&'a str, &'a str)],
    name: &str,
) -> Option<Vec<(&'a str, &'a str)>> {
    let mut pairs = pairs.to_vec();
    let (_, value) = pairs.iter_mut().find(|(key, _)| *key == name)?;
    *value = value.strip_suffix("==").or(value.strip_suffix('='))?;
    Some(pairs)
}

/// Checks the 2009 scheme's `signature`, which a return need not have.
fn check_md5<'a>(app: &App, query: &'a Query) -> Result<Signed<'a>> {
    // A password and a signature are the same hash, of `t` or of a text that holds `=`.
    if query.values("t").any(|t| t.contains('=')) {
        return Err(bad_signature(OTHER_KIND, None));
    }
    let Some(claimed) = query.optional("signature")? else {
        return Ok(Signed::default());
    };
    let claimed = hex::decode(claimed).unwrap_or_default();
    let pairs: Vec<_> = query
        .pairs()
        .filter(|(key, _)| *key != "signature")
        .collect();
    let text = form::legacy_text(&pairs);
    for secret in app.secrets() {
        if md5(secret.expose_secret(), &text).ct_eq(&claimed).into() {
            return Ok(Signed { pairs, text });
        }
    }
    Err(bad_signature(MISMATCH, Some(text)))
}

fn md5(secret: &str, text: &str) -> Vec<u8> {
    Md5::new_with_prefix(secret)
        .chain_update(text)
        .finalize()
        .to_vec()
}
