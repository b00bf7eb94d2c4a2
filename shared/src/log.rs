//! Logs: one JSON object a line. A field whose name has a capital is also a CloudWatch metric.

use std::{collections::BTreeMap, fmt};

use serde::Serialize;
use serde_json::Value;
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
        let mut fields = Fields::default();
        event.record(&mut fields);
        let now = jiff::Timestamp::now();
        let line = Line {
            time: format!("{now:.3}"),
            level: event.metadata().level().as_str(),
            metrics: self.metrics(&fields, now),
            fields,
        };
        let text = serde_json::to_string(&line).map_err(|_| fmt::Error)?;
        writeln!(writer, "{text}")
    }
}

impl Json {
    /// `None` if no field is a metric.
    fn metrics(&self, fields: &Fields, now: jiff::Timestamp) -> Option<Metrics<'_>> {
        let mut directives = Vec::new();
        for name in fields.0.keys() {
            if name.starts_with(char::is_uppercase) {
                directives.push(Directive::of(name));
            }
        }
        if directives.is_empty() {
            return None;
        }
        Some(Metrics {
            table: &self.table,
            metadata: Metadata {
                timestamp: now.as_millisecond(),
                cloud_watch_metrics: directives,
            },
        })
    }
}

#[derive(Serialize)]
struct Line<'a> {
    time: String,
    level: &'static str,
    #[serde(flatten)]
    fields: Fields,
    #[serde(flatten)]
    metrics: Option<Metrics<'a>>,
}

/// What CloudWatch's embedded metric format adds to a line.
#[derive(Serialize)]
struct Metrics<'a> {
    #[serde(rename = "Table")]
    table: &'a str,
    #[serde(rename = "_aws")]
    metadata: Metadata,
}

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct Metadata {
    timestamp: i64,
    cloud_watch_metrics: Vec<Directive>,
}

/// Makes one field a metric.
#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct Directive {
    namespace: &'static str,
    dimensions: &'static [&'static [&'static str]],
    metrics: [Metric; 1],
}

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct Metric {
    name: &'static str,
    unit: &'static str,
}

impl Directive {
    fn of(name: &'static str) -> Self {
        let dimensions: &[&[&str]] = if BY_OUTCOME.contains(&name) {
            &[&["Table"], &["Table", "outcome"]]
        } else {
            &[&["Table"]]
        };
        let unit = if name.ends_with("Seconds") {
            "Seconds"
        } else {
            "Count"
        };
        Self {
            namespace: "Shoplatch",
            dimensions,
            metrics: [Metric { name, unit }],
        }
    }
}

/// Collects an event's fields.
#[derive(Default, Serialize)]
struct Fields(BTreeMap<&'static str, Value>);

impl Visit for Fields {
    fn record_i64(&mut self, field: &Field, value: i64) {
        self.0.insert(field.name(), value.into());
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        self.0.insert(field.name(), value.into());
    }

    fn record_str(&mut self, field: &Field, value: &str) {
        self.0.insert(field.name(), value.into());
    }

    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.record_str(field, &format!("{value:?}"));
    }
}
