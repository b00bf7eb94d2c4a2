use std::path::PathBuf;

use shoplatch_core::settings::Apps;
use shoplatch_sandbox::{DEFAULT_PORT, Options};
use url::Url;

use crate::exit::{Exit, Result};
use crate::global::Global;
use crate::text;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The first of three ports in a row; 0 picks free ones
    #[arg(long, value_name = "N", default_value_t = DEFAULT_PORT)]
    port: u16,
    /// Where the data is kept between runs
    #[arg(long, value_name = "DIR", default_value = ".shoplatch")]
    data: PathBuf,
    /// Keep nothing on disk
    #[arg(long, conflicts_with = "data")]
    memory: bool,
    /// Your own apps' JSON, in place of the sample apps
    #[arg(long, value_name = "FILE")]
    apps: Option<PathBuf>,
    /// Give each Shopify app that has no private key a sample one, to see a rescue
    #[arg(long)]
    sample_key: bool,
    /// Post each event to your local app, in the shape that EventBridge gives it
    #[arg(long, value_name = "URL", value_parser = web_address)]
    forward_to: Option<Url>,
}

pub(crate) async fn run(args: Args, global: &Global) -> Result {
    let apps = args.apps.as_deref().map(|path| {
        let json = text::read(path)?;
        Apps::parse(&json)
            .map(|_| json)
            .map_err(|error| text::unusable(path, error))
    });
    let mut apps = apps.transpose()?;
    if args.sample_key {
        let json = apps.as_deref().unwrap_or(shoplatch_sandbox::APPS);
        let keyed = shoplatch_sandbox::with_sample_key(json);
        apps = Some(keyed.map_err(|error| Exit::Usage.because(error))?);
    }
    let options = Options {
        port: args.port,
        data: if args.memory { None } else { Some(args.data) },
        apps,
        forward_to: args.forward_to,
        json_logs: global.json,
    };
    let ended = shoplatch_sandbox::run(options).await;
    ended
        .map(|()| Exit::Done)
        .map_err(|error| Exit::Failed.because(format!("{error:#}")))
}

fn web_address(text: &str) -> std::result::Result<Url, &'static str> {
    let url = Url::parse(text)
        .ok()
        .filter(|url| matches!(url.scheme(), "http" | "https"));
    url.ok_or("give a whole URL, such as http://localhost:3000/events")
}
