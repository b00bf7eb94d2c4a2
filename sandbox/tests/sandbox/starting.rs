use std::fs;
use std::io::Write;
use std::net::TcpListener;

use shoplatch_sandbox::{Options, Sandbox};

use crate::browser::{SHOPIFY, options, start};

async fn refusal(options: Options) -> String {
    format!("{:#}", Sandbox::start(options).await.unwrap_err())
}

#[tokio::test]
async fn a_shop_stays_connected_across_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    let options = Options {
        data: Some(folder.path().join("new/folder")),
        ..options()
    };
    let (sandbox, mut browser) = start(options.clone()).await;
    browser.install("shopify").await;
    assert!(
        refusal(options.clone())
            .await
            .starts_with("Another sandbox is using")
    );
    browser.await_text("shop.installed").await;
    sandbox.stop().await.unwrap();

    let journal = folder.path().join("new/folder/platforms.jsonl");
    let mut journal = fs::File::options().append(true).open(journal).unwrap();
    journal.write_all(br#"[["Shopify","half a li"#).unwrap();

    let (_sandbox, mut browser) = start(options).await;
    assert_eq!(
        browser.get("/sandbox/live?after=9").await.status,
        409,
        "the old page must reload"
    );
    assert!(
        browser
            .press(SHOPIFY, "refresh")
            .await
            .contains("Refreshed.")
    );
    assert!(browser.press(SHOPIFY, "call").await.contains("Linen apron"));
    browser.press(SHOPIFY, "webhook&topic=orders/create").await;
    browser.await_text("webhook.received").await;
    assert!(
        !browser.get("/").await.text.contains("shop.installed"),
        "it was published again"
    );
}

#[tokio::test]
async fn a_taken_port_is_named() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port();
    let message = refusal(Options { port, ..options() }).await;
    assert!(
        message.starts_with(&format!("Port {port} is already in use")),
        "{message}"
    );
    assert!(message.contains("--port"));
}

#[tokio::test]
async fn bad_options_name_their_cause() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("table.sqlite");
    fs::write(
        &file,
        "not a database, though long enough to be taken for one",
    )
    .unwrap();
    let apps = |json: &str| Options {
        apps: Some(json.to_owned()),
        ..options()
    };
    for (options, cause) in [
        (
            Options {
                port: u16::MAX,
                ..options()
            },
            "at most 65533",
        ),
        (apps("{"), "not JSON"),
        (apps("{}"), "no platform"),
        (
            apps(r#"{"shopify": {"scope": []}}"#),
            r#"the nearest is "scopes""#,
        ),
        (
            Options {
                data: Some(file),
                ..options()
            },
            "cannot hold",
        ),
        (
            Options {
                data: Some(folder.path().into()),
                ..options()
            },
            "start afresh",
        ),
        (
            Options {
                forward_to: "localhost:3000".parse().ok(),
                ..options()
            },
            "a whole URL",
        ),
    ] {
        let message = refusal(options).await;
        assert!(message.contains(cause), "{message}");
    }
}

#[tokio::test]
async fn the_aws_port_serves_the_table_and_the_secrets() {
    let (_sandbox, mut browser) = start(options()).await;
    let info = browser.json("/sandbox/info").await;
    for (target, body, status, expected) in [
        (
            "DynamoDB_20120810.ListTables",
            "{}",
            200,
            info["table"].as_str().unwrap(),
        ),
        (
            "DynamoDB_20120810.ExecuteStatement",
            r#"{"Statement":"SELECT * FROM shoplatch"}"#,
            200,
            "Items",
        ),
        (
            "DynamoDB_20120810.Scan",
            r#"{"TableName":"other"}"#,
            400,
            "#ResourceNotFoundException",
        ),
        (
            "DynamoDB_20120810.GetItem",
            r#"{"TableName":"shoplatch","Key":{"pk":{}}}"#,
            400,
            "#ValidationException",
        ),
        (
            "DynamoDB_20120810.Scan",
            "{",
            400,
            "#SerializationException",
        ),
        ("DynamoDB_20120810.Fly", "{}", 400, "UnknownOperation"),
        (
            "secretsmanager.GetSecretValue",
            r#"{"SecretId":"apps"}"#,
            200,
            browser.home.as_str(),
        ),
        (
            "secretsmanager.GetSecretValue",
            r#"{"SecretId":"x"}"#,
            400,
            "ResourceNotFound",
        ),
        (
            "AmazonSQS.SendMessage",
            r#"{"MessageBody":"{}"}"#,
            200,
            "MessageId",
        ),
        (
            "AWSEvents.PutEvents",
            r#"{"Entries":[]}"#,
            400,
            "1 to 10 entries",
        ),
        ("AWSEvents.PutRule", "{}", 400, "UnknownOperation"),
    ] {
        let signed = "AWS4-HMAC-SHA256 Credential=any/20260101/us-east-1/dynamodb/aws4_request, \
                      SignedHeaders=host, Signature=0";
        let request = http::Request::post(info["aws"].as_str().unwrap())
            .header("content-type", "application/x-amz-json-1.0")
            .header("authorization", signed)
            .header("x-amz-date", "20260101T000000Z")
            .header("x-amz-target", target);
        let reply = browser.send(request.body(body.into()).unwrap()).await;
        let text = String::from_utf8_lossy(reply.body());
        assert!(
            reply.status() == status && text.contains(expected),
            "{target}: {text}"
        );
    }
}
