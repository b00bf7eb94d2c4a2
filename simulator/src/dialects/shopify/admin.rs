//! Shopify's admin, which shows an app in an iframe, and the ways it vouches for a visitor.

use serde_json::json;

use super::query;
use crate::context::Context;
use crate::platform::Platform;
use crate::wire::{Call, Reply, text};
use crate::{page, sign};

const APP_BRIDGE: &str = include_str!("../../../assets/app-bridge.js");
const ADMIN: &str = include_str!("../../../assets/admin.js");

pub(super) fn page(cx: &mut Context, call: &Call) -> Option<Reply> {
    let script = |source| Some(Reply::new(200, "text/javascript", source));
    let segments = call.segments();
    let (id, rest) = match (call.host.as_str(), segments.as_slice()) {
        ("cdn.shopify.com", ["shopifycloud", "app-bridge.js"]) => return script(APP_BRIDGE),
        ("cdn.shopify.com", ["admin.js"]) => return script(ADMIN),
        ("admin.shopify.com", ["store", _, "apps", id, rest @ ..])
        | (_, ["admin", "apps", id, rest @ ..]) => (*id, rest),
        _ => return None,
    };
    Some(match (call.method.as_str(), rest) {
        _ if id != cx.app.client_id => page::problem(404, "No app has this id."),
        ("POST", ["session-token"]) => Reply::new(200, "text/plain", session_token(cx, cx.user())),
        ("POST", ["extension-token"]) => {
            let customer = call.param("customer").and_then(|id| id.parse().ok());
            Reply::new(200, "text/plain", extension_token(cx, customer))
        }
        _ => frame(cx),
    })
}

pub(crate) fn path(cx: &Context) -> String {
    format!(
        "/admin.shopify.com/store/{}/apps/{}",
        cx.name(),
        cx.app.client_id
    )
}

pub(crate) fn embedded_launch(cx: &mut Context) -> String {
    let token = session_token(cx, cx.user());
    let mut pairs = query::standard_pairs(cx);
    pairs.extend(sign::pairs(&[
        ("embedded", "1"),
        ("id_token", &token),
        ("locale", "en"),
    ]));
    query::sign(cx, pairs)
}

pub(crate) fn session_token(cx: &mut Context, user: u64) -> String {
    let bare = cx.platform == Platform::Shoplazza && cx.quirks.session_token_without_scheme;
    let shop = format!("{}{}", if bare { "" } else { "https://" }, cx.host);
    let claims = json!({
        "iss": format!("{shop}/admin"),
        "dest": shop,
        "aud": cx.app.client_id,
        "sub": user.to_string(),
        "exp": cx.now() + 60,
        "nbf": cx.now(),
        "iat": cx.now(),
        "jti": cx.new_uuid(),
        "sid": session_id(cx),
    });
    let token = sign::jwt(&cx.app.client_secret, &claims);
    cx.issued.push(token.clone());
    token
}

/// What a checkout or customer account extension is given. `customer` is the buyer who is signed in.
pub(crate) fn extension_token(cx: &mut Context, customer: Option<u64>) -> String {
    let mut claims = json!({
        "dest": cx.host,
        "aud": cx.app.client_id,
        "exp": cx.now() + 5 * 60,
        "nbf": cx.now(),
        "iat": cx.now(),
        "jti": cx.new_uuid(),
    });
    if !cx.quirks.extension_token_without_issuer {
        claims["iss"] = format!("https://{}/checkouts", cx.host).into();
    }
    if let Some(id) = customer {
        claims["sub"] = format!("gid://shopify/Customer/{id}").into();
    }
    let token = sign::jwt(&cx.app.client_secret, &claims);
    cx.issued.push(token.clone());
    token
}

/// The user of a session token that is good for this shop now.
pub(super) fn session_user(cx: &Context, token: &str) -> Option<u64> {
    let claims = cx
        .app
        .secrets()
        .find_map(|secret| sign::jwt_claims(secret, token))?;
    let is_valid = (claims["nbf"].as_i64()?..claims["exp"].as_i64()?).contains(&cx.now())
        && text(&claims, "aud") == cx.app.client_id
        && text(&claims, "dest").strip_prefix("https://") == Some(cx.host)
        && text(&claims, "sid") == session_id(cx);
    if !is_valid {
        return None;
    }
    text(&claims, "sub").parse().ok()
}

pub(crate) fn app_proxy_query(cx: &Context, customer: Option<u64>, own: &[(&str, &str)]) -> String {
    let mut pairs = sign::pairs(own);
    pairs.extend(sign::pairs(&[
        ("shop", cx.host),
        (
            "logged_in_customer_id",
            &customer.map(|id| id.to_string()).unwrap_or_default(),
        ),
        ("path_prefix", "/apps/sample"),
        ("timestamp", &cx.now().to_string()),
    ]));
    let signature = sign::app_proxy_signature(&cx.app.client_secret, &pairs);
    sign::query(pairs, "signature", signature)
}

/// Changes with an uninstall, so that a token from before it cannot install the app again.
fn session_id(cx: &Context) -> String {
    format!("{}-{}", cx.shop_id(), cx.store.uninstalls)
}

fn frame(cx: &mut Context) -> Reply {
    let launch = embedded_launch(cx);
    page::admin(cx, &launch, Some("/cdn.shopify.com/admin.js"))
}
