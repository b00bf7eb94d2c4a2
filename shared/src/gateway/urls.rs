//! The addresses that a browser is sent to: Shoplatch's own, and the app's.

use url::Url;

use super::{Request, Response};
use crate::{
    Result, Shop,
    browser::{Flow, Ticket},
    query,
    settings::App,
};

impl Request<'_> {
    /// Shoplatch's own origin: the configured one, or else the gateway's domain. It never comes
    /// from a header, which the sender chooses.
    pub fn public_url(&self) -> Result<String> {
        let domain = self.event.request_context.domain_name.as_deref();
        match (self.latch.configured_url(), domain) {
            (Ok(url), _) => Ok(url.to_owned()),
            (Err(_), Some(domain)) if is_host(domain) => Ok(format!("https://{domain}")),
            (Err(error), _) => Err(error),
        }
    }

    /// The address at which an install of the app of this name starts. `link` is a sealed install link.
    pub fn connect_url(
        &self,
        app: &str,
        shop: Option<&Shop>,
        link: Option<&str>,
    ) -> Result<String> {
        let mut pairs = Vec::new();
        if let Some(shop) = shop {
            pairs.push(("shop", shop.host()));
        }
        if let Some(link) = link {
            pairs.push(("link", link));
        }
        let url = format!("{}/{app}/connect", self.public_url()?);
        if pairs.is_empty() {
            return Ok(url);
        }
        Ok(format!("{url}?{}", query::encode(pairs)))
    }

    /// The address that begins `flow` again on `shop`, with all that it asks for and carries.
    pub async fn restart_url(&self, app: &App, flow: &Flow, shop: &Shop) -> Result<String> {
        let link = match flow.restart_link(app, self.time) {
            Some(link) => Some(self.latch.seal_for_browser(&link).await?),
            None => None,
        };
        self.connect_url(&app.name, Some(shop), link.as_deref())
    }

    /// Sends the merchant on to the app, with a ticket that says who has come.
    pub async fn redirect_to_app(&self, app_url: &Url, ticket: &Ticket) -> Result<Response> {
        let sealed = self.latch.seal_for_browser(ticket).await?;
        let query = query::encode([
            ("platform", ticket.shop.platform().name),
            ("shop", ticket.shop.host()),
            ("ticket", &sealed),
            ("app", ticket.shop.app()),
        ]);
        Response::redirect(query::appended(app_url, &query).as_str())
    }
}

fn is_host(name: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-.:".contains(&byte);
    !name.is_empty() && name.bytes().all(is_allowed)
}
