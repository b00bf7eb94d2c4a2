//! App proxy requests: a storefront's visitor, forwarded and signed by the platform.

use jiff::Timestamp;

use super::{Key, bad_signature, check_fresh, form, kinds, signing_secret};
use crate::{Code, Result, Shop, query::Query, settings::App};

const CUSTOMER: &str = "logged_in_customer_id";

/// Checks an app proxy's query. Returns the shop, and the customer's id when one is signed in.
pub fn verify_proxy(app: &App, raw: &str, now: Timestamp) -> Result<(Shop, Option<String>)> {
    if !app.platform.has_app_proxy {
        return Err(Code::BadBody.because(format!("{} has no app proxy.", app.platform.title)));
    }
    let query = Query::parse(raw.strip_prefix('?').unwrap_or(raw))?;
    let pairs: Vec<_> = query
        .pairs()
        .filter(|(key, _)| *key != "signature")
        .collect();
    let text = form::proxy_text(&pairs);
    let claimed = query.optional("signature")?.unwrap_or_default();
    let claimed = hex::decode(claimed).unwrap_or_default();
    if signing_secret(app, Key::Secret, text.as_bytes(), &claimed).is_none() {
        return Err(bad_signature(
            "The proxy query's signature is missing or does not match.",
            Some(text),
        ));
    }
    if kinds::could_be_body(&text) {
        return Err(bad_signature(
            "The proxy query can be read as a webhook's body.",
            Some(text),
        ));
    }

    let shop = app.shop(query.required("shop")?)?;
    let customer = query.optional(CUSTOMER)?;
    let digits = customer.unwrap_or_default();
    if kinds::has_second_reading(&text, &shop, query.has(CUSTOMER))
        || !digits.bytes().all(|byte| byte.is_ascii_digit())
    {
        return Err(bad_signature(
            "The proxy query can be read as naming another shop, customer or time.",
            Some(text),
        ));
    }
    let rule = &app.platform.queries.timestamps;
    check_fresh(rule, query.required("timestamp")?, now)?;
    Ok((shop, customer.map(str::to_owned)))
}
