//! The sandbox as a command.

use std::io::{self, Write};
use std::pin::pin;

use anyhow::Result;
use serde_json::json;

use crate::forward::SECRET;
use crate::sandbox::{Options, Sandbox};
use crate::stack::Stack;
use crate::timeline::Entry;

/// Runs a sandbox and prints what happens in it, until Ctrl-C or SIGTERM.
pub async fn run(options: Options) -> Result<()> {
    let mut interrupted = pin!(interruption()?);
    let json = options.json_logs;
    if json {
        shoplatch_core::log::init();
    }
    let sandbox = Sandbox::start(options.clone()).await?;
    let stack = &sandbox.stack;
    if json {
        let urls = &stack.urls;
        say(&json!({"outcome": "ready", "url": urls.url, "aws": urls.aws}).to_string());
    } else {
        say(&greeting(stack, &options));
    }
    for warning in stack.apps.iter().flat_map(|app| app.warnings()) {
        _ = writeln!(io::stderr(), "warning: {warning}");
    }

    let mut seen = 0;
    loop {
        tokio::select! {
            () = &mut interrupted => break,
            () = stack.timeline.grown_past(seen), if !json => {}
        }
        for entry in stack.timeline.after(seen) {
            if entry.number > seen + 1 {
                say(&format!("({} lines left out)", entry.number - seen - 1));
            }
            say(&line(&entry));
            seen = entry.number;
        }
    }
    sandbox.stop().await
}

fn greeting(stack: &Stack, options: &Options) -> String {
    let urls = &stack.urls;
    let data = match &options.data {
        Some(folder) => folder.display().to_string(),
        None => "in memory, gone when it stops".to_owned(),
    };
    let events = match &options.forward_to {
        Some(url) => format!("posted to {url}, with x-shoplatch-secret: {SECRET}"),
        None => "shown only; --forward-to URL posts them to your app".to_owned(),
    };
    [
        format!("The Shoplatch sandbox is running. Open {}\n", urls.url),
        format!("  Platforms  {} (simulated)", urls.platforms),
        format!("  DynamoDB   {}", urls.aws),
        format!("  Data       {data}"),
        format!("  Events     {events}"),
        "\nCtrl-C stops it. Times are UTC.\n".to_owned(),
    ]
    .join("\n")
}

fn line(entry: &Entry) -> String {
    let Entry {
        at,
        source,
        title,
        outcome,
        ..
    } = entry;
    let shop = entry.subject().unwrap_or_default();
    let line = format!(
        "{}  {source:<8}  {shop:<22}  {title}  {outcome}",
        at.strftime("%T")
    );
    // Paths and topics come from outside, and must not steer the terminal.
    line.trim_end().replace(char::is_control, "\u{fffd}")
}

/// A closed pipe is no reason to stop serving.
fn say(text: &str) {
    _ = writeln!(io::stdout(), "{text}");
}

/// Listens from now on, so that a signal right after the greeting still gets a clean stop.
#[cfg(unix)]
fn interruption() -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};

    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

#[cfg(not(unix))]
fn interruption() -> io::Result<impl Future<Output = ()>> {
    Ok(async { _ = tokio::signal::ctrl_c().await })
}
