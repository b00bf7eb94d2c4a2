//! `keygen` and `connect`, and what `doctor` says of a key.

use serde_json::{Value, json};

use crate::support::{Run, Sandbox, sample_apps, shoplatch};

const OWN_STORE: &str = "own-store.myshopify.com";

fn own_store_app() -> Value {
    let mut app = sample_apps()["shopify"].take();
    app["app_url"].take();
    json!({ "shopify": app })
}

#[test]
fn a_new_key_passes_doctor_and_connects_a_shop() {
    let folder = tempfile::tempdir().unwrap();
    let keygen = || {
        let mut command = shoplatch(&["keygen", "--id", "one"]);
        command.current_dir(&folder).run()
    };
    let jwk = keygen().exits(0).never_shows("PRIVATE KEY").json();
    assert_eq!((&jwk["kid"], &jwk["d"]), (&json!("one"), &Value::Null));
    let file = folder.path().join("shoplatch-key-one.pem");
    let pem = std::fs::read_to_string(&file).unwrap();
    #[cfg(unix)]
    {
        use std::os::unix::fs::PermissionsExt;
        assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    }
    keygen().exits(1).complains("shoplatch-key-one.pem");
    assert_eq!(std::fs::read_to_string(&file).unwrap(), pem);

    let mut apps = own_store_app();
    apps["shopify"]["private_key"] = pem.as_str().into();
    apps["shopify"]["private_key_id"] = "one".into();
    shoplatch(&["doctor", "-", "--strict"])
        .feed(apps.to_string())
        .exits(0)
        .prints(&jwk.to_string())
        .never_shows(pem.lines().nth(1).unwrap());
    let sandbox = Sandbox::with(&apps, &["--memory"]);
    let status = sandbox.cli(&["connect", OWN_STORE, "--json"]).run();
    assert_eq!(status.exits(0).json()["status"], "active");
}

#[test]
fn the_secret_connects_only_the_own_store() {
    let sandbox = Sandbox::with(&own_store_app(), &["--memory"]);
    let run = |args: &[&str]| sandbox.cli(args).run();
    run(&["connect", OWN_STORE]).exits(0).prints("read_orders");
    run(&["token", OWN_STORE]).exits(0).prints("simat_");
    run(&["connect", "demo.myshopify.com"])
        .exits(1)
        .complains("own organization");
}

#[test]
fn doctor_names_what_is_wrong_with_a_key() {
    for (pem, exit, said) in [
        (
            include_str!("../../../tests/keys/encrypted-pkcs8.pem"),
            1,
            "shopify.private_key is encrypted",
        ),
        (
            include_str!("../../../sandbox/assets/sample-key.pem"),
            0,
            "private_key: this is the sandbox's",
        ),
    ] {
        let mut apps = own_store_app();
        apps["shopify"]["private_key"] = pem.into();
        apps["shopify"]["private_key_id"] = "one".into();
        shoplatch(&["doctor", "-", "--url", "https://auth.example.com"])
            .feed(apps.to_string())
            .exits(exit)
            .prints(said)
            .never_shows(pem.lines().nth(1).unwrap());
    }
}
