//! `shops`, `token`, `refresh`, `link`, `call` and `erase`.

use serde_json::json;

use crate::support::{Gateway, Run, Sandbox, column};

const SHOP: &str = "demo.myshopify.com";
const PRODUCTS: &str = "/admin/api/2026-10/products.json";

fn installed() -> Sandbox {
    let sandbox = Sandbox::start();
    sandbox.install("shopify", "demo");
    sandbox
}

#[test]
fn shops_lists_filters_and_shows() {
    let sandbox = Sandbox::start();
    sandbox.cli(&["shops"]).run().exits(0).complains("No shops");
    assert_eq!(sandbox.json(&["shops"]), json!({"shops": []}));
    sandbox.install("shopify", "demo");
    sandbox.install("shopbase", "other");
    let token = sandbox.cli(&["token", SHOP]).run().exits(0).out;

    let table = sandbox
        .cli(&["shops"])
        .run()
        .exits(0)
        .never_shows(token.trim())
        .out;
    let rows: Vec<Vec<_>> = table
        .lines()
        .map(|line| line.split_whitespace().take(4).collect())
        .collect();
    assert_eq!(
        rows[1..],
        [
            [SHOP, "shopify", "active", "expiring"],
            ["other.onshopbase.com", "shopbase", "active", "permanent"]
        ]
    );
    let listed = |args: &[&str]| column(&sandbox.json(args)["shops"], "shop");
    assert_eq!(
        listed(&["shops", "--platform", "ShopBase"]),
        json!(["other.onshopbase.com"])
    );
    assert_eq!(listed(&["shops", "--status", "uninstalled"]), json!([]));
    sandbox
        .cli(&["shops", SHOP])
        .run()
        .exits(0)
        .prints("write_products")
        .never_shows(token.trim());
}

#[test]
fn shops_notes_an_unavailable_shop_and_a_kept_token() {
    for (field, note) in [
        ("unavailable_since", "unavailable since 2027-01-31"),
        ("token_kept_until", "token kept until 2027-01-31"),
    ] {
        let page = json!({"shops": [{"shop": SHOP, field: "2027-01-31T09:30:00Z"}]});
        let gateway = Gateway::answering(&[(200, page)]);
        gateway.cli(&["shops"]).run().exits(0).prints(note);
    }
}

#[test]
fn commands_that_walk_the_list_warn_of_damaged_shops() {
    let damaged = json!([{"platform": "shopify", "shop": "broken.myshopify.com"}]);
    let whole = json!([{"shop": SHOP, "token_kind": "permanent"}]);
    let pages = [
        (200, json!({"shops": [], "damaged": damaged, "next": "2"})),
        (200, json!({"shops": whole, "next": null})),
    ];
    let run = |args: &[&str]| {
        let gateway = Gateway::answering(&pages);
        let ran = gateway.cli(args).run().exits(0).prints(SHOP);
        ran.complains("warning: broken.myshopify.com (shopify) is left out")
    };
    run(&["shops"]);
    run(&["migrate", "--dry-run"]);
    assert_eq!(
        run(&["shops", "--json"]).json(),
        json!({"shops": whole, "damaged": damaged})
    );
}

#[test]
fn a_shop_is_named_as_people_paste_it() {
    let sandbox = installed();
    for args in [
        &[" Demo.MyShopify.com/ "][..],
        &["https://admin.shopify.com/store/demo/orders"],
        &["demo", "-p", "shopify"],
    ] {
        assert_eq!(sandbox.json(&[&["shops"], args].concat())["shop"], SHOP);
    }
    sandbox
        .cli(&["shops", "demo"])
        .run()
        .exits(2)
        .complains("--platform");
    sandbox
        .cli(&["shops", "shop.example.com"])
        .run()
        .exits(2)
        .complains(".myshoplaza.com");
    sandbox
        .cli(&["shops", "nobody.myshopify.com"])
        .run()
        .exits(3);
}

#[test]
fn refresh_changes_the_token_and_only_token_prints_it() {
    let sandbox = installed();
    let token = || {
        sandbox
            .cli(&["token", SHOP])
            .run()
            .exits(0)
            .out
            .trim_end()
            .to_owned()
    };
    let first = token();
    assert_eq!(
        sandbox.json(&["token", SHOP])["headers"]["X-Shopify-Access-Token"],
        first
    );
    sandbox
        .cli(&["refresh", SHOP])
        .run()
        .exits(0)
        .prints("is good until")
        .never_shows(&token());
    assert_ne!(token(), first);
    sandbox
        .cli(&["refresh", SHOP, "--json"])
        .run()
        .exits(0)
        .prints("expires_at")
        .never_shows(&token());
}

#[test]
fn a_link_installs_with_its_reference_scopes_and_user() {
    let sandbox = Sandbox::start();
    let args = [
        "link",
        "shopify",
        "Demo",
        "--reference",
        "account 7&",
        "--scopes",
        "read_customers",
        "--online",
    ];
    let landing = sandbox.install_from(sandbox.cli(&args).run().exits(0).out.trim_end());

    let landing = url::Url::parse(&landing).unwrap();
    let (_, ticket) = landing
        .query_pairs()
        .find(|(name, _)| name == "ticket")
        .unwrap();
    let who = sandbox.post("/api/identify", &json!({"ticket": ticket}));
    assert_eq!(
        (&who["shop"], &who["reference"]),
        (&json!(SHOP), &json!("account 7&"))
    );
    sandbox.cli(&["shops", SHOP]).run().prints("read_customers");
    let user = who["user"].as_str().unwrap();
    let of_user = sandbox.json(&["token", SHOP, "--user", user]);
    sandbox
        .cli(&["call", SHOP, PRODUCTS, "--user", user])
        .run()
        .exits(0);
    sandbox
        .cli(&["call", SHOP, PRODUCTS, "--user", "1"])
        .run()
        .exits(4);
    assert_ne!(
        of_user["access_token"],
        sandbox.json(&["token", SHOP])["access_token"]
    );
    assert!(
        sandbox.json(&["link", "easystore"])["url"]
            .as_str()
            .unwrap()
            .contains("/easystore/connect?link=")
    );
}

#[test]
fn call_reads_and_writes_through_the_proxy() {
    let sandbox = installed();
    let product = crate::support::utf16("{\"product\": {\"title\": \"Café mug\"}}");
    sandbox
        .cli(&["call", SHOP, PRODUCTS, "-d", "@-"])
        .feed(product)
        .exits(0)
        .prints("Café mug");
    sandbox
        .cli(&["call", SHOP, &format!("https://{SHOP}{PRODUCTS}"), "-i"])
        .run()
        .exits(0)
        .prints("200 OK\n")
        .prints("call-limit: ");

    let described = sandbox.json(&["call", SHOP, "admin/api/2026-10/shop.json"]);
    assert_eq!(
        (
            &described["status"],
            &described["body"]["shop"]["myshopify_domain"]
        ),
        (&json!(200), &json!(SHOP))
    );
    sandbox
        .cli(&["call", SHOP, "/admin/nothing.json"])
        .run()
        .exits(1)
        .prints("Not Found")
        .complains("404");
    sandbox
        .cli(&["call", "nobody.myshopify.com", PRODUCTS])
        .run()
        .exits(3);
}

#[test]
fn call_reaches_no_other_route_or_host() {
    let gateway = Gateway::answering(&[(200, json!({}))]);
    for path in [
        "../token",
        "/a/%2e%2E/../token",
        "https://other.myshopify.com/admin",
    ] {
        gateway.cli(&["call", SHOP, path]).run().exits(2);
    }
    gateway.cli(&["call", SHOP, "..\\token#x"]).run().exits(0);
    let paths: Vec<_> = gateway
        .received()
        .iter()
        .map(|request| request.uri().to_string())
        .collect();
    assert_eq!(
        paths,
        [format!("/api/shops/shopify/{SHOP}/proxy/..%5Ctoken%23x")]
    );
}

#[test]
fn erase_asks_first() {
    let sandbox = installed();
    for answer in ["", "no\n"] {
        sandbox
            .cli(&["erase", SHOP])
            .feed(answer)
            .exits(1)
            .complains("--yes");
    }
    sandbox.cli(&["token", SHOP]).run().exits(0);
    sandbox
        .cli(&["erase", SHOP])
        .feed("yes\n")
        .exits(0)
        .prints("Erased");
    sandbox.cli(&["token", SHOP]).run().exits(3);
    assert_eq!(sandbox.json(&["events", SHOP])["events"], json!([]));

    let slow = Gateway::answering(&[(202, json!({}))]);
    assert_eq!(
        slow.cli(&["erase", SHOP, "--yes", "--json"])
            .run()
            .exits(0)
            .json()["finished"],
        false
    );
}
