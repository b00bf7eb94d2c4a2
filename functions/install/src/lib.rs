//! `GET /{platform}/install` and `GET /{platform}/connect`: the two starts of an install.
//!
//! Nothing is written. All that the callback needs to know travels in a cookie.

mod pages;

use shoplatch_core::{
    Code, Invocation, Result, Shop, Shoplatch,
    gateway::{Event, Jar, Request, Response},
    lifecycle::Standing,
    pass::{Flow, Link, Ticket},
    query::{self, Query},
    settings::{AccessMode, App},
    signature::VerifiedQuery,
};

pub async fn handle(latch: &Shoplatch, event: Event, call: Invocation) -> Response {
    let request = Request::new(latch, event, &call);
    request.answer(route(&request)).await
}

async fn route(request: &Request<'_>) -> Result<Response> {
    let Some((platform, job @ ("install" | "connect"))) = request.route("GET") else {
        return Err(request.no_route());
    };
    let apps = request.latch.apps().await?;
    let (app, query) = (request.app(&apps, platform)?, request.query()?);
    match job {
        "connect" => connect(request, app, &query).await,
        _ if app.platform.signs_launches() => {
            launch(
                request,
                app,
                &VerifiedQuery::new(app, &query, request.time)?,
            )
            .await
        }
        _ => Err(Code::UnknownRoute
            .because("This platform has no signed launch. An install starts at /connect.")),
    }
}

/// The platform has opened the app.
async fn launch(request: &Request<'_>, app: &App, query: &VerifiedQuery<'_>) -> Result<Response> {
    let shop = &query.shop;
    let connection = request.connect(app, shop).await?;
    // A callback's query is signed like a launch, and so is a launch of any age that has no timestamp.
    let is_merchant_here = query.is_fresh && !query.has("code");
    let standing = if app.embedded || is_merchant_here {
        connection.standing().await
    } else {
        Standing::Doubtful
    };
    let flow = Flow::new(
        shop.clone(),
        app.scopes.clone(),
        app.access_mode,
        None,
        request.time,
    );
    let flow = match standing {
        // Mere doubt must not lead to consent, whose callback leads back here.
        Standing::Good | Standing::Doubtful if app.embedded => {
            return Ok(Response::redirect(
                query::appended(&app.app_url, request.raw_query()).as_str(),
            )?
            .noting("launched"));
        }
        Standing::Good if app.access_mode == AccessMode::Offline => {
            let ticket = Ticket::new(shop.clone(), None, None, request.time);
            return Ok(request
                .hand_over(&app.app_url, &ticket)
                .await?
                .noting("launched"));
        }
        Standing::Good => flow.online_round(request.time),
        Standing::Doubtful | Standing::NeedsConsent => flow,
    };
    if is_framed(request, query) {
        return Ok(pages::escape(
            connection.escape(),
            &request.connect_url(app.platform, Some(shop), None)?,
        ));
    }
    Jar::open(request).await?.begin(&connection, &flow).await
}

/// Anybody can ask, so it never reads the table, and never shows whether a shop is installed.
async fn connect(request: &Request<'_>, app: &App, query: &Query) -> Result<Response> {
    let link_text = query.optional("link")?;
    let link = match link_text {
        Some(text) => Some(read_link(request, app, text).await?),
        None => None,
    };
    let Some(typed) = link
        .as_ref()
        .and_then(|link| link.shop.as_deref())
        .or(query.optional("shop")?)
    else {
        return Ok(pages::form(app.platform, link_text, "", None));
    };
    let shop = match Shop::typed(app.platform, typed) {
        Ok(shop) => shop,
        Err(error) if request.wants_page() => {
            return Ok(pages::form(app.platform, link_text, typed, Some(&error)).refusing(&error));
        }
        Err(error) => return Err(error),
    };

    let connection = request.connect(app, &shop).await?;
    if is_framed(request, query) {
        return Ok(pages::escape(
            connection.escape(),
            &request.connect_url(app.platform, Some(&shop), link_text)?,
        ));
    }
    let (scopes, mode, reference) = match link {
        Some(link) => (
            app.scopes.union(&link.scopes),
            link.access_mode.unwrap_or(app.access_mode),
            link.reference,
        ),
        None => (app.scopes.clone(), app.access_mode, None),
    };
    Jar::open(request)
        .await?
        .begin(
            &connection,
            &Flow::new(shop.clone(), scopes, mode, reference, request.time),
        )
        .await
}

async fn read_link(request: &Request<'_>, app: &App, text: &str) -> Result<Link> {
    match request
        .latch
        .read_pass::<Link>(text)
        .await?
        .filter(|link| link.platform == app.platform.name)
    {
        Some(link) if request.time < link.expires_at => Ok(link),
        Some(_) => Err(Code::BadLink.because("The link has expired. Get a new one from the app.")),
        None => Err(Code::BadLink
            .because("The link is incomplete or was changed. Get a new one from the app.")),
    }
}

/// A consent page refuses to be framed, and a frame's cookies are third-party ones.
fn is_framed(request: &Request<'_>, query: &Query) -> bool {
    request.header("sec-fetch-dest") == Some("iframe")
        || query
            .optional("embedded")
            .is_ok_and(|embedded| embedded == Some("1"))
}
