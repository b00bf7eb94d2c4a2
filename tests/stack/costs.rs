//! What upkeep uses of the table, which bills each write by the kilobyte.

use crate::*;

fn shop_item(stack: &Stack, shop: &Shop) -> Value {
    let mut items = items_of(stack, shop).into_iter();
    items
        .find(|item| item["sk"]["S"] == "shop")
        .expect("a shop")
}

#[tokio::test(start_paused = true)]
async fn a_refresh_takes_two_reads_and_two_writes_of_one_unit() {
    let stack = Stack::start().await;
    let shop = stack.installed(Shopify, "demo").await;
    stack.sweep().await;
    for _ in 0..10 {
        stack.take_calls();
        assert_eq!(stack.sweep_after(HOUR).await["refreshed"], 1);
        let mut calls = table_calls(&stack);
        calls.retain(|action| action != "Query");
        // The first is the sweep's own bookmark.
        assert_eq!(
            calls,
            ["GetItem", "GetItem", "PutItem", "GetItem", "PutItem"]
        );
        let item = serde_json::from_value(shop_item(&stack, &shop)).unwrap();
        let bytes = dynoxide::types::item_size(&item);
        assert!(bytes <= 1024, "{bytes} bytes");
    }
}

#[tokio::test(start_paused = true)]
async fn an_item_names_earlier_writes_while_their_makers_can_be_running() {
    let cases = [(SECOND, true), (MINUTE * 14, true), (MINUTE * 16, false)];
    check_each(cases, async |stack, (pause, is_named)| {
        let shop = stack.installed(Shopify, "demo").await;
        let last_write = shop_item(stack, &shop)["attempt"].clone();
        sleep(pause).await;
        stack.ask("POST", &shop, "/refresh").await.ok();
        let item = shop_item(stack, &shop);
        let earlier = item["earlier"]["L"].as_array().unwrap();
        assert_eq!(earlier.contains(&last_write), is_named);
    })
    .await;
}
