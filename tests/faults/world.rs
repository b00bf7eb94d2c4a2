//! One seed's deployment, and the way in which its functions are invoked.

use std::{
    cell::{Cell, RefCell},
    collections::{BTreeMap, BTreeSet, HashSet},
    sync::{Arc, MutexGuard},
};

use fastrand::Rng;
use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};
use shoplatch_core::{Clock, Shoplatch};
use shoplatch_simulator::{DeadRefresh, Replay};
use shoplatch_tests::{Http, Platform, Reply, Service, Shop, Stack, Webhook, template::Function};

use crate::{
    ledger::{Ledger, text},
    network::{Network, json_of},
    process::Process,
    sabotage::Sabotage,
    weather::{Weather, pick},
};

/// How far an instance's clock can be off, in milliseconds, either way.
pub(crate) const SKEW: i64 = 2400;
const INSTANCES: u8 = 2;

pub(crate) struct World {
    pub stack: Stack,
    pub network: Arc<Network>,
    pub setup: Setup,
    /// The webhooks that were answered with 200, each with the time at which it was sent.
    pub accepted: RefCell<Vec<(Shop, Webhook, Timestamp)>>,
    /// Cookies, tickets and signatures. The simulator knows the other secrets.
    pub secrets: RefCell<Vec<String>>,
    /// The bodies of Shoplatch's own refusals.
    pub errors: RefCell<HashSet<String>>,
    instances: RefCell<BTreeMap<(&'static str, u8), Shoplatch>>,
    processes: Cell<usize>,
}

/// The settings, and how the platforms behave where their documents leave it open.
#[derive(Debug)]
pub(crate) struct Setup {
    pub keep_alive_only: bool,
    pub online: bool,
    pub expiring: bool,
    pub replay: Replay,
    pub dead_refresh: DeadRefresh,
    /// Of Shoplazza's refresh token.
    pub single_use: bool,
    /// Otherwise expired items stay in the table to the end.
    pub deletes_expired: bool,
    /// From Secrets Manager, as deployed. Most seeds save those calls.
    pub reads_secrets: bool,
}

impl World {
    pub(crate) async fn new(seed: u64, rng: &mut Rng, sabotage: Option<Sabotage>) -> Self {
        let (stack, setup) = (Stack::seeded(seed).await, Setup::new(rng));
        setup.apply(&stack);
        let mut ledger = Ledger::new(stack.clock.clone());
        ledger.note(format_args!("{setup:?}"));
        let network = Arc::new(Network::new(ledger, Weather::new(rng), sabotage));
        let carrier = Arc::clone(&network);
        stack.intercept(move |call| Arc::clone(&carrier).carry(call));
        let (accepted, secrets, errors, instances, processes) = Default::default();
        Self {
            stack,
            network,
            setup,
            accepted,
            secrets,
            errors,
            instances,
            processes,
        }
    }

    pub(crate) fn ledger(&self) -> MutexGuard<'_, Ledger> {
        self.network.ledger.get()
    }

    pub(crate) fn now(&self) -> Timestamp {
        self.stack.clock.now()
    }

    /// Through the gateway, which answers 500 for a function that died.
    pub(crate) async fn send(&self, http: Http, rng: &mut Rng) -> Reply {
        let name = Function::serving(&http.method, &http.path)
            .expect("a route")
            .name;
        let (latch, process) = (self.instance(name, rng).await, self.process(name, rng));
        self.ledger()
            .note(format_args!("  {process} {} {}", http.method, http.path));
        let reply = process
            .run(self.stack.invoke(name, &latch, http.event(self.now())))
            .await;
        let reply = reply.unwrap_or_else(|| {
            let (headers, cookies, text, json) = Default::default();
            Reply {
                status: 500,
                headers,
                cookies,
                text,
                json,
            }
        });
        process.state().has_succeeded = reply.status < 400;
        if !reply.verdict().1.is_empty() {
            self.errors.borrow_mut().insert(reply.text.clone());
        }
        self.ledger()
            .note(format_args!("  {process} answers {:?}", reply.verdict()));
        reply
    }

    /// A run of the schedule. It mostly leaves out the shards that hold no shop, and with
    /// `only_due` those that hold none that is due, since that saves most of a seed's calls.
    pub(crate) async fn sweep(&self, only_due: bool, rng: &mut Rng) {
        let scan = json!({"TableName": "Table", "IndexName": "due"}).to_string();
        let index = json_of(
            &self
                .stack
                .cloud
                .answer(Service::Table, "Scan", scan.as_bytes()),
        );
        let number = |value: &Value| text(&value["N"]).parse::<i64>().expect("a number");
        let horizon = if only_due {
            self.now().as_millisecond() + SKEW
        } else {
            i64::MAX
        };
        let entries = index["Items"].as_array().expect("items").iter();
        let due = entries.filter(|entry| number(&entry["due_at"]) <= horizon);
        let shards: BTreeSet<_> = due.map(|entry| number(&entry["due_shard"])).collect();
        let event = match rng.u8(..50) {
            0 => json!({}),
            _ if shards.is_empty() => return,
            _ => json!({"shards": shards}),
        };
        let (latch, process) = (
            self.instance("refresh", rng).await,
            self.process("refresh", rng),
        );
        let sweep = shoplatch_refresh::handle(&latch, event, self.stack.invocation("refresh"));
        if let Some(Err(error)) = process.run(Box::pin(sweep)).await {
            self.errors.borrow_mut().insert(format!("{error:?}"));
        }
    }

    /// Returns whether it got to the end of the stream.
    pub(crate) async fn relay(&self, rng: &mut Rng) -> bool {
        self.process("relay", rng).run(self.stack.relay()).await == Some(true)
    }

    fn process(&self, name: &str, rng: &mut Rng) -> Arc<Process> {
        self.processes.set(self.processes.get() + 1);
        self.ledger().report.count("invocations");
        Process::new(Function::named(name), self.processes.get(), rng.fork())
    }

    async fn instance(&self, name: &'static str, rng: &mut Rng) -> Shoplatch {
        let (key, skew) = ((name, rng.u8(..INSTANCES)), rng.i64(-SKEW..=SKEW));
        if let Some(latch) = self.instances.borrow().get(&key) {
            return latch.clone();
        }
        let clock = self.stack.clock.clone();
        let clock = Clock::new(move || clock.now() + SignedDuration::from_millis(skew));
        let [apps, keys] =
            ["AppsSecret", "KeysSecret"].map(|id| self.stack.cloud.secret(id).to_string());
        let variables = Function::named(name)
            .variables
            .iter()
            .map(|variable| match variable.0 {
                "SHOPLATCH_APPS_SECRET" if !self.setup.reads_secrets => ("SHOPLATCH_APPS", &*apps),
                "SHOPLATCH_KEYS_SECRET" if !self.setup.reads_secrets => ("SHOPLATCH_KEYS", &*keys),
                _ => *variable,
            });
        let latch = self
            .stack
            .instance_with(name, clock, &variables.collect::<Vec<_>>())
            .await;
        self.instances.borrow_mut().insert(key, latch.clone());
        latch
    }
}

impl Setup {
    fn new(rng: &mut Rng) -> Self {
        let refusals = [
            DeadRefresh::InvalidRequest,
            DeadRefresh::Html,
            DeadRefresh::InvalidGrant,
        ];
        Self {
            keep_alive_only: rng.u8(..3) == 0,
            online: rng.u8(..6) == 0,
            expiring: rng.u8(..5) != 0,
            replay: pick(
                rng,
                &[
                    Replay::SamePair,
                    Replay::AnotherPair,
                    Replay::AnotherPairOnly,
                ],
            ),
            dead_refresh: pick(rng, &refusals),
            single_use: rng.u8(..5) != 0,
            deletes_expired: rng.u8(..3) == 0,
            reads_secrets: rng.u8(..10) == 0,
        }
    }

    fn apply(&self, stack: &Stack) {
        stack.platforms.set_quirks(|quirks| {
            (quirks.replay, quirks.dead_refresh) = (self.replay, self.dead_refresh);
            quirks.old_refresh_token_survives = !self.single_use;
        });
        stack.configure(|apps| {
            for platform in Platform::ALL
                .into_iter()
                .filter(|it| *it != Platform::Legacy)
            {
                // The uninstall topic is always subscribed.
                apps[platform.name()]["webhooks"] = json!([]);
            }
            let shopify = &mut apps["shopify"];
            shopify["keep_alive_only"] = self.keep_alive_only.into();
            shopify["expiring"] = self.expiring.into();
            shopify["access_mode"] = if self.online { "online" } else { "offline" }.into();
        });
    }
}
