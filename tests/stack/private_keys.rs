//! Private keys as OpenSSL writes them, and as people paste them.

use shoplatch_core::settings::Apps;

use crate::*;

fn file(name: &str) -> String {
    let path = format!("{}/keys/{name}", env!("CARGO_MANIFEST_DIR"));
    std::fs::read_to_string(path).expect("a key")
}

fn problems(platform: &str, keys: Value) -> String {
    let mut apps: Value = serde_json::from_str(shoplatch_sandbox::APPS).expect("the sample apps");
    for (key, value) in keys.as_object().expect("an object") {
        apps[platform][key] = value.clone();
    }
    Apps::problems(&apps.to_string()).join("; ")
}

fn problems_of_key(pem: &str) -> String {
    problems(
        "shopify",
        json!({"private_key": pem, "private_key_id": "one"}),
    )
}

#[tokio::test(start_paused = true)]
async fn every_form_of_a_key_gets_a_token() {
    let jwks: Value = serde_json::from_str(&file("jwks.json")).unwrap();
    let stack = Stack::start().await;
    for (id, jwk) in jwks.as_object().unwrap() {
        let mut jwk = jwk.clone();
        jwk["kid"] = id.as_str().into();
        register_key(&stack, jwk);
    }
    let shop = stack.installed(Shopify, "demo").await;
    for name in [
        "p256-pkcs8",
        "p256-sec1",
        "p256-with-parameters",
        "p256-explicit",
        "rsa-pkcs8",
        "rsa-pkcs1",
    ] {
        let (id, _) = name.split_once('-').unwrap();
        for line_end in ["\n", "\r\n", "\\n", "\\r\\n", " ", ""] {
            let pem = file(&format!("{name}.pem")).replace('\n', line_end);
            assert_eq!(problems_of_key(&pem), "", "{name} {line_end:?}");
            let ours = PrivateKey::parse(id, &pem).unwrap().public_jwk();
            for (field, value) in jwks[id].as_object().unwrap() {
                assert_eq!(ours[field], *value, "{name} {field}");
            }
        }
        use_key(&stack, id, &file(&format!("{name}.pem")));
        stack.ask("POST", &shop, "/connect").await.ok();
        stack.working_token(&shop).await;
    }
}

#[test]
fn a_key_that_cannot_be_used_is_told_apart_and_never_quoted() {
    let good = file("p256-sec1.pem");
    let lines: Vec<_> = good.lines().collect();
    // This is within the private number, so the form stays right.
    let altered = good.replace(&lines[1][20..28], "AAAAAAAA");
    for (pem, said) in [
        (file("encrypted-pkcs8.pem"), "is encrypted"),
        (file("encrypted-sec1.pem"), "is encrypted"),
        (file("p256-public.pem"), "is a public key"),
        (file("rsa-1024.pem"), "is too short: it has 1024 bits"),
        (file("p384.pem"), "another curve"),
        (file("secp256k1.pem"), "another curve"),
        (file("ed25519.pem"), "another kind"),
        (file("p256-no-point.pem"), "public point"),
        (good.replace("EC PRIVATE", "OPENSSH PRIVATE"), "OpenSSH"),
        (good.replace(lines[2], ""), "cut short"),
        (lines[..3].join("\n"), "cut short"),
        (altered, "cannot sign"),
        ("./key.pem".into(), "is not PEM"),
    ] {
        let problems = problems_of_key(&pem);
        assert!(problems.starts_with("shopify.private_key "), "{problems}");
        assert!(problems.contains(said), "{problems}");
        for line in pem.lines().filter(|line| line.len() > 8) {
            assert!(!problems.contains(line), "{problems}");
        }
    }
}

#[test]
fn no_change_to_one_character_of_a_key_causes_a_panic_or_gives_another_key() {
    for name in ["p256-pkcs8.pem", "p256-explicit.pem", "p256-sec1.pem"] {
        let pem = file(name);
        let jwk = PrivateKey::parse("one", &pem).unwrap().public_jwk();
        for (at, letter) in pairs(0..pem.len(), ["A", "/", "é", ""]) {
            let mut changed = pem.clone();
            changed.replace_range(at..=at, letter);
            if let Ok(key) = PrivateKey::parse("one", &changed)
                && key.public_jwk() != jwk
            {
                assert!(key.sign(&Value::Null).is_err(), "{name} at {at}");
            }
        }
    }
}

#[test]
fn a_key_needs_its_id_and_its_platform() {
    let pem = file("p256-pkcs8.pem");
    for (platform, keys, said) in [
        (
            "shopify",
            json!({"private_key": pem}),
            "shopify.private_key_id is missing",
        ),
        (
            "shopify",
            json!({"private_key_id": "one"}),
            "shopify.private_key is missing",
        ),
        (
            "shopify",
            json!({"private_key": {}, "private_key_id": "one"}),
            "must be a string",
        ),
        (
            "shoplazza",
            json!({"private_key": pem, "private_key_id": "one"}),
            "takes no assertions",
        ),
        (
            "shopify",
            json!({"app_url": null, "embedded": true}),
            "app_url is missing",
        ),
        (
            "shopify",
            json!({"app_url": null, "access_mode": "online"}),
            "app_url is missing",
        ),
    ] {
        let problems = problems(platform, keys);
        assert!(problems.contains(said), "{problems}");
    }
}
