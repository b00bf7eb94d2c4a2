//! Shopify's scheme of 2009: the return carries `t`, and the password is made from it.

use maud::{PreEscaped, html};

use super::{Dialect, Facts, is_version, shopify};
use crate::consent::{Ask, ConsentError};
use crate::sign::{self, Pairs};
use crate::store::Context;
use crate::tokens::Life;
use crate::webhook::Headers;
use crate::wire::{Answer, Call, Reply};
use crate::{App, resources};

const CONSENT: &str = "/admin/api/auth";

const FACTS: Facts = Facts {
    name: "shopify-legacy",
    title: "Shopify (2009)",
    colour: "#5d6b2f",
    hosts: &[],
    echoes_state: false,
    shop_path: "/admin/shop.xml",
    products_path: "/admin/products.json",
    ..shopify::FACTS
};

pub(super) struct Legacy;

impl Dialect for Legacy {
    fn facts(&self) -> &'static Facts {
        &FACTS
    }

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

    fn ask(&self, cx: &Context, call: &Call) -> Option<Result<Ask, ConsentError>> {
        (call.path == CONSENT).then(|| {
            if call.param("api_key").as_ref() != Some(&cx.app.client_id) {
                return Err(ConsentError::UnknownApp("api_key"));
            }
            let unregistered = ConsentError::RedirectNotAllowed(String::new());
            let redirect_uri = cx.app.redirect_urls.first().ok_or(unregistered)?.clone();
            Ok(Ask {
                scopes: Vec::new(),
                redirect_uri,
                state: None,
                online: false,
            })
        })
    }

    fn answer(&self, cx: &mut Context, call: &Call) -> Answer {
        let password = call.basic().map(|(_, password)| password);
        if cx.access_token(password.as_deref()).is_none() {
            return Err(Reply::html(401, "HTTP Basic: Access denied."));
        }
        cx.throttle()?;
        match call.segments().as_slice() {
            ["admin", "shop.xml"] => Ok(shop_xml(cx)),
            ["admin", "api", version, path @ ..] if is_version(version) => {
                resources::answer(cx, call, path, false)
            }
            ["admin", path @ ..] => resources::answer(cx, call, path, false),
            _ => Err(self.error(404, "Not Found")),
        }
    }

    /// The scheme has no webhooks, so nothing vouches for one.
    fn webhook_headers(&self, _cx: &mut Context, _topic: &str, _mac: &[u8]) -> Headers {
        Headers::new()
    }
}

/// Whether a request to a Shopify host belongs to this scheme.
pub(super) fn claims(call: &Call, app: &App) -> bool {
    call.path == CONSENT || call.basic().is_some_and(|(user, _)| user == app.client_id)
}

pub(crate) fn accept(cx: &mut Context, t: &str) {
    let password = sign::md5(&cx.app.client_secret, t);
    cx.issued.push(password.clone());
    cx.install(Vec::new());
    cx.admit(password, Life::new(&cx.app.client_secret, None), None);
}

pub(super) fn shop_xml(cx: &Context) -> Reply {
    let xml = html! {
        (PreEscaped(r#"<?xml version="1.0" encoding="UTF-8"?>"#))
        shop { id type="integer" { (cx.shop_id()) } name { (cx.name()) } domain { (cx.host) } }
    };
    Reply::new(200, "application/xml; charset=utf-8", xml.into_string())
}
