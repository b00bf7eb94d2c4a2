//! The commands that make many requests, against a new AWS account's quota.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde_json::{Value, json};

use crate::support::{Gateway, Received, Run};

const QUOTA: usize = 10;
const SHOPS: usize = 90;

/// What a gateway before a Lambda quota has seen.
#[derive(Default)]
struct Account {
    running: usize,
    /// For each request that ran, how many were running with it.
    loads: Vec<usize>,
    served: BTreeSet<String>,
}

async fn invoke(account: Arc<Mutex<Account>>, request: Received) -> (u16, String) {
    if request.method() == "GET" {
        let shop = |n| json!({"shop": format!("s{n}.myshopify.com"), "token_kind": "permanent"});
        let shops: Value = (0..SHOPS).map(shop).collect();
        return (200, json!({"shops": shops}).to_string());
    }
    {
        let account = &mut *account.lock().unwrap();
        if account.running == QUOTA {
            return (503, json!({"message": "Service Unavailable"}).to_string());
        }
        account.running += 1;
        account.loads.push(account.running);
    }
    tokio::time::sleep(Duration::from_millis(200)).await;
    let mut account = account.lock().unwrap();
    account.running -= 1;
    account.served.insert(request.uri().to_string());
    (200, "{}".into())
}

#[test]
fn migrate_and_import_finish_and_leave_half_of_the_quota() {
    let rows: String = (0..SHOPS)
        .map(|n| format!("s{n}.myshopify.com,t\n"))
        .collect();
    for args in [["migrate", "--yes"], ["import", "-"]] {
        let account = Arc::<Mutex<Account>>::default();
        let shared = Arc::clone(&account);
        let gateway = Gateway::awaiting(move |request, _| invoke(Arc::clone(&shared), request));
        let ran = gateway.cli(&args).feed(format!("shop,token\n{rows}"));
        ran.exits(0);

        let Account { loads, served, .. } = &*account.lock().unwrap();
        assert_eq!((served.len(), loads.len()), (SHOPS, SHOPS));
        // A slow machine may never come up against the quota.
        if let Some(full) = loads.iter().rposition(|load| *load == QUOTA) {
            let later = loads.iter().skip(full + QUOTA);
            assert!(later.max() <= Some(&(QUOTA / 2 + 1)), "{loads:?}");
        }
        let crowded = loads.iter().filter(|load| **load == QUOTA).count();
        assert!(crowded <= QUOTA, "{loads:?}");
    }
}

#[test]
fn each_walk_waits_out_more_throttling_than_one_request_would() {
    let table_failed = json!({"error": {"code": "table_failed", "message": "Throttled."}});
    let page = json!({
        "shops": [], "replayed": 0, "current_key": "k1", "keys": {}, "client_secrets": {},
    });
    let replies = [
        (429, json!({"message": "Too Many Requests"})),
        (503, json!({"message": "Service Unavailable"})),
        (503, table_failed.clone()),
        (503, table_failed),
        (200, page),
    ];
    std::thread::scope(|scope| {
        for args in [&["shops"][..], &["rotation"], &["replay", "--since", "1h"]] {
            let gateway = Gateway::answering(&replies);
            scope.spawn(move || gateway.cli(args).run().exits(0).complains("slowing down"));
        }
    });
}

#[test]
fn a_replay_that_stops_tells_how_to_go_on() {
    let gateway = Gateway::answering(&[
        (200, json!({"replayed": 3, "next": "c1"})),
        (403, json!({"message": "The security token has expired"})),
        (200, json!({"replayed": 4})),
    ]);
    let first = gateway
        .cli(&["replay", "--since", "36h", "--until", "2h"])
        .run();
    let first = first.exits(6).prints("Replayed 3 events.");
    let (_, options) = first.out.split_once("again with").unwrap();
    let mut second = gateway.cli(&["replay"]);
    second.args(options.split_whitespace());
    second.run().exits(0).prints("Replayed 4 events.");

    let requests = gateway.received();
    assert_eq!(requests[2].body(), requests[1].body());
    assert_ne!(requests[1].body(), requests[0].body());
}
