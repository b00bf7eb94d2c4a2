//! A broken entry in the apps' JSON costs the other apps nothing, and its own as little as it can.

use crate::*;

/// A slip in one app's entry.
#[derive(Clone, Copy, Debug)]
enum Typo {
    UnknownKey,
    NoSecret,
    UnknownPlatform,
    NoObject,
    GivenTwice,
    InTheName,
}

impl Typo {
    /// Each with an app that is named after its platform, and with one that is not.
    fn cases() -> Vec<(Self, &'static str)> {
        use Typo::*;
        let all = [
            UnknownKey,
            NoSecret,
            UnknownPlatform,
            NoObject,
            GivenTwice,
            InTheName,
        ];
        pairs(all, ["shopify", "agency-b"])
    }

    fn make(self, stack: &Stack, name: &str) {
        let mut apps = stack.cloud.secret("AppsSecret");
        let mut repeated = String::new();
        match self {
            Self::UnknownKey => apps[name]["scope"] = "read_orders".into(),
            Self::NoSecret => apps[name]["client_secret"] = "".into(),
            Self::UnknownPlatform => apps[name]["platform"] = "shopfy".into(),
            Self::NoObject => apps[name] = "{}".into(),
            Self::GivenTwice => repeated = format!("\"{name}\":{},", apps[name]),
            Self::InTheName => {
                let entry = apps
                    .as_object_mut()
                    .expect("an object")
                    .remove(name)
                    .expect("the entry");
                apps[name.replace('-', "_").replace("ify", "fy")] = entry;
            }
        }
        let text = apps.to_string().replacen('{', &format!("{{{repeated}"), 1);
        stack.cloud.set_secret("AppsSecret", text);
    }
}

/// A shop with the app `name`, and the same shop with a sound app.
async fn installed(stack: &Stack, name: &str) -> (Shop, Shop) {
    stack.add_app("agency-b", Shopify);
    stack.add_app("sound", Shopify);
    let [shop, sound] = [name, "sound"].map(|name| stack.shop(Shopify).for_app(name));
    for shop in [&shop, &sound] {
        stack.install(shop, Consent::Accept).await.location();
    }
    (shop, sound)
}

fn alarms() -> usize {
    logs()
        .iter()
        .filter(|line| line["SettingsStale"] == 1)
        .count()
}

#[tokio::test(start_paused = true)]
async fn a_running_function_keeps_the_entrys_last_good_value_and_takes_the_rest() {
    check_each(Typo::cases(), async |stack, (typo, name)| {
        let (shop, sound) = installed(stack, name).await;
        stack.sweep().await;
        stack.working_token(&shop).await;
        stack.edit_secret("AppsSecret", |apps| {
            apps["sound"]["scopes"] = "read_themes".into()
        });
        typo.make(stack, name);

        assert_eq!(stack.sweep_after(HOUR).await["refreshed"], 2);
        // The alarm needs a line in each of three periods.
        for _ in 0..3 {
            let before = alarms();
            assert_eq!(stack.sweep_after(MINUTE).await["failed"], 0);
            assert!(alarms() > before);
            stack.working_token(&shop).await;
        }
        assert_eq!(
            stack.status(&sound).await["missing_scopes"],
            json!(["read_themes"])
        );
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn with_no_good_value_that_app_alone_answers_503_until_it_is_mended() {
    check_each(Typo::cases(), async |stack, (typo, name)| {
        let (shop, sound) = installed(stack, name).await;
        let good = stack.cloud.secret("AppsSecret");
        typo.make(stack, name);
        stack.restart();

        let webhook = shop.webhook("orders/create");
        for reply in [
            stack.deliver(&shop, &webhook).await,
            stack.launch(&shop).await,
            stack.send(Http::new("GET", &format!("/{name}/callback"))).await,
            stack.ask("GET", &shop, "/token").await,
            stack.api("GET", &format!("/api/shops?app={name}"), Value::Null).await,
            stack.api("POST", "/api/links", json!({"app": name})).await,
        ] {
            assert_eq!(reply.verdict(), (503, "bad_settings"));
        }
        assert!(alarms() > 0);
        assert_eq!(stack.send(Http::new("GET", "/nobody/connect")).await.status, 404);
        stack.deliver(&sound, &sound.webhook("orders/create")).await.ok();

        let list = stack.api("GET", "/api/shops", Value::Null).await.ok();
        assert_eq!(list["shops"].as_array().unwrap().len(), 1);
        let left_out = json!({"app": name, "platform": "shopify", "shop": shop.host(), "code": "bad_settings"});
        assert_eq!(list["damaged"], json!([left_out]));
        let counts = stack.api("GET", "/api/rotation", Value::Null).await.ok();
        assert_eq!(counts["client_secrets"][name]["previous"], 1);

        let report = stack.sweep_after(HOUR).await;
        assert_eq!([&report["refreshed"], &report["failed"]], [1, 1]);
        assert_eq!(stack.sweep_after(MINUTE * 10).await["failed"], 1);

        stack.cloud.set_secret("AppsSecret", good);
        assert_eq!(stack.sweep_after(MINUTE).await["refreshed"], 1);
        let before = alarms();
        stack.deliver(&shop, &shop.retry(&webhook)).await.ok();
        stack.working_token(&shop).await;
        assert_eq!(alarms(), before);
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn an_entry_that_is_removed_is_gone_though_another_is_broken() {
    let stack = Stack::start().await;
    let (shop, removed) = installed(&stack, "agency-b").await;
    stack.working_token(&removed).await;
    stack.edit_secret("AppsSecret", |apps| {
        drop(apps.as_object_mut().unwrap().remove("sound"))
    });
    Typo::UnknownPlatform.make(&stack, "agency-b");
    sleep(MINUTE * 4).await;
    stack.working_token(&shop).await;
    assert_eq!(
        stack.ask("GET", &removed, "/token").await.verdict(),
        (404, "unknown_platform")
    );
}

#[tokio::test(start_paused = true)]
async fn a_platform_whose_only_app_is_broken_is_not_unknown() {
    check_each(
        [Typo::UnknownKey, Typo::UnknownPlatform],
        async |stack, typo| {
            stack.add_app("agency-b", Shopify);
            stack.configure(|apps| drop(apps.as_object_mut().unwrap().remove("shopify")));
            typo.make(stack, "agency-b");
            let reply = stack.api("POST", "/api/links", json!({"platform": "shopify"}));
            assert_eq!(reply.await.verdict(), (503, "bad_settings"));
        },
    )
    .await;
}
