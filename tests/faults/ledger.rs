//! What really happened, as seen from the network and not by the functions.

use std::{
    collections::{BTreeMap, HashSet},
    fmt::Display,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use base64::prelude::*;
use jiff::Timestamp;
use serde_json::Value;
use shoplatch_core::Clock;
use shoplatch_tests::{Answer, Call, Service};

use crate::{
    process::Process,
    report::{Report, Rule},
    weather::Fault,
};

pub(crate) struct Shared<T>(Mutex<T>);

pub(crate) struct Ledger {
    clock: Clock,
    started: Timestamp,
    pub report: Report,
    /// In the order in which the platforms made them.
    pub issues: Vec<Issue>,
    /// The last one of each shop.
    pub uninstalls: BTreeMap<String, Uninstall>,
    /// In the order in which the table took them.
    pub events: Vec<Event>,
    /// Every string that was ever sent to the table, with binary values decoded.
    pub clear_text: HashSet<String>,
    asking: Vec<(String, Arc<Process>)>,
}

/// A token that a platform gave out.
pub(crate) struct Issue {
    pub host: String,
    pub cause: Cause,
    pub access_token: String,
    /// In Unix seconds.
    pub expires_at: Option<i64>,
    /// `None` for one that the shop had before the simulation began.
    pub asker: Option<Arc<Process>>,
    /// The field that its reply lacked.
    pub lacked: Option<&'static str>,
    pub has_refresh_token: bool,
    was_received: bool,
    /// Its asker went on to write the shop's item.
    pub was_stored: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    Grant,
    Refresh,
    Migration,
    Online,
}

#[derive(Clone, Copy)]
pub(crate) struct Uninstall {
    /// The number of tokens that had been issued by then.
    pub issues: usize,
    pub is_notified: bool,
}

#[derive(PartialEq)]
pub(crate) struct Event {
    pub id: String,
    pub host: String,
    pub detail_type: String,
}

/// A write that was sent to the table.
pub(crate) struct Write {
    /// What it is about, without any random id.
    label: String,
    /// The issues that its sender had received for this shop, and had yet to store.
    issues: Vec<usize>,
    events: Vec<[String; 3]>,
}

impl<T> Shared<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(Mutex::new(value))
    }

    pub(crate) fn get(&self) -> MutexGuard<'_, T> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Ledger {
    pub(crate) fn new(clock: Clock) -> Self {
        let (report, issues, uninstalls, events, clear_text, asking) = Default::default();
        let started = clock.now();
        Self {
            clock,
            started,
            report,
            issues,
            uninstalls,
            events,
            clear_text,
            asking,
        }
    }

    pub(crate) fn note(&mut self, line: impl Display) {
        let time = self.clock.now().duration_since(self.started).as_millis();
        self.report
            .trace
            .push(format!("{:>7}.{:03} {line}", time / 1000, time % 1000));
    }

    pub(crate) fn broken(&mut self, rule: Rule, how: String) {
        self.note(format_args!("BROKEN {rule:?}: {how}"));
        self.report.broken.push((rule, how));
    }

    pub(crate) fn called(
        &mut self,
        sender: &Process,
        call: &Call,
        write: Option<&Write>,
        fault: Option<Fault>,
        answer: &Answer,
    ) {
        let about = match write {
            Some(write) => &write.label,
            None if call.service == Service::Platform => call.request.uri().host().unwrap_or(""),
            None => "",
        };
        let status = answer.as_ref().map_or(0, |reply| reply.status().as_u16());
        let met = fault
            .map(|fault| format!(" <- {fault:?}"))
            .unwrap_or_default();
        self.note(format_args!(
            "    {sender} {} {about}: {status}{met}",
            call.action
        ));
        self.report.count("calls");
        if let Some(fault) = fault {
            self.report.count(&format!("fault: {}", fault.name()));
        }
    }

    pub(crate) fn asks(&mut self, host: &str, process: &Arc<Process>) {
        let mut others = self.asking.iter().filter(|(shop, _)| shop == host);
        if let Some((_, other)) = others.find(|(_, other)| !other.state().has_stalled) {
            let how = format!("{process} asked {host} for a token while {other} was doing so");
            self.broken(Rule::OneAtATime, how);
        }
        self.asking.push((host.to_owned(), Arc::clone(process)));
    }

    pub(crate) fn stops_asking(&mut self, host: &str, process: &Arc<Process>) {
        self.asking
            .retain(|(shop, other)| shop != host || !Arc::ptr_eq(other, process));
    }

    pub(crate) fn seeded(&mut self, host: &str, token: &str, expires_at: Option<i64>) {
        self.issues.push(Issue {
            host: host.to_owned(),
            cause: Cause::Grant,
            access_token: token.to_owned(),
            expires_at,
            asker: None,
            lacked: None,
            has_refresh_token: expires_at.is_some(),
            was_received: true,
            was_stored: true,
        });
    }

    /// `reply` is the platform's own, before any fault.
    pub(crate) fn issued(&mut self, asker: &Arc<Process>, call: &Call, reply: &Value) -> usize {
        let (request, now) = (call.json(), self.clock.now().as_second());
        let cause = match text(&request["subject_token_type"]) {
            _ if reply["associated_user"].is_object() => Cause::Online,
            _ if request["grant_type"] == "refresh_token" => Cause::Refresh,
            subject if subject.ends_with("offline-access-token") => Cause::Migration,
            _ => Cause::Grant,
        };
        let host = call.request.uri().host().unwrap_or_default().to_owned();
        self.note(format_args!(
            "    {host} issues token {} ({cause:?})",
            self.issues.len()
        ));
        self.report.count(&format!("token: {cause:?}"));
        let lives_until = reply["expires_in"].as_i64().map(|seconds| now + seconds);
        self.issues.push(Issue {
            host,
            cause,
            access_token: text(&reply["access_token"]).to_owned(),
            expires_at: lives_until.or(reply["expires_at"].as_i64()),
            asker: Some(Arc::clone(asker)),
            lacked: None,
            has_refresh_token: reply["refresh_token"].is_string(),
            was_received: false,
            was_stored: false,
        });
        self.issues.len() - 1
    }

    pub(crate) fn received(&mut self, issue: usize, fault: Option<Fault>) {
        let issue = &mut self.issues[issue];
        issue.was_received = true;
        if let Some(Fault::Lacks(field)) = fault {
            issue.lacked = Some(field);
        }
    }

    pub(crate) fn writing(&mut self, sender: &Arc<Process>, request: &Value) -> Write {
        gather(request, &mut self.clear_text);
        let members = request["TransactItems"].as_array().into_iter().flatten();
        let puts = members.map(|member| &member["Put"]["Item"]);
        let items = [&request["Item"], &request["Key"]].into_iter().chain(puts);
        let mut write = Write {
            label: String::new(),
            issues: Vec::new(),
            events: Vec::new(),
        };
        for item in items.filter(|item| item.is_object()) {
            let field = |name| text(&item[name]["S"]);
            let (kind, rest) = field("pk").split_once('#').unwrap_or((field("pk"), ""));
            let host = rest.split_once('#').map_or("", |(_, host)| host);
            write.label += &match (kind, field("sk")) {
                ("shop", "shop") => {
                    write.issues = self.awaiting_store(sender, host);
                    format!("[{host} {}]", field("status"))
                }
                ("shop", other) => format!("[{host} {other}]"),
                _ if field("kind") == "event" => {
                    write
                        .events
                        .push([field("sk"), host, field("detail_type")].map(str::to_owned));
                    format!("[{}]", field("detail_type"))
                }
                _ => format!("[{kind}]"),
            };
        }
        write
    }

    pub(crate) fn written(&mut self, write: &Write) {
        write
            .issues
            .iter()
            .for_each(|issue| self.issues[*issue].was_stored = true);
        for [id, host, detail_type] in write.events.iter().cloned() {
            // DynamoDB answers a repeated transaction with 200, and does nothing.
            let event = Event {
                id,
                host,
                detail_type,
            };
            if !self.events.contains(&event) {
                self.events.push(event);
            }
        }
    }

    /// The shop's tokens since it was last uninstalled.
    pub(crate) fn tenure(&self, host: &str) -> impl DoubleEndedIterator<Item = &Issue> {
        let since = self
            .uninstalls
            .get(host)
            .map_or(0, |uninstall| uninstall.issues);
        self.issues[since..]
            .iter()
            .filter(move |issue| issue.host == host)
    }

    fn awaiting_store(&self, process: &Arc<Process>, host: &str) -> Vec<usize> {
        let is_awaiting = |issue: &Issue| {
            let is_own = issue
                .asker
                .as_ref()
                .is_some_and(|asker| Arc::ptr_eq(asker, process));
            is_own && issue.host == host && issue.was_received && !issue.was_stored
        };
        (0..self.issues.len())
            .filter(|n| is_awaiting(&self.issues[*n]))
            .collect()
    }
}

impl Issue {
    /// Whether a fault kept it from the table. One that a function had the time to store, and did
    /// not, is not lost in this sense.
    pub(crate) fn was_lost(&self) -> bool {
        let was_cut_short = self
            .asker
            .as_ref()
            .is_some_and(|asker| asker.state().was_cut_short);
        !self.was_received
            || (self.has_refresh_token && self.lacked == Some("refresh_token"))
            || (!self.was_stored && was_cut_short)
    }
}

impl Write {
    pub(crate) fn carries_token(&self) -> bool {
        !self.issues.is_empty()
    }
}

pub(crate) fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

/// Collects every string in `value`, and decodes DynamoDB's binary ones.
pub(crate) fn gather(value: &Value, strings: &mut HashSet<String>) {
    match value {
        Value::String(text) if !strings.contains(text) => drop(strings.insert(text.clone())),
        Value::Array(list) => list.iter().for_each(|value| gather(value, strings)),
        Value::Object(fields) => match fields.get("B").map(|it| BASE64_STANDARD.decode(text(it))) {
            Some(Ok(bytes)) => {
                strings.insert(
                    bytes
                        .into_iter()
                        .filter(u8::is_ascii)
                        .map(char::from)
                        .collect(),
                );
            }
            _ => fields.values().for_each(|value| gather(value, strings)),
        },
        _ => {}
    }
}
