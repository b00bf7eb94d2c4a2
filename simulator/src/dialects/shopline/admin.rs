//! SHOPLINE's admin, which is on the shop's own host: its way to consent, the frame around an app,
//! and session tokens.

use maud::html;
use serde_json::json;

use super::Shopline;
use crate::context::Context;
use crate::dialect::Dialect;
use crate::wire::{Call, Reply};
use crate::{page, sign};

/// A consent URL has its query after the `#`, which only a script can read.
const TO_CONSENT: &str = include_str!("../../../assets/shopline-consent.js");

pub(super) fn page(cx: &mut Context, call: &Call) -> Option<Reply> {
    let segments = call.segments();
    Some(match segments.as_slice() {
        ["admin", "oauth-web", ""] => {
            let content = html! {
                .card { p { "Reading the request after the # in this page's address." } }
                script src="consent.js" {}
            };
            page::render(200, "Install app", Some(cx), content)
        }
        ["admin", "oauth-web", "consent.js"] => Reply::new(200, "text/javascript", TO_CONSENT),
        ["admin", "apps", id, ..] if *id != cx.app.client_id => {
            page::problem(404, "No app has this id.")
        }
        ["admin", "apps", _, "session-token"] if call.method == "POST" => {
            Reply::new(200, "text/plain", session_token(cx, cx.user()))
        }
        ["admin", "apps", _] => page::admin(cx, &embedded_launch(cx), None),
        _ => return None,
    })
}

pub(crate) fn path(cx: &Context) -> String {
    format!("/{}/admin/apps/{}", cx.host, cx.app.client_id)
}

/// The launch of an embedded app, which has `lang` too.
pub(crate) fn embedded_launch(cx: &Context) -> String {
    let mut pairs = Shopline.callback(cx);
    pairs.extend(sign::pairs(&[("lang", "en")]));
    Shopline.sign(cx, pairs)
}

/// Its key is not the secret, but the secret's base64 text.
pub(crate) fn session_token(cx: &mut Context, user: u64) -> String {
    let mut claims = json!({"handle": cx.name(), "sub": user.to_string(), "exp": cx.now() + 60});
    if !cx.quirks.session_token_has_few_claims {
        claims["iss"] = format!("https://{}/admin", cx.host).into();
        claims["aud"] = cx.app.client_id.as_str().into();
        claims["nbf"] = cx.now().into();
        claims["iat"] = cx.now().into();
        claims["jti"] = cx.new_uuid().into();
        claims["sid"] = cx.new_uuid().into();
    }
    let token = sign::jwt(&sign::base64(cx.app.client_secret.as_bytes()), &claims);
    cx.issued.push(token.clone());
    token
}
