//! The table is the only record of progress: a run takes whatever is still permanent.

use std::collections::BTreeSet;

use futures_util::{StreamExt, stream};
use serde_json::{Value, json};
use shoplatch_core::{Platform, Shop};

use super::shops;
use crate::api::{Api, Route};
use crate::exit::{Exit, Failure, Result};
use crate::global::Global;
use crate::names::{self, AppArg};
use crate::output::{self, JsonList, count};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Only these shops [default: all that have a permanent token]
    #[arg(value_name = "SHOP")]
    shops: Vec<String>,
    /// The app whose tokens to migrate, where there are several
    #[arg(long, value_name = "NAME", value_parser = names::app)]
    app: Option<String>,
    /// List the shops, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Do not ask
    #[arg(short, long)]
    yes: bool,
    #[command(flatten)]
    jobs: super::Jobs,
}

pub(crate) async fn run(args: Args, global: &Global) -> Result {
    let which = AppArg {
        app: args.app,
        platform: Platform::named("shopify"),
    };
    let named = args.shops.iter().map(|shop| which.shop(shop));
    let named = named.collect::<Result<Vec<_>>>()?;
    let api = Api::new(&global.target).await?.in_bulk(args.jobs.get());
    let shops = if named.is_empty() {
        permanent(&api, &which).await?
    } else {
        pending(&api, named).await?
    };
    let total = shops.len() as u64;

    if args.dry_run {
        return dry_run(&shops, global.json);
    }
    // It cannot be undone, and one app's owner may be ready before another's.
    let apps: BTreeSet<_> = shops.iter().map(Shop::app).collect();
    if apps.len() > 1 {
        let names = Vec::from_iter(apps).join(", ");
        let why = format!("several apps have permanent tokens: choose one of {names} with --app");
        return Err(Exit::Usage.because(why));
    }
    if !args.yes && total > 0 {
        output::confirm(&format!(
            "This migrates {} at {}. Each old token stops working at once, wherever it is \
             still used, and that cannot be undone.",
            count(total, "shop"),
            api.base()
        ))?;
    }
    migrate(&api, &shops, args.jobs.get(), global.json).await
}

fn dry_run(shops: &[Shop], as_json: bool) -> Result {
    let total = shops.len() as u64;
    if as_json {
        let mut list = JsonList::new("shops");
        for shop in shops {
            list.push(&json!({"app": shop.app(), "shop": shop.host(), "outcome": "permanent"}))?;
        }
        list.finish(&json!({"dry_run": true, "migrated": 0, "failed": 0, "remaining": total}))?;
    } else {
        for shop in shops {
            output::line(names::label(shop))?;
        }
        let shops = count(total, "shop");
        output::note(format!("Would migrate {shops}. Nothing was changed."));
    }
    Ok(Exit::Done)
}

async fn migrate(api: &Api, shops: &[Shop], jobs: usize, as_json: bool) -> Result {
    let total = shops.len() as u64;
    let progress = output::progress("Migrating", Some(total));
    let mut outcomes = stream::iter(shops)
        .map(async |shop| {
            (
                shop,
                api.post::<Value>(&Route::shop(shop).join("migrate"), None)
                    .await,
            )
        })
        .buffer_unordered(jobs);
    let mut list = JsonList::new("shops");
    let mut migrated = 0;
    let mut failed = 0;
    let mut stop = None;
    while let Some((shop, outcome)) = outcomes.next().await {
        let entry = match outcome {
            Ok(_) => {
                migrated += 1;
                json!({"app": shop.app(), "shop": shop.host(), "outcome": "migrated"})
            }
            Err(failure) if failure.concerns_all() => {
                stop = Some(failure);
                break;
            }
            Err(failure) => {
                failed += 1;
                if !as_json {
                    progress.suspend(|| output::note(format!("{shop}: {failure}")));
                }
                json!({"app": shop.app(), "shop": shop.host(), "outcome": "failed", "error": failure})
            }
        };
        if as_json {
            list.push(&entry)?;
        }
        progress.inc(1);
    }
    drop(progress);

    let remaining = total - migrated;
    if as_json {
        list.finish(&json!({
            "dry_run": false,
            "migrated": migrated,
            "failed": failed,
            "remaining": remaining,
        }))?;
    } else if total == 0 {
        output::line("There is no permanent token to migrate.")?;
    } else if remaining == 0 {
        output::line(format!("Migrated {}.", count(migrated, "shop")))?;
    } else {
        let total = count(total, "shop");
        output::line(format!(
            "Migrated {migrated} of {total}. Another run takes up the rest."
        ))?;
    }
    match stop {
        Some(failure) => Err(failure),
        None => Ok(Exit::done_if(failed == 0)),
    }
}

async fn permanent(api: &Api, which: &AppArg) -> Result<Vec<Shop>> {
    let progress = output::progress("Listing", None);
    let mut pages = api.pages(shops::list(which));
    let mut found = Vec::new();
    while let Some(shops::Page { shops, damaged }) = pages.next().await? {
        progress.suspend(|| damaged.iter().for_each(shops::Damaged::warn));
        for status in shops
            .iter()
            .filter(|status| status["token_kind"] == "permanent")
        {
            let own = AppArg {
                app: status["app"].as_str().map(str::to_owned),
                platform: which.platform,
            };
            found.push(own.shop(&output::cell(&status["shop"]))?);
        }
        progress.inc(shops.len() as u64);
    }
    found.sort_by(|a, b| a.host().cmp(b.host()));
    Ok(found)
}

/// Looks each one up first, so that a mistyped name stops the run before anything is changed.
async fn pending(api: &Api, named: Vec<Shop>) -> Result<Vec<Shop>> {
    let mut found = Vec::new();
    for shop in named {
        let status: Value = api
            .get(&Route::shop(&shop))
            .await
            .map_err(|failure| Failure {
                message: format!("{shop}: {}", failure.message),
                ..failure
            })?;
        match status["token_kind"].as_str() {
            Some("permanent") if !found.contains(&shop) => found.push(shop),
            Some("permanent" | "expiring") => {}
            _ => {
                return Err(
                    Exit::Failed.because(format!("{shop} has no permanent token to migrate"))
                );
            }
        }
    }
    Ok(found)
}
