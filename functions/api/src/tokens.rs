//! The routes that hand out a token.

use std::collections::BTreeMap;

use serde_json::json;
use shoplatch_core::{
    Code, Result, Scopes,
    browser::{LaunchParams, Link},
    gateway::{Request, Response},
    lifecycle::{Access, Connection},
    settings::AccessMode,
};

pub(crate) async fn read(request: &Request<'_>, connection: &Connection<'_>) -> Result<Response> {
    let query = request.query()?;
    // An empty id must not quietly give the whole shop's token.
    let user = if query.has("user") {
        Some(query.required("user")?)
    } else {
        None
    };
    offer_online_link(request, connection, user).await?;
    Ok(reply(connection, &connection.access(user).await?))
}

pub(crate) async fn refresh(connection: &Connection<'_>) -> Result<Response> {
    Ok(reply(connection, &connection.refresh().await?))
}

/// For a user, `authorize_url` has to lead to an online token, whatever the app's usual mode.
pub(crate) async fn offer_online_link(
    request: &Request<'_>,
    connection: &Connection<'_>,
    user: Option<&str>,
) -> Result<()> {
    let platform = connection.app.platform;
    if user.is_some() && !platform.has_online_tokens() {
        return Err(Code::BadParameter.because(format!("{} has no online tokens.", platform.title)));
    }
    if user.is_some() && connection.app.access_mode == AccessMode::Offline {
        let link = Link {
            platform: platform.name.into(),
            shop: None,
            reference: None,
            scopes: Scopes::default(),
            access_mode: Some(AccessMode::Online),
            expires_at: request.time + Link::LIFE,
            params: LaunchParams::None,
        };
        request.restart_at(request.connect_url(
            platform,
            Some(connection.shop),
            Some(&request.latch.seal_for_browser(&link).await?),
        )?);
    }
    Ok(())
}

fn reply(connection: &Connection<'_>, access: &Access) -> Response {
    let mut reply = json!({
        "platform": connection.app.platform.name,
        "shop": connection.shop.host(),
        "access_token": access.token,
        "expires_at": access.expires_at,
        "scopes": access.scopes,
        "missing_scopes": access.scopes.lacking(&connection.app.scopes),
        "base_url": connection.base_url(),
        "headers": access.headers.iter().cloned().collect::<BTreeMap<_, _>>(),
    });
    if let Some(staff) = &access.staff {
        reply["user"] = staff.details.clone();
    }
    Response::json(&reply).with_outcome("token")
}
