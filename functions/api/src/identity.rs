//! Who is this merchant? Install links on the way out, and three kinds of proof on the way in.

use serde::Deserialize;
use serde_json::{Map, Value};
use shoplatch_core::{
    Code, Result, Scopes, Shop,
    gateway::{Request, Response},
    pass::{Link, Ticket},
    settings::{AccessMode, Apps},
    signature::{verify_proxy, verify_session},
    store::Record,
};

use crate::input;

/// It travels in cookies and URLs.
const MOST_REFERENCE_BYTES: usize = 256;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Invitation {
    platform: String,
    shop: Option<String>,
    reference: Option<String>,
    scopes: Option<Scopes>,
    access_mode: Option<AccessMode>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Proof {
    ticket: Option<String>,
    reference: Option<String>,
    platform: Option<String>,
    session_token: Option<String>,
    proxy_query: Option<String>,
}

pub(crate) async fn link(request: &Request<'_>) -> Result<Response> {
    let Invitation {
        platform,
        shop,
        reference,
        scopes,
        access_mode,
    } = input::json(request)?;
    let apps = request.latch.apps().await?;
    let app = request.app(&apps, &platform)?;
    let shop = shop
        .map(|typed| Shop::typed(app.platform, &typed))
        .transpose()?
        .map(|shop| shop.host().to_owned());
    if reference
        .as_ref()
        .is_some_and(|reference| !(1..=MOST_REFERENCE_BYTES).contains(&reference.len()))
    {
        return Err(Code::BadBody.because(format!(
            "\"reference\" is 1 to {MOST_REFERENCE_BYTES} bytes."
        )));
    }
    if access_mode == Some(AccessMode::Online) && !app.platform.has_online_tokens() {
        return Err(Code::BadBody.because(format!("{} has no online tokens.", app.platform.title)));
    }
    let expires_at = request.time + Link::LIFE;
    let link = Link {
        platform,
        shop,
        reference,
        scopes: scopes.unwrap_or_default(),
        access_mode,
        expires_at,
    };
    let url = request.connect_url(
        app.platform,
        None,
        Some(&request.latch.write_pass(&link).await?),
    )?;
    Ok(Response::json(&serde_json::json!({"url": url, "expires_at": expires_at})).noting("link"))
}

pub(crate) async fn identify(request: &Request<'_>) -> Result<Response> {
    let apps = request.latch.apps().await?;
    match input::json(request)? {
        Proof { ticket: Some(ticket), reference, session_token: None, proxy_query: None, .. } => {
            by_ticket(request, &apps, &ticket, reference.as_deref()).await
        }
        Proof { platform: Some(platform), session_token: Some(token), ticket: None, reference: None, proxy_query: None } => {
            let app = request.app(&apps, &platform)?;
            let session = verify_session(app, &token, request.time)?;
            let record = request.connect(app, &session.shop).await?.welcome(&session, &request.public_url()?).await?;
            Ok(reply(&session.shop, &record, None, ("user", session.user)))
        }
        Proof { platform: Some(platform), proxy_query: Some(query), ticket: None, reference: None, session_token: None } => {
            let app = request.app(&apps, &platform)?;
            let (shop, customer) = verify_proxy(app, &query, request.time)?;
            let record = request.connect(app, &shop).await?.load().await?;
            Ok(reply(&shop, &record, None, ("customer", customer)))
        }
        _ => Err(Code::BadBody.because("Give one of {ticket, reference?}, {platform, session_token} and {platform, proxy_query}.")),
    }
}

async fn by_ticket(
    request: &Request<'_>,
    apps: &Apps,
    text: &str,
    account: Option<&str>,
) -> Result<Response> {
    let ticket = match request.latch.read_pass::<Ticket>(text).await? {
        Some(ticket) if request.time < ticket.expires_at => ticket,
        Some(_) => {
            return Err(
                Code::BadTicket.because("The ticket has expired. It is good for two minutes.")
            );
        }
        None => return Err(Code::BadTicket.because("This is not a ticket that Shoplatch made.")),
    };
    let app = request.app(apps, ticket.shop.platform().name)?;
    let record = request
        .connect(app, &ticket.shop)
        .await?
        .redeem_ticket(&ticket, account)
        .await?;
    Ok(reply(
        &ticket.shop,
        &record,
        ticket.reference.as_deref(),
        ("user", ticket.user),
    ))
}

/// `claimed` is the reference of the link that the install came from.
fn reply(
    shop: &Shop,
    record: &Record,
    claimed: Option<&str>,
    (role, person): (&str, Option<String>),
) -> Response {
    let stored = record.state.reference.as_deref();
    let reference = claimed.or(stored);
    let fields = [
        ("platform", Some(shop.platform().name.into())),
        ("shop", Some(shop.host().into())),
        (role, person.map(Value::from)),
        ("reference", reference.map(Value::from)),
        (
            "reference_confirmed",
            reference.map(|_| (reference == stored).into()),
        ),
    ];
    let fields: Map<_, _> = fields
        .into_iter()
        .filter_map(|(name, value)| Some((name.to_owned(), value?)))
        .collect();
    Response::json(&fields).noting("identified")
}
