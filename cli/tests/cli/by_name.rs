//! `--stack`, and the apps in a stack's secret.

use serde_json::{Value, json};

use crate::deployed::assert_signed_for;
use crate::support::aws::{Aws, denied, live_apps, secret, stack, xml_error};
use crate::support::{Gateway, Run, Sandbox, sample_apps, shoplatch};

const SHOP: &str = "demo.myshopify.com";

#[test]
fn a_name_or_an_arn_gives_the_url_and_the_region() {
    const ARN: &str = "arn:aws:cloudformation:ap-south-1:123456789012:stack/demo/1";
    for (args, region) in [
        (&["--stack", "demo"][..], "eu-west-1"),
        (&["--stack", "demo", "--region", "us-east-2"], "us-east-2"),
        (&["--stack", ARN], "ap-south-1"),
    ] {
        let gateway = Gateway::answering(&[(200, json!({"access_token": "t"}))]);
        // As emulators name their APIs.
        let url = gateway.url.replace("127.0.0.1", "a1.execute-api.localhost");
        let aws = Aws::with(&url, &live_apps());
        let other = Gateway::answering(&[(500, json!({}))]);
        let mut token = aws.bare_cli(&["token", SHOP]);
        let ran = token.args(args).env("SHOPLATCH_URL", &other.url).run();
        assert_eq!(ran.exits(0).out, "t\n");

        let (lookup, call) = (&aws.server.received()[0], &gateway.received()[0]);
        assert_signed_for("cloudformation", lookup, "KEY", "key-secret", region);
        assert_signed_for("execute-api", call, "KEY", "key-secret", region);
        assert_eq!(call.headers()["host"], url.trim_start_matches("http://"));
        assert!(other.received().is_empty());
    }
}

#[test]
fn a_lookup_that_fails_names_its_cause() {
    let missing = xml_error("ValidationError", "Stack with id demo does not exist");
    let unsigned = xml_error(
        "SignatureDoesNotMatch",
        "Wrong.\nx-amz-security-token:SESSION",
    );
    let foreign = stack("", "", "ROLLBACK_COMPLETE").replace("ApiUrl", "Other");
    let plain = stack("http://example.com", "", "CREATE_COMPLETE");
    for (status, body, exit, said) in [
        (400, &*missing, 2, "no stack demo in eu-west-1"),
        (403, &unsigned, 6, "SignatureDoesNotMatch (Wrong.)"),
        (200, &foreign, 2, "it is in ROLLBACK_COMPLETE"),
        (200, &plain, 1, "localhost only"),
        (
            200,
            "<html><p>Hello</html></p></p>",
            1,
            "not as AWS gives it",
        ),
        (200, "</a>", 1, "not as AWS gives it"),
        (200, "{}", 1, "not as AWS gives it"),
        (404, "", 1, "DescribeStacks with 404"),
    ] {
        let aws = Aws::with("", &live_apps());
        aws.answers("DescribeStacks", status, body);
        let ran = aws.cli(&["shops"]).run();
        ran.exits(exit).complains(said).never_shows("SESSION");
        assert_eq!(aws.server.received().len(), 1, "{said}");
    }
}

#[test]
fn a_command_line_that_leaves_the_stack_in_doubt_is_refused() {
    let aws = Aws::with("", &live_apps());
    let url = aws.server.url.as_str();
    for (args, said) in [
        (&["shops", "--stack", "demo", "--url", url][..], "not both"),
        (
            &["--url", url, "apps", "show", "--stack", "demo"],
            "not both",
        ),
        (&["shops", "--stack", url], "after --url"),
        (&["apps", "show"], "name the stack with --stack"),
    ] {
        aws.bare_cli(args).run().exits(2).complains(said);
    }
    assert!(aws.server.received().is_empty());
    let ran = shoplatch(&["shops", "--stack", "demo"])
        .env("AWS_ENDPOINT_URL", url)
        .run();
    ran.exits(2).complains("--region");
}

#[test]
fn doctor_and_trigger_take_the_stacks_apps_and_its_public_url() {
    let (api, public) = (
        Gateway::answering(&[(500, json!({}))]),
        Sandbox::with(&live_apps(), &["--memory"]),
    );
    let aws = Aws::with("", &live_apps());
    aws.answers(
        "DescribeStacks",
        200,
        stack(&api.url, &public.url, "UPDATE_COMPLETE"),
    );
    aws.answers_first(
        "DescribeStacks",
        400,
        xml_error("Throttling", "Rate exceeded"),
    );
    aws.cli(&["doctor"])
        .run()
        .exits(0)
        .prints(&format!("{}/shopify/callback", public.url))
        .prints("the apps of the stack demo: 0 problems");
    aws.cli(&["trigger", "shopify", "orders/create"])
        .run()
        .exits(0);
    assert!(api.received().is_empty());
}

#[test]
fn put_shows_the_changes_and_stores_the_file_as_it_is() {
    let api = Gateway::answering(&[(200, json!({"shops": []}))]);
    let aws = Aws::with(&api.url, &live_apps());
    let mut apps = live_apps();
    apps["shopify"]["scopes"] = json!(["read_products"]);
    apps["shopify"]["client_secret"] = "second-hush".into();
    apps["shopify"]["previous_client_secret"] = "first-hush".into();
    apps["easystore"] = live_apps()["shopify"].clone();
    let text = format!("{apps:#}\n");
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("apps.json");
    std::fs::write(&file, &text).unwrap();
    let put = || aws.cli(&["apps", "put", file.to_str().unwrap()]);

    put()
        .feed("no\n")
        .exits(1)
        .prints(r#"~ shopify.scopes: ["read_orders"] -> ["read_products"]"#)
        .prints(r#"~ shopify.client_secret: "(hidden)" -> "(hidden)""#)
        .prints(r#"+ shopify.previous_client_secret: "(hidden)""#)
        .prints("+ easystore: {")
        .complains("demo in eu-west-1")
        .never_shows("hush")
        .never_shows("warning");
    aws.answers_first("GetSecretValue", 200, secret(&json!({})));
    put()
        .feed("yes\n")
        .exits(5)
        .complains("changed the stack's apps meanwhile");
    assert!(aws.stored().is_empty());

    let ran = put()
        .arg("--json")
        .feed("yes\n")
        .exits(0)
        .never_shows("hush");
    assert_eq!(ran.json()["stored"], true);
    assert_eq!(ran.json()["changes"].as_array().unwrap().len(), 4);
    aws.answers("GetSecretValue", 200, json!({"SecretString": text}));
    put().run().exits(0).prints("already");
    assert_eq!(aws.stored(), [text]);
    let received = aws.server.received();
    assert_signed_for(
        "secretsmanager",
        received.last().unwrap(),
        "KEY",
        "key-secret",
        "eu-west-1",
    );
}

#[test]
fn put_stores_nothing_that_doctor_refuses_or_that_show_has_printed() {
    let api = Gateway::answering(&[(200, json!({"shops": []}))]);
    let aws = Aws::with(&api.url, &live_apps());
    let put = |text: &str| aws.cli(&["apps", "put", "-", "--yes"]).feed(text);
    let good = live_apps().to_string();
    for text in [
        "",
        "{}",
        "[]",
        &good.replace("https", "http"),
        &good.replace(r#""shopify":{"#, r#""shoplazza":{"api_version":"2022-01","#),
        &good.replace("first-hush", "first-hush "),
        &good.replace("\"scopes\"", "\"client_id\":\"again\",\"scopes\""),
    ] {
        let doctor = aws
            .cli(&["doctor", "-", "--json"])
            .feed(text)
            .exits(1)
            .json();
        let problem = doctor["problems"][0].as_str().unwrap();
        put(text)
            .exits(1)
            .prints(problem)
            .prints("Nothing was stored");
    }
    let shown = aws.cli(&["apps", "show"]).run().exits(0).out;
    put(&shown)
        .exits(1)
        .prints("shopify.client_secret is what `apps show` prints");
    assert!(aws.stored().is_empty());

    aws.answers("PutSecretValue", 400, denied());
    put(&format!("{good}\n"))
        .exits(6)
        .complains("PutSecretValue")
        .never_shows("Stored");
}

#[test]
fn put_takes_no_public_secret_and_shows_no_misplaced_one() {
    let with = |id: &str, secret: &str| {
        let mut apps = live_apps();
        apps["shopify"]["client_id"] = id.into();
        apps["shopify"]["client_secret"] = secret.into();
        apps
    };
    let sandbox = Sandbox::with(&live_apps(), &["--memory"]);
    let aws = Aws::with(&sandbox.url, &with("misplaced-hush", "id"));
    let put = |apps: Value| {
        aws.cli(&["apps", "put", "-", "--yes", "--json"])
            .feed(apps.to_string())
    };
    let sample = sample_apps()["shopify"]["client_secret"].take();
    for (apps, said) in [
        (with("id", sample.as_str().unwrap()), "which is public"),
        (with("shpss_hush", "id"), "swapped"),
    ] {
        put(apps).exits(1).prints(said).never_shows("hush");
    }
    put(with("id", "misplaced-hush"))
        .exits(0)
        .never_shows("hush");
}

#[test]
fn put_warns_of_shops_that_it_would_strand() {
    let mut old = json!({"used": live_apps()["shopify"], "idle": live_apps()["shopify"]});
    old["used"]["platform"] = "shopify".into();
    old["used"]["previous_client_secret"] = "older-hush".into();
    old["idle"]["platform"] = "easystore".into();
    let sandbox = Sandbox::with(&old, &["--memory"]);
    sandbox.install("used", "demo");
    let aws = Aws::with(&sandbox.url, &old);
    let warnings = |apps: &Value| {
        let put = aws
            .cli(&["apps", "put", "-", "--yes", "--json"])
            .feed(apps.to_string());
        put.exits(0).never_shows("hush").json()["warnings"].to_string()
    };
    let with = |app: &str, key: &str, value: Value| {
        let mut apps = old.clone();
        apps[app][key] = value;
        apps
    };

    for (apps, said) in [
        (json!({"idle": old["idle"]}), "Without its entry"),
        (json!({"renamed": old["used"]}), "Without its entry"),
        (
            with("used", "platform", "easystore".into()),
            "On another platform",
        ),
        (
            with("used", "client_id", "second-id".into()),
            "Their tokens belong",
        ),
        (
            with("used", "client_secret", "second-hush".into()),
            "Webhooks that are signed",
        ),
        (
            with("used", "previous_client_secret", Value::Null),
            "`shoplatch rotation secrets`",
        ),
    ] {
        let warnings = warnings(&apps);
        assert!(
            warnings.contains(&format!("used has 1 installed shop. {said}")),
            "{warnings}"
        );
    }
    for apps in [
        json!({"used": old["used"]}),
        with("idle", "client_id", "second-id".into()),
        with("used", "title", "Stock Sync".into()),
    ] {
        assert_eq!(warnings(&apps), "[]");
    }

    let forbidden = Gateway::answering(&[(403, json!({"message": "Forbidden"}))]);
    aws.answers(
        "DescribeStacks",
        200,
        stack(&forbidden.url, "", "CREATE_COMPLETE"),
    );
    assert!(
        warnings(&json!({"used": old["used"]})).contains("idle has shops that cannot be counted")
    );
}

#[test]
fn show_hides_all_that_could_be_a_secret() {
    let stored = json!({
        "shopify": {"client_id": "id", "client_secret": "a-hush", "private_key": "b-hush", "client_secrte": "c-hush"},
        "shopbase": {"client_id": "d-hush", "client_secret": "d-hush", "token_secret": "e-hush"},
        "client_secret": "f-hush",
    });
    let api = Gateway::answering(&[(200, json!({"shops": []}))]);
    let aws = Aws::with(&api.url, &stored);
    let shown = aws
        .cli(&["apps", "show"])
        .run()
        .exits(0)
        .never_shows("hush")
        .json();
    assert_eq!(shown["shopify"]["client_id"], "id");
    assert_eq!(shown["shopbase"]["token_secret"], "(hidden)");
    let put = || {
        aws.cli(&["apps", "put", "-", "--yes"])
            .feed(live_apps().to_string())
    };
    put().exits(0).prints("- shopbase").never_shows("hush");

    aws.answers("GetSecretValue", 200, json!({"SecretString": "g-hush"}));
    aws.cli(&["apps", "show"])
        .run()
        .exits(1)
        .complains("apps put")
        .never_shows("hush");
    put()
        .exits(0)
        .prints("cannot be compared")
        .never_shows("hush");
}
