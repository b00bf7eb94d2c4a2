//! A deployment: the functions, their settings and their clock.

use std::{
    cell::{Cell, RefCell},
    collections::HashMap,
    sync::Arc,
    time::Duration,
};

use jiff::Timestamp;
use serde_json::{Value, json};
use shoplatch_core::{Clock, Environment, Invocation, Result, Shoplatch};
use shoplatch_sandbox::Stream;
use shoplatch_simulator::{App, Platform, Simulator};
use tokio::{sync::Mutex, time::Instant};

use crate::{Answer, Call, Cloud, Http, Reply, logs, template::Function, wire::Wire};

pub const PUBLIC_URL: &str = "https://auth.example.com";
const START: Timestamp = Timestamp::constant(1_797_854_400, 0); // 2026-12-21 12:00 UTC

pub struct Stack {
    pub platforms: Simulator,
    pub cloud: Arc<Cloud>,
    pub clock: Clock,
    /// For the test's own look at the table.
    pub table: aws_sdk_dynamodb::Client,
    wire: Wire,
    region: String,
    warm: RefCell<HashMap<&'static str, Shoplatch>>,
    stream: Mutex<Stream>,
    invocations: Cell<u64>,
}

impl Stack {
    /// With the sandbox's apps, which land at `https://app.example.com/welcome`.
    pub async fn start() -> Self {
        Self::seeded(1).await
    }

    pub async fn seeded(seed: u64) -> Self {
        logs::start();
        let started = Instant::now();
        let clock = Clock::new(move || START + started.elapsed());
        let platform_clock = clock.clone();
        let (platforms, cloud) = (
            Simulator::new(seed, move || platform_clock.now()),
            Arc::new(Cloud::new(clock.clone())),
        );

        let mut apps: Value =
            serde_json::from_str(shoplatch_sandbox::APPS).expect("the sandbox's apps");
        for platform in Platform::ALL {
            let app = &mut apps[platform.name()];
            app["app_url"] = "https://app.example.com/welcome".into();
            let text = |key: &str| app[key].as_str().map(str::to_owned);
            let mut registered = App::new(
                platform,
                &text("client_id").expect("an id"),
                &text("client_secret").expect("a secret"),
                PUBLIC_URL,
            );
            registered.token_secret = text("token_secret");
            registered.scopes = serde_json::from_value(app["scopes"].clone()).unwrap_or_default();
            platforms.register(platform, registered);
        }
        cloud.set_secret("AppsSecret", apps);
        cloud.set_secret(
            "KeysSecret",
            json!({"current": "k1", "k1": "the first key of the tests' key ring"}),
        );

        // The SDK has one retry budget for each region in a process, and tests must not share it.
        static STACKS: std::sync::atomic::AtomicU64 = std::sync::atomic::AtomicU64::new(0);
        let region = format!(
            "test-{}",
            STACKS.fetch_add(1, std::sync::atomic::Ordering::Relaxed)
        );
        let wire = Wire {
            function: None,
            cloud: Arc::clone(&cloud),
            platforms: platforms.clone(),
            tap: Arc::default(),
        };
        let own = boot(
            wire.clone(),
            &region,
            clock.clone(),
            &[("SHOPLATCH_TABLE", "Table")],
        )
        .await;
        let table = aws_sdk_dynamodb::Client::new(&own.aws_config("DYNAMODB"));
        shoplatch_sandbox::table::create(&table, "Table")
            .await
            .expect("a table");
        let streams = aws_sdk_dynamodbstreams::Client::new(&own.aws_config("DYNAMODB_STREAMS"));
        let stream = Mutex::new(Stream::open(streams, "Table").await.expect("a stream"));
        Self {
            platforms,
            cloud,
            clock,
            table,
            wire,
            region,
            warm: RefCell::default(),
            stream,
            invocations: Cell::default(),
        }
    }

    /// Edits the apps' secret, and starts every function afresh.
    pub fn configure(&self, edit: impl FnOnce(&mut Value)) {
        self.edit_secret("AppsSecret", edit);
        self.restart();
    }

    /// Adds an app like the platform's own, with another id and secret, here and at the platform.
    pub fn add_app(&self, name: &str, platform: Platform) {
        let (id, secret) = (format!("{name}-id"), format!("{name}-secret"));
        let own = self.platforms.app(platform);
        let registered = App {
            token_secret: own.token_secret,
            scopes: own.scopes,
            ..App::named(name, &id, &secret, PUBLIC_URL)
        };
        self.platforms.register(platform, registered);
        self.configure(|apps| {
            apps[name] = apps[platform.name()].clone();
            apps[name]["platform"] = platform.name().into();
            apps[name]["client_id"] = id.into();
            apps[name]["client_secret"] = secret.into();
        });
    }

    /// Running functions see the edit when their cache allows.
    pub fn edit_secret(&self, id: &str, edit: impl FnOnce(&mut Value)) {
        let mut secret = self.cloud.secret(id);
        edit(&mut secret);
        self.cloud.set_secret(id, secret);
    }

    pub fn restart(&self) {
        self.warm.take();
    }

    /// From now on, `hook` stands between the functions and the world.
    pub fn intercept<F: Future<Output = Answer> + Send + 'static>(
        &self,
        hook: impl Fn(Call) -> F + Send + Sync + 'static,
    ) {
        self.wire.tap().hook = Some(Arc::new(move |call| Box::pin(hook(call))));
    }

    pub fn stop_intercepting(&self) {
        self.wire.tap().hook = None;
    }

    /// The functions' calls since this was last asked.
    pub fn take_calls(&self) -> Vec<Call> {
        std::mem::take(&mut self.wire.tap().calls)
    }

    /// The function's warm instance.
    pub async fn function(&self, name: &str) -> Shoplatch {
        let name = Function::named(name).name;
        if let Some(latch) = self.warm.borrow().get(name) {
            return latch.clone();
        }
        let latch = self.instance(name, self.clock.clone()).await;
        self.warm.borrow_mut().insert(name, latch.clone());
        latch
    }

    /// Another instance of the function, with a clock of its own.
    pub async fn instance(&self, name: &str, clock: Clock) -> Shoplatch {
        self.instance_with(name, clock, &Function::named(name).variables)
            .await
    }

    /// The same, with these variables in place of the template's.
    pub async fn instance_with(
        &self,
        name: &str,
        clock: Clock,
        vars: &[(&str, &str)],
    ) -> Shoplatch {
        let wire = Wire {
            function: Some(Function::named(name)),
            ..self.wire.clone()
        };
        boot(wire, &self.region, clock, vars).await
    }

    pub fn invocation(&self, name: &str) -> Invocation {
        self.invocations.set(self.invocations.get() + 1);
        Invocation::new(
            format!("request-{}", self.invocations.get()),
            Function::named(name).timeout,
        )
    }

    pub async fn send(&self, http: Http) -> Reply {
        let function = Function::serving(&http.method, &http.path)
            .unwrap_or_else(|| panic!("no route for {http:?}"));
        self.invoke(
            function.name,
            &self.function(function.name).await,
            http.event(self.clock.now()),
        )
        .await
    }

    /// Gives any event to an instance of an HTTP function.
    pub async fn invoke(&self, name: &str, latch: &Shoplatch, event: Value) -> Reply {
        let (event, call) = (
            serde_json::from_value(event).expect("a gateway event"),
            self.invocation(name),
        );
        Reply::read(&match name {
            "install" => Box::pin(shoplatch_install::handle(latch, event, call)).await,
            "callback" => Box::pin(shoplatch_callback::handle(latch, event, call)).await,
            "webhook" => Box::pin(shoplatch_webhook::handle(latch, event, call)).await,
            _ => Box::pin(shoplatch_api::handle(latch, event, call)).await,
        })
    }

    pub async fn sweep(&self) -> Value {
        self.try_sweep(json!({})).await.expect("the sweep runs")
    }

    pub async fn try_sweep(&self, event: Value) -> Result<Value> {
        let latch = self.function("refresh").await;
        Ok(json!(
            Box::pin(shoplatch_refresh::handle(
                &latch,
                event,
                self.invocation("refresh")
            ))
            .await?
        ))
    }

    /// Lets time pass, and then sweeps.
    pub async fn sweep_after(&self, time: Duration) -> Value {
        tokio::time::sleep(time).await;
        self.sweep().await
    }

    /// Feeds the stream to the relay. Returns false if a batch failed before the end.
    pub async fn relay(&self) -> bool {
        let (latch, mut stream) = (self.function("relay").await, self.stream.lock().await);
        while let Some(batch) = stream.batch().await.expect("the stream") {
            let reply = Box::pin(shoplatch_relay::handle(
                &latch,
                batch.clone(),
                self.invocation("relay"),
            ))
            .await;
            if !reply.is_ok_and(|reply| stream.acknowledge(&batch, &json!(reply))) {
                return false;
            }
        }
        true
    }
}

async fn boot(wire: Wire, region: &str, clock: Clock, variables: &[(&str, &str)]) -> Shoplatch {
    let resolve = |reference| match reference {
        "EventRetentionDays" => "7",
        "HttpApi.ApiEndpoint" => PUBLIC_URL,
        name => name,
    };
    let of_lambda = [
        ("AWS_REGION", region),
        ("AWS_ACCESS_KEY_ID", "test"),
        ("AWS_SECRET_ACCESS_KEY", "test"),
    ];
    let vars = variables
        .iter()
        .chain(&of_lambda)
        .map(|(name, value)| (name.to_string(), resolve(value).to_owned()))
        .collect();
    Shoplatch::new(Environment {
        vars,
        clock,
        transport: Arc::new(wire),
    })
    .await
    .expect("the template's variables will do")
}
