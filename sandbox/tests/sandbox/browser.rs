//! Enough of a browser to use the page: cookies, redirects and forms.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use http::Request;
use serde_json::Value;
use shoplatch_core::{Https, Transport};
use shoplatch_sandbox::{Options, Sandbox};
use url::Url;

pub(crate) const SHOPIFY: (&str, &str) = ("shopify", "demo.myshopify.com");

pub(crate) fn options() -> Options {
    Options {
        port: 0,
        ..Options::default()
    }
}

pub(crate) async fn start(options: Options) -> (Sandbox, Browser) {
    let sandbox = Sandbox::start(options).await.unwrap();
    let home = sandbox.url().parse().unwrap();
    (
        sandbox,
        Browser {
            http: Https::new(None).unwrap(),
            home,
            cookies: BTreeMap::new(),
        },
    )
}

pub(crate) struct Browser {
    http: Https,
    pub(crate) home: Url,
    cookies: BTreeMap<String, String>,
}

#[derive(Debug)]
pub(crate) struct Page {
    pub(crate) url: Url,
    pub(crate) status: u16,
    pub(crate) text: String,
}

impl Browser {
    pub(crate) async fn send(&self, request: Request<Bytes>) -> http::Response<Bytes> {
        self.http.send(request, usize::MAX).await.unwrap()
    }

    pub(crate) async fn get(&mut self, url: &str) -> Page {
        self.visit(url, None).await
    }

    pub(crate) async fn post(&mut self, url: &str, form: &str) -> Page {
        self.visit(url, Some(form)).await
    }

    pub(crate) async fn json(&mut self, url: &str) -> Value {
        serde_json::from_str(&self.get(url).await.text).unwrap()
    }

    pub(crate) async fn consent(&mut self, platform: &str, decision: &str) -> Page {
        let consent = self
            .post("/sandbox/launch", &format!("platform={platform}&shop=demo"))
            .await;
        assert!(consent.text.contains("Install this app?"), "{consent:?}");
        self.post(consent.url.as_str(), decision).await
    }

    pub(crate) async fn install(&mut self, platform: &str) -> Page {
        let welcome = self.consent(platform, "decision=accept-all").await;
        assert_eq!(
            (welcome.status, welcome.url.path()),
            (200, "/sandbox/welcome"),
            "{welcome:?}"
        );
        welcome
    }

    /// Gives the page that the button leads back to.
    pub(crate) async fn press(&mut self, (platform, shop): (&str, &str), action: &str) -> String {
        let form = format!("platform={platform}&shop={shop}&action={action}");
        let page = self.post("/sandbox/act", &form).await;
        assert_eq!((page.status, page.url.path()), (200, "/"), "{page:?}");
        page.text
    }

    pub(crate) async fn status(&mut self, (platform, shop): (&str, &str)) -> Value {
        self.json(&format!("/api/shops/{platform}/{shop}")).await
    }

    /// Reloads the sandbox's page until it shows `text`.
    pub(crate) async fn await_text(&mut self, text: &str) {
        for _ in 0..600 {
            if self.get("/").await.text.contains(text) {
                return;
            }
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        panic!("the page never showed {text:?}: {:?}", self.get("/").await);
    }

    async fn visit(&mut self, url: &str, mut form: Option<&str>) -> Page {
        let mut url = self.home.join(url).unwrap();
        for _ in 0..10 {
            let mut request = Request::builder().uri(url.as_str());
            if url.host() == self.home.host() {
                let cookies = self
                    .cookies
                    .iter()
                    .map(|(name, value)| format!("{name}={value}"));
                request = request.header("cookie", cookies.collect::<Vec<_>>().join("; "));
            }
            if form.is_some() {
                let kind = "application/x-www-form-urlencoded";
                request = request.method("POST").header("content-type", kind);
            }
            let body = form.take().unwrap_or_default().to_owned();
            let reply = self.send(request.body(body.into()).unwrap()).await;
            for cookie in reply.headers().get_all("set-cookie") {
                let pair = cookie.to_str().unwrap().split(';').next().unwrap();
                match pair.split_once('=').unwrap() {
                    (name, "") => self.cookies.remove(name),
                    (name, value) => self.cookies.insert(name.into(), value.into()),
                };
            }
            let Some(location) = reply.headers().get("location") else {
                let text = String::from_utf8_lossy(reply.body()).into();
                return Page {
                    url,
                    status: reply.status().as_u16(),
                    text,
                };
            };
            // What the script of SHOPLINE's consent page does.
            let location = location.to_str().unwrap().replace("/#/oauth/", "/");
            url = url.join(&location).unwrap();
        }
        panic!("a loop of redirects at {url}");
    }
}
