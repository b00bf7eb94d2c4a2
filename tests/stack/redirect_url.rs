//! Installs under Shopify's rules: a redirect URL on the App URL's host, and managed installation.

use shoplatch_simulator::ConsentError;

use crate::*;

const REDIRECT_URL: &str = "https://app.example.com/auth/callback";

/// An embedded app, whose App URL is its own page.
async fn embedded() -> Stack {
    let stack = Stack::start().await;
    stack.configure(|apps| apps["shopify"]["embedded"] = true.into());
    let mut app = stack.platforms.app(Shopify);
    app.app_url = "https://app.example.com/welcome".into();
    app.redirect_urls.push(REDIRECT_URL.into());
    stack.platforms.register(Shopify, app);
    stack
}

/// Opens `start` and consents. The app's page at the redirect URL sends the browser on.
async fn consent_through_the_app(stack: &Stack, shop: &Shop, start: &str) -> Reply {
    let mut browser = Browser::default();
    let consent = browser.visit(stack, start).await;
    let back = shop
        .approve(consent.location(), Consent::Accept)
        .expect("a consent page");
    let query = back.strip_prefix(REDIRECT_URL).expect("the app's own page");
    let callback = format!("/{}/callback{query}", shop.platform().name());
    browser.visit(stack, &callback).await
}

#[tokio::test(start_paused = true)]
async fn an_embedded_app_gets_no_consent_page_without_a_redirect_url_of_its_own() {
    let stack = embedded().await;
    let start = "/shopify/connect?shop=demo";
    let consent = Browser::default().visit(&stack, start).await;
    let approve = || {
        stack
            .shop(Shopify)
            .approve(consent.location(), Consent::Accept)
    };
    assert_eq!(approve(), Err(ConsentError::HostsDiffer));
    stack.platforms.set_quirks(|it| it.hosts_may_differ = true);
    assert!(approve().is_ok());
}

#[tokio::test(start_paused = true)]
async fn links_and_authorize_url_work_for_an_embedded_app() {
    let stack = embedded().await;
    stack.configure(|apps| apps["shopify"]["redirect_url"] = REDIRECT_URL.into());
    let shop = stack.shop(Shopify);

    let link = json!({"platform": "shopify", "shop": shop.host(), "reference": "a7"});
    let link = stack.api("POST", "/api/links", link).await.ok();
    let landing = consent_through_the_app(&stack, &shop, link["url"].as_str().unwrap()).await;
    let ticket = parameter(landing.location(), "ticket");
    let who = identify(&stack, json!({"ticket": ticket, "reference": "a7"})).await;
    assert_eq!(who.ok()["reference_confirmed"], true);
    let subscriptions = shop.subscriptions();
    assert!(!subscriptions.is_empty());
    assert!(
        subscriptions
            .iter()
            .all(|it| it.address.starts_with(PUBLIC_URL))
    );

    shop.revoke_refresh_token();
    shop.expire_access_token();
    let refusal = stack.ask("POST", &shop, "/refresh").await;
    let url = refusal.json["error"]["authorize_url"].as_str().unwrap();
    assert_eq!(
        consent_through_the_app(&stack, &shop, url).await.location(),
        "https://admin.shopify.com/store/demo/apps/shopify-id"
    );
    stack.working_token(&shop).await;
}

#[tokio::test(start_paused = true)]
async fn the_redirect_url_goes_with_every_token_request_that_wants_one() {
    let stack = Stack::start().await;
    stack.configure(|apps| apps["shoplazza"]["redirect_url"] = REDIRECT_URL.into());
    let mut app = stack.platforms.app(Shoplazza);
    app.redirect_urls = vec![REDIRECT_URL.into()];
    stack.platforms.register(Shoplazza, app);
    let shop = stack.shop(Shoplazza);
    let landing = consent_through_the_app(&stack, &shop, "/shoplazza/connect?shop=demo").await;
    assert!(parameter(landing.location(), "ticket").is_some());
    stack.ask("POST", &shop, "/refresh").await.ok();
}

#[tokio::test(start_paused = true)]
async fn a_standalone_app_gets_its_token_after_a_managed_installation() {
    for managed_scopes_win in [false, true] {
        let stack = Stack::start().await;
        stack
            .platforms
            .set_quirks(|it| it.managed_scopes_win = managed_scopes_win);
        let shop = stack.shop(Shopify);
        let url = "https://demo.myshopify.com/admin/oauth/install?client_id=shopify-id";
        let install = http::Request::post(url).body(Default::default()).unwrap();
        let installed = stack.platforms.handle(install).await;
        assert!(shop.is_installed());

        let mut browser = Browser::default();
        let launch = installed.headers()["location"].to_str().unwrap();
        let consent = browser.visit(&stack, launch).await;
        let callback = shop.approve(consent.location(), Consent::Accept).unwrap();
        let landing = browser.visit(&stack, &callback).await;
        assert!(parameter(landing.location(), "ticket").is_some());
        stack.working_token(&shop).await;
    }
}

#[tokio::test(start_paused = true)]
async fn only_the_legacy_install_flow_is_sure_to_grant_a_links_scopes() {
    for (legacy, verdict) in [(false, (403, "scopes_missing")), (true, (302, ""))] {
        let stack = Stack::start().await;
        stack
            .platforms
            .set_quirks(|it| it.managed_scopes_win = true);
        let mut app = stack.platforms.app(Shopify);
        app.legacy_install_flow = legacy;
        stack.platforms.register(Shopify, app);
        let link = json!({"scopes": "read_themes"});
        let reply = install_by_link(&stack, &stack.shop(Shopify), link, Consent::Accept).await;
        assert_eq!(reply.verdict(), verdict);
    }
}
