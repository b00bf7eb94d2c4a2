//! Apps, platforms and shops as people name them.

use clap::builder::{PossibleValuesParser, TypedValueParser};
use shoplatch_core::{Platform, Shop, check_app_name};

use crate::exit::{Exit, Result};
use crate::text;

#[derive(clap::Args)]
pub(crate) struct ShopArg {
    /// The shop, such as demo.myshopify.com
    shop: String,
    #[command(flatten)]
    app: AppArg,
}

impl ShopArg {
    pub(crate) fn resolve(&self) -> Result<Shop> {
        self.app.shop(&self.shop)
    }
}

/// Which app a shop is meant for.
#[derive(Clone, Default, clap::Args)]
pub(crate) struct AppArg {
    /// The app, where it is not named after the shop's platform
    #[arg(long, value_name = "NAME", value_parser = app)]
    pub(crate) app: Option<String>,
    /// The platform, where the shop's name does not tell it
    #[arg(short, long, value_parser = platform_parser(), ignore_case = true)]
    pub(crate) platform: Option<&'static Platform>,
}

impl AppArg {
    /// The shop that was typed, as the app has it.
    pub(crate) fn shop(&self, typed: &str) -> Result<Shop> {
        let Some(name) = &self.app else {
            return shop(typed, self.platform);
        };
        let platform = match (Platform::named(name), self.platform) {
            (Some(own), Some(given)) if own != given => {
                let why = format!("the app {name} cannot be for {}", given.name);
                return Err(Exit::Usage.because(why));
            }
            (own, given) => own.or(given),
        };
        let shop = shop(typed, platform)?.for_app(name);
        shop.map_err(|error| Exit::Usage.because(error))
    }
}

/// An app's name, in any case.
pub(crate) fn app(typed: &str) -> std::result::Result<String, String> {
    let name = text::trim(typed).to_ascii_lowercase();
    check_app_name(&name).map(|()| name)
}

/// A shop's host, with its app unless that is named after the platform.
pub(crate) fn label(shop: &Shop) -> String {
    if shop.app() == shop.platform().name {
        return shop.host().to_owned();
    }
    format!("{shop} ({})", shop.app())
}

pub(crate) fn platform_parser() -> impl TypedValueParser<Value = &'static Platform> {
    PossibleValuesParser::new(Platform::ALL.map(|platform| platform.name))
        .try_map(|name| platform(&name).ok_or("no such platform"))
}

pub(crate) fn platform(name: &str) -> Option<&'static Platform> {
    Platform::named(&name.to_ascii_lowercase())
}

/// A host or a pasted address. A bare name will do only with its platform.
pub(crate) fn shop(typed: &str, platform: Option<&'static Platform>) -> Result<Shop> {
    if let Some(platform) = platform {
        return Shop::typed(platform, typed).map_err(|error| Exit::Usage.because(error));
    }
    let on = |platform| Shop::typed(platform, typed).ok();
    // Every platform takes a bare name, so one that they all take tells nothing.
    match Platform::ALL.map(on) {
        shops if shops.iter().all(Option::is_some) => Err(Exit::Usage.because(format!(
            "{:?} could be on any platform: give its whole address, or --platform",
            text::trim(typed)
        ))),
        shops => shops.into_iter().flatten().next().ok_or_else(|| {
            Exit::Usage.because(format!("{:?} {}", text::trim(typed), not_a_shop()))
        }),
    }
}

pub(crate) fn not_a_shop() -> String {
    let first_of_its_kind = |platform: &&Platform| {
        Platform::of_host(&format!("a{}", platform.suffix())) == Some(*platform)
    };
    let suffixes: Vec<_> = Platform::ALL
        .into_iter()
        .filter(first_of_its_kind)
        .map(Platform::suffix)
        .collect();
    format!(
        "is not a platform's own address, which ends in one of {}",
        suffixes.join(" ")
    )
}

/// An event's id goes into a path, where dots alone would mean a folder.
pub(crate) fn event_id(text: &str) -> std::result::Result<String, &'static str> {
    match text::trim(text) {
        "" | "." | ".." => Err("`shoplatch events SHOP` lists the ids"),
        id => Ok(id.to_owned()),
    }
}
