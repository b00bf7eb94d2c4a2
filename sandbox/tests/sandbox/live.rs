//! The live sandbox behind a tunnel, with the simulator standing in for the platforms.

use std::fs;
use std::path::Path;

use bytes::Bytes;
use http::Request;
use jiff::Timestamp;
use serde_json::{Value, json};
use shoplatch_core::settings::Apps;
use shoplatch_sandbox::{APPS, Live, Options, Sandbox, with_sample_key};
use shoplatch_simulator::{App, Consent, Platform, Shop, Simulator, Webhook};
use tokio::net::{TcpListener, TcpStream};

use crate::browser::{Browser, SHOPIFY, options, start};
use crate::forward;

/// The sample apps, with secrets of their own.
fn own_apps() -> Value {
    let mut apps: Value = serde_json::from_str(APPS).unwrap();
    for app in apps.as_object_mut().unwrap().values_mut() {
        for key in ["client_secret", "token_secret"] {
            if let Some(sample) = app[key].as_str() {
                app[key] = format!("own-{sample}").into();
            }
        }
    }
    apps
}

/// A live sandbox and all that is around it.
struct Rig {
    sandbox: Sandbox,
    browser: Browser,
    simulator: Simulator,
    public_url: String,
}

impl Rig {
    async fn start(options: Options) -> Self {
        Self::facing(Simulator::new(1, Timestamp::now), options).await
    }

    /// Each start has a new tunnel, with a new address.
    async fn facing(simulator: Simulator, options: Options) -> Self {
        let tunnel = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let public_url = format!("http://localhost:{}", tunnel.local_addr().unwrap().port());
        let apps = own_apps();
        for platform in Platform::ALL {
            let text = |key: &str| apps[platform.name()][key].as_str();
            let (id, secret) = (text("client_id").unwrap(), text("client_secret").unwrap());
            let mut app = App::new(platform, id, secret, &public_url);
            app.token_secret = text("token_secret").map(str::to_owned);
            simulator.register(platform, app);
        }
        let platforms = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let stand_in = format!("http://{}", platforms.local_addr().unwrap());
        tokio::spawn(simulator.clone().serve(platforms));

        let (sandbox, mut browser) = start(Options {
            apps: Some(apps.to_string()),
            live: Some(Live::new(&public_url.parse().unwrap(), Some(&stand_in)).unwrap()),
            ..options
        })
        .await;
        let info = browser.json("/sandbox/info").await;
        let inner_end = info["tunnel"].as_str().unwrap().replace("http://", "");
        tokio::spawn(carry(tunnel, inner_end));
        Self {
            sandbox,
            browser,
            simulator,
            public_url,
        }
    }

    fn shop(&self, platform: Platform) -> Shop {
        self.simulator.shop(platform, "demo")
    }

    async fn post(&self, webhook: &Webhook) -> u16 {
        let address = &webhook.addresses[0];
        assert!(address.starts_with(&self.public_url), "{address}");
        let mut request = Request::post(address);
        for (name, value) in &webhook.headers {
            request = request.header(*name, value);
        }
        let request = request.body(webhook.body.clone()).unwrap();
        self.browser.send(request).await.status().as_u16()
    }

    async fn ask(&self, method: &str, url: &str, header: (&str, &str)) -> http::Response<Bytes> {
        let request = Request::builder().method(method).uri(url);
        let request = request.header(header.0, header.1).body(Bytes::new());
        self.browser.send(request.unwrap()).await
    }
}

/// A tunnel that passes bytes on as they are, so that its callers choose every header.
async fn carry(listener: TcpListener, inner_end: String) {
    loop {
        let (mut outer, _) = listener.accept().await.unwrap();
        let mut inner = TcpStream::connect(&inner_end).await.unwrap();
        tokio::spawn(async move { tokio::io::copy_bidirectional(&mut outer, &mut inner).await });
    }
}

fn in_folder(folder: &Path) -> Options {
    Options {
        data: Some(folder.into()),
        ..options()
    }
}

/// Why a live sandbox does not start. Its stand-in is a port that nothing can listen on.
async fn refusal(apps: &str, options: Options) -> String {
    let public_url = "https://tunnel.invalid".parse().unwrap();
    let options = Options {
        apps: Some(apps.to_owned()),
        live: Some(Live::new(&public_url, Some("http://127.0.0.1:0")).unwrap()),
        ..options
    };
    format!("{:#}", Sandbox::start(options).await.unwrap_err())
}

#[tokio::test]
async fn every_platform_installs_and_delivers_through_the_tunnel_and_no_secret_shows() {
    let mut rig = Rig::start(options()).await;
    let mut secrets = Vec::new();
    for app in Apps::parse(APPS).unwrap().iter() {
        let shop = rig.shop(Platform::named(app.platform.name).unwrap());
        let welcome = rig.browser.install(&app.name).await;
        let ticket = welcome.url.query_pairs().find(|(name, _)| name == "ticket");
        secrets.push(ticket.unwrap().1.into_owned());
        let page = rig.browser.press((&app.name, shop.host()), "call").await;
        assert!(page.contains("through the proxy"), "{page}");

        let Some(topic) = app.webhooks.first() else {
            continue;
        };
        let webhook = shop.webhook(topic);
        assert_eq!(rig.post(&webhook).await, 200);
        let page = rig.browser.get("/").await.text;
        for (name, value) in webhook.headers {
            if name.contains("hmac") {
                assert!(page.contains(&format!("{name}: (hidden: ")), "{name}");
                secrets.push(value);
            } else {
                assert!(page.contains(&format!("{name}: {value}")), "{name}");
            }
        }
    }
    assert!(
        rig.browser
            .press(SHOPIFY, "refresh")
            .await
            .contains("Refreshed.")
    );

    rig.browser.await_text("webhook.received").await;
    let page = rig.browser.get("/").await.text;
    for shown in [
        "shop=demo.myshopify.com\n",
        "state=(hidden: 32 ",
        "hmac=(hidden: 64 hex digits)",
        "cookie: shoplatch-",
        "POST /admin/oauth/access_token",
        "refresh_token&quot;: &quot;(hidden: ",
    ] {
        assert!(page.contains(shown), "no {shown:?} in {page}");
    }
    for secret in secrets.into_iter().chain(rig.simulator.secrets()) {
        assert!(!page.contains(&secret), "{secret} is in {page}");
    }
}

#[tokio::test]
async fn a_refused_callback_shows_what_was_signed_without_its_code() {
    let mut rig = Rig::start(options()).await;
    let consent = rig.browser.get("/shopify/connect?shop=demo").await;
    let shop = rig.shop(Platform::Shopify);
    let callback = shop.approve(consent.url.as_str(), Consent::Accept).unwrap();
    let refused = rig.browser.get(&format!("{callback}&more=1")).await;
    assert_eq!(refused.status, 401);

    let page = rig.browser.get("/").await.text;
    assert!(page.contains("&amp;shop=demo.myshopify.com&amp;state=(hidden"));
    for (name, value) in refused.url.query_pairs() {
        if ["code", "hmac", "state"].contains(&&*name) {
            assert!(!page.contains(&*value), "{name} is in {page}");
        }
    }
}

#[tokio::test]
async fn the_tunnel_reaches_the_public_routes_and_nothing_else() {
    let mut rig = Rig::start(options()).await;
    rig.browser.install("shopify").await;
    let own_host = rig.sandbox.url().replace("http://", "");
    let token = "/api/shops/shopify/demo.myshopify.com/token";
    for header in [
        ("host", "tunnel.example"),
        ("host", &own_host),
        ("sec-fetch-site", "cross-site"),
        ("x-forwarded-for", "192.0.2.1"),
        ("x-amz-target", "DynamoDB_20120810.ListTables"),
        ("x-amz-target", "secretsmanager.GetSecretValue"),
    ] {
        for (method, path, status) in [
            ("GET", "/shopify/connect", 200),
            ("GET", "/shopify/install", 401),
            ("GET", "/shopify/callback", 401),
            ("POST", "/shopify/webhook", 401),
            ("GET", "/shopify/webhook", 404),
            ("GET", "/", 404),
            ("POST", "/", 404),
            ("GET", "/api/shops", 404),
            ("GET", token, 404),
            ("GET", "/api/install", 404),
            ("POST", "/api/webhook", 404),
            ("GET", "/api%2Fshops/connect", 404),
            ("GET", "/sandbox/info", 404),
            ("GET", "/sandbox/live?after=0", 404),
            ("GET", "/sandbox/welcome", 404),
            ("POST", "/sandbox/act", 404),
        ] {
            let url = format!("{}{path}", rig.public_url);
            let reply = rig.ask(method, &url, header).await;
            assert_eq!(reply.status(), status, "{method} {path} with {header:?}");
        }
    }
    assert_eq!(rig.browser.get(token).await.status, 200);
    rig.browser.await_text("404 no such route").await;
}

#[tokio::test]
async fn the_other_ports_refuse_tunnels_and_other_sites() {
    let mut rig = Rig::start(options()).await;
    let info = rig.browser.json("/sandbox/info").await;
    let (page, aws) = (rig.sandbox.url(), info["aws"].as_str().unwrap());
    for (header, refused) in [
        (("host", "tunnel.example"), true),
        (("x-forwarded-for", "192.0.2.1"), true),
        (("forwarded", "for=192.0.2.1"), true),
        (("sec-fetch-site", "cross-site"), true),
        (("sec-fetch-site", "same-site"), true),
        (("origin", "https://other.example"), true),
        (("sec-fetch-site", "none"), false),
    ] {
        for (method, url) in [
            ("GET", page.to_owned()),
            ("GET", format!("{page}/sandbox/info")),
            ("GET", format!("{page}/api/shops")),
            ("POST", aws.to_owned()),
        ] {
            let status = rig.ask(method, &url, header).await.status();
            assert_eq!(status == 403, refused, "{method} {url} with {header:?}");
        }
    }

    let from_platform = ("sec-fetch-site", "cross-site");
    let url = format!("{page}/sandbox/redirect/shopify?a=1");
    let reply = rig.ask("GET", &url, from_platform).await;
    let callback = format!("{}/shopify/callback?a=1", rig.public_url);
    assert_eq!(reply.headers()["location"], callback);

    let request = Request::post(aws).header("x-amz-target", "secretsmanager.GetSecretValue");
    let request = request.body(r#"{"SecretId":"keys"}"#.into()).unwrap();
    let reply = rig.browser.send(request).await;
    assert!(String::from_utf8_lossy(reply.body()).contains("AccessDenied"));
}

#[tokio::test]
async fn the_simulators_buttons_are_gone_and_do_nothing() {
    let mut rig = Rig::start(options()).await;
    rig.browser.install("shopify").await;
    let page = rig.browser.get("/").await.text;
    assert!(page.contains(&format!("{}/shopify/callback", rig.public_url)));
    assert!(!page.contains(r#"value="demo""#) && !page.contains("own-store"));

    let before = rig.browser.status(SHOPIFY).await;
    for action in "tamper uninstall webhook try expire revoke fail recover freeze reopen".split(' ')
    {
        assert!(!page.contains(&format!(r#"value="{action}""#)), "{action}");
        let form = format!("app=shopify&shop=demo&action={action}&topic=a/b&case=flow");
        let refused = rig.browser.post("/sandbox/act", &form).await;
        assert!(refused.text.contains("has no simulator"), "{refused:?}");
    }
    let after = rig.browser.status(SHOPIFY).await;
    assert_eq!(before["expires_at"], after["expires_at"]);

    let own = ("shopify", "mine.myshopify.com");
    rig.simulator
        .shop(Platform::Shopify, own.1)
        .install_as_own_store();
    rig.browser.press(own, "connect").await;
    assert_eq!(rig.browser.status(own).await["status"], "active");
}

#[tokio::test]
async fn events_are_forwarded_with_a_secret_of_its_own() {
    let folder = tempfile::tempdir().unwrap();
    let (socket, options) = forward::reserve();
    let mut app = forward::App::start(socket, &[]);
    let data = Some(folder.path().into());
    let mut rig = Rig::start(Options { data, ..options }).await;
    rig.browser.install("shopify").await;

    let (headers, event) = app.next_request().await;
    assert!(event.contains("shop.installed"), "{event}");
    let secret = fs::read_to_string(folder.path().join("events-secret")).unwrap();
    assert_eq!(secret.len(), 43);
    assert_eq!(headers["x-shoplatch-secret"], secret);
    rig.browser.await_text(&secret).await;
}

#[tokio::test]
async fn a_shop_outlasts_a_restart_and_its_webhooks_follow_the_tunnel() {
    let folder = tempfile::tempdir().unwrap();
    let mut rig = Rig::start(in_folder(folder.path())).await;
    rig.browser.install("shopify").await;
    rig.sandbox.stop().await.unwrap();

    let mut rig = Rig::facing(rig.simulator, in_folder(folder.path())).await;
    assert!(
        rig.browser
            .press(SHOPIFY, "call")
            .await
            .contains("Linen apron")
    );
    rig.browser.await_text("Upkeep: ").await;
    let webhook = rig.shop(Platform::Shopify).webhook("orders/create");
    assert_eq!(webhook.addresses.len(), 1);
    assert_eq!(rig.post(&webhook).await, 200);
}

#[tokio::test]
async fn what_one_sandbox_seals_does_not_open_in_another() {
    let folder = tempfile::tempdir().unwrap();
    let mut rigs = Vec::new();
    for options in [
        options(),
        options(),
        in_folder(&folder.path().join("a")),
        in_folder(&folder.path().join("b")),
    ] {
        rigs.push(Rig::start(options).await);
    }
    let mut links = Vec::new();
    for rig in &rigs {
        let request = Request::post(format!("{}/api/links", rig.sandbox.url()));
        let request = request.body(r#"{"app":"shopify"}"#.into()).unwrap();
        let link: Value = serde_json::from_slice(rig.browser.send(request).await.body()).unwrap();
        links.push(link["url"].as_str().unwrap().replace(&rig.public_url, ""));
    }
    for (opener, rig) in rigs.iter_mut().enumerate() {
        for (sealer, link) in links.iter().enumerate() {
            let opens = rig.browser.get(link).await.status == 200;
            assert_eq!(opens, opener == sealer, "{sealer}'s link in {opener}");
        }
    }
}

#[cfg(unix)]
#[tokio::test]
async fn its_data_is_for_its_owner_alone() {
    use std::os::unix::fs::PermissionsExt;

    let folder = tempfile::tempdir().unwrap();
    fs::set_permissions(folder.path(), PermissionsExt::from_mode(0o755)).unwrap();
    let _rig = Rig::start(in_folder(folder.path())).await;
    for name in [".", "live-keys.json", "events-secret"] {
        let mode = fs::metadata(folder.path().join(name))
            .unwrap()
            .permissions()
            .mode();
        assert_eq!(mode & 0o077, 0, "{name}");
    }
    assert!(folder.path().join(".gitignore").exists());
}

#[tokio::test]
async fn neither_kind_of_sandbox_takes_the_others_folder() {
    let [live, simulated] = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let rig = Rig::start(in_folder(live.path())).await;
    rig.sandbox.stop().await.unwrap();
    let (sandbox, _) = start(in_folder(simulated.path())).await;
    sandbox.stop().await.unwrap();

    let error = Sandbox::start(in_folder(live.path())).await.unwrap_err();
    assert!(format!("{error:#}").contains("Add --live"), "{error:#}");
    let apps = own_apps().to_string();
    let message = refusal(&apps, in_folder(simulated.path())).await;
    assert!(message.contains("a folder of its own"), "{message}");

    // A new ring would open none of the tokens.
    let ring = live.path().join("live-keys.json");
    fs::write(&ring, "").unwrap();
    let message = refusal(&apps, in_folder(live.path())).await;
    assert!(
        message.contains("live-keys.json cannot be used: it is empty"),
        "{message}"
    );
    fs::remove_file(&ring).unwrap();
    let message = refusal(&apps, in_folder(live.path())).await;
    assert!(message.contains("has no live-keys.json"), "{message}");
}

#[tokio::test]
async fn every_sample_secret_is_refused_in_any_place() {
    let message = refusal(APPS, options()).await;
    for platform in Platform::ALL {
        let named = format!(" {}.client_secret", platform.name());
        assert!(message.contains(&named), "{message}");
    }
    for (app, key, sample) in [
        ("shopify", "client_secret", " easystore-secret\n"),
        ("shopify", "previous_client_secret", "shopify-secret"),
        ("shopbase", "token_secret", "shopbase-token-secret"),
    ] {
        let mut apps = own_apps();
        apps[app][key] = json!(sample);
        let message = refusal(&apps.to_string(), options()).await;
        assert!(
            message.contains(&format!("public: {app}.{key}. ")),
            "{message}"
        );
    }
    let keyed = with_sample_key(&own_apps().to_string()).unwrap();
    let message = refusal(&keyed, options()).await;
    assert!(
        message.contains("public: shopify.private_key. "),
        "{message}"
    );
}
