//! A shop's status, the list of shops, import and erasure.

use http::StatusCode;
use serde::Deserialize;
use serde_json::{Value, json};
use shoplatch_core::{
    Code, Result, Shop,
    gateway::{Request, Response},
    lifecycle::{Connection, Overwrite},
    settings::App,
    state::Status,
    store::{Page, Record},
};

use crate::input;

pub(crate) async fn list(request: &Request<'_>) -> Result<Response> {
    let (apps, query) = (request.latch.apps().await?, request.query()?);
    let platform = query
        .optional("platform")?
        .map(|name| request.app(&apps, name))
        .transpose()?
        .map(|app| app.platform);
    let status = query
        .optional("status")?
        .map(|name| Status::deserialize(json!(name)))
        .transpose();
    let status = status.map_err(|_| {
        Code::BadParameter.because("\"status\" is active, needs_authorization or uninstalled.")
    })?;
    let Page { items, next } = request
        .latch
        .shops(
            platform,
            status,
            query.optional("cursor")?,
            input::limit(&query)?,
        )
        .await?;
    let shops = items.iter().filter_map(|(shop, record)| {
        Some(describe(
            request,
            apps.get(shop.platform().name).ok()?,
            shop,
            record,
        ))
    });
    Ok(Response::json(
        &json!({"shops": shops.collect::<Result<Vec<_>>>()?, "next": next}),
    ))
}

pub(crate) fn show(
    request: &Request<'_>,
    connection: &Connection<'_>,
    record: &Record,
) -> Result<Response> {
    record
        .state
        .status()
        .ok_or_else(|| Code::UnknownShop.because("This shop has not installed the app."))?;
    Ok(Response::json(&describe(
        request,
        connection.app,
        connection.shop,
        record,
    )?))
}

pub(crate) async fn import(request: &Request<'_>, connection: &Connection<'_>) -> Result<Response> {
    let query = request.query()?;
    let overwrite = match (
        input::flag(&query, "replace")?,
        input::flag(&query, "if_absent")?,
    ) {
        (true, true) => {
            return Err(Code::BadParameter.because("Give \"replace\" or \"if_absent\", not both."));
        }
        (true, false) => Overwrite::Any,
        (false, true) => Overwrite::None,
        (false, false) => Overwrite::Inactive,
    };
    let record = connection
        .import(input::json(request)?, overwrite, &request.public_url()?)
        .await?;
    Ok(show(request, connection, &record)?.with_outcome("imported"))
}

pub(crate) async fn erase(connection: &Connection<'_>) -> Result<Response> {
    let status = if connection.forget().await? {
        StatusCode::NO_CONTENT
    } else {
        StatusCode::ACCEPTED
    };
    Ok(Response::empty(status).with_outcome("erased"))
}

fn describe(request: &Request<'_>, app: &App, shop: &Shop, record: &Record) -> Result<Value> {
    let (state, grant) = (&record.state, record.state.grant.as_ref());
    let subscribed = grant
        .map(|grant| grant.subscribed.clone())
        .unwrap_or_default();
    Ok(json!({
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
        "expires_at": grant.and_then(|grant| grant.expires_at),
        "refresh_token_expires_at": grant.and_then(|grant| grant.refresh_token_expires_at),
        "uninstall_claimed_at": state.uninstall_claimed_at(),
        "migration_started_at": grant.and_then(|grant| grant.migration_started_at),
        "next_upkeep_at": record.due_at,
        "last_failure": state.failure,
        "webhooks": {"topics": subscribed.topics, "checked_at": subscribed.checked_at, "failure": subscribed.failure},
        "key_id": grant.map(|grant| &grant.sealed.key),
        "client_secret": grant.map(|grant| grant.client_secret(app)),
        "authorize_url": request.connect_url(app.platform, Some(shop), None)?,
    }))
}
