use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use jiff::Timestamp;
use serde_json::{Value, json};
use shoplatch_simulator::{
    ClosedTokenEndpoint, Closure, Consent, ConsentError, Fault, Platform, Shop, Simulator,
};

struct World {
    simulator: Simulator,
    shop: Shop,
    now: Arc<AtomicI64>,
}

impl World {
    fn new(platform: Platform) -> Self {
        let now = Arc::new(AtomicI64::new(1_800_000_000));
        let clock = Arc::clone(&now);
        let clock = move || Timestamp::from_second(clock.load(Ordering::Relaxed)).unwrap();
        let simulator = Simulator::new(7, clock);
        Self {
            shop: simulator.shop(platform, "demo"),
            simulator,
            now,
        }
    }

    async fn token(&self, mut body: Value) -> (u16, Value) {
        let platform = self.shop.platform();
        body["client_id"] = format!("{}-id", platform.name()).into();
        body["client_secret"] = format!("{}-secret", platform.name()).into();
        body["redirect_uri"] = format!("https://app.test/{}/callback", platform.name()).into();
        let path = if platform == Platform::Shoplazza {
            "token"
        } else {
            "access_token"
        };
        let request = http::Request::post(format!("/{}/admin/oauth/{path}", self.shop.host()))
            .header("content-type", "application/json");
        let reply = self
            .simulator
            .handle(request.body(body.to_string().into()).unwrap())
            .await;
        (
            reply.status().as_u16(),
            serde_json::from_slice(reply.body()).unwrap_or_default(),
        )
    }

    async fn refresh(&self, token: &str) -> (u16, Value) {
        self.token(json!({"grant_type": "refresh_token", "refresh_token": token}))
            .await
    }
}

fn consent_url(redirect: &str) -> String {
    format!(
        "https://demo.myshopify.com/admin/oauth/authorize?client_id=shopify-id\
         &scope=read_orders,write_products&redirect_uri={redirect}"
    )
}

#[tokio::test]
async fn a_code_works_once_for_the_scopes_left_ticked() {
    let world = World::new(Platform::Shopify);
    let url = consent_url("https://app.test/shopify/callback");
    let back = world
        .shop
        .approve(&url, Consent::Only(&["read_orders"]))
        .unwrap();
    let back = url::Url::parse(&back).unwrap();
    let code = back.query_pairs().find(|(key, _)| key == "code").unwrap().1;

    let (status, reply) = world.token(json!({"code": code, "expiring": 1})).await;
    assert_eq!((status, &reply["scope"]), (200, &json!("read_orders")));
    assert_eq!(world.token(json!({"code": code})).await.0, 400);

    let token = reply["access_token"].as_str().unwrap();
    assert!(
        world
            .simulator
            .secrets()
            .iter()
            .any(|secret| secret == token)
    );
    world.now.fetch_add(3599, Ordering::Relaxed);
    assert!(world.shop.is_alive(token));
    world.now.fetch_add(1, Ordering::Relaxed);
    assert!(!world.shop.is_alive(token));
}

#[test]
fn a_redirect_url_must_be_registered() {
    let shop = World::new(Platform::Shopify).shop;
    let refusal = shop.approve(&consent_url("https://other.test/"), Consent::Accept);
    assert_eq!(
        refusal,
        Err(ConsentError::RedirectNotAllowed(
            "https://other.test/".into()
        ))
    );
}

#[tokio::test]
async fn shopifys_refresh_token_outlives_a_lost_reply_but_not_its_successors_use() {
    let world = World::new(Platform::Shopify);
    let first = world.shop.seed_pair().refresh_token;
    world.shop.fail_next(1, Fault::LostReply);
    assert_eq!(world.refresh(&first).await.0, 504);

    let (_, second) = world.refresh(&first).await;
    assert_eq!(
        world
            .refresh(second["refresh_token"].as_str().unwrap())
            .await
            .0,
        200
    );
    assert_eq!(world.refresh(&first).await.0, 401);
    let statuses: Vec<_> = world
        .shop
        .calls()
        .iter()
        .filter_map(|call| call.status)
        .collect();
    assert_eq!(statuses, [504, 200, 200, 401]);
}

#[tokio::test]
async fn shoplazzas_refresh_token_works_once() {
    for (survives, status) in [(false, 400), (true, 200)] {
        let world = World::new(Platform::Shoplazza);
        world
            .simulator
            .set_quirks(|quirks| quirks.old_refresh_token_survives = survives);
        let token = world.shop.seed_pair().refresh_token;
        assert_eq!(world.refresh(&token).await.0, 200);
        assert_eq!(world.refresh(&token).await.0, status);
    }
}

#[test]
fn a_save_and_its_changes_restore_the_shops() {
    let world = World::new(Platform::ShopBase);
    let old = world.shop.seed_permanent_token();
    let mut saved = world.simulator.save();
    world.shop.uninstall();
    let new = world.shop.seed_permanent_token();
    saved += &world.simulator.save_changes();

    let restored = World::new(Platform::ShopBase);
    restored.simulator.load(&saved).unwrap();
    assert_eq!(
        [&old, &new].map(|token| restored.shop.is_alive(token)),
        [false, true]
    );
    assert_eq!(
        restored.shop.seed_permanent_token(),
        world.shop.seed_permanent_token()
    );
}

#[tokio::test]
async fn a_closed_shop_turns_calls_away_and_keeps_its_tokens() {
    for (closure, quirk, api, token_endpoint) in [
        (Closure::Frozen, ClosedTokenEndpoint::SameStatus, 402, 402),
        (Closure::Locked, ClosedTokenEndpoint::BadRequest, 423, 400),
        (Closure::Unavailable, ClosedTokenEndpoint::Works, 403, 200),
        (Closure::Gone, ClosedTokenEndpoint::SameStatus, 404, 404),
    ] {
        let before = World::new(Platform::Shopify);
        let pair = before.shop.seed_pair();
        before.shop.close(closure);
        let world = World::new(Platform::Shopify);
        world.simulator.load(&before.simulator.save()).unwrap();
        world
            .simulator
            .set_quirks(|quirks| quirks.closed_token_endpoint = quirk);
        let ask = async || {
            let request = http::Request::get("/demo.myshopify.com/admin/shop.json")
                .header("x-shopify-access-token", &pair.access_token);
            let request = request.body(Default::default()).unwrap();
            world.simulator.handle(request).await.status()
        };

        assert!(world.shop.is_closed());
        assert_eq!(ask().await, api);
        assert_eq!(world.refresh(&pair.refresh_token).await.0, token_endpoint);
        world.shop.reopen();
        assert_eq!(ask().await, 200);
    }
}
