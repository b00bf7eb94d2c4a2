//! What the status and the events say of scopes and installs is what the merchant did.

use crate::*;

/// Those whose token replies can name the scopes. Shoplazza's do only as a quirk.
const NAMING_SCOPES: [Platform; 4] = [Shopify, Shoplazza, ShopBase, Shopline];
/// A scope that the settings do not have.
const EXTRA: &str = "read_customer";

fn name_scopes(stack: &Stack) {
    stack
        .platforms
        .set_quirks(|it| it.expires_in_and_scope = true);
}

fn configured_scopes(stack: &Stack, platform: Platform) -> Vec<String> {
    let mut scopes = stack.platforms.app(platform).scopes;
    scopes.sort();
    scopes
}

fn asks_for(consent_url: &str, scope: &str) -> bool {
    let asked = parameter(consent_url, "scope").expect("a consent URL");
    asked.split([',', ' ']).any(|each| each == scope)
}

#[tokio::test(start_paused = true)]
async fn a_merchant_who_unticks_every_box_has_granted_nothing() {
    check_each(
        pairs(NAMING_SCOPES, ["new", "installed"]),
        async |stack, (platform, merchant)| {
            name_scopes(stack);
            let shop = stack.shop(platform);
            if merchant == "installed" {
                stack.install(&shop, Consent::Accept).await.location();
            }
            let reply = stack.install(&shop, Consent::Only(&[])).await;
            assert_eq!(reply.verdict(), (403, "scopes_missing"));
            let status = stack.status(&shop).await;
            assert_eq!(status["scopes"], json!([]));
            assert_eq!(
                status["missing_scopes"],
                json!(configured_scopes(stack, platform))
            );
            assert_eq!(
                stack.ask("GET", &shop, "/token").await.verdict(),
                (409, "needs_authorization")
            );
        },
    )
    .await;
}

#[tokio::test(start_paused = true)]
async fn an_empty_scope_means_none_and_an_absent_one_means_what_was_asked() {
    let replies = [
        (json!({"scope": ""}), (403, "scopes_missing")),
        (json!({"scope": " "}), (403, "scopes_missing")),
        (json!({"scope": []}), (403, "scopes_missing")),
        (json!({"scope": null}), (302, "")),
        (json!({}), (302, "")),
    ];
    check_each(
        pairs(PLATFORMS, replies),
        async |stack, (platform, (mut reply, verdict))| {
            let shop = stack.shop(platform);
            let token = shop.seed_permanent_token();
            if platform == Shopline {
                reply["accessToken"] = token.into();
                reply = json!({"code": 200, "data": reply});
            } else {
                reply["access_token"] = token.into();
            }
            shop.fail_at("oauth", 1, Fault::Body(200, reply.to_string()));
            assert_eq!(
                stack.install(&shop, Consent::Accept).await.verdict(),
                verdict
            );
            let mut granted = configured_scopes(stack, platform);
            if verdict.0 == 403 {
                granted.clear();
            }
            assert_eq!(stack.status(&shop).await["scopes"], json!(granted));
        },
    )
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_refresh_tells_an_empty_scope_from_an_absent_one() {
    check_each(
        pairs(REFRESHING, ["empty", "absent"]),
        async |stack, (platform, scope)| {
            name_scopes(stack);
            let shop = stack.installed(platform, "demo").await;
            let mut granted = configured_scopes(stack, platform);
            if scope == "empty" {
                shop.change_scopes(&[]);
                granted.clear();
            } else {
                shop.fail_at("oauth", 1, Fault::Omit("scope".into()));
            }
            assert_eq!(
                stack.sweep_after(token_life(platform)).await["refreshed"],
                1
            );
            assert_eq!(stack.status(&shop).await["scopes"], json!(granted));
        },
    )
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_token_exchange_that_names_no_scopes_has_granted_none() {
    let stack = Stack::start().await;
    let mut app = stack.platforms.app(Shopify);
    app.scopes.clear();
    stack.platforms.register(Shopify, app);
    let shop = stack.shop(Shopify);
    identify(
        &stack,
        json!({"platform": "shopify", "session_token": shop.session_token(7)}),
    )
    .await
    .ok();
    assert_eq!(stack.status(&shop).await["scopes"], json!([]));
}

#[tokio::test(start_paused = true)]
async fn a_user_who_may_do_nothing_does_not_get_the_scopes_of_the_shop() {
    let cases = [
        (json!(""), json!([])),
        (Value::Null, json!(["read_orders", "write_products"])),
    ];
    check_each(cases, async |stack, (user_scope, expected)| {
        let shop = stack.installed(Shopify, "demo").await;
        stack.configure(|apps| apps["shopify"]["access_mode"] = "online".into());
        let reply = json!({
            "access_token": "online",
            "expires_in": 3600,
            "scope": "read_orders,write_products",
            "associated_user_scope": user_scope,
            "associated_user": {"id": 7},
        });
        shop.fail_at("oauth", 1, Fault::Body(200, reply.to_string()));
        identify(
            stack,
            json!({"platform": "shopify", "session_token": shop.session_token(7)}),
        )
        .await
        .ok();
        assert_eq!(
            stack.ask("GET", &shop, "/token?user=7").await.ok()["scopes"],
            expected
        );
    })
    .await;
}

/// A way back to the consent page.
#[derive(Clone, Copy, Debug)]
enum Way {
    Launch,
    /// A launch in the admin's iframe, whose page first leaves the frame.
    FramedLaunch,
    /// The `authorize_url` of the shop's status.
    Status,
    /// The `authorize_url` of a refused token read.
    Refusal,
}

impl Way {
    async fn start(self, stack: &Stack, shop: &Shop) -> String {
        let launch = format!(
            "/{}/install?{}",
            shop.platform().name(),
            shop.launch_query()
        );
        let url = match self {
            Self::Launch => return launch,
            Self::FramedLaunch => {
                let framed = Browser::default()
                    .request(&launch)
                    .header("sec-fetch-dest", "iframe");
                let page = stack.send(framed).await.text;
                let link = page.split('"').find(|part| part.starts_with(PUBLIC_URL));
                return link.expect("a way out of the frame").replace("&amp;", "&");
            }
            Self::Status => stack.status(shop).await["authorize_url"].take(),
            Self::Refusal => {
                stack.ask("GET", shop, "/token").await.json["error"]["authorize_url"].take()
            }
        };
        url.as_str().expect("a URL").to_owned()
    }

    /// Goes through consent and accepts. Gives the consent page's URL.
    async fn consent(self, stack: &Stack, shop: &Shop) -> String {
        let mut browser = Browser::default();
        let start = self.start(stack, shop).await;
        let consent_url = browser.visit(stack, &start).await.location().to_owned();
        let callback = shop
            .approve(&consent_url, Consent::Accept)
            .expect("a consent page");
        browser.visit(stack, &callback).await.location();
        consent_url
    }
}

async fn with_extra_scope(stack: &Stack, platform: Platform) -> Shop {
    let shop = stack.shop(platform);
    install_by_link(stack, &shop, json!({"scopes": [EXTRA]}), Consent::Accept)
        .await
        .location();
    shop
}

async fn assert_has_extra_scope(stack: &Stack, shop: &Shop) {
    assert!(shop.scopes().contains(&EXTRA.into()), "{:?}", shop.scopes());
    let token = stack.ask("GET", shop, "/token").await.ok();
    assert!(
        token["scopes"]
            .as_array()
            .expect("scopes")
            .contains(&json!(EXTRA)),
        "{token}"
    );
}

fn add_to_settings(stack: &Stack, platform: Platform, scope: &str) {
    stack.configure(|apps| {
        apps[platform.name()]["scopes"]
            .as_array_mut()
            .expect("scopes")
            .push(scope.into());
    });
}

#[tokio::test(start_paused = true)]
async fn a_scope_that_a_link_added_is_asked_for_beside_new_ones_in_the_settings() {
    let ways = [Way::Launch, Way::FramedLaunch, Way::Status];
    let cases = pairs(
        pairs(PLATFORMS, ways),
        [QuirkSet::Default, QuirkSet::Opposite],
    );
    check_each(cases, async |stack, ((platform, way), quirks)| {
        quirks.apply(stack);
        let shop = with_extra_scope(stack, platform).await;
        for scope in ["read_themes", "read_content"] {
            add_to_settings(stack, platform, scope);
            let consent_url = way.consent(stack, &shop).await;
            assert!(
                asks_for(&consent_url, scope) && asks_for(&consent_url, EXTRA),
                "{consent_url}"
            );
            assert_has_extra_scope(stack, &shop).await;
        }
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_scope_that_a_link_added_is_asked_for_when_the_token_has_died() {
    check_each(
        pairs(PLATFORMS, [Way::Launch, Way::Refusal]),
        async |stack, (platform, way)| {
            let shop = with_extra_scope(stack, platform).await;
            shop.uninstall();
            list_products(stack, &shop).await;
            stack.sweep().await;
            assert_eq!(stack.status(&shop).await["status"], "needs_authorization");
            way.consent(stack, &shop).await;
            assert_has_extra_scope(stack, &shop).await;
        },
    )
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_scope_that_a_link_added_survives_launches_that_always_go_through_consent() {
    // Shoplazza's launch has no timestamp, and an online token takes a round of its own.
    let cases = [
        (Shoplazza, "offline"),
        (Shopify, "online"),
        (ShopBase, "online"),
    ];
    check_each(cases, async |stack, (platform, mode)| {
        let shop = with_extra_scope(stack, platform).await;
        stack.configure(|apps| apps[platform.name()]["access_mode"] = mode.into());
        for _ in ["once", "again"] {
            Way::Launch.consent(stack, &shop).await;
            assert_has_extra_scope(stack, &shop).await;
        }
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn a_scope_that_was_declined_or_taken_out_of_the_settings_is_not_asked_for_again() {
    check_each(NAMING_SCOPES, async |stack, platform| {
        name_scopes(stack);
        let shop = stack.installed(platform, "demo").await;
        let scopes = configured_scopes(stack, platform);
        let ticked: Vec<_> = scopes.iter().map(String::as_str).collect();
        let link = json!({"scopes": [EXTRA]});
        let reply = install_by_link(stack, &shop, link, Consent::Only(&ticked)).await;
        assert_eq!(reply.verdict(), (403, "scopes_missing"));

        stack.configure(|apps| apps[platform.name()]["scopes"] = json!(["read_themes"]));
        let consent_url = Way::Launch.consent(stack, &shop).await;
        assert_eq!(parameter(&consent_url, "scope").unwrap(), "read_themes");
    })
    .await;
}

/// Something that a merchant does.
#[derive(Clone, Copy, Debug)]
enum Step {
    Accept,
    Untick,
    Decline,
    /// With a notice, which the sweep confirms.
    Uninstall,
    /// With a notice, which nobody has checked when the next step comes.
    UninstallUnchecked,
    /// Grants the rest in Shopify's admin, which sends `app/scopes_update`.
    GrantInAdmin,
}

#[tokio::test(start_paused = true)]
async fn first_is_true_on_the_first_installed_event_of_each_installation() {
    use Step::*;
    let histories: [(&[Step], &[bool]); 9] = [
        (&[Accept, Accept], &[true, false]),
        (&[Decline, Accept], &[true]),
        (&[Untick, Accept], &[true]),
        (&[Untick, Untick, Accept, Accept], &[true, false]),
        (&[Accept, Untick, Accept], &[true, false]),
        (&[Untick, Uninstall, Accept], &[true]),
        (&[Accept, Uninstall, Untick, Accept], &[true, true]),
        (&[Accept, UninstallUnchecked, Accept], &[true, true]),
        (&[Accept, UninstallUnchecked, Untick, Accept], &[true, true]),
    ];
    let mut cases = pairs(NAMING_SCOPES, histories);
    cases.push((Shopify, (&[Untick, GrantInAdmin], &[true])));
    cases.push((Shopify, (&[Untick, GrantInAdmin, Accept], &[true, false])));
    check_each(cases, async |stack, (platform, (steps, expected))| {
        name_scopes(stack);
        let shop = stack.shop(platform);
        let scopes = configured_scopes(stack, platform);
        let scopes: Vec<_> = scopes.iter().map(String::as_str).collect();
        for step in steps {
            sleep(MINUTE).await;
            let (reply, status) = match step {
                Accept => (stack.install(&shop, Consent::Accept).await, 302),
                Untick => (stack.install(&shop, Consent::Only(&scopes[1..])).await, 403),
                Decline => (stack.install(&shop, Consent::Decline).await, 403),
                Uninstall | UninstallUnchecked => {
                    (stack.deliver(&shop, &shop.uninstall()).await, 200)
                }
                GrantInAdmin => (
                    stack.deliver(&shop, &shop.change_scopes(&scopes)).await,
                    200,
                ),
            };
            assert_eq!(reply.status, status, "{step:?}");
            if let Uninstall = step {
                assert_eq!(stack.sweep().await["uninstalled"], 1);
            }
        }
        assert!(stack.relay().await);
        let published = stack.cloud.published();
        let installs = published
            .iter()
            .filter(|event| event.detail_type == "shop.installed");
        let firsts: Value = installs
            .map(|event| event.detail["first"].clone())
            .collect();
        assert_eq!(firsts, json!(expected));
    })
    .await;
}
