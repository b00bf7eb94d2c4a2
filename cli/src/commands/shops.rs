use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use shoplatch_core::Platform;

use crate::api::{Api, PAGE, Pages, Route};
use crate::exit::{Exit, Result};
use crate::global::Global;
use crate::names;
use crate::output::{self, JsonList, cell};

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

/// One page of `GET /api/shops`.
#[derive(Deserialize)]
pub(super) struct Page {
    pub(super) shops: Vec<Value>,
    #[serde(default)]
    pub(super) damaged: Vec<Damaged>,
}

/// A shop whose stored item cannot be read, so that it has no status.
#[derive(Deserialize, Serialize)]
pub(super) struct Damaged {
    platform: String,
    shop: String,
}

impl Damaged {
    /// Says on standard error that the shop is left out.
    pub(super) fn warn(&self) {
        let Self { platform, shop } = self;
        output::note(format!(
            "warning: {shop} ({platform}) is left out: its item is damaged, or from a later release"
        ));
    }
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

    let pages = api.pages(list(args.platform).with_some("status", args.status));
    if global.json {
        print_json(pages).await?;
    } else {
        print_table(pages).await?;
    }
    Ok(Exit::Done)
}

async fn print_json(mut pages: Pages<'_>) -> Result<()> {
    let mut list = JsonList::new("shops");
    let mut damaged = Vec::new();
    while let Some(page) = pages.next::<Page>().await? {
        for shop in &page.shops {
            list.push(shop)?;
        }
        damaged.extend(page.damaged);
    }
    if damaged.is_empty() {
        list.finish(&json!({}))?;
    } else {
        list.finish(&json!({"damaged": damaged}))?;
    }
    damaged.iter().for_each(Damaged::warn);
    Ok(())
}

async fn print_table(mut pages: Pages<'_>) -> Result<()> {
    let progress = output::progress("Listing", None);
    let mut rows = Vec::new();
    let mut damaged = Vec::new();
    while let Some(page) = pages.next::<Page>().await? {
        rows.extend(page.shops.iter().map(row));
        damaged.extend(page.damaged);
        progress.inc(page.shops.len() as u64);
    }
    drop(progress);
    if !rows.is_empty() {
        rows.sort();
        let header = ["SHOP", "PLATFORM", "STATUS", "TOKEN", "EXPIRES", "NOTE"].map(String::from);
        output::table([header].into_iter().chain(rows))?;
    } else if damaged.is_empty() {
        output::note("No shops.");
    }
    // After the table, where a long one does not scroll them away.
    damaged.iter().for_each(Damaged::warn);
    Ok(())
}

/// The route that lists all shops, or those of one platform.
pub(super) fn list(platform: Option<&Platform>) -> Route {
    let route = Route::api("shops").with("limit", PAGE);
    route.with_some("platform", platform.map(|platform| platform.name))
}

fn row(status: &Value) -> [String; 6] {
    let notes = [
        ("unavailable since", &status["unavailable_since"]),
        ("token kept until", &status["token_kept_until"]),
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
