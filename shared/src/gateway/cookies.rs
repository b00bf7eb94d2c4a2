//! Flow cookies: one for each install under way, so that several tabs all finish.

use std::cmp::Reverse;

use url::Url;

use super::{Request, Response};
use crate::{
    Code, Result,
    lifecycle::Connection,
    pass::{Flow, Ticket},
    query,
};

const MOST_FLOWS: usize = 5;
/// Longer than a flow, so that a slow merchant is told that, and not that cookies are blocked.
const MAX_AGE_SECONDS: u32 = 3600;

/// The flows that a browser has begun.
pub struct Jar<'r> {
    request: &'r Request<'r>,
    is_secure: bool,
    /// The newest first.
    pub flows: Vec<Flow>,
    removed: Vec<String>,
}

impl<'r> Jar<'r> {
    pub async fn open(request: &'r Request<'r>) -> Result<Self> {
        let is_secure = request.public_url()?.starts_with("https:");
        let mut jar = Self {
            request,
            is_secure,
            flows: Vec::new(),
            removed: Vec::new(),
        };
        let prefix = jar.prefix();
        let is_ours = |name: &str| {
            name.strip_prefix(prefix)
                .is_some_and(|id| id.len() == 8 && id.bytes().all(|byte| byte.is_ascii_hexdigit()))
        };
        let ours: Vec<_> = request
            .cookies()
            .filter(|(name, _)| is_ours(name))
            .take(MOST_FLOWS * 4)
            .collect();
        for (name, value) in ours {
            match request.latch.read_pass(value).await? {
                Some(flow) => jar.flows.push(flow),
                None => jar.removed.push(name.to_owned()),
            }
        }
        jar.flows.sort_by_key(|flow| Reverse(flow.expires_at));
        Ok(jar)
    }

    pub fn remove(&mut self, flow: &Flow) {
        self.flows.retain(|other| other.nonce != flow.nonce);
        self.removed.push(self.name(flow));
    }

    /// Sends the merchant to the consent page.
    pub async fn begin(mut self, connection: &Connection<'_>, flow: &Flow) -> Result<Response> {
        for oldest in self.flows.split_off(self.flows.len().min(MOST_FLOWS - 1)) {
            self.remove(&oldest);
        }
        let mut response =
            Response::redirect(&connection.consent_url(flow, &self.request.public_url()?))?
                .noting("consent");
        let cookie = self.cookie(
            &self.name(flow),
            &self.request.latch.write_pass(flow).await?,
            MAX_AGE_SECONDS,
        );
        if cookie.len() > 4096 {
            return Err(
                Code::BadParameter.because("The scopes that are asked for do not fit in a cookie.")
            );
        }
        response.cookies.push(cookie);
        Ok(self.close(response))
    }

    pub fn close(self, mut response: Response) -> Response {
        response
            .cookies
            .extend(self.removed.iter().map(|name| self.cookie(name, "", 0)));
        response
    }

    fn prefix(&self) -> &'static str {
        if self.is_secure {
            "__Host-shoplatch-"
        } else {
            "shoplatch-"
        }
    }

    fn name(&self, flow: &Flow) -> String {
        format!(
            "{}{}",
            self.prefix(),
            flow.nonce.get(..8).unwrap_or_default()
        )
    }

    fn cookie(&self, name: &str, value: &str, max_age: u32) -> String {
        let secure = if self.is_secure { "; Secure" } else { "" };
        format!("{name}={value}; Path=/; Max-Age={max_age}; HttpOnly; SameSite=Lax{secure}")
    }
}

impl Request<'_> {
    /// Sends the merchant on to the app, with a ticket that says who has come.
    pub async fn hand_over(&self, app_url: &Url, ticket: &Ticket) -> Result<Response> {
        let (shop, ticket) = (&ticket.shop, self.latch.write_pass(ticket).await?);
        let query = query::encode([
            ("platform", shop.platform().name),
            ("shop", shop.host()),
            ("ticket", &ticket),
        ]);
        Response::redirect(query::appended(app_url, &query).as_str())
    }
}
