//! Shopify's tokens without a merchant.

use base64::prelude::*;
use jiff::Timestamp;
use ring::rand::SystemRandom;
use ring::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair};
use serde_json::{Value, json};
use shoplatch_simulator::{Platform, Shop, Simulator};

const NOW: i64 = 1_800_000_000;
const TOKEN_URL: &str = "https://demo.myshopify.com/admin/oauth/access_token";

struct World {
    simulator: Simulator,
    shop: Shop,
    key: EcdsaKeyPair,
}

impl World {
    /// An installed shop of another organization, and an app with the key `one`.
    fn new() -> Self {
        let simulator = Simulator::new(7, || Timestamp::constant(NOW, 0));
        let key = new_key();
        let (x, y) = key.public_key().as_ref()[1..].split_at(32);
        let mut app = simulator.app(Platform::Shopify);
        let jwk =
            json!({"kid": "one", "kty": "EC", "crv": "P-256", "x": encode(x), "y": encode(y)});
        app.public_keys.push(jwk);
        simulator.register(Platform::Shopify, app);
        let shop = simulator.shop(Platform::Shopify, "demo");
        shop.seed_pair();
        Self {
            simulator,
            shop,
            key,
        }
    }

    /// A good request, but for `value` under `field` in its header, its claims or its body.
    fn request(&self, part: &str, field: &str, value: Value) -> String {
        let mut parts = json!({
            "header": {"typ": "JWT", "alg": "ES256", "kid": "one"},
            "claims": {
                "iss": "shopify-id", "sub": "shopify-id", "aud": TOKEN_URL,
                "iat": NOW, "exp": NOW + 300, "jti": "first",
            },
            "body": {
                "grant_type": "client_credentials",
                "client_id": "shopify-id",
                "client_assertion_type": "urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
            },
        });
        parts[part][field] = value;
        let message = ["header", "claims"].map(|part| encode(parts[part].to_string()));
        let message = message.join(".");
        let signature = self.key.sign(&SystemRandom::new(), message.as_bytes());
        parts["body"]["client_assertion"] =
            format!("{message}.{}", encode(signature.unwrap())).into();
        parts["body"].to_string()
    }

    async fn post(&self, body: &str) -> (u16, Value) {
        let kind = if body.starts_with('{') {
            "json"
        } else {
            "x-www-form-urlencoded"
        };
        let request =
            http::Request::post(TOKEN_URL).header("content-type", format!("application/{kind}"));
        let reply = self
            .simulator
            .handle(request.body(body.to_owned().into()).unwrap())
            .await;
        (
            reply.status().as_u16(),
            serde_json::from_slice(reply.body()).unwrap(),
        )
    }
}

fn new_key() -> EcdsaKeyPair {
    let (algorithm, random) = (&ECDSA_P256_SHA256_FIXED_SIGNING, SystemRandom::new());
    let pkcs8 = EcdsaKeyPair::generate_pkcs8(algorithm, &random).unwrap();
    EcdsaKeyPair::from_pkcs8(algorithm, pkcs8.as_ref(), &random).unwrap()
}

fn encode(bytes: impl AsRef<[u8]>) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(bytes)
}

fn invalid_client() -> (u16, Value) {
    (401, json!({"error": "invalid_client"}))
}

#[tokio::test]
async fn an_assertion_works_once_and_its_token_dies_with_its_key() {
    let world = World::new();
    let request = world.request("claims", "jti", json!("a"));
    let (status, reply) = world.post(&request).await;
    assert_eq!((status, &reply["refresh_token"]), (200, &Value::Null));
    assert_eq!(world.post(&request).await, invalid_client());

    let token = reply["access_token"].as_str().unwrap();
    assert!(world.shop.is_alive(token));
    let mut app = world.simulator.app(Platform::Shopify);
    app.public_keys.clear();
    world.simulator.register(Platform::Shopify, app);
    assert!(!world.shop.is_alive(token));
}

#[tokio::test]
async fn any_fault_in_an_assertion_is_an_invalid_client() {
    let mut world = World::new();
    for (part, field, value) in [
        ("header", "typ", Value::Null),
        ("header", "alg", json!("RS256")),
        ("header", "alg", json!("none")),
        ("header", "kid", json!("two")),
        ("claims", "iss", json!("another")),
        ("claims", "sub", json!("another")),
        ("claims", "aud", json!(TOKEN_URL.replace("demo", "Demo"))),
        ("claims", "iat", json!(NOW as f64 + 0.5)),
        ("claims", "iat", json!(NOW + 120)),
        ("claims", "exp", json!(NOW + 301)),
        ("claims", "exp", json!(NOW)),
        ("claims", "jti", Value::Null),
        ("body", "client_id", json!("another")),
        ("body", "client_assertion_type", json!("jwt")),
        ("body", "client_secret", json!("shopify-secret")),
    ] {
        let request = world.request(part, field, value.clone());
        assert_eq!(
            world.post(&request).await,
            invalid_client(),
            "{field}: {value}"
        );
    }
    let good = world.request("claims", "jti", json!("a"));
    world.key = new_key();
    let by_another_key = world.request("claims", "jti", json!("b"));
    assert_eq!(world.post(&by_another_key).await, invalid_client());
    world.shop.uninstall();
    assert_eq!(world.post(&good).await, invalid_client());
}

#[tokio::test]
async fn the_secret_works_only_on_an_installed_shop_of_the_apps_own() {
    let world = World::new();
    let form = "grant_type=client_credentials&client_id=shopify-id&client_secret=shopify-secret";
    assert_eq!(world.post(form).await.1["error"], "shop_not_permitted");
    world.shop.install_as_own_store();
    assert_eq!(world.post(form).await.1["expires_in"], 86_399);
    assert_eq!(
        world.post(&format!("{form}!")).await.1["error"],
        "invalid_client"
    );
    world.shop.uninstall();
    assert_eq!(world.post(form).await, invalid_client());
}
