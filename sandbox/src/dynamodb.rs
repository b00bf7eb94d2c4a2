//! DynamoDB's protocol, answered from the embedded table.
//!
//! dynoxide has a server of its own, but that lets any web page in, and takes no guard. So the
//! table has no port but AWS's.

use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use dynoxide::{Database, DynoxideError};
use http::StatusCode;
use http::header::CONTENT_TYPE;
use serde::Serialize;
use serde::de::DeserializeOwned;

/// Answers one request for the table or its stream. `None` if there is no such action.
pub(crate) async fn answer(
    database: Database,
    action: String,
    body: Bytes,
) -> anyhow::Result<Option<Response>> {
    // SQLite blocks.
    let outcome = tokio::task::spawn_blocking(move || perform(&database, &action, &body)).await?;
    let (status, json) = match outcome {
        None => return Ok(None),
        Some(Ok(json)) => (StatusCode::OK, json),
        Some(Err(error)) => (StatusCode::from_u16(error.status_code())?, error.to_json()),
    };
    let headers = [(CONTENT_TYPE, "application/x-amz-json-1.0")];
    Ok(Some((status, headers, json).into_response()))
}

fn perform(database: &Database, action: &str, body: &[u8]) -> Option<dynoxide::Result<String>> {
    Some(match action {
        "BatchExecuteStatement" => run(body, |it| database.batch_execute_statement(it)),
        "BatchGetItem" => run(body, |it| database.batch_get_item(it)),
        "BatchWriteItem" => run(body, |it| database.batch_write_item(it)),
        "CreateTable" => run(body, |it| database.create_table(it)),
        "DeleteItem" => run(body, |it| database.delete_item(it)),
        "DeleteTable" => run(body, |it| database.delete_table(it)),
        "DescribeStream" => run(body, |it| database.describe_stream(it)),
        "DescribeTable" => run(body, |it| database.describe_table(it)),
        "DescribeTimeToLive" => run(body, |it| database.describe_time_to_live(it)),
        "ExecuteStatement" => run(body, |it| database.execute_statement(it)),
        "ExecuteTransaction" => run(body, |it| database.execute_transaction(it)),
        "GetItem" => run(body, |it| database.get_item(it)),
        "GetRecords" => run(body, |it| database.get_records(it)),
        "GetShardIterator" => run(body, |it| database.get_shard_iterator(it)),
        "ListStreams" => run(body, |it| database.list_streams(it)),
        "ListTables" => run(body, |it| database.list_tables(it)),
        "ListTagsOfResource" => run(body, |it| database.list_tags_of_resource(it)),
        "PutItem" => run(body, |it| database.put_item(it)),
        "Query" => run(body, |it| database.query(it)),
        "Scan" => run(body, |it| database.scan(it)),
        "SearchVectors" => run(body, |it| database.search_vectors(it)),
        "TagResource" => run(body, |it| database.tag_resource(it)),
        "TransactGetItems" => run(body, |it| database.transact_get_items(it)),
        "TransactWriteItems" => run(body, |it| database.transact_write_items(it)),
        "UntagResource" => run(body, |it| database.untag_resource(it)),
        "UpdateItem" => run(body, |it| database.update_item(it)),
        "UpdateTable" => run(body, |it| database.update_table(it)),
        "UpdateTimeToLive" => run(body, |it| database.update_time_to_live(it)),
        _ => return None,
    })
}

/// Reads an action's request from JSON, and writes its reply as JSON.
fn run<Request: DeserializeOwned, Reply: Serialize>(
    body: &[u8],
    action: impl FnOnce(Request) -> dynoxide::Result<Reply>,
) -> dynoxide::Result<String> {
    let request = serde_json::from_slice(body).map_err(|error| unreadable(&error))?;
    serde_json::to_string(&action(request)?)
        .map_err(|error| DynoxideError::InternalServerError(error.to_string()))
}

/// DynamoDB has one error for broken JSON or a value of the wrong type, and another for the rest.
fn unreadable(error: &serde_json::Error) -> DynoxideError {
    let message = error.to_string();
    if !error.is_data() || message.starts_with("invalid type") {
        return DynoxideError::SerializationException(message);
    }
    DynoxideError::ValidationException(message)
}
