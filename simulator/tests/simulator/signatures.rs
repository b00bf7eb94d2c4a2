use jiff::Timestamp;
use shoplatch_simulator::{App, Platform, Shop, Simulator, Webhook};

fn simulator(platform: Platform, secret: &str, now: i64) -> Simulator {
    let simulator = Simulator::new(1, move || Timestamp::from_second(now).unwrap());
    simulator.register(
        platform,
        App::new(platform, "key", secret, "https://app.test"),
    );
    simulator
}

fn signature(shop: &Shop, query: &str, name: &str) -> String {
    let pairs: Vec<_> = form_urlencoded::parse(query.as_bytes()).collect();
    let pairs: Vec<_> = pairs
        .iter()
        .map(|(key, value)| (&**key, &**value))
        .collect();
    let signed = shop.sign_query(&pairs);
    form_urlencoded::parse(signed.as_bytes())
        .find(|(key, _)| key == name)
        .unwrap()
        .1
        .into()
}

#[test]
fn queries_are_signed_as_the_vectors_say() {
    let cases = [
        (
            Platform::Shopify,
            "hush",
            "code=0907a61c0c8d55e99db179b68161bc00&shop=some-shop.myshopify.com\
             &timestamp=1337178173&signature=11813d1e7bbf4629edcda0628a3f7a20",
            "4712bf92ffc2917d15a2f5a273e39f0116667419aa4b6ac0b3baaf26fa3c4d20",
        ),
        (
            Platform::Shopify,
            "hush",
            "ids[]=2&ids[]=1&shop=some-shop.myshopify.com",
            "b93b9f82996f6f8bf9f1b7bbddec284c8fabacdc4e12dc80550b4705f3003b1e",
        ),
        (
            Platform::Shopify,
            "secret",
            "a=1%26b%3D2&c%3D3%26d=4",
            "8de3c7e965d22fa21e059868e4004f5b6fbdcef293d1622ff9408edd6325bc6b",
        ),
        (
            Platform::EasyStore,
            "easystore_hush",
            "code=xxxxxxxxxxxxxxxxxxxTZ6azRTVT0&shop=easystore.easy.co&timestamp=1477826346",
            "06e2fb033240a94bfa4f82113f4fe9b73e92006cf0006570df4292b914372914",
        ),
        (
            Platform::EasyStore,
            "hush",
            "code=abc123&host_url=https%3A%2F%2Fadmin.easystore.co&shop=demo.easy.co\
             &timestamp=1700000000",
            "afc62f33c6578a5892772e6d32ebe8d934638a3cf8dd4ea990eb64b844bcc2b5",
        ),
        (
            Platform::ShopBase,
            "hush",
            "code=0907a61c0c8d55e99db179b68161bc00&shop=some-shop.onshopbase.com\
             &timestamp=1337178173",
            "c83896d93ce2cbb55dc00c6637eabebe5bf3f06b7c491f1cb3c8596ebd8ce47e",
        ),
        (
            Platform::Shoplazza,
            "hush",
            "install_from=app_store&shop=demo.myshoplaza.com&store_id=1339409",
            "3f0b46c0c589315c050ff55be498adf40f2f1c746672b12dee5ef2041d1826bb",
        ),
    ];
    for (platform, secret, query, hmac) in cases {
        let shop = simulator(platform, secret, 0).shop(platform, "demo");
        assert_eq!(signature(&shop, query, "hmac"), hmac, "{query}");
    }
}

#[test]
fn shopify_signs_a_space_in_either_form() {
    let simulator = simulator(Platform::Shopify, "hush", 0);
    let shop = simulator.shop(Platform::Shopify, "demo");
    for (second, hmac) in [
        (
            false,
            "10a911499962c37ba99cc34177d838b288dd1a7a5e5caa0a9eb25e0735ba9546",
        ),
        (
            true,
            "66392255d0e70e6a6f83abe4366e3e7599ecfc21ad1ee2103b5eb8ddd4aa5f8f",
        ),
    ] {
        simulator.set_quirks(|quirks| quirks.second_signature_form = second);
        let query = "q=a+b&shop=some-shop.myshopify.com&timestamp=1337178173";
        assert_eq!(signature(&shop, query, "hmac"), hmac);
    }
}

#[test]
fn webhooks_are_signed_in_each_platforms_encoding() {
    let base64 = "hMTq0K2x7oyOjoBwGYeTj5oxfnaVYXzbanUG9aajpKI=";
    let hex = "84c4ead0adb1ee8c8e8e80701987938f9a317e7695617cdb6a7506f5a6a3a4a2";
    for (platform, header, expected) in [
        (Platform::Shopify, "X-Shopify-Hmac-Sha256", base64),
        (Platform::Shoplazza, "X-Shoplazza-Hmac-Sha256", base64),
        (Platform::ShopBase, "X-ShopBase-Hmac-SHA256", base64),
        (Platform::EasyStore, "EasyStore-Hmac-SHA256", hex),
    ] {
        let webhook = Webhook::signed(platform, "demo", "a/b", "hush", r#""my secret message""#);
        assert_eq!(webhook.header(header), Some(expected));
    }
}

#[test]
fn the_scheme_of_2009_uses_md5() {
    let shop = simulator(Platform::Legacy, "hush", 0).shop(Platform::Legacy, "some-shop");
    let query =
        "shop=some-shop.myshopify.com&t=a94a110d86d2452eb3e2af4cfb8a3828&timestamp=1337178173";
    assert_eq!(
        signature(&shop, query, "signature"),
        "d1ac75d9c6ad6ebc43318de086962cdf"
    );

    let password = "36b29a08b3113077f14777570c0577ed";
    assert!(!shop.is_alive(password));
    shop.seed_code("a94a110d86d2452eb3e2af4cfb8a3828");
    assert!(shop.is_alive(password));
}
