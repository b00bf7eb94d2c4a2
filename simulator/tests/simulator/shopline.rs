//! SHOPLINE's token endpoints are as strict as its libraries suppose.

use jiff::Timestamp;
use serde_json::Value;
use shoplatch_simulator::{App, Consent, Platform, Simulator, Webhook};

/// That of the vectors in the tests of github.com/shoplineos/shopline-sdk-go.
const SECRET: &str = "LDLLJJLflja2039203flaflaLLFLE";
const NOW: i64 = 1_800_000_000_000;

fn simulator() -> Simulator {
    let simulator = Simulator::new(1, || Timestamp::from_millisecond(NOW).unwrap());
    let app = App::new(Platform::Shopline, "key", SECRET, "https://app.test");
    simulator.register(Platform::Shopline, app);
    simulator
}

/// The hex HMAC of any text, which a webhook has of its body.
fn mac(text: &str) -> String {
    let webhook = Webhook::signed(Platform::Shopline, "demo", "a/b", SECRET, text.to_owned());
    webhook.header("x-shopline-hmac-sha256").unwrap().to_owned()
}

#[test]
fn it_signs_as_the_vectors_say() {
    let query = simulator().shop(Platform::Shopline, "demo").sign_query(&[
        ("timestamp", "21c335b3a"),
        ("lang", "zh"),
        ("handle", "zwapptest"),
        ("appkey", SECRET),
    ]);
    let sign = "sign=654a42549daaad959b6488500f499fc0381c6cf24d8afceeb566729fc82fee6a";
    assert!(query.contains(sign), "{query}");
    assert_eq!(
        mac(r#"{"body_html":"BodyHtml","id":"32398389389389"}"#),
        "edf64f4c46a9cb2c8aaa6c7034b77899aca1b63ad0c461901417a42b1cf139b0"
    );
}

#[tokio::test]
async fn a_token_takes_a_fresh_signature_of_the_exact_body() {
    let simulator = simulator();
    simulator.shop(Platform::Shopline, "demo").seed_code("c");
    let code = r#"{"code":"c"}"#;
    for (action, key, body, signed, time, expected) in [
        ("refresh", "key", "", "", NOW, "STORE_NOT_INSTALL_APP"),
        ("create", "other", code, code, NOW, "SIGN_INVALID"),
        ("create", "key", code, "", NOW, "SIGN_INVALID"),
        ("create", "key", code, code, NOW / 1000, "SIGN_INVALID"),
        ("create", "key", code, code, NOW - 600_001, "SIGN_INVALID"),
        ("create", "key", code, code, NOW - 600_000, "SUCCESS"),
        ("create", "key", code, code, NOW, "OAUTH_CODE_INVALID"),
        ("refresh", "key", "{}", "{}", NOW, "PARAM_ILLEGAL"),
        ("refresh", "key", "", "", NOW, "SUCCESS"),
    ] {
        let path = format!("/demo.myshopline.com/admin/oauth/token/{action}");
        let request = http::Request::post(path)
            .header("content-type", "application/json")
            .header("appkey", key)
            .header("timestamp", time)
            .header("sign", mac(&format!("{signed}{time}")));
        let reply = simulator.handle(request.body(body.into()).unwrap()).await;
        let json: Value = serde_json::from_slice(reply.body()).unwrap();
        assert_eq!(reply.status(), 200);
        assert_eq!(json["i18nCode"], expected, "{action} {key} {body} {time}");
    }
}

#[test]
fn a_consent_url_has_its_query_after_the_hash() {
    let shop = simulator().shop(Platform::Shopline, "demo");
    let query = "appKey=key&responseType=code&redirectUri=https://app.test/shopline/callback";
    for (rest, is_taken) in [
        (format!("#/oauth/authorize?{query}"), true),
        (format!("?{query}#/oauth/authorize"), false),
    ] {
        let url = format!("https://demo.myshopline.com/admin/oauth-web/{rest}");
        assert_eq!(shop.approve(&url, Consent::Accept).is_ok(), is_taken);
    }
}
