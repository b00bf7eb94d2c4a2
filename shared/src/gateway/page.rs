//! The pages that a merchant can see.

use http::{HeaderValue, header};
use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::Response;
use crate::{Error, Platform, lifecycle::Escape, secret::random_id};

/// It loads nothing, unless it is the one that leaves a frame. Only that and a refusal can be framed.
pub struct Page<'a> {
    pub heading: &'a str,
    pub body: Markup,
    /// With it, the page follows its link `#leave` in the top window.
    pub escape: Option<Escape>,
}

impl Page<'_> {
    pub fn render(self) -> Response {
        let ancestors = self
            .escape
            .as_ref()
            .map(|escape| escape.ancestors.join(" "));
        self.render_within(ancestors.as_deref().unwrap_or("'none'"))
    }

    fn render_within(self, ancestors: &str) -> Response {
        let nonce = random_id();
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    meta name="robots" content="noindex";
                    title { (self.heading) }
                    link rel="icon" href="data:,";
                    @if let Some(Escape { bridge_script: Some(script), client_id, .. }) = &self.escape {
                        script nonce=(nonce) data-api-key=(client_id) src=(script) {}
                    }
                    style nonce=(nonce) { (PreEscaped(include_str!("page.css"))) }
                }
                body {
                    main { h1 { (self.heading) } (self.body) }
                    @if self.escape.is_some() {
                        script nonce=(nonce) { (PreEscaped("open(document.getElementById('leave').href, '_top')")) }
                    }
                }
            }
        };
        // No form-action: browsers apply it to the redirect that follows the form, which goes to the shop.
        let mut policy = format!(
            "default-src 'none'; base-uri 'none'; img-src data:; style-src 'nonce-{nonce}'; "
        );
        if self.escape.is_some() {
            policy += &format!("script-src 'nonce-{nonce}'; ");
        }
        policy += &format!("frame-ancestors {ancestors}");
        let mut response = Response::text("text/html; charset=utf-8", page.into_string());
        response.headers.extend(
            HeaderValue::try_from(policy)
                .ok()
                .map(|policy| (header::CONTENT_SECURITY_POLICY, policy)),
        );
        response
    }

    pub(super) fn refusal(error: &Error, restart: Option<&str>, request_id: &str) -> Response {
        let code = error.code();
        let is_ours = code.needs_the_operator();
        let is_passing = code.status().is_server_error() && !is_ours;
        let body = html! {
            p { (error.for_the_public()) }
            @if let Some(url) = restart.filter(|_| !is_ours) {
                p.actions {
                    // An empty address is this page's own, whose code must not be written into it.
                    @if is_passing { a.button href="" { "Try again" } }
                    a.button.quiet[is_passing] href=(url) target="_top" { "Start again" }
                }
            }
            footer {
                div { span { "Error" } " " code { (code.name()) } }
                div { span { "Request" } " " code { (request_id) } }
            }
        };
        let is_local = restart.is_some_and(|url| url.starts_with("http:"));
        Page {
            heading: code.heading(),
            body,
            escape: None,
        }
        .render_within(&admins(is_local))
    }
}

/// Whoever frames apps. A launch can be refused in their frame, before its shop is known.
fn admins(is_local: bool) -> String {
    let mut origins = Vec::new();
    for platform in Platform::ALL {
        let Some(embedding) = &platform.embedding else {
            continue;
        };
        origins.push(format!("https://*{}", platform.suffix));
        origins.extend(embedding.admin_origins.iter().map(ToString::to_string));
    }
    origins.extend(is_local.then(|| "http://127.0.0.1:*".to_owned()));
    origins.join(" ")
}
