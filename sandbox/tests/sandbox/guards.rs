use crate::browser::{options, start};

#[tokio::test]
async fn other_hosts_and_other_sites_are_refused_on_every_port() {
    let (_sandbox, mut browser) = start(options()).await;
    let info = browser.json("/sandbox/info").await;
    let cases = [
        ("GET", "host", "rebound.test", true),
        ("GET", "host", "localhost.rebound.test:4100", true),
        ("GET", "host", "127.0.0.1:1", false),
        ("GET", "sec-fetch-site", "cross-site", false),
        ("POST", "sec-fetch-site", "cross-site", true),
        ("POST", "sec-fetch-site", "same-site", true),
        ("POST", "sec-fetch-site", "same-origin", false),
        ("POST", "origin", "http://localhost:1", true),
        ("POST", "origin", "null", true),
        ("POST", "origin", "OWN", false),
        ("POST", "user-agent", "curl", false),
    ];
    for origin in ["url", "platforms", "aws"].map(|name| info[name].as_str().unwrap()) {
        for (method, name, value, refused) in cases {
            let request = http::Request::builder().method(method).uri(origin);
            let request = request.header(name, value.replace("OWN", origin));
            let status = browser
                .send(request.body("".into()).unwrap())
                .await
                .status();
            assert_eq!(
                status == 403,
                refused,
                "{method} {origin} with {name}: {value}"
            );
        }
    }
}

#[tokio::test]
async fn another_site_cannot_even_get_from_the_api() {
    let (sandbox, browser) = start(options()).await;
    for (site, status) in [("cross-site", 403), ("none", 200)] {
        let request = http::Request::get(format!("{}/api/shops", sandbox.url()));
        let request = request
            .header("sec-fetch-site", site)
            .body("".into())
            .unwrap();
        assert_eq!(browser.send(request).await.status(), status);
    }
}

#[tokio::test]
async fn an_install_begun_by_address_moves_to_the_host_of_the_callback() {
    let (sandbox, mut browser) = start(options()).await;
    let by_address = sandbox.url().replace("localhost", "127.0.0.1");
    let consent = browser
        .get(&format!("{by_address}/shopify/connect?shop=demo"))
        .await;
    let welcome = browser
        .post(consent.url.as_str(), "decision=accept-all")
        .await;
    assert_eq!(
        (welcome.status, welcome.url.path()),
        (200, "/sandbox/welcome")
    );
}
