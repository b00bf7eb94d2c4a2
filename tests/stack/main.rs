//! Black-box tests across the functions.

mod borrowed;
mod callback;
mod events;
mod format;
mod identity;
mod import;
mod install;
mod params;
mod properties;
mod proxy;
mod relay;
mod restart;
mod rotation;
mod secrecy;
mod subscriptions;
mod sweep;
mod template;
mod tokens;
mod uninstall;
mod vectors;
mod webhooks;

use std::time::Duration;

use serde_json::{Value, json};
use shoplatch_tests::{Platform::*, *};
use tokio::time::sleep;

const SECOND: Duration = Duration::from_secs(1);
const MINUTE: Duration = Duration::from_secs(60);
const HOUR: Duration = Duration::from_secs(60 * 60);
const DAY: Duration = Duration::from_secs(24 * 60 * 60);

/// All but the scheme of 2009.
const PLATFORMS: [Platform; 4] = [Shopify, Shoplazza, ShopBase, EasyStore];

fn token_calls(shop: &Shop) -> usize {
    shop.calls()
        .iter()
        .filter(|call| call.path.contains("token"))
        .count()
}

fn table_calls(stack: &Stack) -> Vec<String> {
    stack
        .take_calls()
        .into_iter()
        .filter(|call| call.service == Service::Table)
        .map(|call| call.action)
        .collect()
}

fn break_service(stack: &Stack, service: Service) {
    stack.intercept(move |call| async move {
        if call.service == service {
            Ok(aws_error(500, "InternalServerError"))
        } else {
            call.send().await
        }
    });
}

fn hang_service(stack: &Stack, service: Service) {
    stack.intercept(move |call| async move {
        if call.service == service {
            std::future::pending().await
        } else {
            call.send().await
        }
    });
}

fn items_of(stack: &Stack, shop: &Shop) -> Vec<Value> {
    stack
        .items()
        .into_iter()
        .filter(|item| {
            item["pk"]["S"]
                .as_str()
                .is_some_and(|key| key.ends_with(shop.host()))
        })
        .collect()
}

/// A JSON string of exactly `size` bytes, as random as JSON text can be.
fn noise(size: usize) -> String {
    let mut random = fastrand::Rng::with_seed(size as u64);
    let characters =
        std::iter::repeat_with(|| random.char(' '..='~')).filter(|c| !['"', '\\'].contains(c));
    format!("\"{}\"", characters.take(size - 2).collect::<String>())
}

async fn identify(stack: &Stack, proof: Value) -> Reply {
    stack.api("POST", "/api/identify", proof).await
}

/// Both rounds of an install with online access.
async fn install_online(stack: &Stack, shop: &Shop) -> Reply {
    let mut browser = Browser::default();
    let offline = stack.begin(&mut browser, shop, Consent::Accept).await;
    let consent = browser.visit(stack, &offline).await;
    let online = shop
        .approve(consent.location(), Consent::Accept)
        .expect("a second round");
    browser.visit(stack, &online).await
}
