//! Shopify's limit on GraphQL, which counts a query's cost and refuses under a 200.

use serde_json::{Value, json};

use crate::context::Context;
use crate::rate_limit::{Bucket, Limit};
use crate::wire::Reply;

/// That of the standard plan.
const LIMIT: Limit = Limit {
    size: 2000.0,
    per_second: 100.0,
};

/// The most that one request may cost, on every plan.
const MOST: u64 = 1000;

/// What each field of a mutation costs, whatever it selects.
pub(super) const OF_MUTATION: u64 = 10;

/// What a field of a query costs: a list by its entries, or else one object. Shopify's manual has a
/// point for each entry, but its replies show a logarithm, which makes 250 entries count as 11.
pub(super) fn of_field(entries: Option<u64>) -> u64 {
    match entries {
        Some(entries) => 2 + (2.0 * (entries.clamp(1, 250) as f64).ln()) as u64,
        None => 1,
    }
}

/// Takes the most that a query can cost from the shop's points. Without enough, none of it may run.
pub(super) fn reserve(cx: &mut Context, requested: u64) -> Result<(), Reply> {
    if requested > MOST {
        let error = json!({
            "message": format!("Query cost is {requested}, which exceeds the single query max cost limit ({MOST})."),
            "extensions": {"code": "MAX_COST_EXCEEDED", "cost": requested, "maxCost": MOST},
        });
        return Err(Reply::json(200, json!({"errors": [error]})));
    }
    if cx.quirks.no_rate_limits {
        cx.store.cost_bucket = Bucket::default();
    }
    let bucket = &mut cx.store.cost_bucket;
    if bucket.try_add(requested as f64, LIMIT, cx.time) {
        return Ok(());
    }
    let error = json!({"message": "Throttled", "extensions": {"code": "THROTTLED"}});
    let mut body = json!({"errors": [error]});
    if !cx.quirks.throttled_without_cost {
        body["extensions"] = extensions(cx, requested, None);
    }
    Err(Reply::json(200, body))
}

/// Gives back what the query did not use, and reports its cost as a reply's `extensions`.
pub(super) fn settle(cx: &mut Context, requested: u64, actual: u64) -> Value {
    let unused = requested.saturating_sub(actual);
    cx.store.cost_bucket.remove(unused as f64);
    extensions(cx, requested, Some(actual))
}

/// Leaves the shop no points.
pub(crate) fn spend_all(cx: &mut Context) {
    cx.store.cost_bucket = Bucket::default();
    cx.store.cost_bucket.try_add(LIMIT.size, LIMIT, cx.time);
}

fn extensions(cx: &Context, requested: u64, actual: Option<u64>) -> Value {
    let available = LIMIT.size - cx.store.cost_bucket.level();
    json!({"cost": {
        "requestedQueryCost": requested,
        "actualQueryCost": actual,
        "throttleStatus": {
            "maximumAvailable": LIMIT.size,
            "currentlyAvailable": available as u64,
            "restoreRate": LIMIT.per_second,
        },
    }})
}
