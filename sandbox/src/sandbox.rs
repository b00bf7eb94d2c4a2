//! Starting and stopping.

use std::collections::HashMap;
use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use anyhow::Result;
use axum::Router;
use axum::middleware::from_fn;
use axum::serve::ListenerExt;
use dynoxide::Database;
use jiff::Timestamp;
use shoplatch_core::{Clock, Environment, Https, Shoplatch};
use shoplatch_simulator::Simulator;
use tokio::net::TcpListener;
use tokio::runtime::Builder;
use tokio::sync::{Notify, watch};
use tokio::task::JoinSet;
use tracing::subscriber::NoSubscriber;
use url::Url;

use crate::apps::{self, APPS};
use crate::data::{Data, Progress};
use crate::guard::guard;
use crate::outbox::Outbox;
use crate::ports::{Ports, Urls};
use crate::stack::{ACCOUNT, REGION, Signal, Stack, TABLE};
use crate::stream::Stream;
use crate::timeline::Timeline;
use crate::{aws, forward, gateway, jobs, page, platforms, table};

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
        let simulator = Simulator::new(Timestamp::now().as_nanosecond() as u64, Timestamp::now);
        simulator.stop_recording();
        let (data, database, progress) = match &options.data {
            Some(folder) => {
                let (data, database, progress) = Data::open(folder, &simulator)?;
                (Some(data), database, progress)
            }
            None => (None, Database::memory()?, Progress::default()),
        };
        let apps_json = apps::at(options.apps.as_deref().unwrap_or(APPS), &urls.url);
        let apps = apps::register(&simulator, &apps_json, &urls.url)?;
        let outbox = options
            .forward_to
            .map(|url| Outbox::new(url, progress.outbox))
            .transpose()?;

        let mut front = Tasks::new();
        let mut back = Tasks::new();
        let dynamodb = back.serve_dynamodb(database.clone()).await?;
        let http = Arc::new(Https::new(None)?);
        let vars = variables(&urls, &dynamodb, &apps_json);
        let environment = Environment {
            vars,
            clock: Clock::system(),
            transport: http.clone(),
        };
        let latch = Shoplatch::new(environment).await?;
        table::create(
            &aws_sdk_dynamodb::Client::new(&latch.aws_config("DYNAMODB")),
            TABLE,
        )
        .await?;
        let streams = aws_sdk_dynamodbstreams::Client::new(&latch.aws_config("DYNAMODB_STREAMS"));
        let mut stream = Stream::open(streams, TABLE).await?;
        stream.checkpoint = progress.checkpoint;

        let stack = Arc::new(Stack {
            latch,
            simulator,
            http,
            apps,
            apps_json,
            urls,
            dynamodb,
            data,
            outbox,
            timeline: Timeline::default(),
            wake_schedule: Notify::new(),
            wake_relay: Notify::new(),
            stopping: front.signal.clone(),
        });
        back.serve(ports.platforms, platforms::router(&stack));
        back.serve(ports.aws, aws::router(&stack));
        let router = gateway::routes()
            .merge(page::routes())
            .with_state(Arc::clone(&stack));
        for listener in ports.functions {
            front.serve(listener, router.clone());
        }
        front.running.spawn(jobs::schedule(Arc::clone(&stack)));
        front.running.spawn(jobs::relay(Arc::clone(&stack), stream));
        front
            .running
            .spawn(jobs::expire(Arc::clone(&stack), database));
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
            data.save_platforms(&self.stack.simulator)?;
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
        let server = axum::serve(listener, router.layer(from_fn(guard)));
        let server = server.with_graceful_shutdown(self.signal.clone().given());
        self.running.spawn(async { _ = server.await });
    }

    /// dynoxide serves only a listener of its own, so it gets any free port. Gives its origin.
    ///
    /// It has a thread to itself, since SQLite blocks, and there its warning about every failed
    /// condition can be kept out of the functions' log.
    async fn serve_dynamodb(&mut self, database: Database) -> Result<String> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))
            .await?
            .into_std()?;
        let origin = format!("http://{}", listener.local_addr()?);
        let stop = self.signal.clone().given();
        let serve = async move {
            tokio::select! {
                () = dynoxide::server::serve_on(TcpListener::from_std(listener)?, database) => {}
                () = stop => {}
            }
            io::Result::Ok(())
        };
        self.running.spawn_blocking(move || {
            let _silence = tracing::subscriber::set_default(NoSubscriber::new());
            // A failure closes the port, which the table's creation then reports.
            _ = Builder::new_current_thread()
                .enable_all()
                .build()
                .and_then(|it| it.block_on(serve));
        });
        Ok(origin)
    }

    async fn stop(mut self) {
        drop(self.sender);
        let finished = async { while self.running.join_next().await.is_some() {} };
        _ = tokio::time::timeout(GRACE, finished).await;
        self.running.shutdown().await;
    }
}

/// The whole environment of the functions. None of the process's own reaches them, so they cannot
/// find real credentials or a real table.
fn variables(urls: &Urls, dynamodb: &str, apps: &str) -> HashMap<String, String> {
    let queue = format!("{}/{ACCOUNT}/failures", urls.aws);
    let variables = [
        ("SHOPLATCH_TABLE", TABLE),
        ("SHOPLATCH_APPS", apps),
        ("SHOPLATCH_KEYS", apps::KEYS),
        ("SHOPLATCH_PUBLIC_URL", &urls.url),
        ("SHOPLATCH_PLATFORM_ORIGIN", &urls.platforms),
        ("SHOPLATCH_API_AUTH", "none"),
        ("SHOPLATCH_EVENT_BUS", "shoplatch"),
        ("SHOPLATCH_FAILURE_QUEUE", &queue),
        ("AWS_REGION", REGION),
        ("AWS_ACCESS_KEY_ID", "sandbox"),
        ("AWS_SECRET_ACCESS_KEY", "sandbox"),
        ("AWS_ENDPOINT_URL", &urls.aws),
        ("AWS_ENDPOINT_URL_DYNAMODB", dynamodb),
        ("AWS_ENDPOINT_URL_DYNAMODB_STREAMS", dynamodb),
    ];
    variables
        .into_iter()
        .map(|(name, value)| (name.to_owned(), value.to_owned()))
        .collect()
}
