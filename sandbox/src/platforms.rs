//! The simulated platforms' port.

use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{Redirect, Response};
use axum::routing::get;
use shoplatch_simulator::Simulator;

use crate::stack::Stack;
use crate::timeline::Entry;

pub(crate) fn router(stack: &Arc<Stack>, simulator: &Simulator) -> Router {
    let platforms = simulator
        .router()
        .layer(from_fn_with_state(Arc::clone(stack), observe));
    platforms.route("/", get(Redirect::temporary(&stack.urls.url)))
}

async fn observe(State(stack): State<Arc<Stack>>, request: Request, next: Next) -> Response {
    let method = request.method().clone();
    let uri = request.uri().clone();
    let response = next.run(request).await;
    // Before the reply leaves: the table must never hold a token that the platform has forgotten.
    stack.save_platforms();
    let target = uri.path().trim_start_matches('/').split_once('/');
    if let Some((host, path)) = target.filter(|(_, path)| !path.ends_with(".js")) {
        let entry = Entry::new("platform", format!("{method} /{path}")).about(Some(host));
        stack.timeline.add(entry.status(response.status(), ""));
    }
    response
}
