//! Shopify's scheme of 2009: the return carries `t`, and the password is made from it.

use maud::{PreEscaped, html};

use crate::app::App;
use crate::consent::{ConsentError, ConsentRequest};
use crate::context::Context;
use crate::dialect::{Dialect, is_version};
use crate::resources::{self, Access};
use crate::sign::{self, Pairs};
use crate::store::Lifetime;
use crate::wire::{Answer, Call, Headers, Reply};

const CONSENT: &str = "/admin/api/auth";

pub(super) struct Legacy;

impl Dialect for Legacy {
    fn sign(&self, cx: &Context, pairs: Pairs) -> String {
        if cx.quirks.legacy_return_unsigned {
            return sign::encode(&pairs);
        }
        let signature = sign::legacy_signature(&cx.app.client_secret, &pairs);
        sign::query(pairs, "signature", signature)
    }

    fn callback(&self, cx: &Context) -> Pairs {
        if cx.quirks.legacy_return_unsigned {
            return sign::pairs(&[("shop", cx.host)]);
        }
        sign::pairs(&[("shop", cx.host), ("timestamp", &cx.now().to_string())])
    }

    /// There is no signed launch: this suits `/connect`.
    fn launch(&self, cx: &Context) -> String {
        sign::encode(&sign::pairs(&[("shop", cx.host)]))
    }

    fn consent_request(
        &self,
        cx: &Context,
        call: &Call,
    ) -> Option<Result<ConsentRequest, ConsentError>> {
        if call.path != CONSENT {
            return None;
        }
        Some(read_consent_request(cx, call))
    }

    fn answer(&self, cx: &mut Context, call: &Call) -> Answer {
        let password = call.basic_auth().map(|(_, password)| password);
        if cx.access_token(password.as_deref()).is_none() {
            return Err(Reply::html(401, "HTTP Basic: Access denied."));
        }
        cx.throttle()?;
        match call.segments().as_slice() {
            ["admin", "shop.xml"] => Ok(shop_xml(cx)),
            ["admin", "api", version, path @ ..] if is_version(version) => {
                resources::answer(cx, call, path, Access::Full)
            }
            ["admin", path @ ..] => resources::answer(cx, call, path, Access::Full),
            _ => Err(cx.error(404, "Not Found")),
        }
    }

    /// The scheme has no webhooks, so nothing vouches for one.
    fn webhook_headers(&self, _cx: &mut Context, _topic: &str, _mac: &[u8]) -> Headers {
        Headers::new()
    }
}

/// Whether a request to a Shopify host belongs to this scheme.
pub(crate) fn is_its_call(call: &Call, app: &App) -> bool {
    call.path == CONSENT || matches!(call.basic_auth(), Some((user, _)) if user == app.client_id)
}

fn read_consent_request(cx: &Context, call: &Call) -> Result<ConsentRequest, ConsentError> {
    if call.param("api_key").as_ref() != Some(&cx.app.client_id) {
        return Err(ConsentError::UnknownApp("api_key"));
    }
    let Some(redirect_uri) = cx.app.redirect_urls.first() else {
        return Err(ConsentError::RedirectNotAllowed(String::new()));
    };
    Ok(ConsentRequest {
        scopes: Vec::new(),
        redirect_uri: redirect_uri.clone(),
        state: None,
        online: false,
    })
}

/// Installs the app, with the password that follows from `t`.
pub(crate) fn accept(cx: &mut Context, t: &str) {
    let password = sign::md5(&cx.app.client_secret, t);
    cx.issued.push(password.clone());
    cx.install(Vec::new());
    cx.add_access_token(password, Lifetime::new(&cx.app.client_secret, None), None);
}

pub(super) fn shop_xml(cx: &Context) -> Reply {
    let xml = html! {
        (PreEscaped(r#"<?xml version="1.0" encoding="UTF-8"?>"#))
        shop { id type="integer" { (cx.shop_id()) } name { (cx.name()) } domain { (cx.host) } }
    };
    Reply::new(200, "application/xml; charset=utf-8", xml.into_string())
}
