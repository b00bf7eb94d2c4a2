//! The signed queries with which Shopify sends a merchant to an app.

use base64::prelude::*;

use crate::context::Context;
use crate::sign::{self, Form, Pairs};

/// What every launch and every return from consent carries.
pub(super) fn standard_pairs(cx: &Context) -> Pairs {
    let host = BASE64_STANDARD_NO_PAD.encode(format!("admin.shopify.com/store/{}", cx.name()));
    sign::pairs(&[
        ("host", &host),
        ("shop", cx.host),
        ("timestamp", &cx.now().to_string()),
    ])
}

/// The query string of `pairs`, with their signature.
pub(super) fn sign(cx: &Context, pairs: Pairs) -> String {
    let hmac = hmac(cx, &pairs);
    if cx.quirks.host_padded_after_signing {
        return sign::query(pad_host(pairs), "hmac", hmac);
    }
    sign::query(pairs, "hmac", hmac)
}

/// A launch whose `host` gained its base64 padding after it was signed.
pub(crate) fn padded_launch(cx: &Context) -> String {
    let pairs = standard_pairs(cx);
    let hmac = hmac(cx, &pairs);
    sign::query(pad_host(pairs), "hmac", hmac)
}

fn pad_host(mut pairs: Pairs) -> Pairs {
    for (key, value) in &mut pairs {
        while key == "host" && value.len() % 4 != 0 {
            value.push('=');
        }
    }
    pairs
}

fn hmac(cx: &Context, pairs: &Pairs) -> String {
    let form = if cx.quirks.second_signature_form {
        Form::PercentEncoded
    } else {
        Form::Escaped
    };
    sign::query_hmac(&cx.app.client_secret, &fold(pairs), form)
}

/// The pairs as they are signed: without `signature`, and `ids[]=2&ids[]=1` as `ids=["2", "1"]`.
fn fold(pairs: &Pairs) -> Pairs {
    let mut folded = Pairs::new();
    for (key, value) in pairs.iter().filter(|(key, _)| key != "signature") {
        let Some(name) = key.strip_suffix("[]") else {
            folded.push((key.clone(), value.clone()));
            continue;
        };
        if folded.iter().all(|(done, _)| done != name) {
            let values = pairs.iter().filter(|(other, _)| other == key);
            let quoted: Vec<_> = values.map(|(_, value)| format!("\"{value}\"")).collect();
            folded.push((name.to_owned(), format!("[{}]", quoted.join(", "))));
        }
    }
    folded
}
