//! Shopify's two ways to install: the consent URL, and managed installation.

use http::Method;
use maud::html;
use url::Url;

use super::query;
use crate::consent::{ConsentError, ConsentRequest};
use crate::context::Context;
use crate::page;
use crate::wire::{Call, Reply};

/// What a consent URL asks for. Under managed installation it need not name any scopes.
pub(super) fn consent_request(cx: &Context, call: &Call) -> Result<ConsentRequest, ConsentError> {
    let mut request = ConsentRequest::read(cx, call, "client_id", ',')?;
    if host(&request.redirect_uri) != host(&cx.app.app_url) && !cx.quirks.hosts_may_differ {
        return Err(ConsentError::HostsDiffer);
    }
    if !cx.app.legacy_install_flow
        && (call.param("scope").is_none() || cx.quirks.managed_scopes_win)
    {
        request.scopes.clone_from(&cx.app.scopes);
    }
    Ok(request)
}

/// `/admin/oauth/install`: installs with the scopes of the app's configuration, then opens the
/// App URL. The app is given no code.
pub(super) fn managed(cx: &mut Context, call: &Call) -> Reply {
    if call.param("client_id").as_ref() != Some(&cx.app.client_id) {
        return page::problem(400, &ConsentError::UnknownApp("client_id").to_string());
    }
    if cx.app.legacy_install_flow {
        return page::problem(400, "This app is on the legacy install flow.");
    }
    if call.method != Method::POST {
        let content = html! {
            form.card method="post" {
                h1 { "Install this app?" }
                p.quiet {
                    code { (cx.app.client_id) } " asks for access to " strong { (cx.host) } ", with "
                    @for scope in &cx.app.scopes { code { (scope) } " " }
                }
                .buttons { button.primary { "Install" } }
            }
        };
        return page::render(200, "Install app · Shopify", Some(cx), content);
    }
    cx.install(cx.app.scopes.clone());
    let url = &cx.app.app_url;
    let separator = if url.contains('?') { '&' } else { '?' };
    let launch = query::sign(cx, query::standard_pairs(cx));
    Reply::redirect(format!("{url}{separator}{launch}"))
}

fn host(url: &str) -> Option<String> {
    Some(Url::parse(url).ok()?.host_str()?.to_owned())
}
