//! A shop's status, the list of shops, import and erasure.

use http::StatusCode;
use serde::Deserialize;
use serde_json::{Value, json};
use shoplatch_core::{
    Code, Platform, Result, Shop,
    gateway::{Request, Response},
    lifecycle::{
        ShopContext,
        erasure::{Progress, erase_shop},
        install::{self, Overwrite},
        tokens,
        upkeep::list_shops,
    },
    query::Query,
    settings::{App, Apps},
    state::Status,
    store::{Record, ShopFilter},
};

use crate::{authorize, input};

/// `GET /api/shops`
pub(crate) async fn list(request: &Request<'_>) -> Result<Response> {
    let apps = request.latch.apps().await?;
    let query = request.query()?;
    let mut filter = filter_of(request, &apps, &query)?;
    filter.status = query.optional("status")?.map(parse_status).transpose()?;
    let (cursor, limit) = (query.optional("cursor")?, input::limit(&query)?);
    let list = list_shops(request.latch, filter, cursor, limit).await?;

    let mut shops = Vec::new();
    let mut damaged = Vec::new();
    for (shop, record) in &list.shops {
        match apps.of(shop) {
            Ok(app) => shops.push(describe(request, app, shop, record).await?),
            Err(error) if error.code() == Code::BadSettings => {
                damaged.push(left_out(shop, Code::BadSettings));
            }
            // Its app has been removed.
            Err(_) => {}
        }
    }
    for shop in &list.damaged {
        damaged.push(left_out(shop, Code::UnreadableItem));
    }
    let reply = json!({"shops": shops, "damaged": damaged, "next": list.next});
    Ok(Response::json(&reply))
}

/// `GET {s}`
pub(crate) async fn show(request: &Request<'_>, context: &ShopContext<'_>) -> Result<Response> {
    reply(request, context, &context.load().await?).await
}

/// `PUT {s}`
pub(crate) async fn import(request: &Request<'_>, context: &ShopContext<'_>) -> Result<Response> {
    let query = request.query()?;
    let replace = input::flag(&query, "replace")?;
    let if_absent = input::flag(&query, "if_absent")?;
    let overwrite = if replace && if_absent {
        return Err(Code::BadParameter.because("Give \"replace\" or \"if_absent\", not both."));
    } else if replace {
        Overwrite::Any
    } else if if_absent {
        Overwrite::None
    } else {
        Overwrite::Inactive
    };
    let body = input::json(request)?;
    let record = install::import(context, body, overwrite, &request.public_url()?).await?;
    let response = reply(request, context, &record).await?;
    Ok(response.with_outcome("imported"))
}

/// `POST {s}/connect`
pub(crate) async fn connect(request: &Request<'_>, context: &ShopContext<'_>) -> Result<Response> {
    let record = Box::pin(install::connect(context, &request.public_url()?)).await?;
    let response = reply(request, context, &record).await?;
    Ok(response.with_outcome("connected"))
}

/// `POST {s}/migrate`
pub(crate) async fn migrate(request: &Request<'_>, context: &ShopContext<'_>) -> Result<Response> {
    let result = tokens::migrate(context).await;
    let record = authorize::offer_on_error(request, context, None, result).await?;
    reply(request, context, &record).await
}

/// `DELETE {s}`
pub(crate) async fn erase(context: &ShopContext<'_>) -> Result<Response> {
    let status = match erase_shop(context).await? {
        Progress::Done => StatusCode::NO_CONTENT,
        Progress::UnderWay => StatusCode::ACCEPTED,
    };
    Ok(Response::empty(status).with_outcome("erased"))
}

/// The list's `app` and `platform`. A platform alone is for the shops of all its apps.
fn filter_of<'a>(request: &Request<'_>, apps: &'a Apps, query: &Query) -> Result<ShopFilter<'a>> {
    let mut filter = ShopFilter::default();
    match (query.optional("app")?, query.optional("platform")?) {
        (None, None) => {}
        (None, Some(platform)) if apps.names_on(platform)?.len() > 1 => {
            filter.platform = Platform::named(platform);
        }
        (name, platform) => filter.app = Some(&request.select_app(apps, name, platform)?.name),
    }
    Ok(filter)
}

/// Names a shop that the list cannot describe, and why.
fn left_out(shop: &Shop, code: Code) -> Value {
    json!({
        "app": shop.app(),
        "platform": shop.platform().name,
        "shop": shop.host(),
        "code": code.name(),
    })
}

fn parse_status(name: &str) -> Result<Status> {
    Status::deserialize(json!(name)).map_err(|_| {
        Code::BadParameter.because("\"status\" is active, needs_authorization or uninstalled.")
    })
}

/// Answers with the shop's status.
pub(crate) async fn reply(
    request: &Request<'_>,
    context: &ShopContext<'_>,
    record: &Record,
) -> Result<Response> {
    if record.state.status().is_none() {
        return Err(Code::UnknownShop.because("This shop has not installed the app."));
    }
    let status = describe(request, context.app, context.shop, record).await?;
    Ok(Response::json(&status))
}

async fn describe(request: &Request<'_>, app: &App, shop: &Shop, record: &Record) -> Result<Value> {
    let state = &record.state;
    let grant = state.grant.as_ref();
    let subscribed = grant
        .map(|grant| grant.subscribed.clone())
        .unwrap_or_default();
    Ok(json!({
        "app": app.name,
        "platform": app.platform.name,
        "shop": shop.host(),
        "status": state.status(),
        "scopes": grant.map(|grant| grant.scopes.clone()).unwrap_or_default(),
        "missing_scopes": grant.map(|grant| grant.missing_scopes(app)).unwrap_or_default(),
        "token_kind": grant.map(|grant| grant.kind),
        "reference": state.reference,
        "installed_at": grant.map(|grant| grant.installed_at),
        "uninstalled_at": state.uninstalled_at,
        "refreshed_at": grant.and_then(|grant| grant.refreshed_at),
        "rescued_at": grant.and_then(|grant| grant.rescued_at()),
        "expires_at": grant.and_then(|grant| grant.expires_at),
        "refresh_token_expires_at": grant.and_then(|grant| grant.refresh_token_expires_at),
        "uninstall_claimed_at": state.uninstall_claimed_at(),
        "token_kept_until": state.token_kept_until(),
        "unavailable_since": state.unavailable_since(),
        "migration_started_at": grant.and_then(|grant| grant.migration_started_at),
        "next_upkeep_at": record.due_at,
        "last_failure": state.failure,
        "webhooks": {
            "topics": subscribed.topics,
            "checked_at": subscribed.checked_at,
            "failure": subscribed.failure,
        },
        "key_id": grant.map(|grant| &grant.sealed.key),
        "client_secret": grant.map(|grant| grant.client_secret(app)),
        "authorize_url": authorize::url(request, app, shop, state, None).await?,
    }))
}
