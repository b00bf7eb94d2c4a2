//! The corner of Shopify's GraphQL Admin API that concerns auth. Failures come under 200.

use graphql_parser::query::{self, Definition, OperationDefinition, Selection};
use serde_json::{Map, Value, json};

use super::{cost, subscriptions};
use crate::context::Context;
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

/// A top-level field of a request, with its variables filled in.
struct Field<'a> {
    operation: Operation,
    name: &'a str,
    alias: &'a str,
    args: Value,
    selections: Selections<'a>,
}

pub(super) fn answer(cx: &mut Context, call: &Call, access: Access) -> Reply {
    let body = call.json();
    if !body["query"].is_string() {
        return Reply::json(
            400,
            json!({"errors": {"query": "Required parameter missing"}}),
        );
    }
    let failure = |message| Reply::json(200, json!({"errors": [{"message": message}]}));
    let fields = match parse(text(&body, "query"), &body["variables"]) {
        Ok(fields) => fields,
        Err(message) => return failure(message),
    };
    let most = |field: &Field| field.cost(field.args["first"].as_u64());
    let requested = fields.iter().map(most).sum();
    if let Err(throttled) = cost::reserve(cx, requested) {
        return throttled;
    }
    match execute(cx, &fields, access) {
        Ok((data, actual)) => {
            let extensions = cost::settle(cx, requested, actual);
            Reply::json(200, json!({"data": data, "extensions": extensions}))
        }
        Err(message) => failure(message),
    }
}

impl Field<'_> {
    /// `entries` is the length of its list, if it is one.
    fn cost(&self, entries: Option<u64>) -> u64 {
        match self.operation {
            Operation::Query => cost::of_field(entries),
            Operation::Mutation => cost::OF_MUTATION,
        }
    }
}

fn parse<'a>(source: &'a str, variables: &Value) -> Result<Vec<Field<'a>>, String> {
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
    let mut fields = Vec::new();
    for selection in &selections.items {
        let Selection::Field(field) = selection else {
            return Err("The simulator takes no fragment at the top".into());
        };
        let arguments = field
            .arguments
            .iter()
            .map(|(name, value)| (*name, plain(value, variables)));
        fields.push(Field {
            operation,
            name: field.name,
            alias: field.alias.unwrap_or(field.name),
            args: arguments.collect(),
            selections: field.selection_set.clone(),
        });
    }
    Ok(fields)
}

/// The reply's `data`, and what it cost.
fn execute(cx: &mut Context, fields: &[Field], access: Access) -> Result<(Value, u64), String> {
    let (mut data, mut cost) = (Map::new(), 0);
    for field in fields {
        let whole = resolve(cx, field.operation, field.name, &field.args, access)?;
        cost += field.cost(whole["nodes"].as_array().map(|nodes| nodes.len() as u64));
        data.insert(field.alias.into(), pick(&whole, &field.selections)?);
    }
    Ok((data.into(), cost))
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
            connection(cx, args, wanted.map(subscriptions::node).collect())
        }
        (Operation::Mutation, "webhookSubscriptionCreate") => subscriptions::create(cx, args),
        (Operation::Mutation, "webhookSubscriptionUpdate") => subscriptions::update(cx, args),
        (Operation::Mutation, "webhookSubscriptionDelete") => Ok(subscriptions::delete(cx, args)),
        _ => Err(format!("Field '{name}' doesn't exist in the simulator")),
    }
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
