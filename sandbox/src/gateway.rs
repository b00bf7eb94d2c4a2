//! API Gateway's part: a request becomes an event of payload 2.0, for the function of its route.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::body::Body;
use axum::extract::{Request, State};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::{MethodFilter, MethodRouter, any, on};
use axum::{Json, Router};
use base64::prelude::*;
use bytes::Bytes;
use http::StatusCode;
use http::header::SET_COOKIE;
use jiff::Timestamp;
use serde_json::{Value, json};
use shoplatch_core::gateway;

use crate::guard::header;
use crate::redact;
use crate::stack::{self, Stack};
use crate::timeline::Entry;

/// Lambda's limit on an event.
const BODY_LIMIT: usize = 6 << 20;

/// A function that sits behind the gateway.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Function {
    Install,
    Callback,
    Webhook,
    Api,
}

/// The routes that anybody may call.
pub(crate) fn public_routes() -> Router<Arc<Stack>> {
    start_routes().merge(return_routes())
}

/// The routes on the page's port: the public ones, and the API.
pub(crate) fn routes(stack: &Arc<Stack>) -> Router<Arc<Stack>> {
    let api = any(|State(stack), request| serve(stack, Function::Api, request));
    start_routes()
        .route_layer(from_fn_with_state(Arc::clone(stack), move_to_public_host))
        .merge(return_routes())
        .route("/api/{*path}", api)
}

/// Where an install begins.
fn start_routes() -> Router<Arc<Stack>> {
    Router::new()
        .route("/{app}/install", to(MethodFilter::GET, Function::Install))
        .route("/{app}/connect", to(MethodFilter::GET, Function::Install))
}

/// Where a platform sends the merchant back to, and its webhooks.
fn return_routes() -> Router<Arc<Stack>> {
    Router::new()
        .route("/{app}/callback", to(MethodFilter::GET, Function::Callback))
        .route("/{app}/webhook", to(MethodFilter::POST, Function::Webhook))
}

fn to(method: MethodFilter, function: Function) -> MethodRouter<Arc<Stack>> {
    on(method, move |State(stack), request| {
        serve(stack, function, request)
    })
}

/// The flow's cookie must be set on the host that the platform sends the browser back to.
async fn move_to_public_host(
    State(stack): State<Arc<Stack>>,
    request: Request,
    next: Next,
) -> Response {
    let by_name = header(request.headers(), "host").is_some_and(|it| it.starts_with("localhost"));
    let name = request.uri().path().split('/').nth(1);
    let is_known = stack.apps.iter().any(|app| name == Some(&app.name));
    if !is_known || (by_name && !stack.is_live()) {
        return next.run(request).await;
    }
    let target = request
        .uri()
        .path_and_query()
        .map_or("/", |target| target.as_str());
    Redirect::temporary(&format!("{}{target}", stack.public_url())).into_response()
}

impl Function {
    fn name(self) -> &'static str {
        match self {
            Self::Install => "install",
            Self::Callback => "callback",
            Self::Webhook => "webhook",
            Self::Api => "api",
        }
    }

    /// Runs the function and puts the request on the timeline.
    pub(crate) async fn call(
        self,
        stack: &Stack,
        request: &http::Request<Bytes>,
    ) -> anyhow::Result<gateway::Response> {
        let reply = self.invoke(stack, request).await?;
        stack.timeline.add(self.entry(stack, request, &reply));
        stack.wake_relay.notify_one();
        let path = request.uri().path();
        let is_stored = self == Self::Webhook && reply.status.is_success();
        if is_stored || path.contains("/proxy/") || path.ends_with("/uninstall") {
            // Nobody wants to wait a minute to see an uninstall or a closure confirmed.
            stack.wake_schedule.notify_one();
        }
        Ok(reply)
    }

    /// Runs the function, with the template's time-out.
    pub(crate) async fn invoke(
        self,
        stack: &Stack,
        request: &http::Request<Bytes>,
    ) -> anyhow::Result<gateway::Response> {
        let latch = &stack.latch;
        let run = stack::invocation(if self == Self::Webhook { 10 } else { 29 });
        let event = serde_json::from_str(&event(request, run.request_id()).to_string())?;
        Ok(match self {
            Self::Install => Box::pin(shoplatch_install::handle(latch, event, run)).await,
            Self::Callback => Box::pin(shoplatch_callback::handle(latch, event, run)).await,
            Self::Webhook => Box::pin(shoplatch_webhook::handle(latch, event, run)).await,
            Self::Api => Box::pin(shoplatch_api::handle(latch, event, run)).await,
        })
    }

    /// The request's entry in the timeline.
    fn entry(
        self,
        stack: &Stack,
        request: &http::Request<Bytes>,
        reply: &gateway::Response,
    ) -> Entry {
        let note = &reply.note;
        let path = request.uri().path();
        let path = match (&note.app, &note.shop) {
            (Some(app), Some(shop)) => path.replacen(&format!("/{app}/{shop}"), "/…", 1),
            _ => path.to_owned(),
        };
        let mut entry = Entry::new(self.name(), format!("{} {path}", request.method()))
            .about(note.shop.as_deref())
            .of_app(note.app.as_deref())
            .status(reply.status, note.outcome);
        if let Some(signed) = &note.signed {
            // A callback that is refused holds a code that has not been used.
            let signed = if stack.is_live() {
                &redact::parameters(signed).join("&")
            } else {
                signed
            };
            entry = entry
                .detail("The signature was checked against", signed)
                .expanded();
        }
        if self != Self::Api {
            entry = entry.request(request);
        }
        if let Some(location) = header(&reply.headers, "location") {
            entry = entry.detail(
                "Redirects to",
                location.split('?').next().unwrap_or_default(),
            );
        }
        if reply.headers.contains_key("x-shoplatch-error")
            && let Ok(body) = serde_json::from_slice::<Value>(&reply.body)
            && let Some(message) = body["error"]["message"].as_str()
        {
            entry = entry.detail("The caller was told", message);
        }
        entry
    }
}

async fn serve(stack: Arc<Stack>, function: Function, request: Request) -> Response {
    let (parts, body) = request.into_parts();
    let Ok(body) = axum::body::to_bytes(body, BODY_LIMIT).await else {
        let status = StatusCode::PAYLOAD_TOO_LARGE;
        let title = format!("{} {}", parts.method, parts.uri.path());
        stack
            .timeline
            .add(Entry::new(function.name(), title).status(status, "at the gateway"));
        return failure(status);
    };
    // As on Lambda, a function runs to its end even if the caller hangs up.
    let run = tokio::spawn(async move {
        let reply = function
            .call(&stack, &http::Request::from_parts(parts, body))
            .await;
        reply.inspect_err(|error| stack.report(function.name(), error))
    });
    let Ok(Ok(reply)) = run.await else {
        return failure(StatusCode::INTERNAL_SERVER_ERROR);
    };
    let mut response = (reply.status, reply.headers, Body::from(reply.body)).into_response();
    let cookies = reply
        .cookies
        .iter()
        .filter_map(|cookie| cookie.parse().ok());
    for cookie in cookies {
        response.headers_mut().append(SET_COOKIE, cookie);
    }
    response
}

fn failure(status: StatusCode) -> Response {
    (status, Json(json!({"message": status.canonical_reason()}))).into_response()
}

fn event(request: &http::Request<Bytes>, id: &str) -> Value {
    let mut headers = BTreeMap::<_, Vec<_>>::new();
    for (name, value) in request.headers() {
        headers
            .entry(name.as_str())
            .or_default()
            .push(String::from_utf8_lossy(value.as_bytes()));
    }
    let cookies = headers.remove("cookie").unwrap_or_default();
    let cookies: Vec<_> = cookies
        .iter()
        .flat_map(|line| line.split(';'))
        .map(str::trim)
        .collect();
    let text = str::from_utf8(request.body());
    json!({
        "version": "2.0",
        "rawPath": request.uri().path(),
        "rawQueryString": request.uri().query().unwrap_or_default(),
        "cookies": cookies,
        "headers": headers.iter().map(|(name, all)| (*name, all.join(","))).collect::<Value>(),
        "requestContext": {
            "domainName": "localhost",
            "http": {"method": request.method().as_str(), "path": request.uri().path()},
            "requestId": id,
            "stage": "$default",
            "timeEpoch": Timestamp::now().as_millisecond(),
        },
        "body": text.map_or_else(|_| BASE64_STANDARD.encode(request.body()), str::to_owned),
        "isBase64Encoded": text.is_err(),
    })
}
