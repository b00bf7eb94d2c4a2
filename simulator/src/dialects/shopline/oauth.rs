//! SHOPLINE's token endpoints: a request is signed, a reply is an envelope, and a refresh offers no
//! token.

use jiff::Timestamp;
use serde_json::json;

use crate::context::Context;
use crate::quirks::Envelope;
use crate::sign;
use crate::store::Lifetime;
use crate::wire::{Answer, Call, Reply, text};

/// How far a request's timestamp may be from now, in milliseconds.
const MOST_SKEW: u64 = 10 * 60 * 1000;
/// How many seconds a token lasts once it has a successor.
const OVERLAP: i64 = 5 * 60;
/// How many seconds after a token a refresh is too soon. The real figure is not published.
const TOO_SOON: i64 = 60;

pub(super) fn create(cx: &mut Context, call: &Call) -> Answer {
    let secret = signer(cx, call)?;
    if cx.redeem(text(&call.json(), "code")).is_err() {
        return Err(error(cx, "OAUTH_CODE_INVALID"));
    }
    Ok(issue(cx, &secret, None))
}

pub(super) fn refresh(cx: &mut Context, call: &Call) -> Answer {
    let secret = signer(cx, call)?;
    if !call.body.is_empty() {
        return Err(error(cx, "PARAM_ILLEGAL"));
    }
    // While a revocation lags, a refresh still works, and its token dies with the rest.
    let mut revoked_at = None;
    if !cx.store.installed {
        let tokens = cx.store.access_tokens.values();
        revoked_at = tokens.filter_map(|token| token.life.revoked_at).max();
        if revoked_at <= Some(cx.now()) {
            return Err(error(cx, "STORE_NOT_INSTALL_APP"));
        }
    }
    if cx.quirks.refresh_can_be_too_soon && cx.store.last_issued_at > Some(cx.now() - TOO_SOON) {
        return Err(error(cx, "REQUEST_FREQUENTLY"));
    }
    Ok(issue(cx, &secret, revoked_at))
}

/// The app's secret that signed the request: its exact body, and then its timestamp.
fn signer(cx: &Context, call: &Call) -> Result<String, Reply> {
    let header = |name| call.header(name).unwrap_or_default();
    let is_fresh = match header("timestamp").parse::<i64>() {
        Ok(sent) => sent.abs_diff(cx.time.as_millisecond()) <= MOST_SKEW,
        Err(_) => false,
    };
    if is_fresh && header("appkey") == cx.app.client_id {
        let message = [&call.body[..], header("timestamp").as_bytes()].concat();
        for secret in cx.app.secrets() {
            if hex::encode(sign::mac(secret, &message)) == header("sign") {
                return Ok(secret.to_owned());
            }
        }
    }
    // No source names this error, nor that for a body on a refresh.
    Err(error(cx, "SIGN_INVALID"))
}

/// Issues the shop's next token, which cuts the life of those before it short.
fn issue(cx: &mut Context, secret: &str, revoked_at: Option<i64>) -> Reply {
    let now = cx.now();
    if !cx.quirks.old_access_token_survives {
        for token in cx.store.access_tokens.values_mut() {
            let end = token.life.expires_at.unwrap_or(i64::MAX);
            token.life.expires_at = Some(end.min(now + OVERLAP));
        }
    }
    let expires_at = now + cx.platform.facts().lifetimes.0;
    let life = Lifetime {
        revoked_at,
        ..Lifetime::new(secret, Some(expires_at))
    };
    let token = cx.new_secret("simat_");
    cx.add_access_token(token.clone(), life, None);
    cx.store.last_issued_at = Some(now);

    let expiry = Timestamp::from_second(expires_at).unwrap_or(Timestamp::MAX);
    let mut data = json!({
        "accessToken": token,
        "expireTime": expiry.strftime("%Y-%m-%dT%H:%M:%S.000+00:00").to_string(),
        "scope": cx.scope(),
    });
    if cx.quirks.useless_refresh_token {
        data["refreshToken"] = cx.new_secret("simrt_").into();
    }
    let body = json!({"code": 200, "i18nCode": "SUCCESS", "message": null, "data": data});
    Reply::json(200, body)
}

fn error(cx: &Context, name: &str) -> Reply {
    let (status, code, i18n_code) = match cx.quirks.envelope {
        Envelope::Under200 => (200, json!(500), name),
        Envelope::Under500 => (500, json!("500"), name),
        Envelope::NameAsCode => (200, json!(name), "FAILED"),
    };
    let body = json!({"code": code, "i18nCode": i18n_code, "message": "Refused", "data": null});
    Reply::json(status, body)
}
