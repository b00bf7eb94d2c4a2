//! All that is around a function: the table, the secrets, the bus and the platforms.

use std::{
    collections::BTreeMap,
    mem,
    path::{Path, PathBuf},
    process::Command,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use anyhow::{Context, Result, ensure};
use axum::{
    Router,
    extract::State,
    middleware::map_response,
    response::{IntoResponse, Response},
};
use bytes::Bytes;
use http::{HeaderMap, HeaderValue, StatusCode, header};
use serde_json::{Value, json};
use shoplatch_simulator::{Platform, Shop, Simulator};

use crate::{
    apps::Settings,
    events,
    lambda::Function,
    table::{self, Table},
    tls::Servers,
};

const KEYS: &str = r#"{"current": "k1", "k1": "this key is public and is for benchmarks only"}"#;

pub(crate) struct Cloud {
    pub table: Table,
    pub simulator: Simulator,
    /// Whether functions read their settings from Secrets Manager, as deployed ones do.
    pub with_secrets: bool,
    aws: Arc<Aws>,
    stage: PathBuf,
    endpoints: Vec<(&'static str, String)>,
    _servers: Servers,
}

/// Calls to AWS, by action.
pub(crate) type Calls = BTreeMap<String, u64>;

struct Aws {
    table: Table,
    settings: Settings,
    ledger: Mutex<Ledger>,
}

#[derive(Default)]
struct Ledger {
    latency: Duration,
    calls: Calls,
    /// The details that were put on the bus.
    published: Vec<String>,
}

impl Cloud {
    pub(crate) fn start(stage: &Path) -> Result<Self> {
        Self::with(stage, |_| Settings::small())
    }

    pub(crate) fn with(stage: &Path, settings: fn(&Simulator) -> Settings) -> Result<Self> {
        let (table, simulator) = (Table::new()?, Simulator::new(1, jiff::Timestamp::now));
        simulator.stop_recording();
        let aws = Arc::new(Aws {
            table: table.clone(),
            settings: settings(&simulator),
            ledger: Mutex::default(),
        });
        let services = Router::new().fallback(answer).with_state(Arc::clone(&aws));
        // All shops share one origin here. Closing makes each call connect, as to a host of its own.
        let platforms = simulator
            .router()
            .layer(map_response(async |mut reply: Response| {
                reply
                    .headers_mut()
                    .insert(header::CONNECTION, HeaderValue::from_static("close"));
                reply
            }));
        let mut servers = Servers::new(stage)?;
        let endpoints = vec![
            ("AWS_ENDPOINT_URL", servers.serve(services.clone())?),
            (
                "AWS_ENDPOINT_URL_DYNAMODB",
                servers.serve(services.clone())?,
            ),
            ("AWS_ENDPOINT_URL_SECRETS_MANAGER", servers.serve(services)?),
            ("SHOPLATCH_PLATFORM_ORIGIN", servers.serve(platforms)?),
        ];
        let stage = stage.to_owned();
        Ok(Self {
            table,
            simulator,
            with_secrets: false,
            aws,
            stage,
            endpoints,
            _servers: servers,
        })
    }

    /// Starts a process of one of Shoplatch's jobs, or of the `peer`.
    pub(crate) async fn function(&self, job: &str) -> Result<Function> {
        let root = self.stage.join("root.pem");
        let mut command = Command::new(self.stage.join(if job == "peer" { "node" } else { job }));
        command
            .env_clear()
            .envs(self.endpoints.iter().cloned())
            .envs([
                ("AWS_REGION", "us-east-1"),
                ("AWS_ACCESS_KEY_ID", "local"),
                ("AWS_SECRET_ACCESS_KEY", "local"),
                // About as long as Lambda's, since it is signed and sent with every call.
                ("AWS_SESSION_TOKEN", &"local".repeat(200)),
                ("AWS_EC2_METADATA_DISABLED", "true"),
                ("SHOPLATCH_TABLE", table::NAME),
                ("SHOPLATCH_PUBLIC_URL", self.aws.settings.public_url),
                ("SHOPLATCH_EVENT_BUS", "shoplatch"),
            ]);
        match job {
            "peer" => command
                .arg(self.stage.join("peer.cjs"))
                .env("NODE_EXTRA_CA_CERTS", root),
            _ => command.env("AWS_CA_BUNDLE", root),
        };
        let apps = self.aws.settings.apps.to_string();
        for (name, value) in [("SHOPLATCH_APPS", &*apps), ("SHOPLATCH_KEYS", KEYS)] {
            match (self.with_secrets, job, name) {
                (_, "relay", "SHOPLATCH_APPS") => continue,
                (true, ..) => command.env(format!("{name}_SECRET"), name),
                (false, ..) => command.env(name, value),
            };
        }
        Function::start(job, command).await
    }

    pub(crate) fn set_latency(&self, aws: Duration, platforms: Duration) {
        self.aws.ledger().latency = aws;
        self.simulator.set_latency(platforms);
    }

    /// Those since it was last asked.
    pub(crate) fn take_calls(&self) -> Calls {
        mem::take(&mut self.aws.ledger().calls)
    }

    /// The details of the events that were published since it was last asked.
    pub(crate) fn take_published(&self) -> Vec<String> {
        mem::take(&mut self.aws.ledger().published)
    }

    /// Shopify shops with a fresh token and their subscriptions, which are owed nothing for now.
    pub(crate) async fn fleet(&self, size: usize) -> Result<Vec<Shop>> {
        let shop = |n| {
            self.simulator
                .shop(Platform::Shopify, &format!("shop-{n:06}"))
        };
        let shops: Vec<_> = (0..size).map(shop).collect();
        let (mut api, mut refresh) = (self.function("api").await?, self.function("refresh").await?);
        // While the table is empty, or the first sweep would walk all of it.
        refresh.invoke(&json!({})).await?;
        for shop in &shops {
            api.expect(200, &events::import(shop)).await?;
        }
        let mut subscribed = 0;
        while subscribed < size as u64 {
            let report = refresh.invoke(&json!({})).await?;
            ensure!(
                report["failed"] == 0 && report["visited"] != 0,
                "Setting up gave {report}"
            );
            subscribed += report["subscribed"]
                .as_u64()
                .context("The report has no count")?;
        }
        self.take_calls();
        Ok(shops)
    }

    /// Passes every stored event through the relay, as the stream would, and gives the details.
    pub(crate) async fn publish_all(&self) -> Result<Vec<String>> {
        let mut relay = self.function("relay").await?;
        for items in self.table.items("kind", "event")?.chunks(100) {
            let reply = relay.invoke(&events::stream(items)).await?;
            ensure!(
                reply["batchItemFailures"] == json!([]),
                "The relay gave {reply}"
            );
        }
        Ok(self.take_published())
    }
}

impl Aws {
    fn ledger(&self) -> MutexGuard<'_, Ledger> {
        self.ledger.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn act(&self, action: &str, body: &[u8]) -> Result<(StatusCode, String)> {
        let request = || serde_json::from_slice::<Value>(body);
        let reply = match action {
            "GetSecretValue" if request()?["SecretId"] == "SHOPLATCH_KEYS" => {
                json!({"SecretString": KEYS}).to_string()
            }
            "GetSecretValue" => json!({"SecretString": self.settings.apps.to_string()}).to_string(),
            "PutEvents" => {
                let request = request()?;
                let entries = request["Entries"]
                    .as_array()
                    .context("There are no entries")?;
                let details = entries.iter().filter_map(|entry| entry["Detail"].as_str());
                self.ledger().published.extend(details.map(str::to_owned));
                json!({"Entries": vec![json!({"EventId": "1"}); entries.len()]}).to_string()
            }
            _ => match self.table.answer(action, body)? {
                Ok(reply) => reply,
                Err(refusal) => return Ok((refusal.status_code().try_into()?, refusal.to_json())),
            },
        };
        Ok((StatusCode::OK, reply))
    }
}

async fn answer(State(aws): State<Arc<Aws>>, headers: HeaderMap, body: Bytes) -> Response {
    let target = headers
        .get("x-amz-target")
        .and_then(|target| target.to_str().ok());
    let (_, action) = target
        .and_then(|target| target.split_once('.'))
        .unwrap_or_default();
    let latency = {
        let mut ledger = aws.ledger();
        *ledger.calls.entry(action.to_owned()).or_default() += 1;
        ledger.latency
    };
    if !latency.is_zero() {
        tokio::time::sleep(latency).await;
    }
    let (status, reply) = aws.act(action, &body).unwrap_or_else(|error| {
        (
            StatusCode::BAD_REQUEST,
            json!({"message": format!("{error:#}")}).to_string(),
        )
    });
    (
        status,
        [(header::CONTENT_TYPE, "application/x-amz-json-1.0")],
        reply,
    )
        .into_response()
}
