use http::{Method, StatusCode};
use serde_json::json;

use crate::api::{Api, Route};
use crate::exit::{Exit, Result};
use crate::global::Global;
use crate::names::{self, ShopArg};
use crate::output;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    shop: ShopArg,
    /// Do not ask
    #[arg(short, long)]
    yes: bool,
}

pub(crate) async fn run(args: Args, global: &Global) -> Result {
    let shop = args.shop.resolve()?;
    let label = names::label(&shop);
    let api = Api::new(&global.target).await?;
    if !args.yes {
        let at = api.base();
        output::confirm(&format!(
            "This erases the tokens and events of {label} at {at} for good."
        ))?;
    }
    let reply = api.ask(Method::DELETE, &Route::shop(&shop), None).await?;
    let finished = reply.status() != StatusCode::ACCEPTED;
    if global.json {
        output::json(&json!({
            "app": shop.app(),
            "platform": shop.platform().name,
            "shop": shop.host(),
            "finished": finished,
        }))?;
    } else if finished {
        output::line(format!("Erased {label}."))?;
    } else {
        output::line(format!(
            "Erased the tokens of {label}. Upkeep erases the rest."
        ))?;
    }
    Ok(Exit::Done)
}
