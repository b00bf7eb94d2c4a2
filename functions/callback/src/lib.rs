//! `GET /{platform}/callback`: the merchant is back from the consent page.

use shoplatch_core::{
    Code, Error, Invocation, Result, Shop, Shoplatch,
    gateway::{Event, Jar, Request, Response},
    lifecycle::Finished,
    pass::{Flow, Link, Ticket},
    query::Query,
    settings::{AccessMode, App},
    signature::VerifiedQuery,
};

pub async fn handle(latch: &Shoplatch, event: Event, call: Invocation) -> Response {
    let request = Request::new(latch, event, &call);
    request.answer(callback(&request)).await
}

async fn callback(request: &Request<'_>) -> Result<Response> {
    let Some((platform, "callback")) = request.route("GET") else {
        return Err(request.no_route());
    };
    let apps = request.latch.apps().await?;
    let (app, query) = (request.app(&apps, platform)?, request.query()?);
    let mut jar = Jar::open(request).await?;
    if let Some(flow) = unsigned_decline(app, &query, &jar) {
        request.connect(app, &flow.shop).await?;
        offer_restart(request, app, flow, &flow.shop).await?;
        return Err(declined());
    }

    let query = VerifiedQuery::new(app, &query, request.time)?;
    let connection = request.connect(app, &query.shop).await?;
    let flows = flows_of(request, app, &query, &jar).await?;
    let public_url = request.public_url()?;
    let code = query.required(app.platform.code_parameter())?;
    let Finished {
        flow,
        missing,
        user,
    } = connection.finish(&flows, code, &public_url).await?;
    connection.try_to_subscribe(&public_url).await;
    if !missing.is_empty() {
        return Err(
            Code::ScopesMissing.because(format!("These permissions were not granted: {missing}."))
        );
    }

    jar.remove(flow);
    if flow.then_online && user.is_none() {
        return jar
            .begin(&connection, &flow.clone().online_round(request.time))
            .await;
    }
    // Only a ticket can bring a link's reference back to the app.
    let admin = connection
        .landing(query.optional("host").unwrap_or_default())
        .filter(|_| flow.reference.is_none());
    let response = match admin {
        Some(admin) => Response::redirect(&admin)?,
        None => {
            request
                .hand_over(
                    &app.app_url,
                    &Ticket::new(
                        flow.shop.clone(),
                        user,
                        flow.reference.clone(),
                        request.time,
                    ),
                )
                .await?
        }
    };
    Ok(jar.close(response).noting("connected"))
}

/// The browser's open flows that this callback can belong to. There are several only where the
/// platform sends no `state` back.
async fn flows_of(
    request: &Request<'_>,
    app: &App,
    query: &VerifiedQuery<'_>,
    jar: &Jar<'_>,
) -> Result<Vec<Flow>> {
    let state = query.optional("state")?;
    let own: Vec<_> = jar
        .flows
        .iter()
        .filter(|flow| flow.shop.platform() == app.platform)
        .collect();
    let has_state =
        |flow: &&Flow| state.map_or(!app.platform.echoes_state(), |state| state == flow.nonce);
    let stated: Vec<_> = own.iter().copied().filter(has_state).collect();
    let for_shop: Vec<_> = stated
        .iter()
        .copied()
        .filter(|flow| flow.shop == query.shop)
        .collect();
    let open: Vec<_> = for_shop
        .iter()
        .copied()
        .filter(|flow| request.time < flow.expires_at)
        .cloned()
        .collect();
    if let Some(flow) = for_shop.first().or(stated.first()) {
        offer_restart(request, app, flow, &query.shop).await?;
    }

    Err(if query.has("error") {
        declined()
    } else if own.is_empty() {
        Code::NoCookie.because(
            "The install was begun in another browser, is already finished, or this site's cookies are blocked. \
             Allow them, and start again here.",
        )
    } else if stated.is_empty() {
        Code::WrongState
            .because("This approval is not for an install that is under way in this browser.")
    } else if for_shop.is_empty() {
        Code::WrongShop.because(format!(
            "The install was begun for another store. Start again to install on {}.",
            query.shop
        ))
    } else if open.is_empty() {
        Code::FlowExpired.because("An install has to be finished within 15 minutes.")
    } else {
        return Ok(open);
    })
}

/// A platform need not sign a decline. It changes nothing, so the browser's own flow is proof enough.
fn unsigned_decline<'j>(app: &App, query: &Query, jar: &'j Jar<'_>) -> Option<&'j Flow> {
    let state = query
        .optional("state")
        .ok()
        .filter(|_| query.has("error") && !query.has("hmac"))?;
    jar.flows.iter().find(|flow| {
        flow.shop.platform() == app.platform && state.is_none_or(|state| state == flow.nonce)
    })
}

/// Starting again must not lose what an install link asked for.
async fn offer_restart(request: &Request<'_>, app: &App, flow: &Flow, shop: &Shop) -> Result<()> {
    let mode = if flow.then_online {
        AccessMode::Online
    } else {
        flow.asking
    };
    if flow.reference.is_some() || flow.scopes != app.scopes || mode != app.access_mode {
        let link = Link {
            platform: app.platform.name.into(),
            shop: None,
            reference: flow.reference.clone(),
            scopes: flow.scopes.clone(),
            access_mode: Some(mode),
            expires_at: request.time + Flow::LIFE,
        };
        request.restart_at(request.connect_url(
            app.platform,
            Some(shop),
            Some(&request.latch.write_pass(&link).await?),
        )?);
    }
    Ok(())
}

fn declined() -> Error {
    Code::ConsentDeclined.because("You did not approve the app, so nothing has changed.")
}
