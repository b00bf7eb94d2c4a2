//! The commands, with apps that have names of their own.

use serde_json::{Value, json};

use crate::support::{Run, Sandbox, column, sample_apps, shoplatch};

const SHOP: &str = "demo.myshopify.com";

/// Shopify apps of these names, each with its own id and secret.
fn apps(names: &[&str]) -> Value {
    let mut apps = json!({});
    for name in names {
        let mut app = sample_apps()["shopify"].clone();
        app["platform"] = "shopify".into();
        app["client_id"] = format!("{name}-id").into();
        app["client_secret"] = format!("{name}-hush").into();
        app["expiring"] = false.into();
        apps[name] = app;
    }
    apps
}

fn sandbox(names: &[&str]) -> Sandbox {
    Sandbox::with(&apps(names), &["--memory"])
}

#[test]
fn each_command_acts_on_the_app_that_is_named() {
    let names = ["shopify", "agency-b"];
    let sandbox = sandbox(&names);
    sandbox.install("shopify", SHOP);
    let link = sandbox.json(&["link", "Agency-B", "demo"]);
    sandbox.install_from(link["url"].as_str().unwrap());
    let of_b = |args: &[&str]| sandbox.json(&[args, &["--app", "agency-b"]].concat());
    let listed = |list: Value| column(&list["shops"], "app");

    sandbox
        .cli(&["shops"])
        .run()
        .prints("APP")
        .prints("agency-b");
    assert_eq!(listed(of_b(&["shops"])), json!(["agency-b"]));
    assert_eq!(of_b(&["shops", SHOP])["app"], "agency-b");
    assert_ne!(
        of_b(&["token", SHOP])["access_token"],
        sandbox.json(&["token", SHOP])["access_token"]
    );

    let mut trigger = sandbox.cli(&["trigger", "agency-b", "orders/create", "--apps", "-"]);
    trigger
        .feed(apps(&names).to_string())
        .exits(0)
        .prints("(agency-b)");
    let events = of_b(&["events", SHOP]);
    assert_eq!(events["events"][0]["topic"], "orders/create");
    let id = events["events"][0]["id"].as_str().unwrap();
    of_b(&["replay", SHOP, id]);
    sandbox
        .cli(&["replay", SHOP, id])
        .run()
        .complains("unknown_event");

    assert_eq!(
        listed(sandbox.json(&["migrate", "--dry-run"])),
        json!(["agency-b", "shopify"])
    );
    sandbox
        .cli(&["migrate", "--yes"])
        .run()
        .exits(2)
        .complains("agency-b, shopify with --app");
    assert_eq!(of_b(&["migrate", "--yes"])["migrated"], 1);
    assert_eq!(sandbox.json(&["shops", SHOP])["token_kind"], "permanent");

    assert_eq!(of_b(&["erase", SHOP, "--yes"])["app"], "agency-b");
    assert_eq!(listed(sandbox.json(&["shops"])), json!(["shopify"]));
}

#[test]
fn import_takes_the_app_from_a_column_or_the_flag() {
    let sandbox = sandbox(&["shopify", "a", "b"]);
    let file = format!(
        "shop,app,platform,token\n{SHOP},shopify,,t0\n{SHOP},A,,t1\n{SHOP},,,t2\n{SHOP},c,,t3\n\
         {SHOP},hush_1,,t4\n{SHOP},shopify,shopify-legacy,t5\n{SHOP},a,,t6"
    );
    let mut import = sandbox.cli(&["import", "-", "--app", "b", "--json"]);
    let report = import.feed(file).exits(1).never_shows("hush").json();
    assert_eq!(
        column(&report["rows"], "app"),
        json!(["shopify", "a", "b", "c", null, null, "a"])
    );
    assert_eq!([&report["imported"], &report["failed"]], [3, 4]);
    for (app, token) in [("shopify", "t0"), ("a", "t1"), ("b", "t2")] {
        assert_eq!(
            sandbox.json(&["token", SHOP, "--app", app])["access_token"],
            token
        );
    }
}

#[test]
fn a_missing_or_wrong_name_is_explained() {
    let sandbox = sandbox(&["a", "b"]);
    for (args, said) in [
        (&["token", SHOP][..], "--app"),
        (&["token", SHOP, "--app", "c"], "No app is set up as \"c\""),
        (&["token", SHOP, "--app", "../a"], "is not an app's name"),
        (&["token", "demo", "--app", "a"], "whole address"),
        (
            &["token", SHOP, "--app", "shopify", "-p", "shopify-legacy"],
            "cannot be for",
        ),
        (&["link", "shopify"], "2 apps are set up"),
    ] {
        sandbox.cli(args).run().exits(2).complains(said);
    }
}

#[test]
fn doctor_knows_apps_by_name() {
    let doctor = |apps: &Value| {
        shoplatch(&["doctor", "-", "--url", "https://auth.example.com"]).feed(apps.to_string())
    };
    doctor(&apps(&["agency-b"]))
        .exits(0)
        .prints("agency-b on Shopify")
        .prints("https://auth.example.com/agency-b/callback")
        .prints("warning: agency-b.expiring");

    let long = "a".repeat(33);
    for (name, key, value, exit, said) in [
        ("b", "platform", Value::Null, 1, "b.platform is missing"),
        (
            "b",
            "platform",
            json!("shopfy"),
            1,
            "the nearest is \"shopify\"",
        ),
        ("b", "platform", json!(7), 1, "b.platform must be a string"),
        (
            "easystore",
            "title",
            json!("T"),
            1,
            "easystore.platform must be \"easystore\"",
        ),
        (
            "b",
            "title",
            json!("two\nlines"),
            1,
            "b.title must be one line",
        ),
        ("b", "title", json!("é".repeat(81)), 1, "up to 80"),
        (
            "b",
            "client_id",
            json!("a-id"),
            0,
            "b.client_id: a has it too",
        ),
        ("B", "title", json!("T"), 1, "is not an app's name"),
        ("b#c", "title", json!("T"), 1, "is not an app's name"),
        (&long, "title", json!("T"), 1, "is not an app's name"),
        (&long[1..], "title", json!("é".repeat(80)), 0, "0 problems"),
        ("api", "title", json!("T"), 1, "/api is Shoplatch's own"),
        (
            "sandbox",
            "title",
            json!("T"),
            1,
            "/sandbox is Shoplatch's own",
        ),
    ] {
        let mut apps = apps(&["a", name]);
        apps[name][key] = value;
        doctor(&apps)
            .exits(exit)
            .prints(said)
            .prints("/a/callback")
            .never_shows("hush");
    }
}

#[test]
fn doctor_refuses_more_than_a_secret_holds() {
    let names: Vec<_> = (0..100).map(|n| format!("client-{n}")).collect();
    let json = apps(&names.iter().map(String::as_str).collect::<Vec<_>>()).to_string();
    let padded = |size: usize| format!("{json}{}", " ".repeat(size - json.len()));
    shoplatch(&["doctor", "-"]).feed(padded(65_536)).exits(0);
    shoplatch(&["doctor", "-"])
        .feed(padded(65_537))
        .exits(1)
        .prints("has 65537 bytes, and a secret holds at most 65,536")
        .prints(&format!("without its layout it has {}", json.len()));
}
