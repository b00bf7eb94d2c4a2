//! EasyStore: one consent page for all shops, signatures in hex, and 403 for a dead token.

use serde_json::{Value, json};

use crate::consent::{ConsentError, ConsentRequest};
use crate::context::Context;
use crate::dialect::Dialect;
use crate::platform::{EASYSTORE_ADMIN, Platform};
use crate::resources::{self, Access};
use crate::sign::{self, Form, Pairs};
use crate::store::Subscription;
use crate::wire::{Answer, Call, Headers, Reply, text, values};
use crate::{page, samples};

pub(super) struct EasyStore;

impl Dialect for EasyStore {
    fn sign(&self, cx: &Context, pairs: Pairs) -> String {
        let hmac = sign::query_hmac(&cx.app.client_secret, &pairs, Form::Escaped);
        sign::query(pairs, "hmac", hmac)
    }

    fn callback(&self, cx: &Context) -> Pairs {
        let (admin, now) = (format!("https://{EASYSTORE_ADMIN}"), cx.now().to_string());
        sign::pairs(&[("host_url", &admin), ("shop", cx.host), ("timestamp", &now)])
    }

    /// The consent URL names no shop, so the merchant picks one on the page.
    fn shop_of(&self, call: &Call, signed_in: Option<&str>) -> String {
        if call.host != EASYSTORE_ADMIN {
            return call.host.clone();
        }
        let suffix = Platform::EasyStore.suffix();
        match (values(&call.body, "store").next(), signed_in) {
            (Some(picked), _) => format!("{picked}{suffix}"),
            (None, Some(host)) => host.to_owned(),
            (None, None) => format!("demo{suffix}"),
        }
    }

    fn consent_request(
        &self,
        cx: &Context,
        call: &Call,
    ) -> Option<Result<ConsentRequest, ConsentError>> {
        if call.host != EASYSTORE_ADMIN || call.path != "/oauth/authorize" {
            return None;
        }
        let id = if cx.quirks.consent_wants_client_id {
            "client_id"
        } else {
            "app_id"
        };
        Some(ConsentRequest::read(cx, call, id, ','))
    }

    /// The admin frames the app with the usual launch: nothing in the query tells of the frame.
    fn page(&self, cx: &mut Context, call: &Call) -> Option<Reply> {
        let id = call.path.strip_prefix("/apps/installed/")?;
        if call.host != EASYSTORE_ADMIN {
            return None;
        }
        if id != cx.app.client_id {
            return Some(page::problem(404, "No app has this id."));
        }
        Some(page::admin(cx, &self.launch(cx), None))
    }

    fn answer(&self, cx: &mut Context, call: &Call) -> Answer {
        let segments = call.segments();
        let path = match (call.method.as_str(), segments.as_slice()) {
            ("POST", ["api", "3.0", "oauth", "access_token.json"]) => {
                return token(cx, &call.json());
            }
            (_, ["api", "3.0", path @ ..]) => path,
            _ => return Err(cx.error(404, "Not Found")),
        };
        if cx
            .access_token(call.header("easystore-access-token"))
            .is_none()
        {
            let status = if cx.quirks.other_dead_token_status {
                401
            } else {
                403
            };
            return Err(cx.error(status, "Permission denied"));
        }
        cx.throttle()?;
        match (call.method.as_str(), path) {
            ("GET", ["store.json"]) => Ok(Reply::json(200, json!({"store": samples::shop(cx)}))),
            ("GET", ["webhooks.json"]) => Ok(list(cx, call)),
            ("POST", ["webhooks.json"]) => {
                let subscription = resources::subscribe(cx, call, "url")?;
                Ok(Reply::json(
                    200,
                    json!({"webhook": describe(cx, &subscription)}),
                ))
            }
            ("DELETE", ["webhooks", id]) => resources::unsubscribe(cx, id),
            _ => resources::answer(cx, call, path, Access::Scoped),
        }
    }

    fn webhook_headers(&self, cx: &mut Context, topic: &str, mac: &[u8]) -> Headers {
        vec![
            ("easystore-hmac-sha256", hex::encode(mac)),
            ("easystore-topic", topic.to_owned()),
            ("easystore-shop-domain", cx.host.to_owned()),
        ]
    }
}

fn token(cx: &mut Context, body: &Value) -> Answer {
    let secret = cx.client(body)?;
    cx.redeem(text(body, "code"))?;
    Ok(Reply::json(
        200,
        json!({"access_token": cx.issue_permanent(secret)}),
    ))
}

fn list(cx: &Context, call: &Call) -> Reply {
    let size = resources::page_size(cx, call.number("limit"), 20, 50);
    let start = call
        .number("page")
        .unwrap_or(1)
        .saturating_sub(1)
        .saturating_mul(size);
    let (page, _) = resources::page(&cx.store.subscriptions, start, size);
    let list = json!({"webhooks": page.iter().map(|each| describe(cx, each)).collect::<Value>()});
    Reply::json(
        200,
        if cx.quirks.subscriptions_under_data {
            json!({"data": list})
        } else {
            list
        },
    )
}

fn describe(cx: &Context, subscription: &Subscription) -> Value {
    let id = resources::subscription_id(cx, subscription);
    json!({"id": id, "topic": subscription.topic, "url": subscription.address})
}
