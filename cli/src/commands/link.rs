use serde_json::{Value, json};
use shoplatch_core::{Platform, Scopes};

use crate::api::{Api, Route};
use crate::exit::{Exit, Result};
use crate::global::Global;
use crate::{names, output};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The platform to install on
    #[arg(value_parser = names::platform_parser(), ignore_case = true)]
    platform: &'static Platform,
    /// The shop; without one, the merchant is asked
    shop: Option<String>,
    /// Your own account id, which comes back with the ticket
    #[arg(long, value_name = "ID")]
    reference: Option<String>,
    /// Scopes to ask for, separated by commas
    #[arg(long, value_name = "LIST", value_parser = Scopes::parse)]
    scopes: Option<Scopes>,
    /// Ask for the staff user's online token too
    #[arg(long)]
    online: bool,
}

pub(crate) async fn run(args: Args, global: &Global) -> Result {
    let shop = args
        .shop
        .map(|shop| names::shop(&shop, Some(args.platform)))
        .transpose()?;
    let request = json!({
        "platform": args.platform.name,
        "shop": shop.as_ref().map(|shop| shop.host()),
        "reference": args.reference,
        "scopes": args.scopes,
        "access_mode": if args.online { Some("online") } else { None },
    });
    let api = Api::new(&global.target).await?;
    let link: Value = api.post(&Route::api("links"), Some(&request)).await?;
    if global.json {
        output::json(&link)?;
    } else {
        output::line(output::cell(&link["url"]))?;
        output::note(format!(
            "It works until {}.",
            output::time(&link["expires_at"])
        ));
    }
    Ok(Exit::Done)
}
