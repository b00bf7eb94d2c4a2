//! Logs: one JSON object a line. A field whose name has a capital is also a CloudWatch metric.

use std::fmt;

use serde_json::{Map, Value, json};
use tracing::{
    Event, Level, Subscriber,
    field::{Field, Visit},
};
use tracing_subscriber::{
    filter::Targets,
    fmt::{FmtContext, FormatEvent, FormatFields, MakeWriter, format::Writer},
    layer::SubscriberExt,
    registry::LookupSpan,
    util::SubscriberInitExt,
};

/// The metrics that are counted by `outcome` too.
const BY_OUTCOME: [&str; 2] = ["Refusals", "Failures"];

/// Logs to standard output, unless the process has a subscriber already.
pub fn init() {
    init_with(std::io::stdout);
}

/// As [`init`], to another writer.
#[doc(hidden)]
pub fn init_with(writer: impl for<'a> MakeWriter<'a> + Send + Sync + 'static) {
    let table = std::env::var("SHOPLATCH_TABLE").unwrap_or_default();
    // Not a setting: below this level, the runtime and the SDK log whole requests.
    let levels = Targets::new()
        .with_target("shoplatch", Level::INFO)
        .with_default(Level::WARN);
    let lines = tracing_subscriber::fmt::layer()
        .event_format(Json { table })
        .with_writer(writer);
    let _ = tracing_subscriber::registry()
        .with(levels)
        .with(lines)
        .try_init();
}

/// Writes an event as one line of JSON.
struct Json {
    /// The table's name: the dimension that tells one stack's metrics from another's.
    table: String,
}

impl<S, N> FormatEvent<S, N> for Json
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(
        &self,
        _: &FmtContext<'_, S, N>,
        mut writer: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        let mut fields = Fields(Map::new());
        event.record(&mut fields);
        let Fields(mut line) = fields;
        let now = jiff::Timestamp::now();
        let metrics: Vec<_> = line
            .keys()
            .filter(|name| name.starts_with(char::is_uppercase))
            .map(|name| metric(name))
            .collect();
        if !metrics.is_empty() {
            line.insert(
                "_aws".into(),
                json!({"Timestamp": now.as_millisecond(), "CloudWatchMetrics": metrics}),
            );
            line.insert("Table".into(), self.table.as_str().into());
        }
        line.insert("time".into(), format!("{now:.3}").into());
        line.insert("level".into(), event.metadata().level().as_str().into());
        writeln!(writer, "{}", Value::Object(line))
    }
}

/// A directive of CloudWatch's embedded metric format.
fn metric(name: &str) -> Value {
    let dimensions = if BY_OUTCOME.contains(&name) {
        json!([["Table"], ["Table", "outcome"]])
    } else {
        json!([["Table"]])
    };
    let unit = if name.ends_with("Seconds") {
        "Seconds"
    } else {
        "Count"
    };
    json!({"Namespace": "Shoplatch", "Dimensions": dimensions, "Metrics": [{"Name": name, "Unit": unit}]})
}

/// Collects an event's fields.
struct Fields(Map<String, Value>);

impl Visit for Fields {
    fn record_i64(&mut self, field: &Field, value: i64) {
        self.0.insert(field.name().into(), value.into());
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        self.0.insert(field.name().into(), value.into());
    }

    fn record_str(&mut self, field: &Field, value: &str) {
        self.0.insert(field.name().into(), value.into());
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.record_str(field, &format!("{value:?}"));
    }
}
