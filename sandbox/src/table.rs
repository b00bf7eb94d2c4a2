//! The table, as `template.yaml` describes it.

use anyhow::{Context, Result};
use aws_sdk_dynamodb::Client;
use aws_sdk_dynamodb::types::{
    AttributeDefinition, BillingMode, GlobalSecondaryIndex, KeySchemaElement, KeyType, Projection,
    ProjectionType, ScalarAttributeType, StreamSpecification, StreamViewType,
    TimeToLiveSpecification,
};

const ATTRIBUTES: [(&str, ScalarAttributeType); 6] = [
    ("pk", ScalarAttributeType::S),
    ("sk", ScalarAttributeType::S),
    ("due_shard", ScalarAttributeType::N),
    ("due_at", ScalarAttributeType::N),
    ("list_pk", ScalarAttributeType::S),
    ("list_sk", ScalarAttributeType::S),
];

/// Creates the table with its indexes, stream and time to live. One that exists is left as it is.
pub async fn create(client: &Client, name: &str) -> Result<()> {
    let attributes = ATTRIBUTES.into_iter().map(|(name, kind)| {
        AttributeDefinition::builder()
            .attribute_name(name)
            .attribute_type(kind)
            .build()
    });
    let due = Projection::builder().projection_type(ProjectionType::KeysOnly);
    let listing = Projection::builder()
        .projection_type(ProjectionType::Include)
        .set_non_key_attributes(Some(
            ["detail", "status", "expires"].map(String::from).into(),
        ));
    let stream = StreamSpecification::builder()
        .stream_enabled(true)
        .stream_view_type(StreamViewType::NewImage);
    let request = client
        .create_table()
        .table_name(name)
        .billing_mode(BillingMode::PayPerRequest)
        .set_attribute_definitions(Some(attributes.collect::<Result<_, _>>()?))
        .set_key_schema(Some(keys("pk", "sk")?))
        .global_secondary_indexes(index("due", keys("due_shard", "due_at")?, due.build())?)
        .global_secondary_indexes(index(
            "listing",
            keys("list_pk", "list_sk")?,
            listing.build(),
        )?)
        .stream_specification(stream.build()?);
    match request
        .send()
        .await
        .map_err(|error| error.into_service_error())
    {
        Err(error) if error.is_resource_in_use_exception() => return Ok(()),
        created => created.context("The table could not be created")?,
    };

    let expiry = TimeToLiveSpecification::builder()
        .attribute_name("expires")
        .enabled(true);
    let request = client.update_time_to_live().table_name(name);
    request
        .time_to_live_specification(expiry.build()?)
        .send()
        .await?;
    Ok(())
}

fn index(
    name: &str,
    keys: Vec<KeySchemaElement>,
    projection: Projection,
) -> Result<GlobalSecondaryIndex> {
    let index = GlobalSecondaryIndex::builder()
        .index_name(name)
        .projection(projection);
    Ok(index.set_key_schema(Some(keys)).build()?)
}

fn keys(partition: &str, sort: &str) -> Result<Vec<KeySchemaElement>> {
    let key = |name, kind| {
        KeySchemaElement::builder()
            .attribute_name(name)
            .key_type(kind)
            .build()
    };
    Ok(vec![
        key(partition, KeyType::Hash)?,
        key(sort, KeyType::Range)?,
    ])
}
