use std::path::PathBuf;

use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};
use secrecy::ExposeSecret;
use serde_json::json;
use shoplatch_core::settings::{App, Apps};
use shoplatch_core::{Code, Platform, Shop};
use shoplatch_simulator::Webhook;

use crate::api::{Api, Route};
use crate::exit::{Exit, Result};
use crate::global::Global;
use crate::{names, output, text};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The app to send to, or its platform
    #[arg(value_parser = names::app)]
    app: String,
    /// The topic, such as orders/create
    #[arg(value_parser = topic)]
    topic: String,
    /// The shop that it is about
    #[arg(long, default_value = "demo")]
    shop: String,
    /// A JSON file to send in place of the sample body; - is standard input
    #[arg(long, value_name = "FILE")]
    body: Option<PathBuf>,
    /// The apps' JSON, for the client secret [default: those of --stack, else SHOPLATCH_APPS, else the sample apps]
    #[arg(long, value_name = "FILE")]
    apps: Option<PathBuf>,
}

pub(crate) async fn run(args: Args, global: &Global) -> Result {
    let topic = &args.topic;
    let settings = super::apps_json(args.apps.as_deref(), &global.target).await?;
    let apps = Apps::parse(&settings.json).map_err(|error| Exit::Usage.because(error))?;
    let app = match Platform::named(&args.app) {
        Some(platform) => apps.select(None, Some(platform.name)),
        None => apps.get(&args.app),
    };
    let app = app.map_err(|error| Exit::Usage.because(error))?;
    let platform = app.platform;
    let shop = app
        .typed_shop(&args.shop)
        .map_err(|error| Exit::Usage.because(error))?;
    let Some(simulated) = sender_for(app) else {
        return Err(Exit::Usage.because(format!("{} has no webhooks", platform.name)));
    };

    let secret = app.client_secret.expose_secret();
    let webhook = match &args.body {
        Some(file) => Webhook::signed(simulated, shop.host(), topic, secret, text::read(file)?),
        None => Webhook::sample(simulated, shop.host(), topic, secret),
    };
    let status = match deliver(&Api::public(&global.target)?, &shop, webhook).await {
        Ok(status) => status,
        Err(mut failure) => {
            if failure.is(Code::BadSignature) {
                failure.message += " Pass --apps with the JSON that this Shoplatch runs on.";
            }
            return Err(failure);
        }
    };
    if global.json {
        output::json(&json!({
            "app": app.name,
            "platform": platform.name,
            "shop": shop.host(),
            "topic": topic,
            "status": status.as_u16(),
        }))?;
    } else {
        let shop = names::label(&shop);
        output::line(format!("Sent {topic} for {shop}: {status}."))?;
    }
    Ok(Exit::Done)
}

/// The simulated platform that signs the app's webhooks. `None` if it gets none.
pub(super) fn sender_for(app: &App) -> Option<shoplatch_simulator::Platform> {
    app.platform.uninstall_topic()?;
    shoplatch_simulator::Platform::named(app.platform.name)
}

/// Posts a webhook once, as its platform would. Any reply but a success fails.
pub(super) async fn deliver(api: &Api, shop: &Shop, webhook: Webhook) -> Result<StatusCode> {
    let headers = webhook.headers.iter().filter_map(|(name, value)| {
        Some((
            HeaderName::from_static(name),
            HeaderValue::from_str(value).ok()?,
        ))
    });
    let route = Route::default().join(shop.app()).join("webhook");
    let route = route.with("shop", shop).with("topic", &webhook.topic);
    let headers = HeaderMap::from_iter(headers);
    let reply = api
        .send(Method::POST, &route, headers, webhook.body)
        .await?;
    if !reply.status().is_success() {
        return Err(api.refusal(&reply));
    }
    Ok(reply.status())
}

fn topic(text: &str) -> std::result::Result<String, &'static str> {
    let plain = text
        .bytes()
        .all(|byte| byte.is_ascii_alphanumeric() || b"/_-.".contains(&byte));
    if !plain || text.is_empty() {
        return Err("a topic looks like orders/create");
    }
    Ok(text.to_owned())
}
