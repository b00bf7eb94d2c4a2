//! What must hold once the faults have stopped.

use std::collections::HashSet;

use fastrand::Rng;
use jiff::{SignedDuration, Timestamp};
use serde_json::Value;
use shoplatch_tests::{Platform, Reply, Shop, logs};

use crate::{
    actors::{PRIVATE, STAFF},
    ledger::{Cause, Issue, gather, text},
    report::Rule,
    world::World,
};

impl World {
    pub(crate) async fn check(&self, shops: &[Shop], rng: &mut Rng) {
        // Before the checks' own requests can finish what upkeep should have.
        let items = self.stack.items();
        for shop in shops {
            if self
                .ledger()
                .tenure(shop.host())
                .any(|issue| issue.cause == Cause::Grant)
            {
                self.check_installed(shop, rng).await;
            } else {
                self.check_uninstalled(shop, &items, rng).await;
            }
        }
        if !self.relay(rng).await {
            self.ledger()
                .broken(Rule::Published, "the relay is stuck".into());
        }
        let items = self.stack.items();
        shops
            .iter()
            .for_each(|shop| self.check_announced(shop, &items));
        self.check_grants_told();
        self.check_published();
        self.check_secrets();
    }

    /// The token must work, and so must the next one.
    async fn check_installed(&self, shop: &Shop, rng: &mut Rng) {
        let host = shop.host();
        for (method, route) in [("GET", "/token"), ("POST", "/refresh")] {
            let reply = self.token(method, shop, route, rng).await;
            if reply.status != 200 {
                return self.check_exception(shop, &reply);
            }
            if !shop.is_alive(text(&reply.json["access_token"])) {
                return self
                    .ledger()
                    .broken(Rule::Connected, format!("{host} has a dead token"));
            }
        }
        self.ledger().report.count("end: connected");
    }

    /// The shop is installed, and the app got `reply` in place of a token.
    fn check_exception(&self, shop: &Shop, reply: &Reply) {
        let (host, verdict, mut ledger) = (shop.host(), reply.verdict(), self.ledger());
        let is_single_use = shop.platform() == Platform::Shoplazza && self.setup.single_use;
        // Only a request that was held up past a reinstall migrates a shop that has a pair already.
        let has_pair = ledger
            .tenure(host)
            .any(|it| it.cause == Cause::Grant && it.has_refresh_token);
        let retires_others = |issue: &&Issue| match issue.cause {
            Cause::Grant => true,
            Cause::Refresh => is_single_use,
            Cause::Migration => has_pair,
            Cause::Online => false,
        };
        // Where tokens are permanent, any one grant that arrived is enough.
        let is_permanent = matches!(shop.platform(), Platform::ShopBase | Platform::EasyStore);
        let decisive = ledger.tenure(host).filter(retires_others).rev();
        let decisive: Vec<_> = decisive
            .take(if is_permanent { usize::MAX } else { 1 })
            .collect();
        let (cause, is_earned) = (
            decisive[0].cause,
            decisive.iter().all(|issue| issue.was_lost()),
        );
        if !is_earned {
            let how = format!("{host} is installed, nothing was lost, and the app got {verdict:?}");
            return ledger.broken(Rule::Connected, how);
        }
        // `check_announced` sees to the event, and `check_grants_told` to the merchant.
        let is_told = match reply.status {
            409 | 410 => reply.json["error"]["authorize_url"].is_string(),
            status => status == 404,
        };
        if !is_told {
            ledger.broken(
                Rule::Told,
                format!("{host} needs consent, and the app got {verdict:?}"),
            );
        }
        ledger
            .report
            .count(&format!("end: told, after a lost {cause:?}"));
    }

    async fn check_uninstalled(&self, shop: &Shop, items: &[Value], rng: &mut Rng) {
        let host = shop.host();
        let is_notified = self
            .ledger()
            .uninstalls
            .get(host)
            .is_none_or(|it| it.is_notified);
        let status = self.token("GET", shop, "/token", rng).await.status;
        let holds_token = own(shop, items).any(|item| item.to_string().contains("\"sealed\""));
        // Without a notice, a refusal only marks the shop.
        let is_right = match is_notified {
            true => matches!(status, 404 | 410) && !holds_token,
            false => matches!(status, 404 | 409 | 410),
        };
        let mut ledger = self.ledger();
        if !is_right {
            let how = format!("{host} is uninstalled: it gives {status}, stored: {holds_token}");
            ledger.broken(Rule::Erased, how);
        }
        ledger.report.count(if holds_token {
            "end: marked, with no notice"
        } else {
            "end: erased"
        });
    }

    fn check_announced(&self, shop: &Shop, items: &[Value]) {
        let item = own(shop, items).find(|item| item["sk"]["S"] == "shop");
        let status = item.map_or("", |item| text(&item["status"]["S"]));
        let mut ledger = self.ledger();
        let events = ledger
            .events
            .iter()
            .rev()
            .filter(|event| event.host == shop.host());
        let mut changes = events.filter_map(|event| event.detail_type.strip_prefix("shop."));
        let announced = match changes.find(|change| *change != "scopes_changed") {
            Some("installed" | "recovered") => "active",
            // `shop/redact` leaves nothing of it.
            Some("uninstalled") if status.is_empty() => "",
            other => other.unwrap_or_default(),
        };
        if announced != status {
            let how = format!(
                "{} is {status:?}, and was announced as {announced:?}",
                shop.host()
            );
            ledger.broken(Rule::Announced, how);
        }
    }

    /// Whoever asked for a grant that was not stored has seen an error.
    fn check_grants_told(&self) {
        let mut ledger = self.ledger();
        let unstored = ledger
            .issues
            .iter()
            .filter(|it| it.cause == Cause::Grant && !it.was_stored);
        let mut askers = unstored.filter_map(|issue| issue.asker.as_ref());
        if let Some(asker) = askers.find(|asker| asker.state().has_succeeded) {
            let how = format!("{asker} reported success for a grant that it did not store");
            ledger.broken(Rule::Told, how);
        }
    }

    fn check_published(&self) {
        let (published, mut ledger) = (self.stack.cloud.published(), self.ledger());
        for (shop, webhook, sent_at) in self.accepted.borrow().iter() {
            // An earlier event stands for a repeat only for so long.
            let has_id = matches!(shop.platform(), Platform::Shopify | Platform::Shoplazza);
            let window = SignedDuration::from_hours(if has_id { 7 * 24 } else { 1 });
            let since = *sent_at - window - SignedDuration::from_secs(10);
            let body = str::from_utf8(&webhook.body).expect("JSON is text");
            let is_published = published.iter().any(|event| {
                let detail = &event.detail;
                (detail["shop"] == shop.host() && detail["topic"] == webhook.topic)
                    && text(&detail["occurred_at"])
                        .parse()
                        .is_ok_and(|at: Timestamp| at >= since)
                    && event.text.contains(body)
            });
            if !is_published {
                ledger.broken(
                    Rule::Published,
                    format!("{} of {}", webhook.topic, shop.host()),
                );
            }
            ledger.report.count("webhooks answered with 200");
        }
        let ids: HashSet<_> = published
            .iter()
            .map(|event| text(&event.detail["id"]))
            .collect();
        if let Some(event) = ledger.events.iter().find(|event| !ids.contains(&*event.id)) {
            let how = format!("the stored {} of {}", event.detail_type, event.host);
            ledger.broken(Rule::Published, how);
        }
    }

    fn check_secrets(&self) {
        let mut secrets: HashSet<_> = self.stack.platforms.secrets().into_iter().collect();
        secrets.extend(self.secrets.take());
        secrets.insert(text(&self.stack.cloud.secret("KeysSecret")["k1"]).to_owned());
        secrets.insert(format!("staff-{STAFF}@"));

        let (mut logged, mut sent) = (HashSet::new(), HashSet::new());
        logs().iter().for_each(|line| gather(line, &mut logged));
        self.stack
            .cloud
            .parked()
            .iter()
            .for_each(|note| gather(note, &mut logged));
        self.stack
            .cloud
            .published()
            .iter()
            .for_each(|event| gather(&event.detail, &mut sent));
        let mut ledger = self.ledger();
        let stored = std::mem::take(&mut ledger.clear_text);
        assert!(
            !logged.is_empty() && !stored.is_empty(),
            "there is nothing to search"
        );
        let errors = self.errors.take();
        for (place, strings) in [
            ("a log", logged),
            ("an event", sent),
            ("the table", stored),
            ("an error", errors),
        ] {
            let all = Vec::from_iter(strings).join("\n");
            let private = (place != "an event").then_some(PRIVATE);
            let mut secrets = secrets.iter().map(String::as_str).chain(private);
            if let Some(secret) = secrets.find(|secret| all.contains(secret)) {
                ledger.broken(Rule::Secret, format!("{secret} is in {place}"));
            }
        }
    }
}

/// The items in the shop's own partition.
fn own<'a>(shop: &Shop, items: &'a [Value]) -> impl Iterator<Item = &'a Value> {
    let partition = format!("shop#{}#{}", shop.platform().name(), shop.host());
    items
        .iter()
        .filter(move |item| item["pk"]["S"] == partition)
}
