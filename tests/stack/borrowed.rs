//! Borrowed signatures: what a client secret signed as one kind of thing never passes as another.

use std::collections::BTreeMap;

use base64::prelude::*;
use url::form_urlencoded;

use crate::*;

/// A text that a platform really signed, and the signature in hex.
struct Signed {
    text: String,
    signature: String,
}

impl Signed {
    /// From a signed query, whose pairs need no escaping in its text.
    fn query(query: &str, signature_name: &str, separator: &str) -> Self {
        let mut values = BTreeMap::<String, Vec<String>>::new();
        for (key, value) in form_urlencoded::parse(query.as_bytes()).into_owned() {
            values.entry(key).or_default().push(value);
        }
        let signature = values.remove(signature_name).expect("a signature").concat();
        let mut lines: Vec<_> = values
            .iter()
            .map(|(key, values)| format!("{key}={}", values.join(",")))
            .collect();
        lines.sort();
        let text = lines.join(separator);
        Self { text, signature }
    }

    fn proxy_query(shop: &Shop, from_visitor: &[(&str, &str)]) -> Self {
        Self::query(&shop.app_proxy_query(None, from_visitor), "signature", "")
    }

    fn webhook(shop: &Shop, body: &str) -> Self {
        let webhook = shop.webhook_with("orders/create", body.to_owned());
        let mut headers = webhook.headers.iter();
        let (_, value) = headers
            .find(|(name, _)| name.contains("hmac"))
            .expect("a header");
        let signature = match shop.platform() {
            EasyStore | Shopline => value.clone(),
            _ => hex::encode(BASE64_STANDARD.decode(value).expect("base64")),
        };
        let text = body.to_owned();
        Self { text, signature }
    }

    fn token(jwt: &str) -> Self {
        let (text, signature) = jwt.rsplit_once('.').expect("a JWT");
        Self {
            text: text.into(),
            signature: hex::encode(BASE64_URL_SAFE_NO_PAD.decode(signature).expect("base64")),
        }
    }

    /// Sends it to be identified, as the proof `kind`.
    async fn send_as_token(&self, stack: &Stack, platform: Platform, kind: &str) -> Reply {
        let signature = BASE64_URL_SAFE_NO_PAD.encode(hex::decode(&self.signature).expect("hex"));
        let token = format!("{}.{signature}", self.text);
        identify(stack, json!({"platform": platform.name(), kind: token})).await
    }

    /// Cuts the text at each `&`, and sends it to a route that takes signed queries.
    async fn send_as_query(&self, stack: &Stack, platform: Platform, route: &str) -> Reply {
        let query = self.cut_into(
            self.text.split('&'),
            described(platform).signature_parameter(),
        );
        let url = format!("/{}/{route}?{query}", platform.name());
        Browser::default().visit(stack, &url).await
    }

    /// Cuts the text before the first of each of `starts` in turn, and sends it to be identified.
    async fn send_as_proxy_query(&self, stack: &Stack, starts: &[&str]) -> Reply {
        let mut lines = Vec::new();
        let mut rest = self.text.as_str();
        for start in starts {
            let at = rest.find(start).expect("a place to cut");
            lines.push(&rest[..at]);
            rest = &rest[at..];
        }
        lines.push(rest);
        let query = self.cut_into(lines.into_iter(), "signature");
        identify(stack, json!({"platform": "shopify", "proxy_query": query})).await
    }

    async fn send_as_webhook(&self, stack: &Stack, shop: &Shop) -> Reply {
        stack.deliver(shop, &self.as_body(shop)).await
    }

    async fn send_as_request(&self, stack: &Stack, shop: &Shop) -> Reply {
        let Webhook { headers, body, .. } = self.as_body(shop);
        verify(stack, shop.platform().name(), &headers, &body).await
    }

    fn as_body(&self, shop: &Shop) -> Webhook {
        let mut webhook = shop.webhook("orders/create");
        webhook.body = self.text.clone().into();
        for (name, value) in &mut webhook.headers {
            if name.contains("hmac") {
                *value = match shop.platform() {
                    EasyStore | Shopline => self.signature.clone(),
                    _ => BASE64_STANDARD.encode(hex::decode(&self.signature).expect("hex")),
                };
            }
        }
        webhook
    }

    fn cut_into<'a>(&self, lines: impl Iterator<Item = &'a str>, signature_name: &str) -> String {
        form_urlencoded::Serializer::new(String::new())
            .extend_pairs(lines.map(|line| line.split_once('=').unwrap_or((line, ""))))
            .append_pair(signature_name, &self.signature)
            .finish()
    }
}

/// The signature matched, and what it signed was refused as another kind of thing.
#[track_caller]
fn assert_told_apart(reply: &Reply) {
    assert_eq!(reply.verdict(), (401, "bad_signature"), "{reply:?}");
    assert!(!reply.text.contains("not match"), "{}", reply.text);
}

fn now(stack: &Stack) -> String {
    stack.clock.now().as_second().to_string()
}

#[tokio::test(start_paused = true)]
async fn an_app_proxy_query_is_no_launch_or_callback() {
    let stack = Stack::start().await;
    let own = stack.installed(Shopify, "own").await;
    let victim = stack.installed(Shopify, "victim").await;
    for named in [&victim, &own] {
        let launch = format!("1&shop={}&timestamp={}&z=", named.host(), now(&stack));
        let callback = launch.replace("&shop", "&code=1&shop");
        for (value, route) in [(launch, "install"), (callback, "callback")] {
            let signed = Signed::proxy_query(&own, &[("a", &value)]);
            assert_told_apart(&signed.send_as_query(&stack, Shopify, route).await);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_webhook_is_no_launch_or_callback() {
    let stack = Stack::start().await;
    for platform in PLATFORMS {
        let victim = stack.installed(platform, "victim").await;
        let note = match platform {
            Shopline => format!("=&handle=victim&timestamp={}000&z=", now(&stack)),
            _ => format!("=&shop={}&timestamp={}&z=", victim.host(), now(&stack)),
        };
        for body in [
            format!(r#"["{note}"]"#),
            format!(r#" {{"note":"{note}"}}"#),
            format!("<note>{note}</note>"),
        ] {
            let signed = Signed::webhook(&stack.shop(platform), &body);
            for route in ["install", "callback"] {
                assert_told_apart(&signed.send_as_query(&stack, platform, route).await);
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_webhook_or_a_launch_is_no_app_proxy_query() {
    let stack = Stack::start().await;
    let shop = stack.shop(Shopify);
    let time = now(&stack);
    let body = format!(r#"["=path_prefix=/shop=victim.myshopify.comtimestamp={time}z="]"#);
    let signed = Signed::webhook(&shop, &body);
    let starts = ["path_prefix=", "shop=", "timestamp=", "z="];
    assert_told_apart(&signed.send_as_proxy_query(&stack, &starts).await);

    for named in ["victim", "demo"] {
        let chosen = format!("path_prefix=/shop={named}.myshopify.comtimestamp={time}z=");
        let launch = shop.sign_query(&[("a", &chosen), ("shop", shop.host())]);
        let signed = Signed::query(&launch, "hmac", "&");
        assert_told_apart(&signed.send_as_proxy_query(&stack, &starts).await);
    }
}

#[tokio::test(start_paused = true)]
async fn an_app_proxy_query_keeps_its_own_shop_and_time() {
    let stack = Stack::start().await;
    let shop = stack.shop(Shopify);
    let signed = Signed::proxy_query(&shop, &[("shop", "victim.myshopify.comsz=")]);
    let starts = ["path_prefix=", "shop=", "sz=", "timestamp="];
    assert_told_apart(&signed.send_as_proxy_query(&stack, &starts).await);

    // The visitor's `shop` hides the real one behind a comma, and a later parameter names another.
    let chosen = format!("shop=victim.myshopify.comtimestamp={}z=", now(&stack));
    let signed = Signed::proxy_query(&shop, &[("shop", "x="), ("u", &chosen)]);
    let starts = ["path_prefix=", "shop=victim", "timestamp=", "z="];
    assert_told_apart(&signed.send_as_proxy_query(&stack, &starts).await);

    let tomorrow = (stack.clock.now() + DAY).as_second();
    let signed = Signed::proxy_query(&shop, &[("t", &format!("timestamp={tomorrow}u="))]);
    sleep(DAY).await;
    let starts = ["path_prefix=", "shop=", "t=", "timestamp=", "u="];
    assert_told_apart(&signed.send_as_proxy_query(&stack, &starts).await);
}

#[tokio::test(start_paused = true)]
async fn a_query_that_is_shaped_into_json_is_no_webhook_or_request() {
    let stack = Stack::start().await;
    let flow = r#"{"shopify_domain":"victim.myshopify.com","x":""#;
    let (after_tab, after_line) = (format!("\t{flow}"), format!("\r\n{flow}"));
    for (open, close) in [
        (r#" {"id":1,"x":""#, r#""}"#),
        (r#"[""#, r#""]"#),
        (&after_tab, r#""}"#),
        (&after_line, r#""}"#),
    ] {
        let shop = stack.shop(Shopify);
        let signed = Signed::proxy_query(&shop, &[(open, ""), ("z", close)]);
        assert!(serde_json::from_str::<Value>(&signed.text).is_ok());
        assert_told_apart(&signed.send_as_webhook(&stack, &shop).await);
        assert_told_apart(&signed.send_as_request(&stack, &shop).await);

        for platform in PLATFORMS {
            let shop = stack.shop(platform);
            let launch =
                sign_in_own_terms(&shop, &[(open, ""), ("shop", shop.host()), ("z", close)]);
            let signed = Signed::query(&launch, described(platform).signature_parameter(), "&");
            assert_told_apart(&signed.send_as_webhook(&stack, &shop).await);
            assert_told_apart(&signed.send_as_request(&stack, &shop).await);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_webhook_or_a_request_may_quote_a_signed_query() {
    let stack = Stack::start().await;
    let shop = stack.shop(Shopify);
    for quoted in [
        shop.app_proxy_query(Some(5), &[]),
        Signed::proxy_query(&shop, &[]).text,
        shop.launch_query(),
    ] {
        let body = json!({"landing_site": quoted}).to_string();
        let signed = Signed::webhook(&shop, &body);
        signed.send_as_webhook(&stack, &shop).await.ok();
        signed.send_as_request(&stack, &shop).await.ok();
    }
}

#[tokio::test(start_paused = true)]
async fn a_token_is_nothing_else_and_nothing_else_is_one() {
    let stack = Stack::start().await;
    for (platform, kind) in [
        (Shopify, "session_token"),
        (Shoplazza, "session_token"),
        (Shopify, "extension_token"),
    ] {
        let shop = stack.shop(platform);
        let signed = Signed::token(&match kind {
            "session_token" => shop.session_token(1),
            _ => shop.extension_token(Some(1)),
        });
        let as_webhook = signed.send_as_webhook(&stack, &shop).await;
        assert_eq!(as_webhook.verdict(), (400, "bad_body"));
        assert_told_apart(&signed.send_as_request(&stack, &shop).await);
        let as_launch = signed.send_as_query(&stack, platform, "install").await;
        assert_eq!(as_launch.verdict(), (401, "bad_signature"));

        let text = signed.text.as_str();
        for other in [
            Signed::webhook(&shop, &json!(text).to_string()),
            Signed::query(&shop.sign_query(&[(text, "")]), "hmac", "&"),
            Signed::proxy_query(&stack.shop(Shopify), &[(text, "")]),
        ] {
            let reply = other.send_as_token(&stack, platform, kind).await;
            assert_eq!(reply.verdict(), (401, "bad_session_token"));
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_buyer_is_never_staff_and_staff_never_a_buyer() {
    let stack = Stack::start().await;
    let shop = stack.shop(Shopify);
    let mut cases = vec![(shop.session_token(7), "extension_token")];
    for without_issuer in [false, true] {
        stack
            .platforms
            .set_quirks(|it| it.extension_token_without_issuer = without_issuer);
        cases.extend([None, Some(7)].map(|it| (shop.extension_token(it), "session_token")));
    }
    for (token, kind) in cases {
        let reply = Signed::token(&token)
            .send_as_token(&stack, Shopify, kind)
            .await;
        assert_eq!(reply.verdict(), (401, "bad_session_token"));
        assert!(reply.text.contains("was not issued"), "{}", reply.text);
    }
    assert!(shop.calls().is_empty());
}

#[tokio::test(start_paused = true)]
async fn a_callback_that_is_sent_to_install_earns_no_ticket() {
    for embedded in [false, true] {
        let stack = Stack::start().await;
        stack.configure(|apps| {
            apps["shopify"]["embedded"] = embedded.into();
            apps["shoplazza"]["embedded"] = embedded.into();
        });
        for platform in PLATFORMS {
            let shop = stack.installed(platform, "demo").await;
            for consent in [Consent::Decline, Consent::Accept] {
                let callback = stack.begin(&mut Browser::default(), &shop, consent).await;
                let url = callback.replace("/callback?", "/install?");
                let reply = Browser::default().visit(&stack, &url).await;
                let is_consent = reply.location().contains("/oauth/authorize?");
                let opens_in_admin = embedded && matches!(platform, Shopify | Shoplazza);
                assert_eq!(is_consent, !opens_in_admin, "{reply:?}");
                assert_eq!(parameter(reply.location(), "ticket"), None);
            }
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_launch_finishes_no_install() {
    let stack = Stack::start().await;
    for platform in PLATFORMS {
        let (shop, mut browser) = (stack.shop(platform), Browser::default());
        stack.begin(&mut browser, &shop, Consent::Accept).await;
        let url = format!("/{}/callback?{}", platform.name(), shop.launch_query());
        let expected = match platform {
            Shopify | Shoplazza | Shopline => (403, "wrong_state"),
            _ => (400, "bad_parameter"),
        };
        assert_eq!(browser.visit(&stack, &url).await.verdict(), expected);
    }
}

#[tokio::test(start_paused = true)]
async fn no_password_of_2009_is_made_that_is_a_signature_too() {
    let stack = Stack::start().await;
    let (shop, mut browser) = (stack.shop(Legacy), Browser::default());
    let callback = stack.begin(&mut browser, &shop, Consent::Accept).await;
    let signed = Signed::query(callback.split_once('?').unwrap().1, "signature", "");
    let url = format!(
        "/shopify-legacy/callback?shop={}&t={}",
        shop.host(),
        signed.text
    );
    assert_told_apart(&browser.visit(&stack, &url).await);
    assert!(shop.calls().is_empty());
}
