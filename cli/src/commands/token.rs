//! `token` and `refresh`.

use serde_json::{Map, Value};

use crate::api::{Api, Route};
use crate::exit::{Exit, Result};
use crate::global::Global;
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
    if global.json {
        output::json(&token)?;
    } else if let Some(token) = token["access_token"].as_str() {
        output::line(token)?;
    } else {
        return Err(Exit::Failed.because("the reply has no token: see --json"));
    }
    Ok(Exit::Done)
}

pub(crate) async fn refresh(shop: ShopArg, global: &Global) -> Result {
    let shop = shop.resolve()?;
    let route = Route::shop(&shop).join("refresh");
    let mut token: Map<String, Value> = Api::new(&global.target).await?.post(&route, None).await?;
    // Only `token` prints a credential, so that the other commands are safe in a job's log.
    token.retain(|name, _| !matches!(name.as_str(), "access_token" | "headers"));
    let expires_at = token.get("expires_at").unwrap_or(&Value::Null);
    if global.json {
        output::json(&token)?;
    } else if expires_at.is_null() {
        output::line(format!("The token of {shop} does not expire."))?;
    } else {
        let time = output::time(expires_at);
        output::line(format!("The token of {shop} is good until {time}."))?;
    }
    Ok(Exit::Done)
}
