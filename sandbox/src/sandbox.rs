//! Starting and stopping.

use std::collections::HashMap;
use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use axum::Router;
use axum::serve::ListenerExt;
use jiff::Timestamp;
use shoplatch_core::{Clock, Environment, Https, Shoplatch, Transport};
use shoplatch_simulator::Simulator;
use tokio::net::TcpListener;
use tokio::sync::{Notify, watch};
use tokio::task::JoinSet;
use url::Url;

use crate::apps::{self, APPS};
use crate::data::{Contents, Data};
use crate::guard::protect;
use crate::live::Live;
use crate::observer::Observer;
use crate::outbox::Outbox;
use crate::ports::{Ports, Urls};
use crate::stack::{ACCOUNT, Mode, REGION, Signal, Stack, TABLE};
use crate::stream::Stream;
use crate::timeline::Timeline;
use crate::{aws, forward, gateway, jobs, page, platforms, table, tunnel};

pub const DEFAULT_PORT: u16 = 4100;

/// How long work under way may hold up a stop.
const GRACE: Duration = Duration::from_secs(3);

#[derive(Clone)]
pub struct Options {
    /// The first of three ports in a row, or 0 for any free ones.
    pub port: u16,
    /// The folder that keeps the data across restarts. Without one it is kept in memory.
    pub data: Option<PathBuf>,
    /// The apps' JSON, in place of [`APPS`].
    pub apps: Option<String>,
    /// Where each event is posted, in the shape that EventBridge gives it.
    pub forward_to: Option<Url>,
    /// Whether [`run`](crate::run) prints the functions' own log in place of the timeline.
    pub json_logs: bool,
    /// Present for the real platforms in place of the simulated ones.
    pub live: Option<Live>,
}

/// A running sandbox. It prints nothing. Dropping it ends it without waiting for work under way.
pub struct Sandbox {
    pub(crate) stack: Arc<Stack>,
    /// The functions and the jobs, which stop first since they need the rest.
    front: Tasks,
    /// The platforms and AWS.
    back: Tasks,
}

impl Sandbox {
    /// Returns once every port answers.
    pub async fn start(options: Options) -> Result<Self> {
        let ports = Ports::bind(options.port).await?;
        let urls = ports.urls;
        let apps_json = apps::at(options.apps.as_deref().unwrap_or(APPS), &urls.url);
        let apps = apps::parse(&apps_json)?;
        let mode = match options.live {
            Some(live) => {
                Live::check(&apps)?;
                Mode::Live(live)
            }
            None => Mode::Simulated(simulator()),
        };
        let (data, contents) = match &options.data {
            Some(folder) => {
                let (data, contents) = Data::open(folder, &mode)?;
                (Some(data), contents)
            }
            None => (None, Contents::in_memory(&mode)?),
        };
        if let Mode::Simulated(simulator) = &mode {
            apps::register(simulator, &apps, &apps_json, &urls.url)?;
        }
        let outbox = options
            .forward_to
            .map(|url| Outbox::new(url, contents.progress.outbox))
            .transpose()?;

        let mut front = Tasks::new();
        let mut back = Tasks::new();
        let http = Arc::new(Https::new(None)?);
        let timeline = Timeline::default();
        let environment = Environment {
            vars: variables(&urls, &mode, &apps_json, &contents.secrets.keys),
            clock: Clock::system(),
            transport: transport(&mode, &http, &timeline),
        };
        let stack = Arc::new(Stack {
            latch: Shoplatch::new(environment).await?,
            mode,
            http,
            apps,
            apps_json,
            urls,
            secrets: contents.secrets,
            database: contents.database,
            data,
            outbox,
            timeline,
            wake_schedule: Notify::new(),
            wake_relay: Notify::new(),
            stopping: front.signal.clone(),
        });
        let mode = &stack.mode;
        back.serve(ports.aws, protect(aws::router(&stack), mode));
        let mut stream = prepare_table(&stack.latch).await?;
        stream.checkpoint = contents.progress.checkpoint;

        match mode {
            Mode::Simulated(simulator) => {
                let router = platforms::router(&stack, simulator);
                back.serve(ports.platforms, protect(router, mode));
            }
            Mode::Live(_) => front.serve(ports.platforms, tunnel::router(&stack)),
        }
        let router = gateway::routes(&stack)
            .merge(page::routes())
            .with_state(Arc::clone(&stack));
        for listener in ports.functions {
            front.serve(listener, protect(router.clone(), mode));
        }
        front.running.spawn(jobs::schedule(Arc::clone(&stack)));
        front.running.spawn(jobs::relay(Arc::clone(&stack), stream));
        front.running.spawn(jobs::expire(Arc::clone(&stack)));
        front.running.spawn(forward::run(Arc::clone(&stack)));
        Ok(Self { stack, front, back })
    }

    /// The origin of the functions and the page, without a last slash.
    pub fn url(&self) -> &str {
        &self.stack.urls.url
    }

    /// Lets work under way finish, saves the data, and frees the ports and the folder.
    pub async fn stop(self) -> Result<()> {
        self.front.stop().await;
        self.back.stop().await;
        if let Some(data) = &self.stack.data {
            if let Mode::Simulated(simulator) = &self.stack.mode {
                data.save_platforms(simulator)?;
            }
            data.release()?;
        }
        Ok(())
    }
}

impl Default for Options {
    fn default() -> Self {
        Self {
            port: DEFAULT_PORT,
            data: None,
            apps: None,
            forward_to: None,
            json_logs: false,
            live: None,
        }
    }
}

/// Without the apps, which hold secrets.
impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut options = f.debug_struct("Options");
        options
            .field("port", &self.port)
            .field("data", &self.data)
            .finish_non_exhaustive()
    }
}

impl fmt::Debug for Sandbox {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Sandbox").field(&self.url()).finish()
    }
}

/// Tasks that stop together.
struct Tasks {
    running: JoinSet<()>,
    signal: Signal,
    sender: watch::Sender<()>,
}

impl Tasks {
    fn new() -> Self {
        let (sender, signal) = Signal::new();
        Self {
            running: JoinSet::new(),
            signal,
            sender,
        }
    }

    fn serve(&mut self, listener: TcpListener, router: Router) {
        let listener = listener.tap_io(|connection| _ = connection.set_nodelay(true));
        let server = axum::serve(listener, router);
        let server = server.with_graceful_shutdown(self.signal.clone().given());
        self.running.spawn(async { _ = server.await });
    }

    async fn stop(mut self) {
        drop(self.sender);
        let finished = async { while self.running.join_next().await.is_some() {} };
        _ = tokio::time::timeout(GRACE, finished).await;
        self.running.shutdown().await;
    }
}

fn simulator() -> Simulator {
    let simulator = Simulator::new(Timestamp::now().as_nanosecond() as u64, Timestamp::now);
    simulator.stop_recording();
    simulator
}

/// Creates the table if it is new, and opens its stream.
async fn prepare_table(latch: &Shoplatch) -> Result<Stream> {
    let client = aws_sdk_dynamodb::Client::new(&latch.aws_config("DYNAMODB"));
    table::create(&client, TABLE).await?;
    let streams = aws_sdk_dynamodbstreams::Client::new(&latch.aws_config("DYNAMODB_STREAMS"));
    Stream::open(streams, TABLE).await
}

/// The functions' transport. Simulated platforms put calls on the timeline themselves.
fn transport(mode: &Mode, http: &Arc<Https>, timeline: &Timeline) -> Arc<dyn Transport> {
    let Mode::Live(live) = mode else {
        return http.clone();
    };
    Arc::new(Observer {
        http: Arc::clone(http),
        timeline: timeline.clone(),
        prefix: match &live.stand_in {
            Some(origin) => format!("{origin}/"),
            None => "https://".to_owned(),
        },
    })
}

/// The whole environment of the functions. None of the process's own reaches them, so they cannot
/// find real credentials or a real table.
fn variables(urls: &Urls, mode: &Mode, apps: &str, keys: &str) -> HashMap<String, String> {
    let (public_url, platform_origin) = match mode {
        Mode::Simulated(_) => (&urls.url, Some(&urls.platforms)),
        Mode::Live(live) => (&live.public_url, live.stand_in.as_ref()),
    };
    let queue = format!("{}/{ACCOUNT}/failures", urls.aws);
    let variables = [
        ("SHOPLATCH_TABLE", TABLE),
        ("SHOPLATCH_APPS", apps),
        ("SHOPLATCH_KEYS", keys),
        ("SHOPLATCH_PUBLIC_URL", public_url),
        // A blank variable is not set.
        (
            "SHOPLATCH_PLATFORM_ORIGIN",
            platform_origin.map_or("", String::as_str),
        ),
        ("SHOPLATCH_API_AUTH", "none"),
        ("SHOPLATCH_EVENT_BUS", "shoplatch"),
        ("SHOPLATCH_FAILURE_QUEUE", &queue),
        ("AWS_REGION", REGION),
        ("AWS_ACCESS_KEY_ID", "sandbox"),
        ("AWS_SECRET_ACCESS_KEY", "sandbox"),
        ("AWS_ENDPOINT_URL", &urls.aws),
    ];
    variables
        .into_iter()
        .map(|(name, value)| (name.to_owned(), value.to_owned()))
        .collect()
}
