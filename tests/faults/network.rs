//! Carries each call of a function, with whatever fault it meets.
//!
//! A request travels in a task of its own, so it still takes effect after its sender has died or
//! given up on it.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use bytes::Bytes;
use http::Response;
use serde_json::json;
use shoplatch_tests::{Answer, Call, Cloud, Service};
use tokio::time::{Instant, sleep};

use crate::{
    calls::{
        asks_for_token, collect_strings, grant_code, is_write, json_of, reads_due_index, reply,
        token_fields,
    },
    fault::Fault,
    injector::{Injector, Stakes},
    installation::InstallationId,
    ledger::{Ledger, Origin, TokenRequest},
    process::Process,
    random::millis,
    rules::{
        apart,
        running::{self, Change},
    },
    sabotage::Sabotage,
    table::Write,
};

pub(crate) struct Network {
    ledger: Mutex<Ledger>,
    /// `None` once the faults have stopped.
    injector: Mutex<Option<Injector>>,
    sabotage: Option<Sabotage>,
    cloud: Arc<Cloud>,
    /// What each shard of the index has answered so far.
    index_replies: Mutex<BTreeMap<String, Vec<Bytes>>>,
}

/// A call on its way.
struct Flight {
    call: Call,
    sender: Arc<Process>,
    /// Whose credentials it takes to a platform. `None` for a call to AWS.
    caller: Option<InstallationId>,
    sent_at: Instant,
    fault: Option<Fault>,
    write: Option<Write>,
    /// Of each direction.
    latency: Duration,
}

/// What comes back from a call.
struct Arrival {
    answer: Answer,
    /// The ledger's index of the token that the platform issued.
    token: Option<usize>,
}

/// Keeps a process in [`Ledger::asking`] for as long as it waits for a token.
struct Asking<'a> {
    network: &'a Network,
    installation: InstallationId,
    process: Arc<Process>,
}

impl Network {
    pub(crate) fn new(
        ledger: Ledger,
        injector: Injector,
        sabotage: Option<Sabotage>,
        cloud: Arc<Cloud>,
    ) -> Self {
        Self {
            ledger: Mutex::new(ledger),
            injector: Mutex::new(Some(injector)),
            sabotage,
            cloud,
            index_replies: Mutex::default(),
        }
    }

    pub(crate) fn ledger(&self) -> MutexGuard<'_, Ledger> {
        lock(&self.ledger)
    }

    pub(crate) fn stop_faults(&self) {
        *lock(&self.injector) = None;
        self.ledger().note("The faults stop");
    }

    pub(crate) async fn carry(self: Arc<Self>, mut call: Call) -> Answer {
        let sender = Process::current();
        if let Some(sabotage) = self.sabotage {
            sabotage.edit_request(&mut call, &sender);
        }
        let flight = self.prepare(call, sender);
        let _asking = match &flight.caller {
            Some(id) if asks_for_token(&flight.call) => {
                Some(Asking::begin(&self, id, &flight.sender))
            }
            _ => None,
        };
        let task = tokio::spawn(Arc::clone(&self).fly(flight));
        let Arrival { answer, token } = task.await.expect("the other side does not panic");
        if let (Some(index), Ok(reply)) = (token, &answer) {
            self.ledger().tokens[index].was_received =
                token_fields(reply)["access_token"].is_string();
        }
        answer
    }

    /// Decides what a call will meet.
    fn prepare(&self, call: Call, sender: Arc<Process>) -> Flight {
        let mut ledger = self.ledger();
        let mut write = None;
        let mut carried_tokens = Vec::new();
        if is_write(&call) {
            let request = call.json();
            collect_strings(&request, &mut ledger.clear_text);
            let write = write.insert(Write::read(&call.action, &request));
            if let Some(shop) = &write.shop {
                carried_tokens = ledger.unstored_tokens(&sender, &shop.installation);
            }
        }
        let is_to_platform = call.service == Service::Platform;
        let (mut caller, mut follows_notice) = (None, false);
        if is_to_platform {
            let id = apart::identify_call(&mut ledger, &call, &sender);
            follows_notice = ledger.installation(&id).was_sent_notice;
            caller = Some(id);
        }
        let stakes = if follows_notice && !call.json()["code"].is_string() {
            Stakes::Erasure
        } else if asks_for_token(&call) || !carried_tokens.is_empty() {
            Stakes::Token
        } else {
            Stakes::Ordinary
        };

        let mut state = sender.state();
        if asks_for_token(&call)
            && let Some(code) = grant_code(&call)
        {
            state.grant_code = Some(code);
        }
        let fault = match &*lock(&self.injector) {
            Some(injector) => injector.choose(&mut state, &call, stakes),
            None => None,
        };
        if let Some(fault) = fault {
            state.faults.push((caller.clone(), fault));
            for index in carried_tokens {
                ledger.tokens[index].write_met_fault = true;
            }
        }
        let latency = millis(&mut state.rng, 1..if is_to_platform { 200 } else { 8 });
        drop(state);
        Flight {
            call,
            sender,
            caller,
            sent_at: Instant::now(),
            fault,
            write,
            latency,
        }
    }

    async fn fly(self: Arc<Self>, flight: Flight) -> Arrival {
        match flight.fault {
            Some(Fault::DiesBefore | Fault::DiesAfter) => flight.sender.kill(),
            Some(Fault::StallsBefore(time)) => {
                flight.sender.stall(time);
                sleep(time).await;
            }
            Some(Fault::LateRequest(time)) => sleep(time).await,
            _ => {}
        }
        sleep(flight.latency).await;

        let instead = flight.fault.and_then(|it| it.answer_instead(&flight.call));
        let mut arrival = match instead {
            Some(answer) => Arrival {
                answer,
                token: None,
            },
            None => self.deliver(&flight).await,
        };
        self.trace(&flight, &arrival.answer);

        sleep(flight.latency).await;
        if let (Some(sabotage), Ok(reply)) = (self.sabotage, &mut arrival.answer) {
            sabotage.edit_reply(&flight.call, reply).await;
        }
        match flight.fault {
            Some(Fault::StallsAfter(time)) => flight.sender.stall(time),
            Some(Fault::SlowReply(time)) => sleep(time).await,
            Some(fault) => arrival.answer = arrival.answer.and_then(|reply| fault.damage(reply)),
            None => {}
        }
        arrival
    }

    /// Lets the other side act, and shows the ledger what it did.
    async fn deliver(&self, flight: &Flight) -> Arrival {
        let call = &flight.call;
        let answer = if let Some(write) = &flight.write {
            self.write(flight, write).await
        } else if let Some(Fault::PartlyFailed(failing)) = flight.fault {
            put_some_events(call, failing).await
        } else if reads_due_index(call) {
            self.read_index(flight).await
        } else {
            call.send().await
        };

        let Some(id) = &flight.caller else {
            return Arrival {
                answer,
                token: None,
            };
        };
        let mut ledger = self.ledger();
        if flight.fault.is_none() {
            running::on_platform_call(&mut ledger, id, call);
        }
        let mut token = None;
        if let Ok(reply) = &answer
            && reply.status() == 200
            && asks_for_token(call)
            && token_fields(reply)["access_token"].is_string()
        {
            let request = TokenRequest {
                sender: Arc::clone(&flight.sender),
                sent_at: flight.sent_at,
                fault: flight.fault,
            };
            let index = ledger.add_token(id, request, call, &token_fields(reply));
            if ledger.tokens[index].origin == Origin::Refresh && flight.fault.is_none() {
                running::on_refreshed(&mut ledger, id, &flight.sender);
            }
            token = Some(index);
        }
        Arrival { answer, token }
    }

    async fn write(&self, flight: &Flight, write: &Write) -> Answer {
        let before = write.shop.as_ref().map(|key| key.load(&self.cloud));
        let reply = flight.call.send().await?;
        if reply.status() != 200 {
            return Ok(reply);
        }
        let mut change = None;
        if let (Some(key), Some(before)) = (&write.shop, before) {
            let (installation, after) = (key.installation.clone(), key.load(&self.cloud));
            if after != before {
                change = Some(Change {
                    installation,
                    before,
                    after,
                });
            }
        }
        let mut ledger = self.ledger();
        apart::on_write(&mut ledger, write, &flight.sender);
        running::on_write(&mut ledger, write, change, &flight.sender);
        Ok(reply)
    }

    async fn read_index(&self, flight: &Flight) -> Answer {
        let reply = flight.call.send().await?;
        let shard = flight.call.json()["ExpressionAttributeValues"][":shard"].to_string();
        let mut replies = lock(&self.index_replies);
        let earlier = replies
            .entry(shard)
            .or_insert_with(|| vec![r#"{"Items":[]}"#.into()]);
        if flight.fault == Some(Fault::StaleIndex) {
            let stale = flight.sender.state().rng.usize(..earlier.len());
            return Ok(Response::new(earlier[stale].clone()));
        }
        earlier.push(reply.body().clone());
        Ok(reply)
    }

    fn trace(&self, flight: &Flight, answer: &Answer) {
        let Flight { call, sender, .. } = flight;
        let about = match (&flight.write, &flight.caller) {
            (Some(write), _) => write.label.clone(),
            (None, Some(id)) => id.to_string(),
            (None, None) => String::new(),
        };
        let status = answer.as_ref().map_or(0, |reply| reply.status().as_u16());
        let mut line = format!("    {sender} {} {about}: {status}", call.action);
        let mut ledger = self.ledger();
        if let Some(fault) = flight.fault {
            line += &format!(" <- {fault:?}");
            ledger.report.count(&format!("fault: {}", fault.name()));
        }
        ledger.report.count("calls");
        ledger.note(line);
    }
}

impl<'a> Asking<'a> {
    fn begin(network: &'a Network, id: &InstallationId, process: &Arc<Process>) -> Self {
        running::on_token_request(&mut network.ledger(), id, process);
        Self {
            network,
            installation: id.clone(),
            process: Arc::clone(process),
        }
    }
}

impl Drop for Asking<'_> {
    fn drop(&mut self) {
        let asking = &mut self.network.ledger().asking;
        asking.retain(|(id, process)| *id != self.installation || *process != self.process);
    }
}

/// Publishes the entries whose bits are not set in `failing`, and reports the others as failed.
async fn put_some_events(call: &Call, failing: u16) -> Answer {
    let request = call.json();
    let entries = request["Entries"].as_array().expect("entries");
    let (mut results, mut failed) = (Vec::new(), 0);
    for (n, entry) in entries.iter().enumerate() {
        if failing >> n & 1 == 1 {
            let codes = ["InternalFailure", "InternalFailure", "ThrottlingException"];
            results.push(json!({"ErrorCode": codes[n % 3]}));
            failed += 1;
        } else {
            let mut alone = call.clone();
            alone.set_json(&json!({"Entries": [entry]}));
            results.push(json_of(&alone.send().await?)["Entries"][0].take());
        }
    }
    let body = json!({"FailedEntryCount": failed, "Entries": results});
    Ok(reply(200, body.to_string()))
}

/// A panic is reported for its seed, so a lock that it poisoned must not cause another.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
