use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::Router;
use http::{HeaderMap, StatusCode};
use serde_json::Value;
use shoplatch_sandbox::Options;
use shoplatch_simulator::{Platform, Webhook};
use tokio::net::TcpSocket;
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};

use crate::browser::{options, start};

/// A port that is ours, but refuses connections until the app is started on it.
pub(crate) fn reserve() -> (TcpSocket, Options) {
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let url = format!("http://{}/events", socket.local_addr().unwrap());
    (
        socket,
        Options {
            forward_to: url.parse().ok(),
            ..options()
        },
    )
}

pub(crate) struct App(UnboundedReceiver<(HeaderMap, String)>);

impl App {
    /// Answers with `statuses` in turn, then with 200.
    pub(crate) fn start(socket: TcpSocket, statuses: &'static [u16]) -> Self {
        let (sender, requests) = unbounded_channel();
        let statuses = Arc::new(Mutex::new(statuses.iter()));
        let take = async move |headers: HeaderMap, body: String| {
            sender.send((headers, body)).unwrap();
            StatusCode::from_u16(*statuses.lock().unwrap().next().unwrap_or(&200)).unwrap()
        };
        let router = Router::new().route("/events", axum::routing::post(take));
        tokio::spawn(axum::serve(socket.listen(8).unwrap(), router).into_future());
        Self(requests)
    }

    async fn next(&mut self) -> String {
        self.next_request().await.1
    }

    pub(crate) async fn next_request(&mut self) -> (HeaderMap, String) {
        tokio::time::timeout(Duration::from_secs(60), self.0.recv())
            .await
            .unwrap()
            .unwrap()
    }
}

#[tokio::test]
async fn an_event_comes_in_eventbridges_shape_with_its_payload_unchanged() {
    let (socket, options) = reserve();
    let mut app = App::start(socket, &[]);
    let (sandbox, browser) = start(options).await;
    let payload = r#"{"z":82098291194615450812345, "a":"x\u0026y\/"}"#;
    let webhook = Webhook::signed(Platform::Shopify, "demo", "a/b", "shopify-secret", payload);
    let mut request = http::Request::post(format!("{}/shopify/webhook", sandbox.url()));
    for (name, value) in webhook.headers {
        request = request.header(name, value);
    }
    assert_eq!(
        browser
            .send(request.body(webhook.body).unwrap())
            .await
            .status(),
        200
    );

    let text = app.next().await;
    assert!(text.contains(payload), "{text}");
    let event: Value = serde_json::from_str(&text).unwrap();
    let mut keys: Vec<_> = event
        .as_object()
        .unwrap()
        .keys()
        .map(String::as_str)
        .collect();
    keys.sort_unstable();
    assert_eq!(
        keys.join(" "),
        "account detail detail-type id region resources source time version"
    );
    assert_eq!(
        [&event["source"], &event["detail-type"]],
        ["shoplatch", "webhook.received"]
    );
    assert_eq!(event["detail"]["shop"], "demo.myshopify.com");
}

#[tokio::test]
async fn an_event_comes_with_the_secret_and_an_api_destinations_headers() {
    let (socket, options) = reserve();
    let mut app = App::start(socket, &[]);
    let (_sandbox, mut browser) = start(options).await;
    browser.install("shopbase").await;
    let (headers, _) = app.next_request().await;
    for (name, value) in [
        ("x-shoplatch-secret", "sandbox"),
        ("content-type", "application/json; charset=utf-8"),
        ("user-agent", "Amazon/EventBridge/ApiDestinations"),
        ("range", "bytes=0-1048575"),
    ] {
        assert_eq!(Vec::from_iter(headers.get_all(name)), [value], "{name}");
    }
}

#[tokio::test]
async fn a_failure_is_retried_and_a_refusal_is_not() {
    let (socket, options) = reserve();
    let mut app = App::start(socket, &[500, 400]);
    let (_sandbox, mut browser) = start(options).await;
    browser.install("shopbase").await;
    assert_eq!(app.next().await, app.next().await);
    browser.await_text("400 given up").await;
}

#[tokio::test]
async fn events_wait_for_the_app_even_across_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    let (socket, options) = reserve();
    let options = Options {
        data: Some(folder.path().into()),
        ..options
    };
    let (sandbox, mut browser) = start(options.clone()).await;
    browser.install("easystore").await;
    browser.await_text("waiting for your app").await;
    sandbox.stop().await.unwrap();

    let _sandbox = start(options).await;
    assert!(
        App::start(socket, &[])
            .next()
            .await
            .contains("shop.installed")
    );
}
