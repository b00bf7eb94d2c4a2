//! The probe: the cheapest call that needs a token, made to learn whether the token works.

use std::time::Duration;

use http::StatusCode;

use super::{CallFailure, Client, authorized, json_object};
use crate::{
    Shop,
    platform::{Api, Reply},
    settings::App,
    state::{Probe, Source},
};

/// What came of a probe.
pub(crate) struct Probed {
    pub answer: Probe,
    /// What to report, if the answer is not the one that was hoped for.
    pub failure: CallFailure,
}

impl Client {
    /// `headers` are those of the credentials to try.
    pub(crate) async fn probe(
        &self,
        app: &App,
        shop: &Shop,
        headers: &[(&'static str, String)],
        timeout: Duration,
    ) -> Probed {
        let api = &app.platform.api;
        let call = authorized((api.probe)(&app.api_version), headers);
        match self.send_own(shop, call, timeout).await {
            Ok(reply) => Probed {
                answer: read_reply(api, &reply),
                failure: CallFailure::of(shop, &reply),
            },
            Err(failure) => Probed {
                answer: Probe::NoAnswer,
                failure,
            },
        }
    }
}

fn read_reply(api: &Api, reply: &Reply) -> Probe {
    let status = reply.status();
    if status.is_success() {
        return Probe::Accepted;
    }
    if api.says_unavailable(reply) {
        return Probe::ShopUnavailable;
    }
    if (api.retires_token_kind)(reply) {
        return Probe::KindRetired;
    }
    if json_object(reply).is_none() {
        // A CDN blocks with a 400 or 403 page. A 401 page can be the platform's or another's.
        if status == StatusCode::UNAUTHORIZED {
            return Probe::Refused(Source::Unknown);
        }
        return Probe::NoAnswer;
    }
    if api.probe_refuses_with.contains(&status.as_u16()) {
        Probe::Refused(Source::Platform)
    } else if api.probe_accepts_with.contains(&status.as_u16()) {
        Probe::Accepted
    } else {
        Probe::NoAnswer
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Platform;

    #[test]
    fn only_json_is_the_platforms_own_word() {
        let own = Probe::Refused(Source::Platform);
        let closed = r#"{"errors": "Unavailable Shop"}"#;
        for (platform, status, body, expected) in [
            ("shopify", 200, "{}", Probe::Accepted),
            ("shopify", 401, "{}", own),
            ("shopify", 401, "<html>", Probe::Refused(Source::Unknown)),
            ("shopify", 403, "{}", Probe::NoAnswer),
            ("shopify", 404, "<html>", Probe::ShopUnavailable),
            ("shopify", 429, "{}", Probe::NoAnswer),
            ("shopbase", 402, "", Probe::ShopUnavailable),
            ("shopbase", 404, "{}", Probe::NoAnswer),
            ("easystore", 403, "{}", own),
            ("easystore", 403, "<html>", Probe::NoAnswer),
            ("easystore", 403, closed, Probe::ShopUnavailable),
            ("shoplazza", 400, "{}", own),
            ("shoplazza", 400, "400", Probe::NoAnswer),
            ("shoplazza", 403, "{}", Probe::Accepted),
            ("shoplazza", 403, "<html>", Probe::NoAnswer),
            ("shoplazza", 403, closed, Probe::ShopUnavailable),
        ] {
            let api = &Platform::named(platform).unwrap().api;
            let reply = http::Response::builder().status(status).body(body.into());
            let answer = read_reply(api, &reply.unwrap());
            assert_eq!(answer, expected, "{platform} {status} {body}");
        }
    }
}
