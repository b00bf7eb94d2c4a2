//! What each platform's file implements.

use crate::consent::{ConsentError, ConsentRequest};
use crate::context::Context;
use crate::sign::Pairs;
use crate::wire::{Answer, Call, Headers, Reply};

/// How one platform speaks.
pub(crate) trait Dialect: Sync {
    /// The query string of `pairs`, with their signature.
    fn sign(&self, cx: &Context, pairs: Pairs) -> String;

    /// What the return from the consent page carries beside its outcome and `state`.
    fn callback(&self, cx: &Context) -> Pairs;

    /// The query with which the admin opens the App URL.
    fn launch(&self, cx: &Context) -> String {
        self.sign(cx, self.callback(cx))
    }

    /// The shop that a request is about.
    fn shop_of(&self, call: &Call, _signed_in: Option<&str>) -> String {
        call.host.clone()
    }

    /// Where a browser that is sent to `url` arrives, once that page's scripts have run.
    fn after_scripts(&self, url: &str) -> String {
        url.to_owned()
    }

    /// `None` unless the request is for the consent page.
    fn consent_request(
        &self,
        cx: &Context,
        call: &Call,
    ) -> Option<Result<ConsentRequest, ConsentError>>;

    /// Other pages for the merchant's browser.
    fn page(&self, _cx: &mut Context, _call: &Call) -> Option<Reply> {
        None
    }

    /// Answers an app's call.
    fn answer(&self, cx: &mut Context, call: &Call) -> Answer;

    /// The headers of a delivery whose body has the HMAC `mac`.
    fn webhook_headers(&self, cx: &mut Context, topic: &str, mac: &[u8]) -> Headers;

    /// Where a delivery of this topic goes.
    fn addresses(&self, cx: &Context, topic: &str) -> Vec<String> {
        cx.subscribed(topic)
    }
}

/// Whether `text` looks like `2026-10`.
pub(crate) fn is_version(text: &str) -> bool {
    let Some((year, month)) = text.split_once('-') else {
        return false;
    };
    let is_year = year.len() == 4 && year.bytes().all(|digit| digit.is_ascii_digit());
    is_year && matches!(month, "01" | "04" | "06" | "07" | "10")
}
