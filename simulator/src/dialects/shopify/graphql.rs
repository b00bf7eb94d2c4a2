//! The corner of Shopify's GraphQL Admin API that concerns auth. Failures come under 200.

use graphql_parser::query::{self, Definition, OperationDefinition, Selection};
use serde_json::{Map, Value, json};

use crate::context::Context;
use crate::platform::COMPLIANCE_TOPICS;
use crate::resources::{self, Access};
use crate::store::Subscription;
use crate::wire::{Call, Reply, text};

type Selections<'a> = query::SelectionSet<'a, &'a str>;
type Outcome = Result<Value, String>;

#[derive(Clone, Copy)]
enum Operation {
    Query,
    Mutation,
}

const SUBSCRIPTION: &str = "gid://shopify/WebhookSubscription/";

pub(super) fn answer(cx: &mut Context, call: &Call, access: Access) -> Reply {
    let body = call.json();
    if !body["query"].is_string() {
        return Reply::json(
            400,
            json!({"errors": {"query": "Required parameter missing"}}),
        );
    }
    match execute(cx, text(&body, "query"), &body["variables"], access) {
        Ok(data) => Reply::json(200, json!({"data": data})),
        Err(message) => Reply::json(200, json!({"errors": [{"message": message}]})),
    }
}

/// A topic as GraphQL names it: `ORDERS_CREATE` for `orders/create`.
pub(super) fn topic_name(topic: &str) -> String {
    topic.to_ascii_uppercase().replace(['/', '.'], "_")
}

fn execute(cx: &mut Context, source: &str, variables: &Value, access: Access) -> Outcome {
    let document = query::parse_query::<&str>(source).map_err(|error| error.to_string())?;
    let (operation, selections) = match document.definitions.as_slice() {
        [Definition::Operation(OperationDefinition::SelectionSet(set))] => (Operation::Query, set),
        [Definition::Operation(OperationDefinition::Query(query))] => {
            (Operation::Query, &query.selection_set)
        }
        [Definition::Operation(OperationDefinition::Mutation(it))] => {
            (Operation::Mutation, &it.selection_set)
        }
        _ => {
            return Err(
                "The simulator takes one query or mutation, without named fragments".into(),
            );
        }
    };
    let mut data = Map::new();
    for selection in &selections.items {
        let Selection::Field(field) = selection else {
            return Err("The simulator takes no fragment at the top".into());
        };
        let arguments = field
            .arguments
            .iter()
            .map(|(name, value)| (*name, plain(value, variables)));
        let whole = resolve(cx, operation, field.name, &arguments.collect(), access)?;
        data.insert(
            field.alias.unwrap_or(field.name).into(),
            pick(&whole, &field.selection_set)?,
        );
    }
    Ok(data.into())
}

/// All that a top-level field has to offer.
fn resolve(
    cx: &mut Context,
    operation: Operation,
    name: &str,
    args: &Value,
    access: Access,
) -> Outcome {
    match (operation, name) {
        (Operation::Query, "shop") => Ok(json!({
            "id": format!("gid://shopify/Shop/{}", cx.shop_id()),
            "name": cx.name(),
            "email": "owner@example.com",
            "currencyCode": "USD",
            "myshopifyDomain": cx.host,
        })),
        (Operation::Query, "currentAppInstallation") => {
            let scopes: Vec<_> = cx
                .store
                .scopes
                .iter()
                .map(|it| json!({"handle": it}))
                .collect();
            Ok(json!({"accessScopes": scopes}))
        }
        (Operation::Query, "products")
            if access == Access::Scoped && !cx.has_scope("read_product") =>
        {
            Err("Access denied for products field.".into())
        }
        (Operation::Query, "products") => {
            let node = |product: &Value| {
                let id = format!("gid://shopify/Product/{}", product["id"]);
                json!({"id": id, "title": product["title"], "vendor": product["vendor"]})
            };
            connection(cx, args, resources::products(cx).iter().map(node).collect())
        }
        (Operation::Query, "webhookSubscriptions") => {
            let is_wanted = |it: &&Subscription| match args["topics"].as_array() {
                Some(topics) => topics.contains(&json!(it.topic)),
                None => true,
            };
            let wanted = cx.store.subscriptions.iter().filter(is_wanted);
            connection(cx, args, wanted.map(node).collect())
        }
        (Operation::Mutation, "webhookSubscriptionCreate") => create(cx, args),
        (Operation::Mutation, "webhookSubscriptionDelete") => {
            let deleted = cx.unsubscribe(text(args, "id").trim_start_matches(SUBSCRIPTION));
            let (id, problem) = match deleted {
                Some(_) => (&args["id"], None),
                None => (&Value::Null, Some("Webhook subscription does not exist")),
            };
            Ok(json!({"deletedWebhookSubscriptionId": id, "userErrors": user_errors(problem)}))
        }
        _ => Err(format!("Field '{name}' doesn't exist in the simulator")),
    }
}

fn create(cx: &mut Context, args: &Value) -> Outcome {
    let (topic, uri) = (
        text(args, "topic"),
        text(&args["webhookSubscription"], "uri"),
    );
    if !topic.contains('_') || topic != topic_name(topic) || topic == "APP_UNINSTALL" {
        return Err(format!("'{topic}' is not a WebhookSubscriptionTopic"));
    }
    if COMPLIANCE_TOPICS
        .into_iter()
        .any(|compliance| topic_name(compliance) == topic)
    {
        return Err(format!(
            "'{topic}' is declared in shopify.app.toml, not subscribed"
        ));
    }
    let problem = if cx
        .quirks
        .refused_topics
        .iter()
        .any(|it| topic_name(it) == topic)
    {
        Some("You cannot create a webhook subscription with the specified topic")
    } else if !resources::is_address(uri) {
        Some("Address is invalid")
    } else if cx.subscribed(topic).iter().any(|address| address == uri) {
        Some("Address for this topic has already been taken")
    } else {
        None
    };
    let created = match problem {
        None => node(&cx.subscribe(topic, uri)),
        Some(_) => Value::Null,
    };
    Ok(json!({"webhookSubscription": created, "userErrors": user_errors(problem)}))
}

fn user_errors(problem: Option<&str>) -> Value {
    problem
        .iter()
        .map(|it| json!({"field": ["webhookSubscription"], "message": it}))
        .collect()
}

fn node(subscription: &Subscription) -> Value {
    json!({
        "id": format!("{SUBSCRIPTION}{}", subscription.id),
        "topic": subscription.topic,
        "uri": subscription.address,
        "format": "JSON",
    })
}

fn connection(cx: &Context, args: &Value, all: Vec<Value>) -> Outcome {
    let first = args["first"].as_u64().filter(|first| *first <= 250);
    let first = first.ok_or("You must provide first, and at most 250")? as usize;
    let start = match args["after"].as_str() {
        Some(cursor) => cursor.parse().map_err(|_| "Invalid cursor")?,
        None => 0,
    };
    let (nodes, next) = resources::page(&all, start, resources::page_size(cx, Some(first), 0, 250));
    let cursor = |index: usize| (start + index + 1).to_string();
    let edge = |(index, node)| json!({"cursor": cursor(index), "node": node});
    let end = nodes.len().checked_sub(1).map(cursor);
    Ok(json!({
        "nodes": nodes,
        "edges": nodes.iter().enumerate().map(edge).collect::<Value>(),
        "pageInfo": {"hasNextPage": next.is_some(), "endCursor": end},
    }))
}

/// Only what was selected, so that a caller cannot rely on a field that it never asked for.
fn pick<'a>(whole: &Value, selections: &Selections<'a>) -> Outcome {
    let fields = match whole {
        Value::Array(items) => return items.iter().map(|item| pick(item, selections)).collect(),
        Value::Object(_) if selections.items.is_empty() => return Err("Select some fields".into()),
        Value::Object(fields) => fields,
        _ => return Ok(whole.clone()),
    };
    let mut picked = Map::new();
    for selection in &selections.items {
        let Selection::Field(field) = selection else {
            return Err("The simulator takes no fragments".into());
        };
        let unknown = || format!("Field '{}' doesn't exist in the simulator", field.name);
        let value = pick(
            fields.get(field.name).ok_or_else(unknown)?,
            &field.selection_set,
        )?;
        picked.insert(field.alias.unwrap_or(field.name).into(), value);
    }
    Ok(picked.into())
}

fn plain<'a>(value: &query::Value<'a, &'a str>, variables: &Value) -> Value {
    match value {
        query::Value::Variable(name) => variables[name].clone(),
        query::Value::Int(number) => number.as_i64().into(),
        query::Value::Float(number) => (*number).into(),
        query::Value::String(text) => text.as_str().into(),
        query::Value::Boolean(flag) => (*flag).into(),
        query::Value::Null => Value::Null,
        query::Value::Enum(name) => (*name).into(),
        query::Value::List(items) => items.iter().map(|item| plain(item, variables)).collect(),
        query::Value::Object(fields) => fields
            .iter()
            .map(|(name, value)| (*name, plain(value, variables)))
            .collect(),
    }
}
