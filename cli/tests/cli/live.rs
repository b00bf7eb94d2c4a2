//! `sandbox --live`. No shop is installed here, and the platforms' stand-in is on loopback.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{Run, sample_apps, shoplatch};

const PUBLIC_URL: &str = "https://tunnel.invalid";

/// A folder with the sample apps in `samples.json`, and in `own.json` with secrets of their own.
fn folder() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    let mut apps = sample_apps();
    fs::write(folder.path().join("samples.json"), apps.to_string()).unwrap();
    for app in apps.as_object_mut().unwrap().values_mut() {
        for key in ["client_secret", "token_secret"] {
            if app.get(key).is_some() {
                app[key] = json!("not-a-sample");
            }
        }
    }
    fs::write(folder.path().join("own.json"), apps.to_string()).unwrap();
    folder
}

fn sandbox(folder: &Path, args: &str) -> Command {
    let mut command = shoplatch(&["sandbox", "--port", "0"]);
    command
        .args(args.replace("URL", PUBLIC_URL).split(' '))
        .env("SHOPLATCH_PLATFORM_ORIGIN", "http://127.0.0.1:0")
        .current_dir(folder);
    command
}

#[test]
fn it_prints_the_urls_that_doctor_gives_and_keeps_its_data_apart() {
    let folder = folder();
    let mut process = sandbox(folder.path(), "--live --public-url URL --apps own.json")
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let lines = BufReader::new(process.stdout.take().unwrap()).lines();
    let greeting: Vec<_> = lines
        .map(Result::unwrap)
        .take_while(|line| !line.starts_with("Ctrl-C"))
        .collect();
    let mut words = greeting.iter().flat_map(|line| line.split(' '));
    let page = words.find(|word| word.starts_with("http://localhost:"));
    let check = shoplatch(&[
        "check",
        "--apps",
        "own.json",
        "--url",
        page.unwrap_or_default(),
    ])
    .current_dir(folder.path())
    .run();
    process.kill().unwrap();
    process.wait().unwrap();
    check.exits(0);

    let report = shoplatch(&["doctor", "own.json", "--json", "--url", PUBLIC_URL])
        .current_dir(folder.path())
        .run()
        .json();
    let mut expected = Vec::new();
    for app in report["platforms"].as_array().unwrap() {
        let urls = ["app_url", "redirect_url", "compliance_url"].map(|field| &app[field]);
        expected.extend(urls.into_iter().filter_map(Value::as_str));
    }
    let last_words = greeting.iter().filter_map(|line| line.rsplit(' ').next());
    let printed: Vec<_> = last_words.filter(|it| it.starts_with(PUBLIC_URL)).collect();
    assert!(!printed.is_empty(), "{greeting:#?}");
    assert_eq!(printed, expected);

    let greeting = greeting.join("\n");
    assert!(greeting.contains("point https://tunnel.invalid at http://127.0.0.1:"));
    assert!(!greeting.contains("not-a-sample"));
    assert!(folder.path().join(".shoplatch-live/table.sqlite").exists());
    assert!(!folder.path().join(".shoplatch").exists());
}

#[test]
fn it_says_why_it_cannot_start() {
    let folder = folder();
    for (args, cause) in [
        ("--live --apps own.json", "--public-url"),
        ("--live --public-url URL", "--apps"),
        ("--public-url URL --apps own.json", "--live"),
        (
            "--live --public-url URL --apps own.json --sample-key",
            "--sample-key",
        ),
        (
            "--live --public-url URL --apps samples.json",
            "sample secrets",
        ),
        (
            "--live --public-url tunnel.invalid --apps own.json",
            "a whole URL",
        ),
        (
            "--live --public-url http://tunnel.invalid --apps own.json",
            "https://",
        ),
        (
            "--live --public-url URL/shopify --apps own.json",
            "an origin",
        ),
    ] {
        sandbox(folder.path(), args).run().exits(2).complains(cause);
    }
    assert!(!folder.path().join(".shoplatch-live").exists());

    sandbox(
        folder.path(),
        "--live --public-url URL --apps own.json --memory",
    )
    .env("SHOPLATCH_PLATFORM_ORIGIN", "https://other.invalid")
    .run()
    .exits(1)
    .complains("SHOPLATCH_PLATFORM_ORIGIN must be a URL on loopback");
}
