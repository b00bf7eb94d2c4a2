//! Carries each call of a function, with whatever fault it meets.
//!
//! A request travels in a task of its own, so it still takes effect after its sender has died or
//! given up on it.

use std::{collections::BTreeMap, sync::Arc, sync::Mutex, time::Duration};

use bytes::Bytes;
use http::Response;
use serde_json::{Value, json};
use shoplatch_core::TransportError;
use shoplatch_tests::{Answer, Call, Service, aws_error};
use tokio::time::sleep;

use crate::{
    ledger::{Ledger, Shared, Write},
    process::Process,
    sabotage::Sabotage,
    weather::{Fault, Weather, asks_for_token, is_write, millis},
};

pub(crate) struct Network {
    pub ledger: Shared<Ledger>,
    /// `None` once the faults have stopped.
    pub weather: Shared<Option<Weather>>,
    sabotage: Option<Sabotage>,
    /// What each shard of the index has answered so far.
    index: Mutex<BTreeMap<String, Vec<Bytes>>>,
}

/// A call on its way.
struct Flight {
    call: Call,
    sender: Arc<Process>,
    fault: Option<Fault>,
    write: Option<Write>,
    latency: Duration,
}

/// Notes that a process is waiting for a token, for as long as it does.
struct Asking<'a>(&'a Network, &'a str, &'a Arc<Process>);

impl Network {
    pub(crate) fn new(ledger: Ledger, weather: Weather, sabotage: Option<Sabotage>) -> Self {
        let (ledger, weather) = (Shared::new(ledger), Shared::new(Some(weather)));
        Self {
            ledger,
            weather,
            sabotage,
            index: Mutex::default(),
        }
    }

    pub(crate) async fn carry(self: Arc<Self>, mut call: Call) -> Answer {
        let sender = Process::current();
        let host = call.request.uri().host().unwrap_or_default().to_owned();
        self.sabotage
            .inspect(|sabotage| sabotage.edit_request(&mut call));
        let write = is_write(&call).then(|| self.ledger.get().writing(&sender, &call.json()));
        let delicate = asks_for_token(&call) || write.as_ref().is_some_and(Write::carries_token);
        let fault = (self.weather.get().as_ref())
            .and_then(|weather| weather.fault(&mut sender.state(), &call, delicate));
        let most = if call.service == Service::Platform {
            200
        } else {
            8
        };
        let latency = millis(&mut sender.state().rng, 1..most);
        let _asking = asks_for_token(&call).then(|| Asking::begin(&self, &host, &sender));

        let flight = Flight {
            call,
            sender: Arc::clone(&sender),
            fault,
            write,
            latency,
        };
        let flight = tokio::spawn(Arc::clone(&self).fly(flight));
        let (answer, issue) = flight.await.expect("the other side does not panic");
        if let Some(issue) = issue.filter(|_| answer.as_ref().is_ok_and(holds_token)) {
            self.ledger.get().received(issue, fault);
        }
        answer
    }

    /// Also gives the ledger's number for a token that the platform issued.
    async fn fly(self: Arc<Self>, flight: Flight) -> (Answer, Option<usize>) {
        let Flight {
            call,
            sender,
            fault,
            write,
            latency,
        } = flight;
        match fault {
            Some(Fault::DiesBefore | Fault::DiesAfter) => sender.kill(),
            Some(Fault::StallsBefore(time)) => {
                sender.stall(time);
                sleep(time).await;
            }
            Some(Fault::LateRequest(time)) => sleep(time).await,
            _ => {}
        }
        sleep(latency).await;

        let (answer, issue) = match fault.and_then(|fault| instead(fault, &call)) {
            Some(answer) => (answer, None),
            None => {
                let mut answer = self.deliver(&call, &sender, fault).await;
                let mut ledger = self.ledger.get();
                let taken = answer.as_ref().ok().filter(|reply| reply.status() == 200);
                let issue = taken.filter(|_| asks_for_token(&call));
                let issue = issue.map(|reply| ledger.issued(&sender, &call, &json_of(reply)));
                if let Some(write) = write.as_ref().filter(|_| taken.is_some()) {
                    ledger.written(write);
                }
                if let Some((sabotage, reply)) = self.sabotage.zip(answer.as_mut().ok()) {
                    sabotage.edit_reply(reply);
                }
                (answer, issue)
            }
        };
        self.ledger
            .get()
            .called(&sender, &call, write.as_ref(), fault, &answer);

        sleep(latency).await;
        match fault {
            Some(Fault::StallsAfter(time)) => sender.stall(time),
            Some(Fault::SlowReply(time)) => sleep(time).await,
            _ => {}
        }
        (answer.and_then(|reply| spoil(fault, reply)), issue)
    }

    async fn deliver(&self, call: &Call, sender: &Process, fault: Option<Fault>) -> Answer {
        if let Some(Fault::PartlyFailed(failing)) = fault {
            return put_some_events(call, failing).await;
        }
        let reply = call.send().await?;
        let query = if call.action == "Query" {
            call.json()
        } else {
            Value::Null
        };
        if query["IndexName"] != "due" {
            return Ok(reply);
        }
        let mut index = self.index.lock().expect("no holder panics");
        let shard = query["ExpressionAttributeValues"][":shard"].to_string();
        let earlier = index
            .entry(shard)
            .or_insert_with(|| vec![r#"{"Items":[]}"#.into()]);
        if fault == Some(Fault::StaleIndex) {
            return Ok(Response::new(
                earlier[sender.state().rng.usize(..earlier.len())].clone(),
            ));
        }
        earlier.push(reply.body().clone());
        Ok(reply)
    }
}

impl<'a> Asking<'a> {
    fn begin(network: &'a Network, host: &'a str, process: &'a Arc<Process>) -> Self {
        network.ledger.get().asks(host, process);
        Self(network, host, process)
    }
}

impl Drop for Asking<'_> {
    fn drop(&mut self) {
        self.0.ledger.get().stops_asking(self.1, self.2);
    }
}

/// The answer of a fault that keeps the other side from acting.
fn instead(fault: Fault, call: &Call) -> Option<Answer> {
    // A careless server repeats what it was sent, credentials and all.
    let echo = || {
        let headers = call
            .request
            .headers()
            .values()
            .map(|value| value.to_str().ok());
        json!({"errors": json!([headers.collect::<Vec<_>>(), call.json()]).to_string()}).to_string()
    };
    Some(Ok(match (fault, call.service) {
        (Fault::DiesBefore | Fault::NotSent, _) => {
            return Some(Err(TransportError::NotSent("injected".into())));
        }
        (Fault::Throttled, Service::Platform) => {
            let mut reply = reply(429, echo());
            reply.headers_mut().insert("retry-after", 2.into());
            reply
        }
        (Fault::Throttled, Service::Table) => {
            aws_error(400, "ProvisionedThroughputExceededException")
        }
        (Fault::Throttled, _) => aws_error(400, "ThrottlingException"),
        (Fault::ServerError, Service::Platform) => reply(500, echo()),
        (Fault::ServerError, _) => aws_error(500, "InternalServerError"),
        (Fault::Conflict, _) if call.action == "TransactWriteItems" => {
            let reasons = json!([{"Code": "TransactionConflict"}, {"Code": "None"}]);
            let error =
                json!({"__type": "TransactionCanceledException", "CancellationReasons": reasons});
            reply(400, error.to_string())
        }
        (Fault::Conflict, _) => aws_error(400, "TransactionConflictException"),
        (Fault::Html(status), _) => page(status),
        _ => return None,
    }))
}

fn spoil(fault: Option<Fault>, reply: Response<Bytes>) -> Answer {
    match fault {
        Some(Fault::LostReply) => Err(TransportError::Lost("injected".into())),
        Some(Fault::Oversized) => Err(TransportError::TooLarge),
        Some(Fault::GatewayTimeout) => Ok(page(504)),
        Some(Fault::Lacks(field)) if reply.status() == 200 => {
            let mut body = json_of(&reply);
            body.as_object_mut().map(|fields| fields.remove(field));
            Ok(reply.map(|_| body.to_string().into()))
        }
        _ => Ok(reply),
    }
}

async fn put_some_events(call: &Call, failing: u16) -> Answer {
    let entries = call.json()["Entries"]
        .as_array()
        .cloned()
        .unwrap_or_default();
    let mut results = Vec::new();
    for (n, entry) in entries.into_iter().enumerate() {
        results.push(if failing >> n & 1 == 1 {
            json!({"ErrorCode": if n % 3 == 2 { "ThrottlingException" } else { "InternalFailure" }})
        } else {
            let mut alone = call.clone();
            alone.set_json(&json!({"Entries": [entry]}));
            json_of(&alone.send().await?)["Entries"][0].take()
        });
    }
    let failed = results
        .iter()
        .filter(|result| result["EventId"].is_null())
        .count();
    Ok(reply(
        200,
        json!({"FailedEntryCount": failed, "Entries": results}).to_string(),
    ))
}

fn holds_token(reply: &Response<Bytes>) -> bool {
    json_of(reply)["access_token"].is_string()
}

pub(crate) fn json_of(reply: &Response<Bytes>) -> Value {
    serde_json::from_slice(reply.body()).unwrap_or_default()
}

fn page(status: u16) -> Response<Bytes> {
    let mut page = reply(
        status,
        "<!DOCTYPE html><h1>We will be back soon</h1>".into(),
    );
    page.headers_mut()
        .insert("content-type", http::HeaderValue::from_static("text/html"));
    page
}

fn reply(status: u16, body: String) -> Response<Bytes> {
    Response::builder()
        .status(status)
        .body(body.into())
        .expect("a status")
}
