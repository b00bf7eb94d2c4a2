//! The HS256 JWTs that say who is there: a session token for staff, an extension token for a buyer.
//!
//! Checked here, since JWT libraries read the system's clock and one algorithm needs few lines.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use jiff::Timestamp;
use serde_json::Value;

use super::{Key, kinds, signing_secret};
use crate::{Code, Result, Shop, Token, platform::id_text, settings::App, shop::without_scheme};

/// How far the platform's clock may be from ours.
const LEEWAY_SECONDS: f64 = 10.0;

const MALFORMED: &str = "is not a JWT";
const TOO_EARLY: &str = "is not valid yet";
const OTHER_APP: &str = "is for another app";
const NO_SHOP: &str = "names no shop";

/// What a valid session token says.
#[derive(Debug)]
pub struct Session {
    pub shop: Shop,
    /// The staff user's id.
    pub user: Option<String>,
    /// The JWT itself, for a token exchange.
    pub(crate) token: Token,
}

/// Checks a session token's signature, times, audience and issuer.
pub fn verify_session(app: &App, token: &str, now: Timestamp) -> Result<Session> {
    let Some(format) = &app.platform.session_tokens else {
        return Err(Code::BadBody.because(format!("{} has no session tokens.", app.platform.title)));
    };
    let bad = |why: &str| Code::BadSessionToken.because(format!("The session token {why}."));
    let token = Token::try_from(token.to_owned()).map_err(|_| bad(MALFORMED))?;
    let claims = verified_claims(app, format.key, &token, now).map_err(bad)?;
    if format.has_audience_and_start && claims["aud"].is_null() {
        return Err(bad(OTHER_APP));
    }
    if format.has_audience_and_start && claims["nbf"].is_null() {
        return Err(bad(TOO_EARLY));
    }
    let text = |claim: &str| claims[claim].as_str().unwrap_or_default();
    let shop = match format.shop_label_claim {
        Some(claim) => app.labelled_shop(text(claim)),
        None => app.shop(without_scheme(text("dest"))),
    };
    let shop = shop.map_err(|_| bad(NO_SHOP))?;
    if format.shop_label_claim.is_none() && !kinds::is_for_staff(app.platform, &claims) {
        return Err(bad("was not issued by its shop's admin"));
    }
    Ok(Session {
        shop,
        user: id_text(&claims["sub"]),
        token,
    })
}

/// Checks the token of an extension in a buyer's page. Returns the shop, and the customer's id when
/// one is signed in.
pub fn verify_extension_token(
    app: &App,
    token: &str,
    now: Timestamp,
) -> Result<(Shop, Option<String>)> {
    let Some(extensions) = &app.platform.extensions else {
        let message = format!("{} has no extension tokens.", app.platform.title);
        return Err(Code::BadBody.because(message));
    };
    let bad = |why: &str| Code::BadSessionToken.because(format!("The extension token {why}."));
    let token = Token::try_from(token.to_owned()).map_err(|_| bad(MALFORMED))?;
    let claims = verified_claims(app, Key::Secret, &token, now).map_err(bad)?;
    if claims["aud"].is_null() {
        return Err(bad(OTHER_APP));
    }
    if !kinds::is_for_buyer(extensions, &claims) {
        return Err(bad("was not issued for a buyer"));
    }
    let dest = claims["dest"].as_str().unwrap_or_default();
    let shop = app.shop(dest).map_err(|_| bad(NO_SHOP))?;
    let customer = kinds::customer_id(extensions, &claims);
    Ok((shop, customer.map(str::to_owned)))
}

/// The claims of a token whose signature, times and any audience are right, or else what is wrong.
fn verified_claims(
    app: &App,
    key: Key,
    token: &Token,
    now: Timestamp,
) -> Result<Value, &'static str> {
    let (signed, signature) = token.expose().rsplit_once('.').ok_or(MALFORMED)?;
    let (header, claims) = signed.split_once('.').ok_or(MALFORMED)?;
    let signature = URL_SAFE_NO_PAD.decode(signature).map_err(|_| MALFORMED)?;
    if signing_secret(app, key, signed.as_bytes(), &signature).is_none() {
        return Err("is not signed by this app's client secret");
    }

    let header = decode_part(header).ok_or(MALFORMED)?;
    let claims = decode_part(claims).ok_or(MALFORMED)?;
    if header["alg"] != "HS256" {
        return Err("is not signed with HS256");
    }
    let now = now.as_second() as f64;
    match claims["exp"].as_f64() {
        Some(expiry) if now < expiry + LEEWAY_SECONDS => {}
        _ => return Err("has expired"),
    }
    match claims["nbf"].as_f64() {
        Some(start) if now >= start - LEEWAY_SECONDS => {}
        None if claims["nbf"].is_null() => {}
        _ => return Err(TOO_EARLY),
    }
    if !claims["aud"].is_null() && claims["aud"] != *app.client_id {
        return Err(OTHER_APP);
    }
    Ok(claims)
}

fn decode_part(part: &str) -> Option<Value> {
    serde_json::from_slice(&URL_SAFE_NO_PAD.decode(part).ok()?).ok()
}
