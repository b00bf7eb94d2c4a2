//! The consent page, and what the merchant decides on it.

use http::Method;
use maud::{Markup, html};

use crate::platform::legacy;
use crate::store::Context;
use crate::tokens::Code;
use crate::wire::{Call, Reply, values};
use crate::{Platform, page};

const CODE_LIFE: i64 = 10 * 60;

/// A merchant's answer on the consent page.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Consent<'a> {
    Accept,
    /// Accepts, with all but these scopes unticked.
    Only(&'a [&'a str]),
    Decline,
}

/// Why a platform would not show its consent page.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ConsentError {
    #[error("This is not the platform's consent URL.")]
    NotAConsentUrl,
    #[error("This consent URL is for another shop.")]
    OtherShop,
    #[error("No app has the id that was given in {0}.")]
    UnknownApp(&'static str),
    #[error("The redirect URL {0:?} is not one that the app has registered.")]
    RedirectNotAllowed(String),
    #[error("The parameter {0} is missing or malformed.")]
    BadParameter(&'static str),
}

/// What an app asks for in a consent URL.
#[derive(Debug)]
pub(crate) struct Ask {
    pub(crate) scopes: Vec<String>,
    pub(crate) redirect_uri: String,
    pub(crate) state: Option<String>,
    pub(crate) online: bool,
}

impl Ask {
    /// `id` is the parameter that names the app, and `separator` joins the scopes.
    pub(crate) fn read(
        cx: &Context,
        call: &Call,
        id: &'static str,
        separator: char,
    ) -> Result<Self, ConsentError> {
        if call.param(id).as_ref() != Some(&cx.app.client_id) {
            return Err(ConsentError::UnknownApp(id));
        }
        let redirect_uri = call.param("redirect_uri").unwrap_or_default();
        if !cx.app.redirect_urls.contains(&redirect_uri) {
            return Err(ConsentError::RedirectNotAllowed(redirect_uri));
        }
        let scope = call.param("scope").unwrap_or_default();
        let scopes = scope.split(separator).filter(|scope| !scope.is_empty());
        let scopes: Vec<_> = scopes.map(|scope| scope.trim().to_owned()).collect();
        if scopes.iter().any(|scope| scope.contains([',', ' '])) {
            return Err(ConsentError::BadParameter("scope"));
        }
        let online = call
            .param("grant_options[]")
            .is_some_and(|option| option == "per-user")
            && matches!(cx.platform, Platform::Shopify | Platform::ShopBase)
            && !cx.quirks.online_request_ignored;
        Ok(Self {
            scopes,
            redirect_uri,
            state: call.param("state"),
            online,
        })
    }
}

/// Shows the page, or takes its form.
pub(crate) fn respond(cx: &mut Context, call: &Call, ask: Result<Ask, ConsentError>) -> Reply {
    let ask = match ask {
        Ok(ask) => ask,
        Err(error) => return page::problem(400, &error.to_string()),
    };
    if call.method != Method::POST {
        let title = format!("Install app · {}", cx.platform.title());
        return page::render(200, &title, Some(cx), form(cx, call, &ask));
    }
    let ticked: Vec<_> = values(&call.body, "scope").collect();
    let ticked: Vec<_> = ticked.iter().map(String::as_str).collect();
    let consent = match values(&call.body, "decision").next().as_deref() {
        Some("accept") => Consent::Only(&ticked),
        Some("accept-all") => Consent::Accept,
        Some("decline") => Consent::Decline,
        _ => return page::problem(400, "The decision must be accept, accept-all or decline."),
    };
    Reply::redirect(decide(cx, &ask, consent))
}

/// The URL to which the merchant returns.
pub(crate) fn decide(cx: &mut Context, ask: &Ask, consent: Consent) -> String {
    let outcome = match consent {
        Consent::Decline => ("error", "access_denied".to_owned()),
        Consent::Accept => accept(cx, ask, ask.scopes.clone()),
        Consent::Only(ticked) => {
            let granted = ask
                .scopes
                .iter()
                .filter(|scope| ticked.contains(&scope.as_str()));
            accept(cx, ask, granted.cloned().collect())
        }
    };
    let dialect = cx.platform.dialect();
    let mut pairs = dialect.callback(cx);
    pairs.push((outcome.0.to_owned(), outcome.1));
    if cx.platform.facts().echoes_state || cx.quirks.state_echoed {
        pairs.extend(ask.state.clone().map(|state| ("state".to_owned(), state)));
    }
    let joint = if ask.redirect_uri.contains('?') {
        '&'
    } else {
        '?'
    };
    format!("{}{joint}{}", ask.redirect_uri, dialect.sign(cx, pairs))
}

fn accept(cx: &mut Context, ask: &Ask, scopes: Vec<String>) -> (&'static str, String) {
    let value = cx.new_secret("");
    if cx.platform == Platform::Legacy {
        legacy::accept(cx, &value);
        return ("t", value);
    }
    let code = Code {
        scopes,
        user: ask.online.then(|| cx.user()),
        redirect_uri: Some(ask.redirect_uri.clone()),
        expires_at: Some(cx.now() + CODE_LIFE),
    };
    cx.store.codes.insert(value.clone(), code);
    ("code", value)
}

fn form(cx: &Context, call: &Call, ask: &Ask) -> Markup {
    html! {
        form.card method="post" {
            h1 { "Install this app?" }
            p.quiet {
                code { (cx.app.client_id) } " asks for access to " strong { (cx.host) }
                @if ask.online { ", on your behalf and while you are signed in" } "."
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
            } @else if ask.scopes.is_empty() {
                p.note { "It asks for no scopes." }
            } @else {
                fieldset {
                    legend { "It will be able to" }
                    @for scope in &ask.scopes {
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
