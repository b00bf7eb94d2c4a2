//! What merchants, platforms and the app do.

use std::time::Duration;

use fastrand::Rng;
use jiff::Timestamp;
use serde_json::{Value, json};
use shoplatch_tests::{
    Browser, Consent, Http, PUBLIC_URL, Platform, Reply, Shop, Webhook, parameter, path_of,
};
use tokio::time::sleep;

use crate::{
    ledger::{Uninstall, text},
    report::Rule,
    weather::{millis, pick},
    world::{SKEW, World},
};

/// In every order. It may be published, and must be nowhere else in the clear.
pub(crate) const PRIVATE: &str = "customer-only-note";
pub(crate) const STAFF: u64 = 7;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Action {
    Install,
    Uninstall,
    /// An embedded app is opened, which installs it if need be.
    Open,
    Read,
    Refresh,
    Proxy,
    Migrate,
    Order,
    Sweep,
    Relay,
}

impl World {
    pub(crate) async fn act(&self, action: Action, shop: &Shop, rng: &mut Rng) {
        // Little can go wrong for a shop without the app.
        let is_idle = !matches!(action, Action::Sweep | Action::Relay) && !shop.is_installed();
        let action = if is_idle && rng.u8(..3) == 0 {
            Action::Install
        } else {
            action
        };
        self.ledger()
            .note(format_args!("{action:?} {}", shop.host()));
        self.ledger().report.count(&format!("action: {action:?}"));
        let is_shopify = shop.platform() == Platform::Shopify;
        match action {
            Action::Install => self.install(shop, rng).await,
            Action::Uninstall => self.uninstall(shop, rng).await,
            Action::Open => self.open(shop, rng).await,
            Action::Read if is_shopify && self.setup.online && rng.bool() => drop(
                self.token("GET", shop, &format!("/token?user={STAFF}"), rng)
                    .await,
            ),
            Action::Read => drop(self.token("GET", shop, "/token", rng).await),
            Action::Refresh => drop(self.token("POST", shop, "/refresh", rng).await),
            Action::Proxy => {
                let path = format!("{}/proxy/{}", path_of(shop), products(shop.platform()));
                drop(self.send(Http::new("GET", &path), rng).await)
            }
            Action::Migrate => drop(
                self.send(Http::new("POST", &(path_of(shop) + "/migrate")), rng)
                    .await,
            ),
            Action::Order => self.deliver_often(shop, &order(shop, rng), rng).await,
            Action::Sweep => self.sweep(false, rng).await,
            Action::Relay => drop(self.relay(rng).await),
        }
    }

    /// Moves in a shop that installed the app long ago.
    pub(crate) async fn import(&self, shop: &Shop, rng: &mut Rng) {
        let has_pair = match shop.platform() {
            Platform::Shopify => rng.u8(..3) == 0,
            platform => platform == Platform::Shoplazza,
        };
        let (token, refresh_token, expires_at) = match has_pair.then(|| shop.seed_pair()) {
            Some(pair) => (
                pair.access_token,
                Some(pair.refresh_token),
                Some(pair.expires_at),
            ),
            None => (shop.seed_permanent_token(), None, None),
        };
        self.ledger().seeded(shop.host(), &token, expires_at);
        let body = json!({"access_token": token, "refresh_token": refresh_token});
        let put = || Http::new("PUT", &path_of(shop)).body(body.to_string());
        let mut reply = self.send(put(), rng).await;
        self.expect_first_use(&reply, "already_installed");
        while reply.status >= 500 {
            reply = self.send(put(), rng).await;
        }
    }

    /// Asks for a token, which must not have expired by the platform's own reckoning.
    pub(crate) async fn token(&self, verb: &str, shop: &Shop, rest: &str, rng: &mut Rng) -> Reply {
        let asked_at = self.now().as_millisecond();
        let reply = self
            .send(Http::new(verb, &(path_of(shop) + rest)), rng)
            .await;
        let mut ledger = self.ledger();
        let issues = ledger
            .issues
            .iter()
            .filter(|it| reply.json["access_token"] == it.access_token);
        let is_dated = issues
            .clone()
            .all(|issue| issue.lacked != Some("expires_in"));
        let expiry = issues.filter_map(|issue| issue.expires_at).min();
        if is_dated && expiry.is_some_and(|at| (at + 1) * 1000 + 2 * SKEW < asked_at) {
            ledger.broken(
                Rule::Fresh,
                format!("{} got a token that had expired", shop.host()),
            );
        }
        reply
    }

    /// As a platform does it: again and again until it gets a 200.
    pub(crate) async fn deliver(&self, shop: &Shop, webhook: &Webhook, rng: &mut Rng) {
        let signatures = webhook
            .headers
            .iter()
            .filter(|(name, _)| name.contains("hmac"));
        self.secrets
            .borrow_mut()
            .extend(signatures.map(|(_, value)| value.clone()));
        loop {
            let sent_at: Timestamp = self.now();
            let reply = self
                .send(Http::delivering(shop, &shop.retry(webhook)), rng)
                .await;
            if reply.status == 200 {
                return self
                    .accepted
                    .borrow_mut()
                    .push((shop.clone(), webhook.clone(), sent_at));
            }
            assert!(reply.status >= 500, "a good webhook was refused: {reply:?}");
            sleep(millis(rng, 1_000..300_000)).await;
        }
    }

    /// Late as often as not, and perhaps twice.
    async fn deliver_often(&self, shop: &Shop, webhook: &Webhook, rng: &mut Rng) {
        for _ in 0..pick(rng, &[1, 1, 2]) {
            let most = pick(rng, &[50, 50, 2_000, 40_000, 4 * 3_600_000]);
            sleep(millis(rng, 0..most)).await;
            self.deliver(shop, webhook, rng).await;
        }
    }

    async fn install(&self, shop: &Shop, rng: &mut Rng) {
        let (platform, mut browser) = (shop.platform().name(), Browser::default());
        let start = match rng.bool() {
            true => format!("/{platform}/install?{}", shop.launch_query()),
            false => format!("/{platform}/connect?shop={}", shop.host()),
        };
        shop.set_user(STAFF);
        let mut reply = self.visit(&mut browser, &start, rng).await;
        while reply.status == 302 && reply.location().contains("/oauth/authorize") {
            let callback = shop
                .approve(reply.location(), Consent::Accept)
                .expect("consent");
            assert!(callback.starts_with(PUBLIC_URL));
            reply = self.visit(&mut browser, &callback, rng).await;
            self.expect_first_use(&reply, "flow_used");
            if reply.status >= 500 && rng.bool() {
                reply = self.visit(&mut browser, &callback, rng).await;
            }
        }
        if let Some(ticket) = parameter(reply.header("location"), "ticket").filter(|_| rng.bool()) {
            let reply = self.identify(json!({"ticket": ticket}), rng).await;
            self.expect_first_use(&reply, "bad_ticket");
        }
    }

    async fn uninstall(&self, shop: &Shop, rng: &mut Rng) {
        if !shop.is_installed() {
            return;
        }
        let lag = Duration::from_secs(pick(rng, &[0, 0, 0, 5, 1800]));
        let notice = shop.uninstall_lagging(lag);
        // Without a subscription there is none, unless the app declares it in the dashboard.
        let is_notified = !notice.addresses.is_empty() || rng.bool();
        {
            let mut ledger = self.ledger();
            let uninstall = Uninstall {
                issues: ledger.issues.len(),
                is_notified,
            };
            ledger.uninstalls.insert(shop.host().to_owned(), uninstall);
            ledger.note(format_args!(
                "  revoked after {lag:?}, notice: {is_notified}"
            ));
        }
        if is_notified {
            self.deliver_often(shop, &notice, rng).await;
        }
        if shop.platform() == Platform::Shopify && rng.u8(..4) == 0 {
            self.deliver_often(shop, &shop.webhook("shop/redact"), rng)
                .await;
        }
    }

    async fn open(&self, shop: &Shop, rng: &mut Rng) {
        let token = shop.session_token(STAFF);
        self.identify(json!({"platform": "shopify", "session_token": token}), rng)
            .await;
    }

    async fn identify(&self, proof: Value, rng: &mut Rng) -> Reply {
        let secret = text(proof.get("ticket").unwrap_or(&proof["session_token"]));
        self.secrets.borrow_mut().push(secret.to_owned());
        self.send(
            Http::new("POST", "/api/identify").body(proof.to_string()),
            rng,
        )
        .await
    }

    async fn visit(&self, browser: &mut Browser, url: &str, rng: &mut Rng) -> Reply {
        let reply = self.send(browser.request(url), rng).await;
        browser.remember(&reply);
        let signature = parameter(url, "hmac");
        self.secrets
            .borrow_mut()
            .extend(browser.cookies.values().cloned().chain(signature));
        reply
    }

    fn expect_first_use(&self, reply: &Reply, refusal: &str) {
        if reply.verdict().1 == refusal {
            self.ledger()
                .broken(Rule::FirstUse, format!("a first try got {refusal}"));
        }
    }
}

/// Now and then too large for one item, but not on Shopify, whose `shop/redact` erases the parts.
fn order(shop: &Shop, rng: &mut Rng) -> Webhook {
    let is_large = shop.platform() != Platform::Shopify && rng.u8(..) == 0;
    let filler = std::iter::repeat_with(|| rng.alphanumeric());
    let filler: String = filler.take(if is_large { 600_000 } else { 8 }).collect();
    let body = json!({"id": rng.u64(..), "note": PRIVATE, "token": filler});
    shop.webhook_with("orders/create", body.to_string())
}

fn products(platform: Platform) -> &'static str {
    match platform {
        Platform::Shoplazza => "openapi/2026-01/products",
        Platform::ShopBase => "admin/products.json",
        Platform::EasyStore => "api/3.0/products.json",
        _ => "admin/api/2026-10/products.json",
    }
}
