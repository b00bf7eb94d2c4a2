//! The network. Every call of a function passes here, where it is checked against the function's
//! role, noted, and offered to the test's hook.

use std::{
    fmt,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use bytes::Bytes;
use futures_util::future::BoxFuture;
use serde_json::{Value, json};
use shoplatch_core::{Transport, TransportError};
use shoplatch_simulator::Simulator;

use crate::{Cloud, template::Function};

pub type Answer = Result<http::Response<Bytes>, TransportError>;
pub(crate) type Hook = Arc<dyn Fn(Call) -> BoxFuture<'static, Answer> + Send + Sync>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Service {
    Table,
    Stream,
    Bus,
    Queue,
    Secrets,
    Platform,
}

/// A call on its way. A hook can change it, send it any number of times, or answer in its place.
#[derive(Clone)]
pub struct Call {
    pub function: &'static str,
    pub service: Service,
    /// An AWS operation, or a platform's path.
    pub action: String,
    pub request: http::Request<Bytes>,
    cap: usize,
    cloud: Arc<Cloud>,
    platforms: Simulator,
}

#[derive(Default)]
pub(crate) struct Tap {
    pub hook: Option<Hook>,
    pub calls: Vec<Call>,
}

#[derive(Clone)]
pub(crate) struct Wire {
    /// `None` for the test itself, which may do anything and meets no hook.
    pub function: Option<&'static Function>,
    pub cloud: Arc<Cloud>,
    pub platforms: Simulator,
    pub tap: Arc<Mutex<Tap>>,
}

impl Call {
    pub async fn send(&self) -> Answer {
        let reply = match self.service {
            Service::Platform => self.platforms.handle(self.request.clone()).await,
            service => self
                .cloud
                .answer(service, &self.action, self.request.body()),
        };
        if reply.body().len() > self.cap {
            Err(TransportError::TooLarge)
        } else {
            Ok(reply)
        }
    }

    /// Null if the body is not JSON.
    pub fn json(&self) -> Value {
        serde_json::from_slice(self.request.body()).unwrap_or_default()
    }

    pub fn set_json(&mut self, body: &Value) {
        *self.request.body_mut() = body.to_string().into();
    }

    /// Whether it writes a shop's own item.
    pub fn writes_shop(&self) -> bool {
        let body = self.json();
        [&body["Item"], &body["TransactItems"][0]["Put"]["Item"]]
            .iter()
            .any(|item| item["sk"]["S"] == "shop")
    }

    /// The IAM actions that it needs, each with its resource as the template writes that.
    pub fn needs(&self) -> Vec<(String, String)> {
        let body = self.json();
        let field = |value: &Value| value.as_str().unwrap_or_default().to_owned();
        let (prefix, resource) = match self.service {
            Service::Table => {
                if let Some(members) = body["TransactItems"].as_array() {
                    let kinds = members
                        .iter()
                        .filter_map(|member| member.as_object()?.keys().next());
                    return kinds
                        .map(|kind| (format!("dynamodb:{kind}Item"), "Table.Arn".into()))
                        .collect();
                }
                (
                    "dynamodb",
                    body["IndexName"]
                        .as_str()
                        .map_or("Table.Arn".into(), |index| {
                            format!("${{Table.Arn}}/index/{index}")
                        }),
                )
            }
            Service::Stream => ("dynamodb", "Table.StreamArn".into()),
            Service::Bus => (
                "events",
                field(&body["Entries"][0]["EventBusName"]) + ".Arn",
            ),
            Service::Queue => ("sqs", field(&body["QueueUrl"]) + ".Arn"),
            Service::Secrets => ("secretsmanager", field(&body["SecretId"])),
            Service::Platform => return Vec::new(),
        };
        vec![(format!("{prefix}:{}", self.action), resource)]
    }
}

impl Wire {
    pub(crate) fn tap(&self) -> MutexGuard<'_, Tap> {
        self.tap.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Transport for Wire {
    fn send(&self, request: http::Request<Bytes>, cap: usize) -> BoxFuture<'_, Answer> {
        assert_eq!(request.uri().scheme_str(), Some("https"));
        let is_aws = request
            .uri()
            .host()
            .is_some_and(|host| host.ends_with(".amazonaws.com"));
        let target = request
            .headers()
            .get("x-amz-target")
            .and_then(|target| target.to_str().ok()?.rsplit_once('.'));
        let (service, action) = match target.filter(|_| is_aws) {
            Some(("DynamoDB_20120810", action)) => (Service::Table, action),
            Some(("DynamoDBStreams_20120810", action)) => (Service::Stream, action),
            Some(("AWSEvents", action)) => (Service::Bus, action),
            Some(("AmazonSQS", action)) => (Service::Queue, action),
            Some((_, action)) => (Service::Secrets, action),
            None => (Service::Platform, request.uri().path()),
        };
        let (function, action) = (
            self.function.map_or("test", |function| function.name),
            action.to_owned(),
        );
        let call = Call {
            function,
            service,
            action,
            request,
            cap,
            cloud: Arc::clone(&self.cloud),
            platforms: self.platforms.clone(),
        };
        let hook = self.function.and_then(|function| {
            for (action, resource) in call.needs() {
                assert!(
                    function.allowed.contains(&(&action, &resource)),
                    "{}'s role lacks {action} on {resource}",
                    function.name
                );
            }
            let mut tap = self.tap();
            tap.calls.push(call.clone());
            tap.hook.clone()
        });
        match hook {
            Some(hook) => hook(call),
            None => Box::pin(async move { call.send().await }),
        }
    }
}

impl fmt::Debug for Wire {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Wire")
    }
}

pub fn aws_error(status: u16, kind: &str) -> http::Response<Bytes> {
    let body = json!({"__type": kind, "message": "injected"}).to_string();
    http::Response::builder()
        .status(status)
        .body(body.into())
        .expect("a status")
}
