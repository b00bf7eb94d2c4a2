//! `POST /{app}/webhook`. A 200 means that the event is in the table.

use shoplatch_core::{
    Invocation, Result, Shoplatch,
    gateway::{Event, Request, Response},
    lifecycle::webhooks::{self, Delivery, Receipt},
};

pub async fn handle(latch: &Shoplatch, event: Event, invocation: Invocation) -> Response {
    let request = Request::new(latch, event, &invocation);
    request.answer(receive(&request)).await
}

async fn receive(request: &Request<'_>) -> Result<Response> {
    let Some((name, "webhook")) = request.route("POST") else {
        return Err(request.no_route());
    };
    let apps = request.latch.apps().await?;
    let app = request.app(&apps, name)?;
    let body = request.body(Delivery::MOST_BYTES)?;
    let query = request.query()?;
    let delivery = Delivery::verify(app, |name| request.header(name), &query, &body)?;
    let context = request.context(app, &delivery.shop).await?;
    let outcome = match webhooks::receive(&context, &delivery, request.time).await? {
        Receipt::Stored => "stored",
        Receipt::Repeat => "repeat",
    };
    Ok(Response::empty(http::StatusCode::OK).with_outcome(outcome))
}
