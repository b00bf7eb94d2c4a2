//! The consent page, and where it sends the merchant.

use http::Method;
use maud::{Markup, html};

use crate::consent::{Consent, ConsentError, ConsentRequest};
use crate::context::Context;
use crate::dialects::{dialect_of, legacy};
use crate::page;
use crate::platform::Platform;
use crate::store::Code;
use crate::wire::{Call, Reply, values};

const CODE_LIFE: i64 = 10 * 60;

/// Shows the page, or takes its form.
pub(crate) fn respond(
    cx: &mut Context,
    call: &Call,
    request: Result<ConsentRequest, ConsentError>,
) -> Reply {
    let request = match request {
        Ok(request) => request,
        Err(error) => return page::problem(400, &error.to_string()),
    };
    if call.method != Method::POST {
        let title = format!("Install app · {}", cx.platform.title());
        return page::render(200, &title, Some(cx), form(cx, call, &request));
    }
    let ticked: Vec<_> = values(&call.body, "scope").collect();
    let ticked: Vec<_> = ticked.iter().map(String::as_str).collect();
    let consent = match values(&call.body, "decision").next().as_deref() {
        Some("accept") => Consent::Only(&ticked),
        Some("accept-all") => Consent::Accept,
        Some("decline") => Consent::Decline,
        _ => return page::problem(400, "The decision must be accept, accept-all or decline."),
    };
    Reply::redirect(decide(cx, &request, consent))
}

/// The URL to which the merchant returns.
pub(crate) fn decide(cx: &mut Context, request: &ConsentRequest, consent: Consent) -> String {
    let (name, value) = match consent {
        Consent::Decline => ("error", "access_denied".to_owned()),
        Consent::Accept => accept(cx, request, request.scopes.clone()),
        Consent::Only(ticked) => {
            let granted = request
                .scopes
                .iter()
                .filter(|scope| ticked.contains(&scope.as_str()));
            accept(cx, request, granted.cloned().collect())
        }
    };
    let dialect = dialect_of(cx.platform);
    let mut pairs = dialect.callback(cx);
    pairs.push((name.to_owned(), value));
    if cx.platform.facts().echoes_state || cx.quirks.state_echoed {
        let (_, name) = cx.platform.facts().consent_names;
        pairs.extend(request.state.clone().map(|state| (name.to_owned(), state)));
    }
    let separator = if request.redirect_uri.contains('?') {
        '&'
    } else {
        '?'
    };
    format!(
        "{}{separator}{}",
        request.redirect_uri,
        dialect.sign(cx, pairs)
    )
}

fn accept(
    cx: &mut Context,
    request: &ConsentRequest,
    scopes: Vec<String>,
) -> (&'static str, String) {
    let value = cx.new_secret("");
    if cx.platform == Platform::Legacy {
        legacy::accept(cx, &value);
        return ("t", value);
    }
    let user = if request.online {
        Some(cx.user())
    } else {
        None
    };
    let code = Code {
        scopes,
        user,
        redirect_uri: Some(request.redirect_uri.clone()),
        expires_at: Some(cx.now() + CODE_LIFE),
    };
    cx.store.codes.insert(value.clone(), code);
    ("code", value)
}

fn form(cx: &Context, call: &Call, request: &ConsentRequest) -> Markup {
    html! {
        form.card method="post" {
            h1 { "Install this app?" }
            p.quiet {
                code { (cx.app.client_id) } " asks for access to " strong { (cx.host) }
                @if request.online { ", on your behalf and while you are signed in" } "."
            }
            @if call.host != cx.host {
                label.field {
                    "Install on"
                    span {
                        input name="store" value=(cx.name()) required
                            pattern="[a-z0-9][a-z0-9\\-]*";
                        (cx.platform.suffix())
                    }
                }
            }
            @if cx.platform == Platform::Legacy {
                p.note { "This scheme has no scopes: the app gets access to the whole shop." }
            } @else if request.scopes.is_empty() {
                p.note { "It asks for no scopes." }
            } @else {
                fieldset {
                    legend { "It will be able to" }
                    @for scope in &request.scopes {
                        label.scope {
                            input type="checkbox" name="scope" value=(scope) checked;
                            span { (describe(scope)) }
                            code { (scope) }
                        }
                    }
                }
                p.quiet.small {
                    @if cx.platform == Platform::EasyStore {
                        "EasyStore does not tell the app which scopes it got, "
                        "so an unticked one only shows when a call fails."
                    } @else {
                        "Untick a scope to see how the app copes with less than it asked for."
                    }
                }
            }
            .buttons {
                button.primary name="decision" value="accept" { "Install" }
                button name="decision" value="decline" { "Decline" }
            }
        }
    }
}

fn describe(scope: &str) -> String {
    let words = scope
        .trim_start_matches("unauthenticated_")
        .replace('_', " ");
    match words.split_once(' ') {
        Some(("read", what)) => format!("View {what}"),
        Some(("write", what)) => format!("View and edit {what}"),
        _ => words,
    }
}
