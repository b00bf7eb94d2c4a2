//! The shops, as the app's API reports them, each with its buttons.

use anyhow::Result;
use http::Method;
use jiff::Timestamp;
use maud::{Markup, html};
use serde::Deserialize;
use shoplatch_core::settings::App;
use shoplatch_simulator::{Platform, Shop};
use tracing::instrument::WithSubscriber;
use tracing::subscriber::NoSubscriber;

use super::client::{answer, request};
use super::timeline::badge;
use super::{cases, frame};
use crate::gateway::Function;
use crate::stack::{Mode, Stack};
use crate::timeline::Tone;

const MOST: usize = 40;

#[derive(Deserialize)]
struct List {
    shops: Vec<Status>,
    #[serde(default)]
    damaged: Vec<Damaged>,
    next: Option<String>,
}

/// A shop whose item cannot be read.
#[derive(Deserialize)]
struct Damaged {
    app: String,
    shop: String,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Status {
    app: String,
    platform: String,
    shop: String,
    status: String,
    scopes: Vec<String>,
    missing_scopes: Vec<String>,
    token_kind: Option<String>,
    reference: Option<String>,
    installed_at: Option<Timestamp>,
    refreshed_at: Option<Timestamp>,
    rescued_at: Option<Timestamp>,
    expires_at: Option<Timestamp>,
    uninstall_claimed_at: Option<Timestamp>,
    unavailable_since: Option<Timestamp>,
    token_kept_until: Option<Timestamp>,
    next_upkeep_at: Option<Timestamp>,
    last_failure: Option<Failure>,
    webhooks: Option<Webhooks>,
}

#[derive(Deserialize)]
struct Failure {
    at: Timestamp,
    message: String,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Webhooks {
    topics: Vec<String>,
    failure: Option<Failure>,
}

/// Unfolds the shop `open`, or else the one installed last.
pub(super) async fn section(stack: &Stack, open: Option<&str>) -> Markup {
    let list = list(stack).await;
    html! {
        section #shops aria-labelledby="shops-heading" {
            .heading { h2 #shops-heading { "Shops" } }
            .panel {
                @match &list {
                    Err(error) => p.empty { "The shops could not be listed. " (error) },
                    Ok(list) if list.shops.is_empty() && list.damaged.is_empty() => p.empty {
                        "No shop has the app yet. Pick a platform above, and you are the merchant."
                    },
                    Ok(list) => {
                        @let latest = list.shops.iter().max_by_key(|shop| shop.installed_at);
                        @let open = open.map(str::to_owned).or(latest.map(Status::key));
                        @for shop in &list.shops { (row(stack, shop, open == Some(shop.key()))) }
                        @for Damaged { app, shop } in &list.damaged {
                            p.empty {
                                "The item of " (shop) " cannot be read. To remove it, run "
                                code { "shoplatch erase " (shop) " --app " (app) }
                            }
                        }
                        @if list.next.is_some() {
                            p.empty { "There are more: " code { "shoplatch shops" } " lists all." }
                        }
                    }
                }
            }
        }
    }
}

/// The page's own reads stay out of the timeline and the log.
async fn list(stack: &Stack) -> Result<List> {
    let request = request(Method::GET, &format!("/api/shops?limit={MOST}"), "")?;
    let reply = Function::Api
        .invoke(stack, &request)
        .with_subscriber(NoSubscriber::new())
        .await?;
    let mut list: List = serde_json::from_value(answer(&reply)?)?;
    list.shops
        .sort_by_key(|shop| Platform::named(&shop.platform));
    Ok(list)
}

fn row(stack: &Stack, shop: &Status, open: bool) -> Markup {
    let Some(platform) = Platform::named(&shop.platform) else {
        return html! {};
    };
    let simulated = match &stack.mode {
        Mode::Simulated(simulator) => Some(simulator.shop(platform, &shop.shop).for_app(&shop.app)),
        Mode::Live(_) => None,
    };
    let tone = match shop.status.as_str() {
        "active" => Tone::Good,
        "uninstalled" => Tone::Plain,
        _ => Tone::Refused,
    };
    html! {
        details.shop id=(shop.key()) name="shop" open[open] {
            summary {
                (frame::swatch(platform))
                span.what { strong { (shop.shop) } " " span.quiet { (frame::app_label(&shop.app, platform)) } }
                span.badges {
                    @if let Some(simulated) = &simulated {
                        @if simulated.is_failing() { (badge(Tone::Failed, "platform down")) }
                    }
                    @if shop.unavailable_since.is_some() { (badge(Tone::Refused, "unavailable")) }
                    (badge(tone, &shop.status.replace('_', " ")))
                }
            }
            (facts(shop))
            (buttons(stack, shop, simulated.as_ref()))
        }
    }
}

fn facts(shop: &Status) -> Markup {
    html! {
        dl.facts {
            dt { "Token" }
            dd {
                @match (shop.token_kind.as_deref(), shop.expires_at) {
                    (None, _) => "None",
                    (_, Some(end)) if end > Timestamp::now() => { "Expires " (relative(end)) }
                    (_, Some(end)) => { "Expired " (relative(end)) }
                    (Some("password"), None) => "A password, good until uninstall",
                    (Some(_), None) => "Good until uninstall",
                }
                @if let Some(at) = shop.refreshed_at {
                    span.quiet { " · refreshed " (relative(at)) }
                }
            }
            @if let Some(at) = shop.rescued_at {
                dt { "Rescued" }
                dd { "Its tokens come by signed assertion" span.quiet { " · began " (relative(at)) } }
            }
            @if !shop.scopes.is_empty() || !shop.missing_scopes.is_empty() {
                dt { "Scopes" }
                dd.chips {
                    @for scope in &shop.scopes { code { (scope) } }
                    @for scope in &shop.missing_scopes { code.missing { (scope) " is missing" } }
                }
            }
            @if let Some(webhooks) = shop.webhooks.as_ref().filter(|it| !it.topics.is_empty()) {
                dt { "Webhooks" }
                dd.chips { @for topic in &webhooks.topics { code { (topic) } } }
            }
            @if let Some(failure) = shop.webhooks.as_ref().and_then(|it| it.failure.as_ref()) {
                dt { "Not subscribed" }
                dd { (failure.message) }
            }
            @if let Some(reference) = &shop.reference { dt { "Reference" } dd { (reference) } }
            @if let Some(at) = shop.uninstall_claimed_at {
                dt { "Uninstall" }
                dd { "A notice came " (relative(at)) ", and is not confirmed" }
            }
            @if let Some(end) = shop.token_kept_until {
                dt { "Kept token" }
                dd { "Erased " (relative(end)) ", unless the platform accepts it again" }
            }
            @if let Some(at) = shop.unavailable_since {
                dt { "Unavailable" }
                dd { "The shop is frozen, locked or closed" span.quiet { " · found " (relative(at)) } }
            }
            @if let Some(failure) = &shop.last_failure {
                dt { "Last failure" }
                dd { (failure.message) span.quiet { " · " (relative(failure.at)) } }
            }
            @if let Some(at) = shop.next_upkeep_at {
                dt { "Upkeep" }
                dd { @if at > Timestamp::now() { "Due " (relative(at)) } @else { "Due now" } }
            }
        }
    }
}

/// A real shop has only the app's buttons, and one that leads to its consent page.
fn buttons(stack: &Stack, shop: &Status, simulated: Option<&Shop>) -> Markup {
    let Ok(app) = stack.apps.get(&shop.app) else {
        return html! {};
    };
    html! {
        form.facts.actions method="post" action="/sandbox/act" {
            input type="hidden" name="app" value=(shop.app);
            input type="hidden" name="shop" value=(shop.shop);
            span { "As the app" }
            div role="group" aria-label="As the app" {
                (button("call", "Call the API"))
                @if shop.has_expiring_token() { (button("refresh", "Refresh")) }
                (button("erase", "Erase"))
            }
            @if let Some(simulated) = simulated {
                (simulator_buttons(app, shop, simulated))
            } @else {
                span { "As the merchant" }
                div role="group" aria-label="As the merchant" {
                    button formaction="/sandbox/launch" { "Install again" }
                }
            }
        }
    }
}

fn button(action: &str, label: &str) -> Markup {
    html! { button name="action" value=(action) { (label) } }
}

/// The buttons that play the merchant and the platform.
fn simulator_buttons(app: &App, shop: &Status, simulated: &Shop) -> Markup {
    let installed = shop.status != "uninstalled";
    let mut topics: Vec<_> = app.webhooks.iter().map(String::as_str).collect();
    let compliance = app.platform.compliance_topics().iter().copied();
    for topic in compliance.chain(app.platform.uninstall_topic()) {
        if !topics.contains(&topic) {
            topics.push(topic);
        }
    }
    html! {
        span { "As the merchant" }
        div role="group" aria-label="As the merchant" {
            button formaction="/sandbox/launch" {
                @if installed { "Open the app" } @else { "Install again" }
            }
            @if app.platform.signs_launches() { (button("tamper", "Tamper with a link")) }
            @if installed { (button("uninstall", "Uninstall")) }
        }
        span { "As the platform" }
        div role="group" aria-label="As the platform" {
            @if !topics.is_empty() {
                .joined {
                    select name="topic" aria-label="Webhook topic" {
                        @for topic in &topics { option { (topic) } }
                    }
                    (button("webhook", "Send webhook"))
                }
            }
            @if simulated.platform() == Platform::Shopify {
                .joined {
                    select name="case" aria-label="Case" { (cases::options()) }
                    (button("try", "Try"))
                }
            }
            @if shop.has_expiring_token() {
                (button("expire", "Expire the token"))
                @if !app.platform.refreshes_without_token() {
                    (button("revoke", "Revoke the refresh token"))
                }
            }
            @if simulated.is_closed() {
                (button("reopen", "Reopen the shop"))
            } @else {
                (button("freeze", "Freeze the shop"))
            }
            @if simulated.is_failing() {
                (button("recover", "Recover"))
            } @else {
                (button("fail", "Fail"))
            }
        }
    }
}

impl Status {
    fn has_expiring_token(&self) -> bool {
        self.token_kind.as_deref() == Some("expiring")
    }

    fn key(&self) -> String {
        format!("{}/{}", self.app, self.shop)
    }
}

fn relative(time: Timestamp) -> Markup {
    let seconds = time.duration_since(Timestamp::now()).as_secs();
    html! { time datetime=(time) title=(time.strftime("%F %T UTC")) { (in_words(seconds)) } }
}

fn in_words(seconds: i64) -> String {
    let (length, unit) = match seconds.abs() {
        0..60 if seconds > 0 => return "in under a minute".to_owned(),
        0..60 => return "just now".to_owned(),
        60..7200 => (60, "minute"),
        7200..172_800 => (3600, "hour"),
        _ => (86_400, "day"),
    };
    let count = (seconds.abs() + length / 2) / length;
    let span = format!("{count} {unit}{}", if count == 1 { "" } else { "s" });
    if seconds > 0 {
        format!("in {span}")
    } else {
        format!("{span} ago")
    }
}
