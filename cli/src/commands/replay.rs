use std::io;

use jiff::Timestamp;
use serde::Deserialize;
use serde_json::{Value, json};
use shoplatch_core::Shop;

use crate::api::{Api, Route};
use crate::exit::{Exit, Result};
use crate::global::Global;
use crate::names::{self, AppArg};
use crate::output::{self, count};
use crate::time;

#[derive(clap::Args)]
#[command(
    override_usage = "shoplatch replay <SHOP> <ID>...\n       shoplatch replay --since <TIME> [--until <TIME>] [--cursor <CURSOR>]"
)]
pub(crate) struct Args {
    /// The shop, such as demo.myshopify.com
    #[arg(required_unless_present = "since", requires = "ids")]
    shop: Option<String>,
    /// Its events, as `shoplatch events` lists them
    #[arg(value_name = "ID", value_parser = names::event_id)]
    ids: Vec<String>,
    #[command(flatten)]
    app: AppArg,
    /// Every shop's events from this time on: 2027-01-31T09:30:00Z, or an age such as 36h
    #[arg(long, value_name = "TIME", value_parser = time::parse_or_age, conflicts_with_all = ["shop", "app", "platform"])]
    since: Option<Timestamp>,
    /// Up to this time [default: now]
    #[arg(long, value_name = "TIME", value_parser = time::parse_or_age, requires = "since", conflicts_with = "shop")]
    until: Option<Timestamp>,
    /// Go on from where a run with the same times has stopped
    #[arg(long, requires = "since", conflicts_with = "shop")]
    cursor: Option<String>,
}

#[derive(Deserialize)]
struct Page {
    replayed: u64,
    next: Option<String>,
}

pub(crate) async fn run(args: Args, global: &Global) -> Result {
    let shop = args.shop.map(|shop| args.app.shop(&shop)).transpose()?;
    if let Some(since) = args.since
        && since > args.until.unwrap_or_else(Timestamp::now)
    {
        return Err(Exit::Usage.because("--since must be in the past, and before --until"));
    }
    let api = Api::new(&global.target).await?.in_bulk(super::JOBS.into());
    let mut replayed = 0;
    let mut span = json!({"since": args.since, "until": args.until, "cursor": args.cursor});
    let ended = match shop {
        Some(shop) => by_id(&api, &shop, &args.ids, &mut replayed).await,
        None => tokio::select! {
            ended = by_time(&api, &mut span, &mut replayed) => ended,
            Ok(()) = tokio::signal::ctrl_c() => Err(Exit::Failed.because("interrupted")),
        },
    };
    let can_go_on = ended.is_err() && span["cursor"] != json!(args.cursor);
    if ended.is_ok() || replayed > 0 || can_go_on {
        let rest = if can_go_on { Some(&span) } else { None };
        report(replayed, rest, global.json)?;
    }
    ended.map(|()| Exit::Done)
}

/// `rest` is the request that would go on from where the run has stopped.
fn report(replayed: u64, rest: Option<&Value>, as_json: bool) -> io::Result<()> {
    if as_json {
        let mut report = json!({"replayed": replayed});
        if let Some(rest) = rest {
            report["rest"] = rest.clone();
        }
        return output::json(&report);
    }
    let mut words = format!("Replayed {}.", count(replayed, "event"));
    if let Some(rest) = rest {
        words += " For the rest, run it again with";
        for option in ["since", "until", "cursor"] {
            if let Some(value) = rest[option].as_str() {
                words += &format!(" --{option} {value}");
            }
        }
    }
    output::line(words)
}

async fn by_id(api: &Api, shop: &Shop, ids: &[String], replayed: &mut u64) -> Result<()> {
    for id in ids {
        api.post::<Value>(
            &Route::shop(shop).join("events").join(id).join("replay"),
            None,
        )
        .await?;
        *replayed += 1;
    }
    Ok(())
}

/// Moves the cursor in `request` on with each page.
async fn by_time(api: &Api, request: &mut Value, replayed: &mut u64) -> Result<()> {
    let progress = output::progress("Replaying", None);
    loop {
        let page: Page = api.post(&Route::api("replay"), Some(request)).await?;
        *replayed += page.replayed;
        progress.set_position(*replayed);
        let Some(cursor) = page.next else {
            return Ok(());
        };
        request["cursor"] = cursor.into();
    }
}
