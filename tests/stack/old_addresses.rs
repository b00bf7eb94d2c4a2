//! ShopBase's subscriptions from a release whose address did not name the shop, and their move.

use std::sync::{
    Arc,
    atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
};

use crate::*;

const TOPICS: [&str; 3] = ["app/uninstalled", "orders/create", "products/update"];

/// The shop as that release left it, in the table and at the platform, just after a check.
async fn frozen_shop(stack: &Stack) -> Shop {
    let sample: Value = serde_json::from_str(include_str!("formats/1.json")).expect("JSON");
    sleep(HOUR).await;
    let saved = sample["platforms"].as_str().expect("text");
    stack.platforms.load(saved).expect("a save");
    for item in sample["items"].as_array().expect("items") {
        if item["list_sk"]["S"] == "shopbase#demo.onshopbase.com" {
            stack.put_item(item);
        }
    }
    let shop = stack.shop(ShopBase);
    assert_eq!(addresses(&shop), TOPICS.map(old));
    shop
}

fn old(topic: &str) -> String {
    let topic = topic.replace('/', "%2F");
    format!("{PUBLIC_URL}/shopbase/webhook?topic={topic}")
}

fn new(topic: &str) -> String {
    old(topic).replace('?', "?shop=demo.onshopbase.com&")
}

fn addresses(shop: &Shop) -> Vec<String> {
    let all = shop.subscriptions().into_iter();
    let mut addresses: Vec<_> = all.map(|it| it.address).collect();
    addresses.sort();
    addresses
}

#[tokio::test(start_paused = true)]
async fn they_move_at_the_first_sweep_and_then_need_no_shop_header() {
    let stack = Stack::start().await;
    let shop = frozen_shop(&stack).await;
    let own = "https://own.example.com/shopbase/webhook?topic=orders%2Fcreate";
    shop.seed_subscription("orders/create", own);
    // A second one at the old address.
    shop.seed_subscription("orders/create", &old("orders/create"));
    let under_way = shop.webhook("products/update");

    stack.sweep().await;
    let mut expected = TOPICS.map(new).to_vec();
    expected.push(own.to_owned());
    assert_eq!(addresses(&shop), expected);
    assert_eq!(under_way.addresses, [old("products/update")]);
    stack.deliver(&shop, &under_way).await.ok();

    stack
        .platforms
        .set_quirks(|it| it.shop_header_absent = true);
    let notice = shop.uninstall();
    stack.deliver(&shop, &notice).await.ok();
    stack.sweep_after(MINUTE).await;
    assert_eq!(stack.status(&shop).await["status"], "uninstalled");
}

#[tokio::test(start_paused = true)]
async fn no_topic_is_ever_unsubscribed_whichever_call_fails() {
    // Two pages of the list, three subscriptions made, and three removed.
    let cases = pairs(0..8, ["request lost", "reply lost"]);
    check_each(cases, async |stack, (failing, how)| {
        let shop = frozen_shop(stack).await;
        let had_gap = Arc::new(AtomicBool::new(false));
        let (watched, gap, calls) = (shop.clone(), had_gap.clone(), AtomicUsize::new(0));
        stack.intercept(move |call| {
            let fails = call.service == Service::Platform && calls.fetch_add(1, Relaxed) == failing;
            let (shop, gap) = (watched.clone(), gap.clone());
            async move {
                let failure = Ok(aws_error(503, "Unavailable"));
                if fails && how == "request lost" {
                    return failure;
                }
                let answer = call.send().await;
                let present = shop.subscriptions();
                for topic in TOPICS {
                    gap.fetch_or(present.iter().all(|it| it.topic != topic), Relaxed);
                }
                if fails { failure } else { answer }
            }
        });

        stack.sweep().await;
        assert!(stack.status(&shop).await["webhooks"]["failure"].is_object());
        stack.sweep_after(MINUTE * 2).await;
        assert_eq!(addresses(&shop), TOPICS.map(new));
        assert!(stack.status(&shop).await["webhooks"]["failure"].is_null());
        assert!(!had_gap.load(Relaxed));
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_refused_topic_keeps_its_old_subscription_until_it_is_retired() {
    let stack = Stack::start().await;
    let shop = frozen_shop(&stack).await;
    let [uninstall, orders, products] = TOPICS;
    stack
        .platforms
        .set_quirks(|it| it.refused_topics = vec![orders.into()]);
    stack.sweep().await;
    assert_eq!(
        addresses(&shop),
        [new(uninstall), new(products), old(orders)]
    );
    assert_eq!(
        stack.status(&shop).await["webhooks"]["topics"],
        json!(TOPICS)
    );

    stack.configure(|apps| apps["shopbase"]["webhooks"] = json!([products]));
    stack.sweep().await;
    assert_eq!(addresses(&shop), [new(uninstall), new(products)]);
}

#[tokio::test(start_paused = true)]
async fn they_move_to_a_new_public_url_in_the_same_step() {
    let stack = Stack::start().await;
    let shop = frozen_shop(&stack).await;
    let elsewhere = |text: String| text.replace(PUBLIC_URL, "https://old.example.com");
    for item in items_of(&stack, &shop) {
        stack.put_item(&serde_json::from_str(&elsewhere(item.to_string())).unwrap());
    }
    shop.drop_subscriptions();
    for topic in TOPICS {
        shop.seed_subscription(topic, &elsewhere(old(topic)));
    }
    stack.sweep().await;
    assert_eq!(addresses(&shop), TOPICS.map(new));
}

#[tokio::test(start_paused = true)]
async fn a_webhook_that_reaches_both_addresses_is_one_event() {
    let stack = Stack::start().await;
    let shop = frozen_shop(&stack).await;
    let mut webhook = shop.webhook("orders/create");
    for address in [old("orders/create"), new("orders/create")] {
        webhook.addresses = vec![address];
        stack.deliver(&shop, &webhook).await.ok();
    }
    let mut story = stack.story(&shop).await;
    story.retain(|event| event == "webhook.received");
    assert_eq!(story.len(), 1);
}
