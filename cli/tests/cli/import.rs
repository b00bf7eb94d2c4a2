use serde_json::{Value, json};

use crate::support::{Ran, Run, Sandbox, column, shoplatch, utf16};

const SHOP: &str = "demo.myshopify.com";

/// As the Prisma session table of Shopify's app template is exported.
const SESSIONS: &str = "\
id,shop,state,isOnline,scope,expires,accessToken,userId,firstName,refreshToken,refreshTokenExpires
offline_demo.myshopify.com,demo.myshopify.com,,false,\"read_orders,write_products\",2099-01-01T00:00:00.000Z,shpat_a,,,shprt_a,2099-03-01T00:00:00.000Z
demo.myshopify.com_7,demo.myshopify.com,,true,read_orders,2099-01-01T00:00:00.000Z,shpua_b,7,Zoë,,
";

fn dry_run(args: &[&str], file: impl AsRef<[u8]>) -> Ran {
    shoplatch(&["import", "-", "--dry-run"])
        .args(args)
        .feed(file)
}

#[test]
fn a_shopline_session_has_a_handle_and_may_have_expired() {
    let sessions = "\
id,handle,state,isOnline,scope,expires,accessToken,userId
offline_a,a,,0,read_orders,1700000000,token-a,
offline_b,b,,,read_orders,4070908800,token-b,7
";
    let sandbox = Sandbox::start();
    sandbox
        .cli(&["import", "-", "-p", "shopline", "--column", "shop=handle"])
        .feed(sessions)
        .exits(0)
        .prints("2 imported");
    let token = sandbox.json(&["token", "b.myshopline.com"]);
    assert_eq!(token["headers"], json!({"Authorization": "Bearer token-b"}));
}

#[test]
fn every_export_of_a_session_table_gives_the_same_shop() {
    let object = json!({
        "shop": "Demo.myshopify.com/", "is_online": 0, "scope": "read_orders, write_products", "expires": 4_070_908_800_u64,
        "access_token": "shpat_a", "refresh_token": "shprt_a", "refresh_token_expires": 4_076_006_400_000_u64,
    });
    let typed = json!({
        "shop": {"S": SHOP}, "isOnline": {"BOOL": false}, "scope": {"S": "read_orders,write_products"},
        "expires": {"S": "2099-01-01T00:00:00.000Z"}, "accessToken": {"S": "shpat_a"}, "onlineAccessInfo": {"NULL": true},
        "refreshToken": {"S": "shprt_a"}, "refreshTokenExpires": {"N": "4076006400000"},
    });
    let spreadsheet = "Sessions, exported on Monday;;\n\n SHOP ;Access Token;Scope;Expires;Refresh Token;Refresh Token Expires\n;;;;;\n\
        https://demo.myshopify.com; shpat_a ;read_orders,write_products;2099-01-01 00:00:00;shprt_a;2099-03-01\n\n";
    let sandbox = Sandbox::start();
    for file in [
        SESSIONS.into(),
        format!("\u{feff}{SESSIONS}").into(),
        utf16(SESSIONS),
        spreadsheet.into(),
        format!("{object}\n").into(),
        format!("// from {{production}}\n```json\n{object}\n```\n").into(),
        utf16(&format!("{:#}", json!([object]))),
        format!("{:#}", json!({"Items": [typed], "Count": 1})).into(),
        json!({"Item": typed}).to_string().into(),
    ] {
        sandbox
            .cli(&["import", "-"])
            .feed(&file)
            .exits(0)
            .prints("1 imported")
            .never_shows("shpat_");
        let (status, token) = (
            sandbox.json(&["shops", SHOP]),
            sandbox.json(&["token", SHOP]),
        );
        assert_eq!(
            json!([
                token["access_token"],
                token["scopes"],
                token["expires_at"],
                status["refresh_token_expires_at"]
            ]),
            json!([
                "shpat_a",
                ["read_orders", "write_products"],
                "2099-01-01T00:00:00Z",
                "2099-03-01T00:00:00Z"
            ]),
            "{}",
            String::from_utf8_lossy(&file)
        );
        sandbox.cli(&["erase", SHOP, "--yes"]).run().exits(0);
    }
}

#[test]
fn a_live_token_is_overwritten_only_when_asked() {
    let sandbox = Sandbox::start();
    sandbox.install("shopify", "demo");
    let token = || sandbox.cli(&["token", SHOP]).run().exits(0).out;
    let live = token();
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("tokens.csv");
    std::fs::write(
        &file,
        "shop,token\ndemo.myshopify.com,old\nnew.myshopify.com,new\n",
    )
    .unwrap();
    let import = |args: &[&str]| {
        column(
            &sandbox.json(&[&["import", file.to_str().unwrap()], args].concat())["rows"],
            "outcome",
        )
    };

    assert_eq!(
        import(&["--dry-run", "--replace"]),
        json!(["ready", "ready"])
    );
    assert_eq!(import(&[]), json!(["kept", "imported"]));
    assert_eq!(import(&[]), json!(["kept", "kept"]));
    assert_eq!(token(), live);
    assert_eq!(import(&["--replace"]), json!(["imported", "imported"]));
    assert_eq!(token(), "old\n");
}

#[test]
fn each_bad_row_is_named_and_the_others_go_on() {
    let rows = [
        ("a.myshopify.com,SECRET,,", None),
        (
            "shop.example.com,SECRET,,",
            Some("the shop is not a platform's own address"),
        ),
        ("SECRET,b.myshopify.com,,", Some("pass --platform")),
        (",SECRET,,", Some("the shop is missing")),
        (
            "c.myshopify.com,NULL,,",
            Some("the access token is missing"),
        ),
        ("d.myshopify.com,SECRET x,,", Some("holds a space")),
        ("e.myshopify.com,1.23457E+31,,", Some("spreadsheet")),
        ("f.myshopify.com,SECRET,01/02/2099,", Some("day and month")),
        ("g.myshopify.com,SECRET,2020-01-01,", Some("has expired")),
        (
            "h.myshopify.com,SECRET,,read_orders,read_products",
            Some("scopes in quotes"),
        ),
        ("i.myshopify.com,\"SECRET,,", Some("a quote is not closed")),
        (
            "a.myshopify.com,SECRET2,,",
            Some("line 2 has another token"),
        ),
        ("a.myshopify.com,SECRET,,", None),
        ("z.easy.co,SECRET,0,", None),
    ];
    let file = format!(
        "shop,accessToken,expires,scope\n{}",
        rows.map(|(row, _)| row).join("\n")
    );
    let sandbox = Sandbox::start();
    let ran = sandbox
        .cli(&["import", "-"])
        .feed(&file)
        .exits(1)
        .never_shows("SECRET");
    let mut said = ran.err.lines();
    for (line, cause) in (2..)
        .zip(rows)
        .filter_map(|(line, (_, cause))| Some((line, cause?)))
    {
        let said = said.next().unwrap();
        assert!(
            said.starts_with(&format!("line {line}")) && said.contains(cause),
            "{said}"
        );
    }
    assert_eq!(
        ran.out,
        "14 rows: 2 imported, 1 skipped (online sessions, repeats), 11 failed.\n"
    );
    sandbox
        .cli(&["shops"])
        .run()
        .prints("a.myshopify.com")
        .prints("z.easy.co");
    assert_eq!(
        dry_run(&["--json"], file)
            .exits(1)
            .never_shows("SECRET")
            .json()["failed"],
        11
    );
}

#[test]
fn a_row_that_the_server_refuses_stops_no_other() {
    let sandbox = Sandbox::with(
        &json!({"shopify": crate::support::sample_apps()["shopify"]}),
        &["--memory"],
    );
    let ran = sandbox
        .cli(&["import", "-"])
        .feed("shop,token\na.easy.co,t\nb.myshopify.com,t");
    ran.exits(1)
        .complains("line 2 (a.easy.co)")
        .complains("unknown_platform")
        .prints("1 imported");
}

#[test]
fn without_the_flag_only_a_short_lived_users_token_counts_as_online() {
    let file = "shop,token,user_id,expires,refresh_token\n\
        a.myshopify.com,t,7,2099-01-01,\nb.myshopify.com,t,7,,\nc.myshopify.com,t,7,2099-01-01,r";
    let report = dry_run(&["--json"], file).exits(0).json();
    assert_eq!(
        column(&report["rows"], "outcome"),
        json!(["skipped", "ready", "ready"])
    );
}

#[test]
fn private_apps_and_bare_names_are_taken() {
    let sandbox = Sandbox::start();
    let file = "platform,shop,api_key,password,token\n,private,key,word,\nShopBase,other,,,t\n";
    sandbox
        .cli(&["import", "-", "--platform", "shopify"])
        .feed(file)
        .exits(0);
    assert_eq!(
        sandbox.json(&["token", "private.myshopify.com"])["headers"]["Authorization"],
        "Basic a2V5OndvcmQ="
    );
    assert_eq!(
        sandbox.json(&["token", "other.onshopbase.com"])["access_token"],
        "t"
    );
}

#[test]
fn a_file_that_is_no_table_of_tokens_is_named() {
    for (file, cause) in [
        (&b" \r\n"[..], "it is empty"),
        (b"PK\x03\x04", "save it as CSV"),
        (b"\x1f\x8b\x08", "gzip"),
        (b"a.myshopify.com,shpat_a\n", "a `shop` column"),
        (b"shop,secret\n", "an `accessToken` column"),
    ] {
        dry_run(&[], file).exits(2).complains(cause);
    }
    dry_run(&[], "[\n{\"shop\": \"a\",\n}]")
        .exits(1)
        .complains("line 2: the row is not valid JSON: trailing comma on line 3");
    let page = json!({"Items": [{"shop": {"S": SHOP}, "accessToken": {"S": "t"}}], "LastEvaluatedKey": {"id": {"S": "x"}}});
    dry_run(&[], page.to_string())
        .exits(1)
        .complains("one page of a scan")
        .prints("1 ready");
}

#[test]
fn more_shops_than_a_page_are_imported_and_listed() {
    let sandbox = Sandbox::start();
    let rows =
        (0..130).map(|row| json!({"shop": format!("s{row}.myshopify.com"), "accessToken": "t"}));
    sandbox
        .cli(&["import", "-"])
        .feed(Value::from_iter(rows).to_string())
        .exits(0)
        .prints("130 imported");
    assert_eq!(
        sandbox.json(&["shops"])["shops"].as_array().unwrap().len(),
        130
    );
    assert_eq!(sandbox.json(&["migrate", "--dry-run"])["remaining"], 130);
}
