//! Tells apart the kinds of text that one client secret signs.
//!
//! | Kind | Its signed text | What an outsider can put in it |
//! |---|---|---|
//! | Launch, callback | sorted `key=value`, joined by `&` | for a shop of their own: `state`, an admin link's parameters |
//! | App proxy query | sorted `key=value`, not separated | any parameter, as a storefront's visitor |
//! | Webhook | the JSON body | any string in it, such as an order's note |
//! | Flow, fulfillment or carrier request | the JSON body, an object | any string in it, such as an address |
//! | Token request, which Shoplatch signs | the JSON body if there is one, then a timestamp | nothing |
//! | Session token, extension token | `base64url.base64url` | nothing, but any buyer is given an extension token |
//!
//! Each rule rests on a part of the text that the platform writes and an outsider cannot remove.
//! A token's text has no `=` and is not JSON, unlike all the others, so the two kinds of token only
//! have to be told from each other. A webhook and a request cannot be told apart.

use serde_json::Value;

use super::parse_timestamp;
use crate::{Platform, Shop, platform::Extensions, shop::without_scheme};

/// Whether a query's signed text could be a webhook's body: it begins as JSON or XML does.
pub(super) fn could_be_body(text: &str) -> bool {
    text.trim_start().starts_with(['{', '[', '"', '<'])
}

/// Whether a launch's or callback's signed text could be that of an app proxy query.
///
/// The platform adds two parameters of its own to each of those. It also names the real shop,
/// whose host then runs straight into the next parameter's name.
pub(super) fn could_be_proxy_query(text: &str, shop: &Shop) -> bool {
    if text.contains("path_prefix=") || text.contains("logged_in_customer_id=") {
        return true;
    }
    for (named, rest) in shops_after("shop=", text, shop.platform()) {
        if named.host() != shop.host() && rest.starts_with(|c: char| c.is_ascii_alphabetic()) {
            return true;
        }
    }
    false
}

/// Whether a webhook's or request's body could be the signed text of a launch, a callback or an app proxy query.
///
/// Such a text names its shop, and is sorted. It therefore never begins with `{`, which sorts after
/// every letter, while a real body does, whatever it quotes.
pub(super) fn could_be_query(platform: &Platform, body: &[u8]) -> bool {
    if body.starts_with(b"{") {
        return false;
    }
    let queries = &platform.queries;
    match String::from_utf8_lossy(body).split_once(&format!("{}=", queries.shop)) {
        Some((_, rest)) => queries.shop_is_label || rest.contains(platform.suffix),
        None => false,
    }
}

/// Whether a webhook's body could be the signed text of a token request. That is JSON only where
/// it is a bare timestamp, of 13 digits.
pub(super) fn could_be_token_request(platform: &Platform, body: &[u8]) -> bool {
    let Some(oauth) = platform.oauth() else {
        return false;
    };
    oauth.sign_token_request.is_some() && body.len() == 13 && body.iter().all(u8::is_ascii_digit)
}

/// Whether an app proxy query's text, which has no separators, can be cut so that it gives another
/// shop, customer or time. `has_customer` is whether the query has that parameter.
pub(super) fn has_second_reading(text: &str, shop: &Shop, has_customer: bool) -> bool {
    let shops = shops_after("shop=", text, shop.platform()).len();
    let customers = text.matches("logged_in_customer_id=").count();
    if shops > 1 || customers > usize::from(has_customer) {
        return true;
    }

    // A visitor's own `shop` is joined to the real one by a comma, which hides that from the count.
    let lower = text.to_ascii_lowercase();
    if let Some((_, rest)) = lower.split_once("shop=")
        && !shops_after(",", rest, shop.platform()).is_empty()
    {
        return true;
    }

    // The text is sorted, so only what follows the shop can be its timestamp.
    let Some((_, rest)) = lower.split_once(&format!("shop={shop}")) else {
        return true;
    };
    let times = rest.split("timestamp=").skip(1).filter_map(|value| {
        let digits = value
            .split(|c: char| !c.is_ascii_digit() && c != '+')
            .next()?;
        parse_timestamp(digits)
    });
    times.count() > 1
}

/// Whether a token's claims are a session token's: its shop's admin issued it, and not to a customer.
pub(super) fn is_for_staff(platform: &Platform, claims: &Value) -> bool {
    if let Some(extensions) = &platform.extensions
        && customer_id(extensions, claims).is_some()
    {
        return false;
    }
    let address = |claim: &str| without_scheme(claims[claim].as_str().unwrap_or_default());
    address("iss").strip_suffix("/admin") == Some(address("dest"))
}

/// Whether a token's claims are an extension token's: its issuer, if any, is its shop's checkout,
/// and its subject, if any, is a customer.
pub(super) fn is_for_buyer(extensions: &Extensions, claims: &Value) -> bool {
    let dest = claims["dest"].as_str().unwrap_or_default();
    let checkout = format!("https://{dest}{}", extensions.issuer_path);
    let has_subject = !claims["sub"].is_null() && claims["sub"] != "";
    (claims["iss"].is_null() || claims["iss"] == checkout)
        && (!has_subject || customer_id(extensions, claims).is_some())
}

/// The digits of the customer who is a token's subject.
pub(super) fn customer_id<'c>(extensions: &Extensions, claims: &'c Value) -> Option<&'c str> {
    let subject = claims["sub"].as_str()?;
    let id = subject.strip_prefix(extensions.customer_prefix)?;
    if id.is_empty() || !id.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    Some(id)
}

/// The shops whose hosts stand directly after `marker` in a text, each with what follows it.
fn shops_after(marker: &str, text: &str, platform: &'static Platform) -> Vec<(Shop, String)> {
    let mut shops = Vec::new();
    for part in text.to_ascii_lowercase().split(marker).skip(1) {
        if let Some((name, rest)) = part.split_once(platform.suffix)
            && let Ok(shop) = Shop::parse(platform, &format!("{name}{}", platform.suffix))
        {
            shops.push((shop, rest.to_owned()));
        }
    }
    shops
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shop() -> Shop {
        Shop::parse(Platform::named("shopify").unwrap(), "a.myshopify.com").unwrap()
    }

    #[test]
    fn a_launch_may_name_another_shop_but_not_as_a_proxy_query_does() {
        for (more, expected) in [
            ("workshop=1", false),
            ("to=/?shop=a.myshopify.com", false),
            ("to_shop=b.myshopify.com", false),
            ("to_shop=b.myshopify.com&z=1", false),
            ("z=path_prefix=/apps", true),
            ("z=shop=b.myshopify.comtimestamp=1", true),
            ("z=shop=B.MyShopify.comtimestamp=1", true),
        ] {
            let text = format!("shop=a.myshopify.com&{more}");
            assert_eq!(could_be_proxy_query(&text, &shop()), expected, "{text}");
        }
    }

    #[test]
    fn a_body_that_begins_with_a_brace_is_never_a_query() {
        for (body, expected) in [
            (r#"{"a":"=shop=a.myshopify.comz="}"#, false),
            (r#" {"a":"=shop=a.myshopify.comz="}"#, true),
            (r#"["=&shop=a.myshopify.com&z="]"#, true),
            (r#"["a.myshopify.com", "shop=1"]"#, false),
        ] {
            let found = could_be_query(shop().platform(), body.as_bytes());
            assert_eq!(found, expected, "{body}");
        }
    }

    #[test]
    fn a_token_is_for_staff_or_for_a_buyer_and_never_both() {
        let platform = shop().platform();
        let extensions = platform.extensions.as_ref().unwrap();
        let admin = Some("https://a.myshopify.com/admin");
        let checkout = Some("https://a.myshopify.com/checkouts");
        let customer = Some("gid://shopify/Customer/7");
        for (iss, sub, staff, buyer) in [
            (admin, Some("7"), true, false),
            (admin, None, true, false),
            (admin, customer, false, false),
            (checkout, customer, false, true),
            (checkout, None, false, true),
            (None, customer, false, true),
            (None, None, false, true),
            (None, Some(""), false, true),
            (None, Some("7"), false, false),
            (checkout, Some("7"), false, false),
            (checkout, Some("gid://shopify/StaffMember/7"), false, false),
            (checkout, Some("gid://shopify/Customer/"), false, false),
            (checkout, Some("gid://shopify/Customer/7/8"), false, false),
            (
                Some("https://b.myshopify.com/checkouts"),
                None,
                false,
                false,
            ),
        ] {
            let claims = serde_json::json!({"dest": "a.myshopify.com", "iss": iss, "sub": sub});
            assert_eq!(is_for_staff(platform, &claims), staff, "{claims}");
            assert_eq!(is_for_buyer(extensions, &claims), buyer, "{claims}");
        }
    }

    #[test]
    fn a_proxy_text_has_one_shop_one_customer_and_one_time() {
        for (before, after, expected) in [
            ("", "", false),
            ("from_timestamp=5", "url=https://a.myshopify.com/", false),
            ("", "to_timestamp=1800000000000", false),
            ("a=shop=a.myshopify.com", "", true),
            ("a=logged_in_customer_id=6", "", true),
            ("", "u=timestamp=9", true),
            ("", "u=,b.myshopify.com", true),
            ("shop=x,b.myshopify.comtimestamp=7u=", "", true),
            ("from=x,b.myshopify.com", "", false),
        ] {
            let text =
                format!("{before}logged_in_customer_id=shop=a.myshopify.comtimestamp=7{after}");
            assert_eq!(has_second_reading(&text, &shop(), true), expected, "{text}");
        }
    }
}
