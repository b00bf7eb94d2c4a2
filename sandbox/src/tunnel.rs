//! The tunnel's port, which is open to the world. It has the public routes and nothing else.

use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use http::StatusCode;

use crate::gateway;
use crate::stack::Stack;
use crate::timeline::Entry;

/// It needs no guard, and takes any `Host`: some tunnels keep the public one, and some rewrite it.
pub(crate) fn router(stack: &Arc<Stack>) -> Router {
    gateway::public_routes()
        .fallback(no_route)
        .method_not_allowed_fallback(no_route)
        .with_state(Arc::clone(stack))
}

/// Shows the request on the timeline, since a wrong URL in a dashboard ends here.
async fn no_route(State(stack): State<Arc<Stack>>, request: Request) -> (StatusCode, &'static str) {
    let path = request.uri().path();
    if path != "/favicon.ico" {
        let entry = Entry::new("tunnel", format!("{} {path}", request.method()));
        let entry = entry.status(StatusCode::NOT_FOUND, "no such route");
        stack.timeline.add(entry.request(&request));
    }
    let text = "This is Shoplatch. It has no such route.\n";
    (StatusCode::NOT_FOUND, text)
}
