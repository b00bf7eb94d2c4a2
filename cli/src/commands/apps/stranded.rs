//! Changes of the apps' JSON that cut installed shops off.

use serde_json::Value;
use shoplatch_core::Code;

use super::Entries;
use crate::api::{Api, PAGE, Route};
use crate::commands::shops::Page;
use crate::exit::Result;
use crate::output::count;

/// A warning for each such change to an app that has shops, or may have.
pub(super) async fn warnings(old: &Entries, new: &Entries, api: &Api) -> Vec<String> {
    let mut warnings = Vec::new();
    for (name, before) in old {
        let Some(risk) = risk(name, before, new.get(name)) else {
            continue;
        };
        let shops = match installed_shops(name, api).await {
            Ok(0) => continue,
            Ok(PAGE..) => format!("{PAGE} or more installed shops"),
            Ok(shops) => count(shops as u64, "installed shop"),
            Err(failure) if failure.is(Code::UnknownPlatform) => {
                "shops that cannot be counted, since the functions do not know the app".to_owned()
            }
            Err(failure) => format!("shops that cannot be counted ({failure})"),
        };
        warnings.push(format!("{name} has {shops}. {risk}"));
    }
    warnings
}

/// What the change of one entry would do to its shops. `None` if it is harmless.
fn risk(name: &str, before: &Value, after: Option<&Value>) -> Option<&'static str> {
    if !before.is_object() {
        return None;
    }
    let Some(after) = after else {
        return Some(
            "Without its entry their tokens are not refreshed, and their webhooks are refused. \
             An entry under another name does not take them over",
        );
    };
    let is_accepted = |secret: &str| {
        [
            text(after, "client_secret"),
            text(after, "previous_client_secret"),
        ]
        .contains(&Some(secret))
    };
    let is_dropped = |key: &str| text(before, key).is_some_and(|secret| !is_accepted(secret));

    if text(before, "platform").unwrap_or(name) != text(after, "platform").unwrap_or(name) {
        Some("On another platform it starts with none, and theirs are no longer served")
    } else if text(before, "client_id").is_some_and(|id| Some(id) != text(after, "client_id")) {
        Some("Their tokens belong to the old client_id, so each would have to install again")
    } else if is_dropped("client_secret") {
        Some(
            "Webhooks that are signed with the old client_secret would be refused. Unless it is \
             wrong or revoked, keep it as previous_client_secret",
        )
    } else if is_dropped("previous_client_secret") {
        Some(
            "`shoplatch rotation secrets` tells whether any still depends on the \
             previous_client_secret that this removes",
        )
    } else if text(before, "private_key").is_some() && text(after, "private_key").is_none() {
        Some("Those that were rescued get their tokens by the private_key that this removes")
    } else {
        None
    }
}

/// A key's text as the functions read it: trimmed, and absent if that leaves nothing.
fn text<'a>(entry: &'a Value, key: &str) -> Option<&'a str> {
    let text = entry[key].as_str()?.trim();
    if text.is_empty() { None } else { Some(text) }
}

/// Stops counting at a page's worth, so that a large fleet does not hold the command up.
async fn installed_shops(app: &str, api: &Api) -> Result<usize> {
    let mut shops = 0;
    for status in ["active", "needs_authorization"] {
        let route = Route::api("shops").with("app", app).with("status", status);
        let mut pages = api.pages(route.with("limit", PAGE));
        while shops < PAGE
            && let Some(page) = pages.next::<Page>().await?
        {
            shops += page.shops.len() + page.damaged.len();
        }
    }
    Ok(shops)
}
