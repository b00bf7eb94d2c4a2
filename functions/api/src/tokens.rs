//! The routes that hand out a token.

use std::collections::BTreeMap;

use serde_json::json;
use shoplatch_core::{
    Code, Result,
    gateway::{Request, Response},
    lifecycle::{
        ShopContext,
        tokens::{self, Access},
    },
};

use crate::authorize::offer_on_error;

/// `GET {s}/token`
pub(crate) async fn read(request: &Request<'_>, context: &ShopContext<'_>) -> Result<Response> {
    let query = request.query()?;
    // An empty id must not quietly give the whole shop's token.
    let user = if query.has("user") {
        Some(query.required("user")?)
    } else {
        None
    };
    check_user(context, user)?;
    let result = tokens::access(context, user).await;
    let access = offer_on_error(request, context, user, result).await?;
    Ok(reply(context, &access))
}

/// `POST {s}/refresh`
pub(crate) async fn refresh(request: &Request<'_>, context: &ShopContext<'_>) -> Result<Response> {
    let result = tokens::force_refresh(context).await;
    let access = offer_on_error(request, context, None, result).await?;
    Ok(reply(context, &access))
}

/// Refuses a user where the platform has no online tokens.
pub(crate) fn check_user(context: &ShopContext<'_>, user: Option<&str>) -> Result<()> {
    let platform = context.app.platform;
    if user.is_some() && !platform.has_online_tokens() {
        return Err(Code::BadParameter.because(format!("{} has no online tokens.", platform.title)));
    }
    Ok(())
}

fn reply(context: &ShopContext<'_>, access: &Access) -> Response {
    let mut reply = json!({
        "app": context.app.name,
        "platform": context.app.platform.name,
        "shop": context.shop.host(),
        "access_token": access.token,
        "expires_at": access.expires_at,
        "scopes": access.scopes,
        "missing_scopes": access.scopes.lacking(&context.app.scopes),
        "base_url": context.base_url(),
        "headers": access.headers.iter().cloned().collect::<BTreeMap<_, _>>(),
    });
    if let Some(staff) = &access.staff {
        reply["user"] = staff.details.clone();
    }
    Response::json(&reply).with_outcome("token")
}
