//! What of the app's request reaches the shop, and what of the shop's reply comes back.

use http::{HeaderName, HeaderValue};
use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, utf8_percent_encode};
use shoplatch_core::{
    Code, Result,
    gateway::{Request, Response},
    lifecycle::{Call, Connection},
    query::escape_raw,
};

use crate::tokens::offer_online_link;

const MOST_BYTES: usize = 4 << 20;
/// Names the user whose online token is to be used: the query is the shop's.
const USER: &str = "x-shoplatch-user";

/// These belong to one hop. A name that ends in a dash stands for all that begin with it.
const NEVER_PASSED: [&str; 10] = [
    "connection",
    "content-length",
    "expect",
    "keep-alive",
    "proxy-",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
    "x-shoplatch-",
];
/// The caller's credentials, and what AWS adds on the way.
const NOT_TO_THE_SHOP: [&str; 10] = [
    "accept-encoding",
    "authorization",
    "cookie",
    "forwarded",
    "host",
    "lambda-",
    "via",
    "x-amz-",
    "x-amzn-",
    "x-forwarded-",
];
const NOT_TO_THE_APP: [&str; 4] = [
    "alt-svc",
    "set-cookie",
    "strict-transport-security",
    "cache-control",
];

pub(crate) async fn forward(
    request: &Request<'_>,
    connection: &Connection<'_>,
    path: &str,
) -> Result<Response> {
    let user = request.header(USER);
    offer_online_link(request, connection, user).await?;
    let headers = request.headers().filter_map(|(name, value)| {
        HeaderName::try_from(name)
            .ok()
            .zip(HeaderValue::try_from(value).ok())
    });
    let method = request
        .method()
        .parse()
        .ok()
        .filter(|method| ![http::Method::CONNECT, http::Method::TRACE].contains(method));
    let call = Call {
        method: method.ok_or_else(|| request.no_route())?,
        path: target(path, request.raw_query())?,
        headers: headers
            .filter(|(name, _)| passes(name, &NOT_TO_THE_SHOP))
            .collect(),
        body: request.body(MOST_BYTES)?.into_owned().into(),
    };

    let (reply, body) = connection.forward(call, user).await?.into_parts();
    let mut response = Response::empty(reply.status).noting("proxied");
    for (name, value) in reply
        .headers
        .iter()
        .filter(|(name, _)| passes(name, &NOT_TO_THE_APP))
    {
        response.headers.append(name, value.clone());
    }
    response.body = body.into();
    Ok(response)
}

fn passes(name: &HeaderName, also_held_back: &[&str]) -> bool {
    let matches =
        |held: &&str| name == *held || (held.ends_with('-') && name.as_str().starts_with(held));
    !NEVER_PASSED.iter().chain(also_held_back).any(matches)
}

fn target(path: &str, query: &str) -> Result<String> {
    const ILLEGAL: &AsciiSet = &CONTROLS
        .add(b' ')
        .add(b'"')
        .add(b'#')
        .add(b'<')
        .add(b'>')
        .add(b'?')
        .add(b'`');

    let decoded = percent_decode_str(path).decode_utf8_lossy();
    if decoded.contains('\\')
        || decoded
            .split('/')
            .any(|segment| matches!(segment, "." | ".."))
    {
        return Err(Code::BadPath
            .because("A path cannot have a backslash, or \".\" or \"..\" as a segment."));
    }
    // The gateway decodes a path, which can leave a percent sign that begins no escape.
    let is_escape = |rest: &str| {
        rest.get(..2)
            .is_some_and(|digits| digits.bytes().all(|byte| byte.is_ascii_hexdigit()))
    };
    let path = if path.split('%').skip(1).all(is_escape) {
        path.to_owned()
    } else {
        path.replace('%', "%25")
    };
    // A presigned request carries its AWS credentials here.
    let is_aws = |pair: &&str| {
        pair.get(..6)
            .is_some_and(|start| start.eq_ignore_ascii_case("x-amz-"))
    };
    let query = escape_raw(
        &query
            .split('&')
            .filter(|pair| !is_aws(pair))
            .collect::<Vec<_>>()
            .join("&"),
    );
    Ok(format!(
        "/{}{}{query}",
        utf8_percent_encode(&path, ILLEGAL),
        if query.is_empty() { "" } else { "?" }
    ))
}
