//! `connect`: an install by the app's own credentials.

use serde_json::Value;

use crate::api::{Api, Route};
use crate::exit::{Exit, Result};
use crate::global::Global;
use crate::names::ShopArg;
use crate::output;

pub(crate) async fn run(shop: ShopArg, global: &Global) -> Result {
    let shop = shop.resolve()?;
    let route = Route::shop(&shop).join("connect");
    let status: Value = Api::new(&global.target).await?.post(&route, None).await?;
    if global.json {
        output::json(&status)?;
    } else {
        let scopes = output::cell(&status["scopes"]);
        output::line(format!("Connected {shop}. Its scopes: {scopes}"))?;
    }
    let missing = output::cell(&status["missing_scopes"]);
    if !missing.is_empty() {
        output::note(format!("warning: the shop has not granted {missing}"));
    }
    Ok(Exit::Done)
}
