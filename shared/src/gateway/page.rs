//! The pages that a merchant can see.

use http::{HeaderValue, header};
use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::Response;
use crate::{Error, Platform, lifecycle::install::FrameEscape, secret::random_id};

/// An HTML page. It loads nothing, unless it is the one that leaves a frame. Only that one and an
/// error's page can be framed.
pub struct Page<'a> {
    /// The app's title, if it has one.
    pub app: Option<&'a str>,
    pub heading: &'a str,
    pub body: Markup,
    /// With it, the page follows its link `#leave` in the top window.
    pub escape: Option<FrameEscape>,
}

impl Page<'_> {
    pub fn render(self) -> Response {
        let ancestors = match &self.escape {
            Some(escape) => escape.ancestors.join(" "),
            None => "'none'".to_owned(),
        };
        self.render_within(&ancestors)
    }

    /// `ancestors` are the origins that may frame the page, as CSP writes them.
    fn render_within(self, ancestors: &str) -> Response {
        let nonce = random_id();
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    meta name="robots" content="noindex";
                    title { (self.heading) @if let Some(app) = self.app { " · " (app) } }
                    link rel="icon" href="data:,";
                    @if let Some(FrameEscape { bridge_script: Some(script), client_id, .. }) = &self.escape {
                        script nonce=(nonce) data-api-key=(client_id) src=(script) {}
                    }
                    style nonce=(nonce) { (PreEscaped(include_str!("page.css"))) }
                }
                body {
                    main {
                        @if let Some(app) = self.app { p.app { bdi { (app) } } }
                        h1 { (self.heading) }
                        (self.body)
                    }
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
        if let Ok(policy) = HeaderValue::try_from(policy) {
            response
                .headers
                .insert(header::CONTENT_SECURITY_POLICY, policy);
        }
        response
    }

    /// The page for an error. `app` is the app's title, and `restart` is where "Start again" leads.
    pub(super) fn error(
        error: &Error,
        app: Option<&str>,
        restart: Option<&str>,
        request_id: &str,
    ) -> Response {
        let code = error.code();
        // Starting again cannot mend the settings.
        let offered = if code.needs_the_operator() {
            None
        } else {
            restart
        };
        let is_temporary = code.status().is_server_error();
        let body = html! {
            p { (error.public_message()) }
            @if let Some(url) = offered {
                p.actions {
                    // An empty address is this page's own, whose code must not be written into it.
                    @if is_temporary { a.button href="" { "Try again" } }
                    a.button.quiet[is_temporary] href=(url) target="_top" { "Start again" }
                }
            }
            footer {
                div { span { "Error" } " " code { (code.name()) } }
                div { span { "Request" } " " code { (request_id) } }
            }
        };
        let is_local = restart.unwrap_or_default().starts_with("http:");
        Page {
            app,
            heading: code.heading(),
            body,
            escape: None,
        }
        .render_within(&admin_origins(is_local))
    }
}

/// The origins of every admin that frames apps. A launch can be refused in a frame before its shop is known.
fn admin_origins(is_local: bool) -> String {
    let mut origins = Vec::new();
    for platform in Platform::ALL {
        let Some(embedding) = &platform.embedding else {
            continue;
        };
        if embedding.framed_by_shop {
            origins.push(format!("https://*{}", platform.suffix));
        }
        origins.extend(embedding.admin_origins.iter().map(ToString::to_string));
    }
    if is_local {
        origins.push("http://127.0.0.1:*".to_owned());
    }
    origins.join(" ")
}
