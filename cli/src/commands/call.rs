use std::collections::BTreeMap;
use std::path::Path;

use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};
use serde::Serialize;
use serde_json::value::RawValue;
use serde_json::{Map, Value};

use crate::api::{Api, Reply, Route};
use crate::exit::{Exit, Result};
use crate::global::Global;
use crate::names::ShopArg;
use crate::{output, text};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    shop: ShopArg,
    /// The path and query at the shop, such as /admin/api/2026-10/shop.json
    path: String,
    /// The HTTP method [default: GET, or POST with --data]
    #[arg(short = 'X', long, value_parser = method)]
    method: Option<Method>,
    /// The body, as JSON unless a header says otherwise: text, @FILE, or @- for standard input
    #[arg(short, long, value_name = "BODY")]
    data: Option<String>,
    /// A further header, as 'Name: value'
    #[arg(short = 'H', long = "header", value_name = "HEADER", value_parser = header)]
    headers: Vec<(HeaderName, HeaderValue)>,
    /// Call with this staff user's online token, in place of the shop's
    #[arg(long, value_name = "ID")]
    user: Option<HeaderValue>,
    /// Print the status and headers too
    #[arg(short, long)]
    include: bool,
}

pub(crate) async fn run(args: Args, global: &Global) -> Result {
    let shop = args.shop.resolve()?;
    // Paging links are whole URLs.
    let path = args
        .path
        .strip_prefix(&format!("https://{shop}/"))
        .unwrap_or(&args.path);
    if path.starts_with("https://") || path.starts_with("http://") {
        return Err(Exit::Usage.because(format!("a call reaches only {shop}: give a path there")));
    }
    let route = Route::shop(&shop).join("proxy").extend(path)?;
    let method = args.method.unwrap_or(if args.data.is_some() {
        Method::POST
    } else {
        Method::GET
    });
    let mut headers: HeaderMap = args.headers.into_iter().collect();
    if let Some(user) = args.user {
        headers.insert("x-shoplatch-user", user);
    }
    let mut body = Vec::new();
    if let Some(data) = args.data {
        let kind = headers
            .entry(CONTENT_TYPE)
            .or_insert(HeaderValue::from_static("application/json"));
        body = match data.strip_prefix('@').map(Path::new) {
            Some(file) if kind == "application/json" => text::read(file)?.into_bytes(),
            Some(file) => text::read_bytes(file)?,
            None => data.into_bytes(),
        };
    }

    let api = Api::new(&global.target).await?;
    let reply = api.send(method, &route, headers, body.into()).await?;
    if !is_the_platforms(&reply) {
        return Err(api.refusal(&reply));
    }
    if global.json {
        output::json(&Described::new(&reply))?;
    } else {
        if args.include {
            output::line(reply.status().to_string())?;
            headers_of(&reply)
                .iter()
                .try_for_each(|(name, value)| output::line(format!("{name}: {value}")))?;
            output::line("")?;
        }
        output::body(reply.body())?;
    }
    match reply.status() {
        status if status.is_success() => Ok(Exit::Done),
        status @ StatusCode::TOO_MANY_REQUESTS => {
            Err(Exit::TryAgain.because(format!("{shop} answered {status}")))
        }
        status => Err(Exit::Failed.because(format!("{shop} answered {status}"))),
    }
}

/// Shoplatch marks its own refusals. The gateway's are known by their body: a lone `message`.
fn is_the_platforms(reply: &Reply) -> bool {
    let lone_message = serde_json::from_slice::<Map<String, Value>>(reply.body())
        .is_ok_and(|body| body.keys().eq(["message"]));
    let denied = reply.status() == StatusCode::FORBIDDEN && lone_message;
    !denied && !reply.headers().contains_key("x-shoplatch-error")
}

#[derive(Serialize)]
struct Described<'a> {
    status: u16,
    headers: BTreeMap<&'a str, String>,
    body: Body<'a>,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Body<'a> {
    /// As it came, so that no id is rounded.
    Json(&'a RawValue),
    Text(String),
}

impl<'a> Described<'a> {
    fn new(reply: &'a Reply) -> Self {
        let as_text = |_| Body::Text(String::from_utf8_lossy(reply.body()).into_owned());
        let body = serde_json::from_slice(reply.body()).map_or_else(as_text, Body::Json);
        Self {
            status: reply.status().as_u16(),
            headers: headers_of(reply),
            body,
        }
    }
}

fn headers_of(reply: &Reply) -> BTreeMap<&str, String> {
    let joined = |name| {
        let values = reply.headers().get_all(name).iter();
        values
            .map(|value| String::from_utf8_lossy(value.as_bytes()))
            .collect::<Vec<_>>()
            .join(", ")
    };
    reply
        .headers()
        .keys()
        .map(|name| (name.as_str(), joined(name)))
        .collect()
}

fn method(text: &str) -> std::result::Result<Method, &'static str> {
    text.to_ascii_uppercase()
        .parse()
        .map_err(|_| "give a method such as GET, POST, PUT or DELETE")
}

fn header(text: &str) -> std::result::Result<(HeaderName, HeaderValue), &'static str> {
    let parsed = text
        .split_once(':')
        .and_then(|(name, value)| Some((name.trim().parse().ok()?, value.trim().parse().ok()?)));
    parsed.ok_or("write a header as 'Name: value'")
}
