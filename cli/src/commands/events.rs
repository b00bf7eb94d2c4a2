use std::collections::BTreeMap;
use std::num::NonZeroUsize;

use http::Method;
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Map, Value, json};

use crate::api::{Api, PAGE, Route};
use crate::exit::{Exit, Result};
use crate::global::Global;
use crate::names::{self, ShopArg};
use crate::output::{self, cell};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    shop: ShopArg,
    /// Show this event, with its payload
    #[arg(value_parser = names::event_id)]
    id: Option<String>,
    /// Print only the event's payload, byte for byte
    #[arg(long, requires = "id")]
    payload: bool,
    /// How many of the newest events to list
    #[arg(
        short = 'n',
        long,
        value_name = "N",
        default_value = "50",
        conflicts_with = "id"
    )]
    limit: NonZeroUsize,
}

#[derive(Deserialize)]
struct Page {
    events: Vec<Value>,
}

pub(crate) async fn run(args: Args, global: &Global) -> Result {
    let route = Route::shop(&args.shop.resolve()?).join("events");
    let api = Api::new(&global.target).await?;
    match args.id {
        Some(id) if args.payload => {
            let reply = api
                .ask(Method::GET, &route.join(&id).join("payload"), None)
                .await?;
            output::body(reply.body())?;
        }
        Some(id) => show(&api, &route.join(&id), global.json).await?,
        None => list(&api, route, args.limit.get(), global.json).await?,
    }
    Ok(Exit::Done)
}

/// The payload is never parsed and written anew, which could round its numbers.
async fn show(api: &Api, route: &Route, as_json: bool) -> Result<()> {
    let reply = api.ask(Method::GET, route, None).await?;
    if as_json {
        return Ok(output::json(&api.read::<Box<RawValue>>(&reply)?)?);
    }
    let mut fields: BTreeMap<String, Box<RawValue>> = api.read(&reply)?;
    let payload = fields.remove("payload");
    let parsed = |raw: Box<RawValue>| serde_json::from_str(raw.get()).unwrap_or_default();
    let fields: Map<_, _> = fields
        .into_iter()
        .map(|(name, raw)| (name, parsed(raw)))
        .collect();
    output::fields(&fields.into())?;
    if let Some(payload) = payload {
        output::line("")?;
        output::json(&payload)?;
    }
    Ok(())
}

async fn list(api: &Api, route: Route, limit: usize, as_json: bool) -> Result<()> {
    // One more than is shown tells whether there are more.
    let mut pages = api.pages(route.with("limit", PAGE.min(limit.saturating_add(1))));
    let mut events = Vec::new();
    while events.len() <= limit
        && let Some(page) = pages.next::<Page>().await?
    {
        events.extend(page.events);
    }
    let more = events.len() > limit;
    events.truncate(limit);
    if as_json {
        return Ok(output::json(&json!({"events": events, "more": more}))?);
    }
    if events.is_empty() {
        output::note("No events.");
        return Ok(());
    }
    let rows = events.iter().map(|event| {
        let time = output::time(&event["occurred_at"]);
        [
            time,
            cell(&event["type"]),
            cell(&event["topic"]),
            cell(&event["id"]),
        ]
    });
    output::table(
        [["TIME", "TYPE", "TOPIC", "ID"].map(String::from)]
            .into_iter()
            .chain(rows),
    )?;
    if more {
        output::note("There are older events: raise --limit.");
    }
    Ok(())
}
