//! AWS's port: DynamoDB, and the one action each that Shoplatch needs of three other services.

use std::sync::Arc;

use anyhow::{Result, bail};
use axum::Router;
use axum::extract::{DefaultBodyLimit, State};
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use bytes::Bytes;
use http::header::CONTENT_TYPE;
use http::{HeaderMap, StatusCode};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use serde_json::{Value, json};

use crate::dynamodb;
use crate::guard::header;
use crate::stack::{ACCOUNT, REGION, Stack, new_id};
use crate::timeline::{Entry, Tone};

/// DynamoDB's own.
const BODY_LIMIT: usize = 16 << 20;

pub(crate) fn router(stack: &Arc<Stack>) -> Router {
    let router = Router::new()
        .route("/", post(answer))
        .layer(DefaultBodyLimit::max(BODY_LIMIT));
    router.with_state(Arc::clone(stack))
}

async fn answer(State(stack): State<Arc<Stack>>, headers: HeaderMap, body: Bytes) -> Response {
    let target = header(&headers, "x-amz-target").unwrap_or_default();
    let answer = match target.split_once('.').unwrap_or_default() {
        ("AWSEvents", "PutEvents") => put_events(&stack, &body),
        ("AmazonSQS", "SendMessage") => send_message(&stack, &body),
        // Real secrets are not for whoever asks.
        ("secretsmanager", "GetSecretValue") if stack.is_live() => Ok(refusal(
            "AccessDeniedException",
            "A live sandbox does not give out its secrets.",
        )),
        ("secretsmanager", "GetSecretValue") => get_secret_value(&stack, &body),
        ("DynamoDB_20120810" | "DynamoDBStreams_20120810", action) => {
            let reply = dynamodb::answer(stack.database.clone(), action.to_owned(), body).await;
            reply.map(|reply| reply.unwrap_or_else(unknown_action))
        }
        _ => Ok(unknown_action()),
    };
    answer.unwrap_or_else(|error| refusal("ValidationException", &format!("{error:#}")))
}

fn unknown_action() -> Response {
    refusal(
        "UnknownOperationException",
        "The sandbox does not have this action.",
    )
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct PutEvents {
    entries: Vec<PutEntry>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct PutEntry {
    source: String,
    detail_type: String,
    detail: String,
    time: Option<f64>,
    #[serde(default)]
    resources: Vec<String>,
}

/// What EventBridge gives a target. `detail` stays text, since its ids exceed 2^53.
#[derive(Serialize)]
#[serde(rename_all = "kebab-case")]
struct Envelope<'a> {
    version: &'static str,
    id: &'a str,
    detail_type: &'a str,
    source: &'a str,
    account: &'static str,
    time: Timestamp,
    region: &'static str,
    resources: &'a [String],
    detail: &'a RawValue,
}

fn put_events(stack: &Stack, body: &[u8]) -> Result<Response> {
    let PutEvents { entries } = serde_json::from_slice(body)?;
    let size: usize = entries
        .iter()
        .map(|it| it.source.len() + it.detail_type.len() + it.detail.len())
        .sum();
    if !(1..=10).contains(&entries.len()) || size >= 1 << 20 {
        bail!("PutEvents takes 1 to 10 entries, of under 1 MB in all.");
    }
    let results: Vec<_> = entries
        .iter()
        .map(|entry| match publish(stack, entry) {
            Ok(id) => json!({"EventId": id}),
            Err(why) => json!({"ErrorCode": "MalformedDetail", "ErrorMessage": why.to_string()}),
        })
        .collect();
    let failed = results
        .iter()
        .filter(|result| result["EventId"].is_null())
        .count();
    Ok(reply(
        StatusCode::OK,
        &json!({"FailedEntryCount": failed, "Entries": results}),
    ))
}

fn publish(stack: &Stack, entry: &PutEntry) -> Result<String> {
    let detail: &RawValue = serde_json::from_str(&entry.detail)?;
    anyhow::ensure!(
        detail.get().starts_with('{'),
        "Detail must be a JSON object."
    );
    let id = new_id();
    let seconds = entry
        .time
        .map_or_else(|| Timestamp::now().as_second(), |time| time as i64);
    let event = serde_json::value::to_raw_value(&Envelope {
        version: "0",
        id: &id,
        detail_type: &entry.detail_type,
        source: &entry.source,
        account: ACCOUNT,
        time: Timestamp::from_second(seconds)?,
        region: REGION,
        resources: &entry.resources,
        detail,
    })?;
    let line = Entry::of_event("event", &event).outcome(Tone::Good, "published");
    stack
        .timeline
        .add(line.body("Detail", entry.detail.as_bytes()));
    if let Some(outbox) = &stack.outbox {
        outbox.add(event);
    }
    Ok(id)
}

fn send_message(stack: &Stack, body: &[u8]) -> Result<Response> {
    let request: Value = serde_json::from_slice(body)?;
    let Some(message) = request["MessageBody"].as_str() else {
        bail!("MessageBody is missing.")
    };
    let entry = Entry::new("relay", "An event went to the failure queue");
    stack.timeline.add(
        entry
            .outcome(Tone::Failed, "parked")
            .body("Message", message.as_bytes()),
    );
    Ok(reply(StatusCode::OK, &json!({"MessageId": new_id()})))
}

/// Lets functions under `cargo lambda watch` read their settings as deployed ones do.
fn get_secret_value(stack: &Stack, body: &[u8]) -> Result<Response> {
    let request: Value = serde_json::from_slice(body)?;
    let secret = match request["SecretId"].as_str() {
        Some("apps") => &stack.apps_json,
        Some("keys") => &stack.secrets.keys,
        _ => {
            return Ok(refusal(
                "ResourceNotFoundException",
                "The secrets are apps and keys.",
            ));
        }
    };
    Ok(reply(
        StatusCode::OK,
        &json!({"Name": request["SecretId"], "SecretString": secret}),
    ))
}

fn refusal(kind: &str, message: &str) -> Response {
    reply(
        StatusCode::BAD_REQUEST,
        &json!({"__type": kind, "message": message}),
    )
}

fn reply(status: StatusCode, body: &Value) -> Response {
    (
        status,
        [(CONTENT_TYPE, "application/x-amz-json-1.1")],
        body.to_string(),
    )
        .into_response()
}
