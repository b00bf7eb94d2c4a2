//! Puts a live sandbox's calls to the platforms on the timeline, with the shape of each reply.

use std::pin::Pin;
use std::sync::Arc;

use bytes::Bytes;
use http::{Request, Response};
use shoplatch_core::{Https, Transport, TransportError};

use crate::redact;
use crate::timeline::{Entry, Timeline, Tone};

type Outcome = Result<Response<Bytes>, TransportError>;

/// The functions' transport. It changes no call.
#[derive(Debug)]
pub(crate) struct Observer {
    pub(crate) http: Arc<Https>,
    pub(crate) timeline: Timeline,
    /// What stands before a shop's host in a call's URL: `https://`, or a stand-in's origin.
    pub(crate) prefix: String,
}

/// A call under way. It goes on the timeline when it is dropped, as it also is by a time-out.
struct Call<'a> {
    timeline: &'a Timeline,
    entry: Option<Entry>,
}

impl Transport for Observer {
    fn send(
        &self,
        request: Request<Bytes>,
        cap: usize,
    ) -> Pin<Box<dyn Future<Output = Outcome> + Send + '_>> {
        let Some(entry) = self.entry(&request) else {
            return self.http.send(request, cap);
        };
        let mut call = Call {
            timeline: &self.timeline,
            entry: Some(entry.outcome(Tone::Failed, "no answer in time")),
        };
        Box::pin(async move {
            let outcome = self.http.send(request, cap).await;
            call.finish(&outcome);
            outcome
        })
    }
}

impl Observer {
    /// `None` for a call to the sandbox's own AWS.
    fn entry(&self, request: &Request<Bytes>) -> Option<Entry> {
        let url = request.uri().to_string();
        let without_query = url.split('?').next()?;
        let (host, path) = without_query.strip_prefix(&self.prefix)?.split_once('/')?;
        Some(Entry::new("platform", format!("{} /{path}", request.method())).about(Some(host)))
    }
}

impl Call<'_> {
    fn finish(&mut self, outcome: &Outcome) {
        let Some(entry) = self.entry.take() else {
            return;
        };
        self.entry = Some(match outcome {
            Ok(reply) => entry
                .status(reply.status(), "")
                .detail("The reply's shape", &redact::shape(reply.body()))
                .detail("The reply's headers", &redact::headers(reply.headers())),
            Err(error) => entry.outcome(Tone::Failed, error.to_string()),
        });
    }
}

impl Drop for Call<'_> {
    fn drop(&mut self) {
        if let Some(mut entry) = self.entry.take() {
            // The timeline is in the order of endings.
            entry.at = jiff::Timestamp::now();
            self.timeline.add(entry);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn observer() -> Observer {
        Observer {
            http: Arc::new(Https::new(None).unwrap()),
            timeline: Timeline::default(),
            prefix: "https://".to_owned(),
        }
    }

    #[test]
    fn a_call_is_named_by_its_shop_and_path_and_one_to_aws_is_left_out() {
        let entry = |url| observer().entry(&Request::post(url).body(Bytes::new()).unwrap());
        let found = entry("https://shop.invalid/admin/token?code=x").unwrap();
        assert_eq!(found.title, "POST /admin/token");
        assert_eq!(found.shop.as_deref(), Some("shop.invalid"));
        assert!(entry("http://127.0.0.1:4102/").is_none());
    }

    #[test]
    fn a_call_that_is_given_up_is_still_shown() {
        let observer = observer();
        let request = Request::get("https://shop.invalid/x").body(Bytes::new());
        // Never polled, so nothing is sent.
        drop(observer.send(request.unwrap(), 0));
        assert_eq!(observer.timeline.after(0)[0].outcome, "no answer in time");
    }
}
