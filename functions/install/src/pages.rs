//! The pages on the way to consent.

use maud::html;
use shoplatch_core::{
    Error,
    gateway::{Page, Response},
    lifecycle::install::FrameEscape,
    settings::App,
};

/// Asks for the shop. `link` is passed on, and `error` says what is wrong with `typed`.
pub(crate) fn form(app: &App, link: Option<&str>, typed: &str, error: Option<&Error>) -> Response {
    let (platform, title) = (app.platform, app.title.as_deref());
    let body = html! {
        p { "Enter your store, and " (platform.title) " will ask you to approve " bdi { (title.unwrap_or("the app")) } "." }
        form method="get" {
            label for="shop" { "Store name or address" }
            input #shop name="shop" value=(typed) placeholder={ "example" (platform.suffix()) } required autofocus
                autocapitalize="none" spellcheck="false" inputmode="url" aria-describedby="hint" aria-invalid=[error.map(|_| "true")];
            @match error {
                Some(error) => p #hint .hint.wrong role="alert" { (error) },
                None => p #hint .hint { "The address ends in " (platform.suffix()) ". " (platform.where_to_find()) },
            }
            @if let Some(link) = link { input type="hidden" name="link" value=(link); }
            p.actions { button.button { "Continue" } }
        }
    };
    Page {
        app: title,
        heading: &format!("Connect your {} store", platform.title),
        body,
        escape: None,
    }
    .render()
    .with_outcome("form")
}

/// Leaves the admin's iframe, by opening `url` in the top window.
pub(crate) fn escape(app: &App, escape: FrameEscape, url: &str) -> Response {
    let title = app.title.as_deref();
    let body = html! {
        p { bdi { (title.unwrap_or("The app")) } " needs your approval. Continue to review what it asks for." }
        p.actions { a #leave .button href=(url) target="_top" { "Continue" } }
    };
    Page {
        app: title,
        heading: "One more step",
        body,
        escape: Some(escape),
    }
    .render()
    .with_outcome("escape")
}
