//! App proxy requests: a storefront's visitor, forwarded and signed by the platform.

use std::collections::BTreeMap;

use jiff::Timestamp;

use super::{
    check_fresh,
    query::{refusal, sorted},
    signer,
};
use crate::{Code, Result, Shop, query::Query, settings::App};

const CUSTOMER: &str = "logged_in_customer_id";

/// Returns the shop, and the customer's id when one is signed in.
pub fn verify_proxy(app: &App, raw: &str, now: Timestamp) -> Result<(Shop, Option<String>)> {
    if !app.platform.has_app_proxy {
        return Err(Code::BadBody.because(format!("{} has no app proxy.", app.platform.title)));
    }
    let query = Query::parse(raw.strip_prefix('?').unwrap_or(raw))?;
    let mut joined = BTreeMap::<&str, Vec<&str>>::new();
    for (key, value) in query.pairs().filter(|(key, _)| *key != "signature") {
        joined.entry(key).or_default().push(value);
    }
    let message = sorted(
        joined
            .iter()
            .map(|(key, values)| format!("{key}={}", values.join(","))),
    )
    .concat();
    let claimed = query
        .optional("signature")?
        .and_then(|text| hex::decode(text).ok())
        .unwrap_or_default();
    if signer(app, message.as_bytes(), &claimed).is_none() {
        return Err(refusal(
            "The proxy query's signature is missing or does not match.",
            Some(message),
        ));
    }

    // The message has no separators and visitors choose parameters, so it could be cut another way.
    let names_a_shop = |rest: &&str| {
        rest.split('=')
            .next()
            .is_some_and(|value| value.contains(app.platform.suffix))
    };
    let lower = message.to_ascii_lowercase();
    let shops = lower.split("shop=").skip(1).filter(names_a_shop).count();
    let customers = message.matches(&format!("{CUSTOMER}=")).count();
    let customer = query.optional(CUSTOMER)?;
    if shops > 1
        || customers > usize::from(query.has(CUSTOMER))
        || customer.is_some_and(|id| !id.bytes().all(|byte| byte.is_ascii_digit()))
    {
        return Err(refusal(
            "The proxy query can be read as naming another shop or customer.",
            Some(message),
        ));
    }

    let shop = Shop::parse(app.platform, query.required("shop")?)?;
    check_fresh(query.required("timestamp")?, now)?;
    Ok((shop, customer.map(str::to_owned)))
}
