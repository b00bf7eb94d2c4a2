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
        let risks = risks(name, before, new.get(name));
        if risks.is_empty() {
            continue;
        }
        let shops = match installed_shops(name, api).await {
            Ok(0) => continue,
            Ok(PAGE..) => format!("{PAGE} or more installed shops"),
            Ok(shops) => count(shops as u64, "installed shop"),
            Err(failure) if failure.is(Code::UnknownPlatform) => {
                "shops that cannot be counted, since the functions do not know the app".to_owned()
            }
            Err(failure) => format!("shops that cannot be counted ({failure})"),
        };
        warnings.push(format!("{name} has {shops}. {}", risks.join(". ")));
    }
    warnings
}

/// What the change of one entry would do to its shops.
fn risks(name: &str, before: &Value, after: Option<&Value>) -> Vec<&'static str> {
    if !before.is_object() {
        return Vec::new();
    }
    let Some(after) = after else {
        return vec![
            "Without its entry their tokens are not refreshed, and their webhooks are refused. \
             An entry under another name does not take them over",
        ];
    };
    let is_changed = |key| text(before, key).is_some() && text(before, key) != text(after, key);
    if text(before, "platform").unwrap_or(name) != text(after, "platform").unwrap_or(name) {
        return vec!["On another platform it starts with none, and theirs are no longer served"];
    }
    if is_changed("client_id") {
        return vec![
            "Their tokens belong to the old client_id, so each would have to install again",
        ];
    }

    let accepted = ["client_secret", "previous_client_secret"].map(|key| text(after, key));
    let is_dropped = |key| text(before, key).is_some() && !accepted.contains(&text(before, key));
    let mut risks = Vec::new();
    if is_dropped("client_secret") {
        risks.push(
            "Webhooks that are signed with the old client_secret would be refused. Unless it is \
             wrong or revoked, keep it as previous_client_secret",
        );
    }
    if is_dropped("previous_client_secret") {
        risks.push(
            "`shoplatch rotation secrets` tells whether any still depends on the \
             previous_client_secret that this removes",
        );
    }
    if is_changed("token_secret") {
        risks.push("Every call is refused unless the new token_secret is the dashboard's");
    }
    if text(before, "private_key").is_some() && text(after, "private_key").is_none() {
        risks.push("Those that were rescued get their tokens by the private_key that this removes");
    }
    risks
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

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn each_risk_of_a_change_is_named() {
        let before =
            json!({"previous_client_secret": "a", "token_secret": "b", "private_key": "c"});
        assert!(risks("app", &before, Some(&before)).is_empty());
        let found = risks("app", &before, Some(&json!({"token_secret": "typo"}))).join(". ");
        for key in ["previous_client_secret", "token_secret", "private_key"] {
            assert!(found.contains(key), "{found}");
        }
    }
}
