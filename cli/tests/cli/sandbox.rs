//! `sandbox`, and what all commands share.

use std::net::{Ipv4Addr, TcpListener};
use std::process::Stdio;

use serde_json::{Value, json};

use crate::support::{Gateway, Run, Sandbox, sample_apps, shoplatch};

#[test]
fn the_data_outlasts_the_process() {
    let folder = tempfile::tempdir().unwrap();
    let start = || Sandbox::with(&sample_apps(), &["--data", folder.path().to_str().unwrap()]);
    start().install("shopify", "demo");
    start()
        .cli(&["call", "demo.myshopify.com", "/admin/api/2026-10/shop.json"])
        .run()
        .exits(0);
}

#[test]
fn it_says_why_it_cannot_start() {
    let taken = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    let port = taken.local_addr().unwrap().port().to_string();
    shoplatch(&["sandbox", "--memory", "--port", &port])
        .run()
        .exits(1)
        .complains(&port);

    let sandbox = |args: &[&str]| {
        shoplatch(&["sandbox", "--memory", "--port", "0"])
            .args(args)
            .feed("{\"shopfy\": {}}")
    };
    sandbox(&["--apps", "-"]).exits(2).complains("shopfy");
    sandbox(&["--forward-to", "localhost:3000"])
        .exits(2)
        .complains("a whole URL");
    sandbox(&["--data", "here"]).exits(2).complains("--memory");
}

#[test]
fn a_sandbox_that_is_not_running_is_named() {
    // Bound and not listening, so the port refuses and nobody else can take it.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind((Ipv4Addr::LOCALHOST, 0).into()).unwrap();
    let url = format!("http://{}", socket.local_addr().unwrap());
    shoplatch(&["shops", "--url", &url])
        .run()
        .exits(5)
        .complains("Start `shoplatch sandbox`");
}

#[test]
fn with_json_an_error_is_json_too() {
    let ran = Sandbox::start()
        .cli(&["token", "nobody.myshopify.com", "--json"])
        .run()
        .exits(3);
    assert_eq!(ran.out, "");
    assert_eq!(
        serde_json::from_str::<Value>(&ran.err).unwrap()["error"]["code"],
        "unknown_shop"
    );
}

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    let gateway = Gateway::answering(&[(200, json!({"shops": [{"shop": "a"}]}))]);
    for args in [&["shops"][..], &["completions", "bash"]] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let ended = gateway
            .cli(args)
            .stdin(Stdio::null())
            .stdout(writer)
            .output()
            .unwrap();
        assert_eq!(
            (ended.status.code(), &ended.stderr[..]),
            (Some(141), &[][..])
        );
    }
}

#[test]
fn completions_know_the_commands_and_their_options() {
    for shell in ["bash", "zsh", "fish", "powershell"] {
        shoplatch(&["completions", shell])
            .run()
            .exits(0)
            .prints("migrate")
            .prints("dry-run");
    }
}

/// A port that is not listed would have no guard, and no test.
#[cfg(target_os = "linux")]
#[test]
fn it_listens_on_its_three_ports_and_no_other() {
    let sandbox = Sandbox::start();
    let process = format!("/proc/{}", sandbox.process.id());
    let mut open = Vec::new();
    for entry in std::fs::read_dir(format!("{process}/fd")).unwrap() {
        open.extend(std::fs::read_link(entry.unwrap().path()));
    }
    let sockets = std::fs::read_to_string(format!("{process}/net/tcp")).unwrap();
    let mut listening = std::collections::BTreeSet::new();
    for line in sockets.lines().skip(1) {
        let fields: Vec<_> = line.split_whitespace().collect();
        let (address, state, inode) = (fields[1], fields[3], fields[9]);
        if state == "0A" && open.contains(&format!("socket:[{inode}]").into()) {
            listening.insert(address);
        }
    }
    assert_eq!(listening.len(), 3, "{listening:?}");
}
