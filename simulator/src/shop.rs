//! The controls: what a merchant, or bad luck, can do to a shop.

use std::time::Duration;

use bytes::Bytes;

use crate::consent::{self, Consent, ConsentError};
use crate::fault::Trouble;
use crate::platform::{legacy, shopify};
use crate::store::Context;
use crate::tokens::{Code, Life};
use crate::{
    Call, Closure, Fault, Pair, Platform, Simulator, Subscription, Webhook, samples, sign,
};

/// One shop of a [`Simulator`].
#[derive(Clone, Debug)]
pub struct Shop {
    simulator: Simulator,
    platform: Platform,
    host: String,
}

impl Shop {
    pub(crate) fn new(simulator: Simulator, platform: Platform, host: String) -> Self {
        Self {
            simulator,
            platform,
            host,
        }
    }

    pub fn platform(&self) -> Platform {
        self.platform
    }

    pub fn host(&self) -> &str {
        &self.host
    }

    fn visit<T>(&self, act: impl FnOnce(&mut Context) -> T) -> T {
        self.simulator.visit(self.platform, &self.host, act)
    }

    fn inspect<T>(&self, look: impl FnOnce(&Context) -> T) -> T {
        self.simulator.inspect(self.platform, &self.host, look)
    }
}

/// Installing.
impl Shop {
    /// The signed query with which the admin opens the App URL.
    pub fn launch_query(&self) -> String {
        self.simulator.sign_in(self.platform, &self.host);
        self.inspect(|cx| self.platform.dialect().launch(cx))
    }

    /// The same from inside the admin's iframe, with `embedded=1` and a session token. Only Shopify
    /// has such a launch; the others give their usual one.
    pub fn embedded_launch_query(&self) -> String {
        match self.platform {
            Platform::Shopify => self.visit(shopify::admin::embedded_launch),
            _ => self.launch_query(),
        }
    }

    /// The admin's page that frames the app, as `/{host}/{path}`. Only Shopify's is simulated.
    pub fn admin_path(&self) -> Option<String> {
        (self.platform == Platform::Shopify).then(|| self.inspect(shopify::admin::path))
    }

    /// Any parameters at all, signed as the platform signs a query.
    pub fn sign_query(&self, pairs: &[(&str, &str)]) -> String {
        self.inspect(|cx| self.platform.dialect().sign(cx, sign::pairs(pairs)))
    }

    /// Answers the consent page at `url`, and gives the URL that the browser is then sent to.
    pub fn approve(&self, url: &str, consent: Consent) -> Result<String, ConsentError> {
        let request = http::Request::get(url).body(Bytes::new());
        let call = Call::new(request.map_err(|_| ConsentError::NotAConsentUrl)?);
        let dialect = self.platform.dialect();
        if Platform::serving(&call.host).is_none()
            || dialect.shop_of(&call, Some(&self.host)) != self.host
        {
            return Err(ConsentError::OtherShop);
        }
        self.visit(|cx| {
            let ask = dialect
                .ask(cx, &call)
                .ok_or(ConsentError::NotAConsentUrl)??;
            Ok(consent::decide(cx, &ask, consent))
        })
    }

    /// The staff user who gives consent and opens the app from now on.
    pub fn set_user(&self, id: u64) {
        self.visit(|cx| cx.store.user = Some(id));
    }

    /// Makes `code` good for one exchange, for the app's scopes and any redirect URL on loopback.
    /// On the 2009 scheme it is `t`, and its password works at once.
    pub fn seed_code(&self, code: &str) {
        self.visit(|cx| {
            if cx.platform == Platform::Legacy {
                return legacy::accept(cx, code);
            }
            let scopes = cx.app.scopes.clone();
            let seeded = Code {
                scopes,
                user: None,
                redirect_uri: None,
                expires_at: None,
            };
            cx.store.codes.insert(code.to_owned(), seeded);
        });
    }

    /// Installs the app as if long ago, with a token that does not expire.
    pub fn seed_permanent_token(&self) -> String {
        let token = self.visit(|cx| cx.new_secret("simat_"));
        self.seed_token(&token);
        token
    }

    /// The same, with a token of the caller's choice.
    pub fn seed_token(&self, token: &str) {
        self.visit(|cx| {
            cx.install(cx.app.scopes.clone());
            cx.admit(
                token.to_owned(),
                Life::new(&cx.app.client_secret, None),
                None,
            );
        });
    }

    /// Installs the app with expiring tokens, on Shopify or Shoplazza.
    pub fn seed_pair(&self) -> Pair {
        self.visit(|cx| {
            cx.install(cx.app.scopes.clone());
            cx.grant_pair(&cx.app.client_secret)
        })
    }

    /// Makes a Shopify private app, and gives its API key and password.
    pub fn seed_private_app(&self) -> (String, String) {
        self.visit(|cx| {
            let (key, password) = (cx.new_uuid().replace('-', ""), cx.new_secret("simpa_"));
            cx.store.private_apps.insert(key.clone(), password.clone());
            (key, password)
        })
    }
}

/// Saying who is there.
impl Shop {
    /// A session token of Shopify or Shoplazza, good for a minute.
    pub fn session_token(&self, user: u64) -> String {
        self.visit(|cx| shopify::admin::session_token(cx, user))
    }

    /// The query that Shopify's app proxy forwards for a visitor who sent `parameters`.
    pub fn app_proxy_query(&self, customer: Option<u64>, parameters: &[(&str, &str)]) -> String {
        self.inspect(|cx| shopify::admin::app_proxy_query(cx, customer, parameters))
    }
}

/// Webhooks. They are built here, and the caller delivers them.
impl Shop {
    /// A new delivery with a sample body that suits the topic.
    pub fn webhook(&self, topic: &str) -> Webhook {
        self.visit(|cx| {
            let body = samples::body(cx, topic);
            cx.webhook(topic, body.into())
        })
    }

    pub fn webhook_with(&self, topic: &str, body: impl Into<Bytes>) -> Webhook {
        self.visit(|cx| cx.webhook(topic, body.into()))
    }

    /// The platform's retry of an earlier delivery.
    pub fn retry(&self, webhook: &Webhook) -> Webhook {
        self.inspect(|cx| cx.retry(webhook))
    }

    pub fn subscriptions(&self) -> Vec<Subscription> {
        self.inspect(|cx| cx.store.subscriptions.clone())
    }

    /// Adds a subscription behind the app's back. Shopify's `topic` is the GraphQL name.
    pub fn seed_subscription(&self, topic: &str, address: &str) {
        self.visit(|cx| cx.subscribe(topic, address));
    }

    /// As a platform does after many failed deliveries.
    pub fn drop_subscriptions(&self) {
        self.visit(|cx| cx.store.subscriptions.clear());
    }
}

/// The rest of an installation's life.
impl Shop {
    /// Revokes all tokens, drops the subscriptions, and gives the notice.
    pub fn uninstall(&self) -> Webhook {
        self.uninstall_lagging(Duration::ZERO)
    }

    /// The same, but the tokens go on working for `lag`.
    pub fn uninstall_lagging(&self, lag: Duration) -> Webhook {
        let notice = self.webhook(self.platform.uninstall_topic());
        self.visit(|cx| cx.uninstall(lag.as_secs().try_into().unwrap_or(i64::MAX)));
        notice
    }

    /// Changes what is granted, and gives Shopify's `app/scopes_update` about it.
    pub fn change_scopes(&self, scopes: &[&str]) -> Webhook {
        self.visit(|cx| {
            let current = scopes.iter().map(|&scope| scope.to_owned()).collect();
            let previous = std::mem::replace(&mut cx.store.scopes, current);
            let body = samples::scopes_update(cx, &previous, &cx.store.scopes);
            cx.webhook("app/scopes_update", body.to_string().into())
        })
    }

    /// Ends every access token that would expire some day. Permanent ones stay.
    pub fn expire_access_token(&self) {
        self.visit(|cx| {
            cx.store
                .access_tokens
                .retain(|_, token| token.life.expires_at.is_none())
        });
    }

    pub fn revoke_refresh_token(&self) {
        self.visit(|cx| cx.store.refresh_tokens.clear());
    }

    /// Whether the app has had a grant since the last uninstall.
    pub fn is_installed(&self) -> bool {
        self.inspect(|cx| cx.store.installed)
    }

    pub fn scopes(&self) -> Vec<String> {
        self.inspect(|cx| cx.store.scopes.clone())
    }

    /// Whether this access token, refresh token or password would be accepted now, were the shop open.
    pub fn is_alive(&self, token: &str) -> bool {
        self.inspect(|cx| {
            cx.access_token(Some(token))
                .is_some_and(|token| !cx.is_outlawed(token))
                || cx.refresh_token(token).is_some()
                || cx
                    .store
                    .private_apps
                    .values()
                    .any(|password| password == token)
        })
    }

    /// The requests to this shop's host, oldest first.
    pub fn calls(&self) -> Vec<Call> {
        self.simulator
            .calls()
            .into_iter()
            .filter(|call| call.host == self.host)
            .collect()
    }
}

/// Closing. It sends no notice and ends no token.
impl Shop {
    /// Turns away every call of an app until [`Self::reopen`].
    pub fn close(&self, closure: Closure) {
        self.visit(|cx| cx.store.closure = Some(closure));
    }

    pub fn reopen(&self) {
        self.visit(|cx| cx.store.closure = None);
    }

    pub fn is_closed(&self) -> bool {
        self.inspect(|cx| cx.store.closure.is_some())
    }
}

/// Failing. Faults take their turns in the order in which they were set.
impl Shop {
    /// Fails every call until [`Self::recover`].
    pub fn fail(&self, fault: Fault) {
        self.fail_next(usize::MAX, fault);
    }

    pub fn fail_next(&self, calls: usize, fault: Fault) {
        self.fail_at("", calls, fault);
    }

    /// Fails only calls whose path contains `path`, such as `oauth`, `graphql` or `webhooks`.
    pub fn fail_at(&self, path: &str, calls: usize, fault: Fault) {
        let trouble = Trouble {
            fault,
            path: path.to_owned(),
            calls_left: calls,
        };
        self.visit(|cx| cx.store.trouble.push(trouble));
    }

    pub fn is_failing(&self) -> bool {
        self.inspect(|cx| {
            cx.store
                .trouble
                .iter()
                .any(|trouble| trouble.calls_left > 0)
        })
    }

    pub fn recover(&self) {
        self.visit(|cx| cx.store.trouble.clear());
    }
}
