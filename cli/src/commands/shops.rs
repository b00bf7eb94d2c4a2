use serde::Deserialize;
use serde_json::{Value, json};
use shoplatch_core::Platform;

use crate::api::{Api, PAGE, Route};
use crate::exit::{Exit, Result};
use crate::output::{self, JsonList, cell};
use crate::{Global, names};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Show all that is known of this shop
    shop: Option<String>,
    /// Only the shops of this platform
    #[arg(short, long, value_parser = names::platform_parser(), ignore_case = true)]
    platform: Option<&'static Platform>,
    /// Only the shops in this state
    #[arg(long, conflicts_with = "shop", value_parser = ["active", "needs_authorization", "uninstalled"])]
    status: Option<String>,
}

#[derive(Deserialize)]
pub(super) struct Page {
    pub(super) shops: Vec<Value>,
}

pub(crate) async fn run(args: Args, global: &Global) -> Result {
    let shop = args
        .shop
        .map(|shop| names::shop(&shop, args.platform))
        .transpose()?;
    let api = Api::new(&global.target).await?;
    if let Some(shop) = shop {
        let status: Value = api.get(&Route::shop(&shop)).await?;
        if global.json {
            output::json(&status)?;
        } else {
            output::fields(&status)?;
        }
        return Ok(Exit::Done);
    }

    let mut pages = api.pages(list(args.platform).with_some("status", args.status));
    if global.json {
        let mut list = JsonList::new("shops");
        while let Some(Page { shops }) = pages.next().await? {
            shops.iter().try_for_each(|shop| list.push(shop))?;
        }
        list.finish(&json!({}))?;
        return Ok(Exit::Done);
    }

    let progress = output::progress("Listing", None);
    let mut rows = Vec::new();
    while let Some(Page { shops }) = pages.next().await? {
        rows.extend(shops.iter().map(row));
        progress.inc(shops.len() as u64);
    }
    drop(progress);
    if rows.is_empty() {
        output::note("No shops.");
        return Ok(Exit::Done);
    }
    rows.sort();
    let header = ["SHOP", "PLATFORM", "STATUS", "TOKEN", "EXPIRES", "NOTE"].map(String::from);
    output::table([header].into_iter().chain(rows))?;
    Ok(Exit::Done)
}

pub(super) fn list(platform: Option<&Platform>) -> Route {
    let route = Route::api("shops").with("limit", PAGE);
    route.with_some("platform", platform.map(|platform| platform.name))
}

fn row(status: &Value) -> [String; 6] {
    let notes = [
        ("failed:", &status["last_failure"]["code"]),
        ("lacks", &status["missing_scopes"]),
        ("uninstall claimed", &status["uninstall_claimed_at"]),
        ("migrating since", &status["migration_started_at"]),
        ("webhooks:", &status["webhooks"]["failure"]),
    ];
    let notes = notes.map(|(label, value)| (label, output::time(value)));
    let notes = notes.iter().filter(|(_, value)| !value.is_empty());
    [
        cell(&status["shop"]),
        cell(&status["platform"]),
        cell(&status["status"]),
        cell(&status["token_kind"]),
        output::time(&status["expires_at"]),
        notes
            .map(|(label, value)| format!("{label} {value}"))
            .collect::<Vec<_>>()
            .join("; "),
    ]
}
