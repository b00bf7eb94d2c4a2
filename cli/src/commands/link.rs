use serde_json::{Value, json};
use shoplatch_core::{Platform, Scopes};

use crate::api::{Api, Route};
use crate::exit::{Exit, Result};
use crate::global::Global;
use crate::{names, output};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The app to install, or its platform
    #[arg(value_parser = names::app)]
    app: String,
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
    // Only the stack knows the platform of an app with a name of its own, so it reads that shop.
    let (field, shop) = match (Platform::named(&args.app), args.shop) {
        (None, typed) => ("app", typed),
        (Some(_), None) => ("platform", None),
        (platform, Some(typed)) => ("platform", Some(names::shop(&typed, platform)?.to_string())),
    };
    let request = json!({
        field: args.app,
        "shop": shop,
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
