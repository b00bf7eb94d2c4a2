//! Shopify's tokens without a merchant: by the client secret, or by a signed assertion.

use base64::prelude::*;
use ring::signature::{
    ECDSA_P256_SHA256_FIXED, RSA_PKCS1_2048_8192_SHA256, RsaPublicKeyComponents, UnparsedPublicKey,
};
use serde_json::{Value, json};

use crate::context::Context;
use crate::platform::DAY;
use crate::quirks::NotInstalled;
use crate::store::Lifetime;
use crate::wire::{Answer, Reply, text};

const JWT_BEARER: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
/// The most seconds from an assertion's `iat` to its `exp`.
const LONGEST_ASSERTION: i64 = 300;
/// How many seconds the signer's clock may be ahead.
const CLOCK_LEEWAY: i64 = 30;
/// How many keys can be live at once.
const MOST_KEYS: usize = 2;

/// Answers a request whose `grant_type` is `client_credentials`.
pub(super) fn grant(cx: &mut Context, body: &Value) -> Answer {
    if body.get("client_assertion").is_some() {
        let key = accept_assertion(cx, body).ok_or_else(invalid_client)?;
        require_installed(cx)?;
        let life = Lifetime {
            outlives_issuer: cx.quirks.tokens_outlive_their_key,
            ..Lifetime::new(&key.to_string(), Some(cx.now() + 3599))
        };
        return Ok(issue(cx, life));
    }
    let secret = cx.client(body)?;
    require_installed(cx)?;
    if cx.store.is_own {
        Ok(issue(cx, Lifetime::new(secret, Some(cx.now() + DAY - 1))))
    } else if cx.quirks.other_organization_is_invalid_client {
        Err(invalid_client())
    } else {
        let why = "Client credentials cannot be performed on this shop";
        Err(Reply::oauth_error(400, "shop_not_permitted", why))
    }
}

fn require_installed(cx: &Context) -> Result<(), Reply> {
    if cx.store.installed {
        return Ok(());
    }
    Err(match cx.quirks.not_installed {
        NotInstalled::InvalidClient => invalid_client(),
        NotInstalled::Named => {
            Reply::oauth_error(400, "app_not_installed", "The app is not installed")
        }
        NotInstalled::Html => Reply::html(400, "Oauth error app_not_installed"),
        NotInstalled::NotFound => cx.error(404, "Not Found"),
    })
}

fn issue(cx: &mut Context, life: Lifetime) -> Reply {
    if cx.quirks.client_token_ends_the_last
        && let Some(last) = &cx.store.last_client_token
    {
        cx.store.access_tokens.remove(last);
    }
    if cx.quirks.client_token_retires_refresh_tokens {
        cx.store.refresh_tokens.clear();
    }
    let token = cx.new_secret("simat_");
    let seconds = life.expires_at.map(|end| end - cx.now());
    cx.add_access_token(token.clone(), life, None);
    cx.store.last_client_token = Some(token.clone());
    let body = json!({"access_token": token, "scope": cx.scope(), "expires_in": seconds});
    Reply::json(200, body)
}

/// Spends the request's assertion if all about it is right, and gives the key that signed it.
fn accept_assertion<'a>(cx: &mut Context<'a>, body: &Value) -> Option<&'a Value> {
    let app = cx.app;
    let assertion = text(body, "client_assertion");
    let expected = json!({
        "grant_type": "client_credentials",
        "client_id": app.client_id,
        "client_assertion_type": JWT_BEARER,
        "client_assertion": assertion,
    });
    if *body != expected {
        return None;
    }

    let (message, signature) = assertion.rsplit_once('.')?;
    let (header, claims) = message.split_once('.')?;
    let header: Value = serde_json::from_slice(&decode(header)?).ok()?;
    let claims: Value = serde_json::from_slice(&decode(claims)?).ok()?;
    let kid = header["kid"].as_str()?;
    let mut keys = app.public_keys.iter().take(MOST_KEYS);
    let key = keys.find(|key| key["kid"] == kid)?;
    if header["typ"] != "JWT" {
        return None;
    }
    verify(key, text(&header, "alg"), message, &decode(signature)?)?;

    let now = cx.now();
    let (issued_at, expires_at) = (claims["iat"].as_i64()?, claims["exp"].as_i64()?);
    let is_right = claims["iss"] == app.client_id
        && claims["sub"] == app.client_id
        && claims["aud"] == format!("https://{}/admin/oauth/access_token", cx.host)
        && issued_at <= now + CLOCK_LEEWAY
        && now < expires_at
        && expires_at <= issued_at + LONGEST_ASSERTION;
    let id = text(&claims, "jti");
    let spent = &mut cx.store.spent_assertions;
    spent.retain(|_, expires_at| now < *expires_at);
    if !is_right || id.is_empty() || spent.contains_key(id) {
        return None;
    }
    spent.insert(id.to_owned(), expires_at);
    Some(key)
}

/// `None` unless the signature is the JWK's, by the one algorithm that its kind of key has.
fn verify(key: &Value, algorithm: &str, message: &str, signature: &[u8]) -> Option<()> {
    let part = |name| decode(key.get(name)?.as_str()?);
    let message = message.as_bytes();
    let result = match (algorithm, text(key, "kty"), text(key, "crv")) {
        ("ES256", "EC", "P-256") => {
            let point = [vec![4], part("x")?, part("y")?].concat();
            UnparsedPublicKey::new(&ECDSA_P256_SHA256_FIXED, point).verify(message, signature)
        }
        ("RS256", "RSA", _) => {
            let (n, e) = (part("n")?, part("e")?);
            RsaPublicKeyComponents { n, e }.verify(&RSA_PKCS1_2048_8192_SHA256, message, signature)
        }
        _ => return None,
    };
    result.ok()
}

fn decode(text: &str) -> Option<Vec<u8>> {
    BASE64_URL_SAFE_NO_PAD.decode(text).ok()
}

/// Shopify gives no reason.
fn invalid_client() -> Reply {
    Reply::json(401, json!({"error": "invalid_client"}))
}
