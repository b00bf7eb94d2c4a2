//! One function's process, behind a Lambda Runtime API of its own.

use std::{
    fs,
    process::{Child, Command},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail, ensure};
use axum::{
    Router,
    extract::Path,
    response::{IntoResponse, Response},
    routing::{get, post},
    serve::ListenerExt,
};
use bytes::Bytes;
use http::StatusCode;
use jiff::Timestamp;
use serde_json::Value;
use tempfile::NamedTempFile;
use tokio::{
    net::TcpListener,
    sync::{mpsc, oneshot},
    task::JoinHandle,
};

use crate::processor::{self, Quota};

/// The sweep's in `template.yaml`. No other function comes near its own.
pub(crate) const TIMEOUT: Duration = Duration::from_secs(55);

/// Dropping it ends the process.
pub(crate) struct Function {
    job: String,
    process: Child,
    quota: Option<Quota>,
    server: JoinHandle<std::io::Result<()>>,
    messages: mpsc::UnboundedReceiver<Message>,
    /// Its request for the next event. While this is held, the process is at rest.
    poll: Option<oneshot::Sender<Response>>,
    log: NamedTempFile,
    started: Instant,
    answered: Instant,
}

enum Message {
    Poll(oneshot::Sender<Response>),
    Answer {
        at: Instant,
        is_error: bool,
        body: Bytes,
    },
}

/// What a process has used since it was started.
#[derive(Clone, Copy)]
pub(crate) struct Usage {
    /// Until its last answer.
    pub wall_ms: f64,
    /// Of all its threads, in the kernel too.
    pub cpu_ms: f64,
    pub peak_mb: f64,
}

impl Function {
    /// Returns once the function asks for its first event.
    pub(crate) async fn start(job: &str, mut command: Command) -> Result<Self> {
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let log = NamedTempFile::new()?;
        command
            .env("AWS_LAMBDA_RUNTIME_API", listener.local_addr()?.to_string())
            .env("AWS_LAMBDA_FUNCTION_NAME", job)
            .env("AWS_LAMBDA_FUNCTION_MEMORY_SIZE", "512")
            .env("AWS_LAMBDA_FUNCTION_VERSION", "$LATEST")
            .stdout(log.as_file().try_clone()?)
            .stderr(log.as_file().try_clone()?);
        let (sender, messages) = mpsc::unbounded_channel();
        let listener = listener.tap_io(|stream| _ = stream.set_nodelay(true));
        let server = tokio::spawn(axum::serve(listener, runtime_api(sender)).into_future());

        let started = Instant::now();
        let process = command
            .spawn()
            .with_context(|| format!("{job} could not be started"))?;
        let (job, answered) = (job.to_owned(), started);
        let mut function = Self {
            job,
            process,
            quota: None,
            server,
            messages,
            poll: None,
            log,
            started,
            answered,
        };
        function.come_to_rest().await?;
        Ok(function)
    }

    /// From now on the process gets no more of a core than Lambda would give it.
    pub(crate) fn limit_processor(&mut self) {
        self.quota = Some(Quota::impose(self.process.id()));
    }

    pub(crate) async fn invoke(&mut self, event: &Value) -> Result<Value> {
        self.invoke_within(TIMEOUT, event).await
    }

    /// Fails unless the reply to this gateway event has the status.
    pub(crate) async fn expect(&mut self, status: u16, event: &Value) -> Result<Value> {
        let reply = self.invoke(event).await?;
        if reply["statusCode"] != status {
            bail!(self.trouble(&format!("answered {reply} in place of {status}")));
        }
        Ok(reply)
    }

    /// Fails if the answer comes after `timeout`, when Lambda would have ended the process.
    pub(crate) async fn invoke_within(
        &mut self,
        timeout: Duration,
        event: &Value,
    ) -> Result<Value> {
        let headers = [
            (
                "lambda-runtime-aws-request-id",
                format!("{:036x}", fastrand::u128(..)),
            ),
            (
                "lambda-runtime-deadline-ms",
                (Timestamp::now() + timeout).as_millisecond().to_string(),
            ),
        ];
        let (poll, sent) = (
            self.poll.take().context("The function is busy")?,
            Instant::now(),
        );
        _ = poll.send((headers, event.to_string()).into_response());
        let Message::Answer { at, is_error, body } = self.hear().await? else {
            bail!(self.trouble("left an event unanswered"));
        };
        ensure!(!is_error, self.trouble(&format!("failed with {body:?}")));
        ensure!(
            at - sent < timeout,
            self.trouble("answered after its deadline")
        );
        self.answered = at;
        self.come_to_rest().await?;
        Ok(serde_json::from_slice(&body)?)
    }

    pub(crate) fn usage(&self) -> Result<Usage> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.process.id()))?;
        let peak = status
            .lines()
            .find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
        Ok(Usage {
            wall_ms: (self.answered - self.started).as_secs_f64() * 1e3,
            cpu_ms: processor::time_used(self.process.id())?.as_secs_f64() * 1e3,
            peak_mb: peak.context("There is no VmHWM")?.trim().parse::<f64>()? / 1024.0,
        })
    }

    pub(crate) fn log(&self) -> Result<String> {
        Ok(fs::read_to_string(self.log.path())?)
    }

    /// The lines of its log that have `word` as their outcome, or among their changes.
    pub(crate) fn logged(&self, word: &str) -> Result<Vec<Value>> {
        let log = self.log()?;
        let mut lines: Vec<Value> = log
            .lines()
            .map(serde_json::from_str)
            .collect::<Result<_, _>>()?;
        lines.retain(|line| {
            let mut changes = line["changes"].as_str().unwrap_or_default().split(' ');
            line["outcome"] == word || changes.any(|change| change == word)
        });
        Ok(lines)
    }

    async fn come_to_rest(&mut self) -> Result<()> {
        let Message::Poll(poll) = self.hear().await? else {
            bail!(self.trouble("answered twice"))
        };
        self.poll = Some(poll);
        Ok(())
    }

    async fn hear(&mut self) -> Result<Message> {
        for _ in 0..=TIMEOUT.as_secs() {
            match tokio::time::timeout(Duration::from_secs(1), self.messages.recv()).await {
                Ok(message) => return message.context("The Runtime API has stopped"),
                Err(_) => ensure!(
                    self.process.try_wait()?.is_none(),
                    self.trouble("has ended")
                ),
            }
        }
        bail!(self.trouble("is silent"))
    }

    fn trouble(&self, what: &str) -> String {
        let log = self.log().unwrap_or_default();
        let last: Vec<_> = log.lines().rev().take(5).collect();
        format!(
            "{} {what}. Its log, from the end:\n{}",
            self.job,
            last.join("\n")
        )
    }
}

impl Drop for Function {
    fn drop(&mut self) {
        // First, so that no signal goes to a later process with the same id.
        self.quota = None;
        _ = self.process.kill();
        _ = self.process.wait();
        self.server.abort();
    }
}

fn runtime_api(messages: mpsc::UnboundedSender<Message>) -> Router {
    let polls = messages.clone();
    let next = move || async move {
        let (poll, event) = oneshot::channel();
        _ = polls.send(Message::Poll(poll));
        event.await.map_err(|_| StatusCode::GONE)
    };
    let answer = move |Path((_, kind)): Path<(String, String)>, body| async move {
        _ = messages.send(Message::Answer {
            at: Instant::now(),
            is_error: kind == "error",
            body,
        });
        StatusCode::ACCEPTED
    };
    Router::new()
        .route("/2018-06-01/runtime/invocation/next", get(next))
        .route("/2018-06-01/runtime/invocation/{id}/{kind}", post(answer))
}
