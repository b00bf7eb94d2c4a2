//! What an app asks of a merchant, and what the merchant can answer.

use crate::context::Context;
use crate::platform::Platform;
use crate::wire::Call;

/// A merchant's answer on the consent page.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Consent<'a> {
    Accept,
    /// Accepts, with all but these scopes unticked.
    Only(&'a [&'a str]),
    Decline,
}

/// Why a platform would not show its consent page.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ConsentError {
    #[error("This is not the platform's consent URL.")]
    NotAConsentUrl,
    #[error("This consent URL is for another shop.")]
    OtherShop,
    #[error("No app has the id that was given in {0}.")]
    UnknownApp(&'static str),
    #[error("The redirect URL {0:?} is not one that the app has registered.")]
    RedirectNotAllowed(String),
    #[error("The redirect_uri and application url must have matching hosts.")]
    HostsDiffer,
    #[error("The parameter {0} is missing or malformed.")]
    BadParameter(&'static str),
}

/// What an app asks for in a consent URL.
#[derive(Debug)]
pub(crate) struct ConsentRequest {
    pub(crate) scopes: Vec<String>,
    pub(crate) redirect_uri: String,
    pub(crate) state: Option<String>,
    pub(crate) online: bool,
}

impl ConsentRequest {
    /// `id` is the parameter that names the app, and `separator` joins the scopes.
    pub(crate) fn read(
        cx: &Context,
        call: &Call,
        id: &'static str,
        separator: char,
    ) -> Result<Self, ConsentError> {
        if call.param(id).as_ref() != Some(&cx.app.client_id) {
            return Err(ConsentError::UnknownApp(id));
        }
        let (redirect_name, state_name) = cx.platform.facts().consent_names;
        let redirect_uri = call.param(redirect_name).unwrap_or_default();
        if !cx.app.redirect_urls.contains(&redirect_uri) {
            return Err(ConsentError::RedirectNotAllowed(redirect_uri));
        }
        let scope = call.param("scope").unwrap_or_default();
        let scopes = scope.split(separator).filter(|scope| !scope.is_empty());
        let scopes: Vec<_> = scopes.map(|scope| scope.trim().to_owned()).collect();
        if scopes.iter().any(|scope| scope.contains([',', ' '])) {
            return Err(ConsentError::BadParameter("scope"));
        }
        let online = call.param("grant_options[]").as_deref() == Some("per-user")
            && matches!(cx.platform, Platform::Shopify | Platform::ShopBase)
            && !cx.quirks.online_request_ignored;
        Ok(Self {
            scopes,
            redirect_uri,
            state: call.param(state_name),
            online,
        })
    }
}
