//! `authorize_url`: where the app sends a merchant who has to approve it again.

use jiff::Timestamp;
use shoplatch_core::{
    Code, Result, Shop,
    browser::{LaunchParams, Link},
    gateway::Request,
    lifecycle::ShopContext,
    settings::{AccessMode, App},
    state::Installation,
};

/// The address that asks for all that the shop had. For a `user`, it leads to an online token,
/// whatever the app's usual mode.
pub(crate) async fn url(
    request: &Request<'_>,
    app: &App,
    shop: &Shop,
    state: &Installation,
    user: Option<&str>,
) -> Result<String> {
    let scopes = state.added_scopes(app);
    let access_mode = match user {
        Some(_) => AccessMode::Online,
        None => app.access_mode,
    };
    if scopes.is_empty() && access_mode == app.access_mode {
        return request.connect_url(&app.name, Some(shop), None);
    }
    let link = Link {
        app: app.name.clone(),
        shop: Some(shop.host().into()),
        reference: None,
        scopes,
        access_mode: Some(access_mode),
        // It carries no reference, so it may last as long as the plain address does.
        expires_at: Timestamp::MAX,
        params: LaunchParams::None,
    };
    let sealed = request.latch.seal_for_browser(&link).await?;
    request.connect_url(&app.name, Some(shop), Some(&sealed))
}

/// Passes `result` on. If it is an error that consent would mend, its reply gets that address.
pub(crate) async fn offer_on_error<T>(
    request: &Request<'_>,
    context: &ShopContext<'_>,
    user: Option<&str>,
    result: Result<T>,
) -> Result<T> {
    if let Err(error) = &result
        && matches!(error.code(), Code::NeedsAuthorization | Code::Uninstalled)
    {
        let state = context.load().await?.state;
        request.restart_at(url(request, context.app, context.shop, &state, user).await?);
    }
    result
}
