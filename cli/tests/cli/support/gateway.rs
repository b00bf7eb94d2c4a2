//! A server on loopback that answers from a script and keeps what it was sent.

use std::future::ready;
use std::net::Ipv4Addr;
use std::process::Command;
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use http::StatusCode;
use http::request::Parts;
use serde_json::Value;
use tokio::net::TcpListener;
use tokio::runtime::{Builder, Runtime};

pub(crate) type Received = http::Request<Bytes>;

pub(crate) struct Gateway {
    pub(crate) url: String,
    received: Arc<Mutex<Vec<Received>>>,
    _runtime: Runtime,
}

impl Gateway {
    /// The last reply is repeated.
    pub(crate) fn answering(replies: &[(u16, Value)]) -> Self {
        let replies = replies.to_vec();
        Self::serving(move |_, earlier| {
            let (status, reply) = &replies[earlier.min(replies.len() - 1)];
            (*status, reply.to_string())
        })
    }

    /// `reply` is given the request, and how many came before it.
    pub(crate) fn serving(
        reply: impl Fn(&Received, usize) -> (u16, String) + Clone + Send + Sync + 'static,
    ) -> Self {
        Self::awaiting(move |request, earlier| ready(reply(&request, earlier)))
    }

    /// As `serving`, for replies that take their time.
    pub(crate) fn awaiting<F: Future<Output = (u16, String)> + Send>(
        reply: impl Fn(Received, usize) -> F + Clone + Send + Sync + 'static,
    ) -> Self {
        let received = Arc::<Mutex<Vec<Received>>>::default();
        let log = Arc::clone(&received);
        let answer = move |parts: Parts, body: Bytes| async move {
            let request = Received::from_parts(parts, body);
            let reply = {
                let mut log = log.lock().unwrap();
                log.push(request.clone());
                reply(request, log.len() - 1)
            };
            let (status, body) = reply.await;
            (StatusCode::from_u16(status).unwrap(), body)
        };
        let runtime = Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()
            .unwrap();
        let listener = runtime
            .block_on(TcpListener::bind((Ipv4Addr::LOCALHOST, 0)))
            .unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        runtime.spawn(axum::serve(listener, axum::Router::new().fallback(answer)).into_future());
        Self {
            url,
            received,
            _runtime: runtime,
        }
    }

    pub(crate) fn cli(&self, args: &[&str]) -> Command {
        let mut command = super::shoplatch(args);
        command.args(["--url", &self.url]);
        command
    }

    pub(crate) fn received(&self) -> Vec<Received> {
        self.received.lock().unwrap().clone()
    }
}
