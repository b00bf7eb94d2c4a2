//! The frame around every page that a merchant sees.

use maud::{DOCTYPE, Markup, PreEscaped, html};

use crate::context::Context;
use crate::wire::Reply;

const STYLE: &str = include_str!("../assets/page.css");
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; \
    script-src 'self'; connect-src 'self'; frame-src http: https:; frame-ancestors 'none'";

pub(crate) fn render(status: u16, title: &str, shop: Option<&Context>, content: Markup) -> Reply {
    let brand = shop.map(|cx| format!("--brand: {}", cx.platform.colour()));
    let page = html! {
        (DOCTYPE)
        html lang="en" style=[brand] {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) }
                link rel="icon" href="data:,";
                style { (PreEscaped(STYLE)) }
            }
            body {
                header {
                    strong { (shop.map_or("Platforms", |cx| cx.platform.title())) }
                    span.tag { "Simulated" }
                    @if let Some(cx) = shop { span.host { (cx.host) } }
                }
                main { (content) }
            }
        }
    };
    Reply::new(status, "text/html; charset=utf-8", page.into_string())
        .with("content-security-policy", POLICY)
        .with("x-frame-options", "DENY")
        .with("cache-control", "no-store")
}

/// An admin that shows the App URL in an iframe, opened with the query `launch`. `script` is the
/// path of the admin's own script, if it has one.
pub(crate) fn admin(cx: &Context, launch: &str, script: Option<&str>) -> Reply {
    let app_url = &cx.app.app_url;
    let separator = if app_url.contains('?') { '&' } else { '?' };
    let source = format!("{app_url}{separator}{launch}");
    let content = html! {
        @if let Some(script) = script { script src=(script) {} }
        nav aria-label="Admin" {
            @for section in ["Home", "Orders", "Products", "Customers"] { p { (section) } }
            p aria-current="page" { (cx.app.client_id) }
        }
        iframe title="The app" name="app" src=(source) {}
    };
    render(200, &format!("{} · Admin", cx.name()), Some(cx), content)
}

pub(crate) fn problem(status: u16, message: &str) -> Reply {
    let content = html! { .card { h1 { "The platform refused this request" } p { (message) } } };
    render(status, "Refused", None, content)
}
