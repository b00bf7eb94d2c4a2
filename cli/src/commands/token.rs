//! `token` and `refresh`.

use serde_json::{Map, Value};

use crate::Global;
use crate::api::{Api, Route};
use crate::exit::{Exit, Result};
use crate::names::ShopArg;
use crate::output;

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    shop: ShopArg,
    /// This staff user's online token, in place of the shop's
    #[arg(long, value_name = "ID")]
    user: Option<String>,
}

pub(crate) async fn show(args: Args, global: &Global) -> Result {
    let route = Route::shop(&args.shop.resolve()?)
        .join("token")
        .with_some("user", args.user);
    let token: Value = Api::new(&global.target).await?.get(&route).await?;
    match (global.json, token["access_token"].as_str()) {
        (true, _) => output::json(&token)?,
        (false, Some(token)) => output::line(token)?,
        (false, None) => return Err(Exit::Failed.because("the reply has no token: see --json")),
    }
    Ok(Exit::Done)
}

pub(crate) async fn refresh(shop: ShopArg, global: &Global) -> Result {
    let shop = shop.resolve()?;
    let route = Route::shop(&shop).join("refresh");
    let mut token: Map<String, Value> = Api::new(&global.target).await?.post(&route, None).await?;
    // Only `token` prints a credential, so that the other commands are safe in a job's log.
    token.retain(|name, _| !matches!(name.as_str(), "access_token" | "headers"));
    match token
        .get("expires_at")
        .filter(|time| !time.is_null())
        .map(output::time)
    {
        _ if global.json => output::json(&token),
        Some(time) => output::line(format!("The token of {shop} is good until {time}.")),
        None => output::line(format!("The token of {shop} does not expire.")),
    }?;
    Ok(Exit::Done)
}
