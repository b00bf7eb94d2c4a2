//! What merchants, platforms and the app do, so that a test reads as a story.

use serde_json::{Value, json};

use crate::{Browser, Consent, Http, Platform, Reply, Service, Shop, Stack, Webhook};

impl Stack {
    pub fn shop(&self, platform: Platform) -> Shop {
        self.platforms.shop(platform, "demo")
    }

    /// A shop that has been through a whole install.
    pub async fn installed(&self, platform: Platform, name: &str) -> Shop {
        let shop = self.platforms.shop(platform, name);
        self.install(&shop, Consent::Accept).await.location();
        shop
    }

    /// One round of consent in a new browser. Gives the callback's reply.
    pub async fn install(&self, shop: &Shop, consent: Consent<'_>) -> Reply {
        let mut browser = Browser::default();
        let callback = self.begin(&mut browser, shop, consent).await;
        browser.visit(self, &callback).await
    }

    /// Goes as far as the consent page, and gives the callback's URL.
    pub async fn begin(&self, browser: &mut Browser, shop: &Shop, consent: Consent<'_>) -> String {
        let start = browser
            .visit(
                self,
                &format!("/{}/connect?shop={}", shop.app(), shop.host()),
            )
            .await;
        shop.approve(start.location(), consent)
            .expect("a consent page")
    }

    pub async fn launch(&self, shop: &Shop) -> Reply {
        Browser::default()
            .visit(
                self,
                &format!("/{}/install?{}", shop.app(), shop.launch_query()),
            )
            .await
    }

    pub async fn deliver(&self, shop: &Shop, webhook: &Webhook) -> Reply {
        self.send(Http::delivering(shop, webhook)).await
    }

    pub async fn api(&self, method: &str, path: &str, body: Value) -> Reply {
        self.send(Http::new(method, path).body(if body.is_null() {
            String::new()
        } else {
            body.to_string()
        }))
        .await
    }

    /// `rest` follows the shop's own path.
    pub async fn ask(&self, method: &str, shop: &Shop, rest: &str) -> Reply {
        self.api(method, &(path_of(shop) + rest), Value::Null).await
    }

    pub async fn status(&self, shop: &Shop) -> Value {
        self.ask("GET", shop, "").await.ok()
    }

    /// The shop's token, which the platform must take.
    pub async fn working_token(&self, shop: &Shop) -> String {
        let token = self.ask("GET", shop, "/token").await.ok()["access_token"]
            .as_str()
            .expect("a token")
            .to_owned();
        assert!(shop.is_alive(&token), "{} has a dead token", shop.host());
        token
    }

    /// The types of all that is published about the shop, the oldest first.
    pub async fn story(&self, shop: &Shop) -> Vec<String> {
        assert!(self.relay().await);
        let own = self.cloud.published().into_iter().filter(|event| {
            event.detail["shop"] == shop.host() && event.detail["app"] == shop.app()
        });
        own.map(|event| event.detail_type).collect()
    }

    /// Every item, in DynamoDB's typed JSON.
    pub fn items(&self) -> Vec<Value> {
        let (mut items, mut request) = (Vec::new(), json!({"TableName": "Table"}));
        loop {
            let reply = self
                .cloud
                .answer(Service::Table, "Scan", request.to_string().as_bytes());
            let mut page: Value = serde_json::from_slice(reply.body()).expect("a page");
            items.append(page["Items"].as_array_mut().expect("items"));
            request["ExclusiveStartKey"] = page["LastEvaluatedKey"].take();
            if request["ExclusiveStartKey"].is_null() {
                return items;
            }
        }
    }

    pub fn put_item(&self, item: &Value) {
        let request = json!({"TableName": "Table", "Item": item}).to_string();
        assert_eq!(
            self.cloud
                .answer(Service::Table, "PutItem", request.as_bytes())
                .status(),
            200
        );
    }
}

impl Http {
    /// To its subscription's address, or else to the plain one.
    pub fn delivering(shop: &Shop, webhook: &Webhook) -> Self {
        let plain = format!("/{}/webhook", shop.app());
        let http = Self::new("POST", webhook.addresses.first().unwrap_or(&plain))
            .body(webhook.body.clone());
        webhook
            .headers
            .iter()
            .fold(http, |http, (name, value)| http.header(name, value))
    }
}

pub fn path_of(shop: &Shop) -> String {
    format!("/api/shops/{}/{}", shop.app(), shop.host())
}
