//! What only a deployed stack asks for: signatures, and the gateway's own refusals.

use std::io::Read;
use std::net::{Ipv4Addr, TcpListener};
use std::process::Command;

use ring::{digest, hmac};
use serde_json::{Value, json};

use crate::support::{Gateway, Received, Run, shoplatch};

const SHOP: &str = "demo.myshopify.com";

fn token() -> (u16, Value) {
    (200, json!({"access_token": "t"}))
}

fn signed(mut command: Command) -> Command {
    command.args(["--region", "eu-west-1"]);
    command
        .env("AWS_ACCESS_KEY_ID", "ENVKEY")
        .env("AWS_SECRET_ACCESS_KEY", "env-secret");
    command
}

#[track_caller]
fn assert_signed(request: &Received, key: &str, secret: &str, region: &str) {
    assert_signed_for("execute-api", request, key, secret, region);
}

/// Works the signature out again from what arrived, by AWS's description and without its code.
#[track_caller]
pub(crate) fn assert_signed_for(
    service: &str,
    request: &Received,
    key: &str,
    secret: &str,
    region: &str,
) {
    let header = |name: &str| request.headers()[name].to_str().unwrap();
    let sha256 = |bytes: &[u8]| hex::encode(digest::digest(&digest::SHA256, bytes));
    let names = header("authorization").split(['=', ',']).nth(3).unwrap();
    assert!(
        names.contains("host;") && names.contains("x-amz-date"),
        "{names}"
    );
    let mut query: Vec<_> = request
        .uri()
        .query()
        .unwrap_or_default()
        .split('&')
        .collect();
    query.sort_by_key(|pair| pair.split_once('='));
    let canonical = [
        request.method().to_string(),
        request.uri().path().replace('%', "%25"),
        query.join("&"),
        names
            .split(';')
            .map(|name| format!("{name}:{}\n", header(name)))
            .collect(),
        names.to_owned(),
        sha256(request.body()),
    ];
    let time = header("x-amz-date");
    let scope = format!("{}/{region}/{service}/aws4_request", &time[..8]);
    let message = format!(
        "AWS4-HMAC-SHA256\n{time}\n{scope}\n{}",
        sha256(canonical.join("\n").as_bytes())
    );
    let signature = scope.split('/').chain([&*message]).fold(
        format!("AWS4{secret}").into_bytes(),
        |key, part| {
            hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &key), part.as_bytes())
                .as_ref()
                .to_vec()
        },
    );
    let signature = hex::encode(signature);
    assert_eq!(
        header("authorization"),
        format!(
            "AWS4-HMAC-SHA256 Credential={key}/{scope}, SignedHeaders={names}, Signature={signature}"
        )
    );
}

#[test]
fn the_signature_covers_path_query_headers_and_body() {
    let gateway = Gateway::answering(&[token()]);
    let path = "/admin/a b/é%2Fx.json?title=a+b%26c&ids[]=1&empty=";
    let call = gateway.cli(&[
        "call",
        SHOP,
        path,
        "-X",
        "put",
        "-d",
        "{\"a\":1}",
        "-H",
        "X-Trace: 7",
    ]);
    signed(call)
        .env("AWS_SESSION_TOKEN", "session")
        .run()
        .exits(0);
    signed(gateway.cli(&["token", SHOP, "--user", "a&b"]))
        .run()
        .exits(0);

    let [call, token] = &gateway.received()[..] else {
        panic!("two requests")
    };
    let shop = format!("/api/shops/shopify/{SHOP}");
    assert_eq!(
        *call.uri(),
        *format!("{shop}/proxy/admin/a%20b/%C3%A9%2Fx.json?title=a%20b%26c&ids%5B%5D=1&empty=")
    );
    assert_eq!(*token.uri(), *format!("{shop}/token?user=a%26b"));
    assert_eq!(
        (call.method().as_str(), &call.body()[..]),
        ("PUT", &b"{\"a\":1}"[..])
    );
    assert_eq!(call.headers()["x-amz-security-token"], "session");
    assert!(
        call.headers()["authorization"]
            .to_str()
            .unwrap()
            .contains("x-amz-security-token;x-trace")
    );
    assert_signed(call, "ENVKEY", "env-secret", "eu-west-1");
    assert_signed(token, "ENVKEY", "env-secret", "eu-west-1");
}

#[test]
fn profiles_work_as_in_the_aws_cli() {
    let folder = tempfile::tempdir().unwrap();
    let config = folder.path().join("config");
    let profile = "[profile ops]\nregion = ap-south-1\naws_access_key_id = OPSKEY\naws_secret_access_key = ops-secret\n";
    std::fs::write(&config, profile).unwrap();
    let gateway = Gateway::answering(&[token()]);
    let token = |args: &[&str], variables: &[(&str, &str)]| {
        gateway
            .cli(&["token", SHOP])
            .args(args)
            .env("AWS_CONFIG_FILE", &config)
            .envs(variables.to_vec())
            .run()
    };

    token(
        &["--profile", "ops"],
        &[
            ("AWS_ACCESS_KEY_ID", "ENVKEY"),
            ("AWS_SECRET_ACCESS_KEY", "x"),
        ],
    )
    .exits(0);
    token(&["--region", "us-east-2"], &[("AWS_PROFILE", "ops")]).exits(0);
    token(&["--profile", "typo", "--region", "us-east-2"], &[])
        .exits(6)
        .complains("typo");
    token(&["--region", "us-east-2"], &[])
        .exits(6)
        .complains("no AWS credentials");
    token(&["--profile", "typo"], &[])
        .exits(2)
        .complains("--region");
    let pasted = [
        ("AWS_ACCESS_KEY_ID", "KEY\nX"),
        ("AWS_SECRET_ACCESS_KEY", "x"),
    ];
    token(&["--region", "us-east-2"], &pasted)
        .exits(6)
        .complains("stray character");

    let [named, by_variable] = &gateway.received()[..] else {
        panic!("two requests")
    };
    assert_signed(named, "OPSKEY", "ops-secret", "ap-south-1");
    assert_signed(by_variable, "OPSKEY", "ops-secret", "us-east-2");
}

#[test]
fn neither_the_sandbox_nor_a_webhook_gets_aws_credentials() {
    let gateway = Gateway::answering(&[token()]);
    let variables = [
        ("AWS_ACCESS_KEY_ID", "K"),
        ("AWS_SECRET_ACCESS_KEY", "s"),
        ("AWS_REGION", "eu-west-1"),
    ];
    gateway.cli(&["token", SHOP]).envs(variables).run().exits(0);
    signed(gateway.cli(&["trigger", "shopify", "orders/create"]))
        .run()
        .exits(0);
    let signed = gateway
        .received()
        .into_iter()
        .map(|request| request.headers().contains_key("authorization"));
    assert_eq!(signed.collect::<Vec<_>>(), [false, false]);
}

#[test]
fn each_refusal_has_its_exit_code() {
    let own = |code| json!({"error": {"code": code, "message": "No.", "authorize_url": "https://a.test/connect"}});
    for (status, body, exit, said) in [
        (
            403,
            json!({"message": "Forbidden"}),
            6,
            "check the AWS credentials",
        ),
        (
            403,
            json!({"message": "Wrong signature.\nx-amz-security-token:SESSION"}),
            6,
            "Wrong signature.",
        ),
        (404, json!({"message": "Not Found"}), 1, "check --url"),
        (200, json!("<html>"), 1, "does not answer as Shoplatch does"),
        (403, own("iam_required"), 6, "iam_required"),
        (409, own("needs_authorization"), 4, "https://a.test/connect"),
        (410, own("uninstalled"), 4, "https://a.test/connect"),
        (502, own("platform_failed"), 5, "platform_failed"),
        (503, own("bad_settings"), 1, "bad_settings"),
    ] {
        let gateway = Gateway::answering(&[(status, body)]);
        gateway
            .cli(&["refresh", SHOP])
            .run()
            .exits(exit)
            .complains(said)
            .never_shows("SESSION");
        assert_eq!(gateway.received().len(), 1, "{said}");
    }
}

#[test]
fn a_throttled_request_is_repeated_but_never_a_call() {
    let throttled = (429, json!({"message": "Too Many Requests"}));
    let gateway = Gateway::answering(&[throttled.clone(), token()]);
    assert_eq!(gateway.cli(&["token", SHOP]).run().exits(0).out, "t\n");

    let gateway = Gateway::answering(&[throttled, token()]);
    gateway
        .cli(&["call", SHOP, "/admin/orders.json", "-d", "{}"])
        .run()
        .exits(5);
    assert_eq!(gateway.received().len(), 1);
}

#[test]
fn a_script_is_not_told_to_repeat_a_write_whose_reply_was_lost() {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        listener
            .incoming()
            .for_each(|caller| _ = caller.unwrap().read(&mut [0]))
    });
    let call = |method| {
        shoplatch(&[
            "call",
            SHOP,
            "/admin/orders.json",
            "-X",
            method,
            "--url",
            &url,
        ])
        .run()
    };
    call("GET").exits(5);
    call("POST").exits(1).complains("may have taken effect");
}

#[test]
fn a_call_tells_the_gateways_403_from_the_shops() {
    for (body, exit) in [
        (json!({"message": "Forbidden"}), 6),
        (json!({"errors": "no scope"}), 1),
    ] {
        Gateway::answering(&[(403, body)])
            .cli(&["call", SHOP, "/admin/shop.json"])
            .run()
            .exits(exit);
    }
}

#[test]
fn an_import_stops_at_once_when_it_is_denied() {
    let gateway = Gateway::answering(&[(200, json!({})), (403, json!({"message": "Forbidden"}))]);
    let rows: String = (0..50)
        .map(|row| format!("s{row}.myshopify.com,t\n"))
        .collect();
    let ran = gateway
        .cli(&["import", "-", "--jobs", "1", "--json"])
        .feed(format!("shop,token\n{rows}"));
    assert_eq!(ran.exits(6).json()["imported"], 1);
    assert_eq!(gateway.received().len(), 2);
}

#[test]
fn what_a_server_says_stays_text() {
    let hostile = "a\u{1b}[2J\u{9b}\u{202e}\nb";
    let status = json!({"shop": hostile, "status": "active", "reference": hostile});
    let error = json!({"error": {"code": hostile, "message": hostile, "authorize_url": hostile}});
    for (reply, args) in [
        ((200, json!({"shops": [status]})), &["shops"][..]),
        ((200, status.clone()), &["shops", SHOP]),
        (
            (200, json!({"events": [{"topic": hostile}]})),
            &["events", SHOP],
        ),
        ((409, error), &["token", SHOP]),
    ] {
        let gateway = Gateway::answering(&[reply]);
        for format in [None, Some("--json")] {
            let ran = gateway.cli(args).args(format).run();
            let shown = ran.out + &ran.err;
            assert!(
                shown.contains("[2J") && !shown.contains(['\u{1b}', '\u{9b}', '\u{202e}']),
                "{shown:?}"
            );
            assert!(!shown.contains("\nb"), "{shown:?}");
        }
    }
}
