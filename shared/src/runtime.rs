//! Runs a handler as a Lambda function.

use std::{
    process::ExitCode,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use lambda_runtime::{Context, Diagnostic, LambdaEvent, service_fn};
use serde::{Serialize, de::DeserializeOwned};

use crate::{
    Environment, Invocation, Result, Shoplatch,
    gateway::{Event, Response},
    log,
};

/// The most time spent on opening connections at a cold start, for which Lambda allows ten seconds.
const WARM_UP: Duration = Duration::from_secs(3);

/// The `main` of an HTTP function.
pub fn serve(handle: impl AsyncFn(&Shoplatch, Event, Invocation) -> Response) -> ExitCode {
    run(async |latch, event, call| Ok(handle(latch, event, call).await))
}

/// The `main` of any function: takes events until Lambda stops the process.
pub fn run<E: DeserializeOwned, R: Serialize>(
    handle: impl AsyncFn(&Shoplatch, E, Invocation) -> Result<R>,
) -> ExitCode {
    log::init();
    let serve = async {
        let latch = Shoplatch::new(Environment::from_process()?).await?;
        // The start has more of a processor than an invocation, so the handshakes are made now.
        let _ = tokio::time::timeout(WARM_UP, latch.warm()).await;
        let (latch, handle) = (&latch, &handle);
        lambda_runtime::run(service_fn(|event: LambdaEvent<E>| async move {
            handle(latch, event.payload, invocation(&event.context))
                .await
                .map_err(|error| Diagnostic {
                    error_type: error.code().name().into(),
                    error_message: format!("{error:?}"),
                })
        }))
        .await
    };
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build();
    match runtime
        .map_err(Into::into)
        .and_then(|runtime| runtime.block_on(serve))
    {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            tracing::error!(target: "shoplatch", outcome = "stopped", error = ?error);
            ExitCode::FAILURE
        }
    }
}

fn invocation(context: &Context) -> Invocation {
    let deadline = Duration::from_millis(context.deadline);
    let now = SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .unwrap_or_default();
    // Under `cargo lambda watch` the deadline reads as 1970.
    let time_left = if deadline > now / 2 {
        deadline.saturating_sub(now)
    } else {
        Duration::from_secs(29)
    };
    Invocation::new(&context.request_id, time_left)
}
