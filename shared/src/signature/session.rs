//! Session tokens: the HS256 JWTs that an admin gives to an embedded app.
//!
//! Checked here, since JWT libraries read the system's clock and one algorithm needs few lines.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use jiff::Timestamp;
use serde_json::Value;

use super::signing_secret;
use crate::{Code, Result, Shop, Token, platform::id_text, settings::App, shop::without_scheme};

/// How far the platform's clock may be from ours.
const LEEWAY_SECONDS: f64 = 10.0;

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
    if app.platform.embedding.is_none() {
        return Err(Code::BadBody.because(format!("{} has no session tokens.", app.platform.title)));
    }
    let bad = |why: &str| Code::BadSessionToken.because(format!("The session token {why}."));
    let malformed = || bad("is not a JWT");
    let token = Token::try_from(token.to_owned()).map_err(|_| malformed())?;
    let (signed, signature) = token.expose().rsplit_once('.').ok_or_else(malformed)?;
    let (header, claims) = signed.split_once('.').ok_or_else(malformed)?;
    let signature = URL_SAFE_NO_PAD.decode(signature).map_err(|_| malformed())?;
    if signing_secret(app, signed.as_bytes(), &signature).is_none() {
        return Err(bad("is not signed by this app's client secret"));
    }

    let header = decode_part(header).ok_or_else(malformed)?;
    let claims = decode_part(claims).ok_or_else(malformed)?;
    if header["alg"] != "HS256" {
        return Err(bad("is not signed with HS256"));
    }
    let now = now.as_second() as f64;
    match claims["exp"].as_f64() {
        Some(expiry) if now < expiry + LEEWAY_SECONDS => {}
        _ => return Err(bad("has expired")),
    }
    match claims["nbf"].as_f64() {
        Some(start) if now >= start - LEEWAY_SECONDS => {}
        _ => return Err(bad("is not valid yet")),
    }
    if claims["aud"] != *app.client_id {
        return Err(bad("is for another app"));
    }
    let address = |claim: &str| without_scheme(claims[claim].as_str().unwrap_or_default());
    let shop = app
        .shop(address("dest"))
        .map_err(|_| bad("names no shop"))?;
    if address("iss").strip_suffix("/admin") != Some(address("dest")) {
        return Err(bad("was not issued by its shop's admin"));
    }
    Ok(Session {
        shop,
        user: id_text(&claims["sub"]),
        token,
    })
}

fn decode_part(part: &str) -> Option<Value> {
    serde_json::from_slice(&URL_SAFE_NO_PAD.decode(part).ok()?).ok()
}
