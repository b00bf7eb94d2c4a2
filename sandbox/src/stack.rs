//! What the sandbox's servers and jobs share.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use dynoxide::Database;
use serde_json::{Value, json};
use shoplatch_core::settings::Apps;
use shoplatch_core::{Https, Invocation, Shoplatch};
use shoplatch_simulator::Simulator;
use tokio::sync::{Notify, watch};

use crate::data::Data;
use crate::live::Live;
use crate::outbox::Outbox;
use crate::ports::Urls;
use crate::secrets::Secrets;
use crate::timeline::{Entry, Timeline, Tone};

pub(crate) const TABLE: &str = "shoplatch";
pub(crate) const REGION: &str = "us-east-1";
pub(crate) const ACCOUNT: &str = "000000000000";

/// The sandbox's stand-in for a deployed stack.
pub(crate) struct Stack {
    pub(crate) latch: Shoplatch,
    pub(crate) mode: Mode,
    pub(crate) http: Arc<Https>,
    pub(crate) apps: Apps,
    pub(crate) apps_json: String,
    pub(crate) urls: Urls,
    pub(crate) secrets: Secrets,
    /// The embedded DynamoDB.
    pub(crate) database: Database,
    /// The data folder, unless all is kept in memory.
    pub(crate) data: Option<Data>,
    /// Present with `--forward-to`.
    pub(crate) outbox: Option<Outbox>,
    pub(crate) timeline: Timeline,
    pub(crate) wake_schedule: Notify,
    pub(crate) wake_relay: Notify,
    pub(crate) stopping: Signal,
}

/// Which platforms a sandbox deals with.
pub(crate) enum Mode {
    Simulated(Simulator),
    Live(Live),
}

/// A signal to stop. It is given when its sender is dropped.
#[derive(Clone)]
pub(crate) struct Signal(watch::Receiver<()>);

impl Stack {
    pub(crate) fn is_live(&self) -> bool {
        matches!(self.mode, Mode::Live(_))
    }

    /// The origin at which browsers and platforms reach the public routes.
    pub(crate) fn public_url(&self) -> &str {
        match &self.mode {
            Mode::Simulated(_) => &self.urls.url,
            Mode::Live(live) => &live.public_url,
        }
    }

    /// The sandbox's addresses, for scripts.
    pub(crate) fn info(&self) -> Value {
        let urls = &self.urls;
        let mut info = json!({"url": urls.url, "aws": urls.aws, "table": TABLE});
        match &self.mode {
            Mode::Simulated(_) => info["platforms"] = json!(urls.platforms),
            Mode::Live(live) => {
                info["tunnel"] = json!(urls.platforms);
                info["public_url"] = json!(live.public_url);
            }
        }
        info
    }

    /// Saves what has changed in the simulator, if there is one, and a data folder.
    pub(crate) fn save_platforms(&self) {
        let (Some(data), Mode::Simulated(simulator)) = (&self.data, &self.mode) else {
            return;
        };
        if let Err(error) = data.save_platforms(simulator) {
            let error = anyhow::Error::new(error).context("The data was not saved");
            self.report("sandbox", &error);
        }
    }

    /// Puts an error on the timeline.
    pub(crate) fn report(&self, source: &'static str, error: &anyhow::Error) {
        self.timeline
            .add(Entry::new(source, format!("{error:#}")).outcome(Tone::Failed, "failed"));
    }

    /// Waits for `time` or for `wake`. Tells whether the sandbox is still running.
    pub(crate) async fn wait(&self, time: Duration, wake: impl Future<Output = ()>) -> bool {
        tokio::select! {
            biased;
            () = self.stopping.clone().given() => false,
            _ = tokio::time::timeout(time, wake) => true,
        }
    }
}

impl Signal {
    pub(crate) fn new() -> (watch::Sender<()>, Self) {
        let (sender, receiver) = watch::channel(());
        (sender, Self(receiver))
    }

    pub(crate) async fn given(mut self) {
        _ = self.0.changed().await;
    }
}

/// Lambda's context for one run of a function.
pub(crate) fn invocation(timeout_seconds: u64) -> Invocation {
    Invocation::new(new_id(), Duration::from_secs(timeout_seconds))
}

/// An id that is shaped like AWS's ids, and not repeated after a restart.
pub(crate) fn new_id() -> String {
    static COUNT: AtomicU64 = AtomicU64::new(0);
    let count = COUNT.fetch_add(1, Ordering::Relaxed);
    let hex = format!(
        "{:016x}{count:016x}",
        jiff::Timestamp::now().as_nanosecond()
    );
    [
        &hex[..8],
        &hex[8..12],
        &hex[12..16],
        &hex[16..20],
        &hex[20..],
    ]
    .join("-")
}
