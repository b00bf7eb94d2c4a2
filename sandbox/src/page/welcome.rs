//! A stand-in for the developer's app, which asks who has come, as the real one would.

use std::sync::Arc;

use anyhow::{Result, bail};
use axum::extract::{Query, State};
use axum::response::Response;
use http::{Method, StatusCode};
use maud::html;
use serde::Deserialize;
use serde_json::{Value, json};
use shoplatch_core::Platform;

use super::client::{answer, request};
use super::frame;
use crate::gateway::Function;
use crate::stack::Stack;

#[derive(Deserialize)]
pub(super) struct Arrival {
    ticket: Option<String>,
    /// From an admin's iframe, where there is no ticket.
    id_token: Option<String>,
    shop: Option<String>,
}

pub(super) async fn show(State(stack): State<Arc<Stack>>, Query(came): Query<Arrival>) -> Response {
    let proof = if came.ticket.is_some() {
        "ticket"
    } else {
        "session token"
    };
    let (status, content) = match identify(&stack, &came).await {
        Ok(who) => {
            let text = |name: &str| who[name].as_str().unwrap_or_default();
            let content = html! {
                p {
                    "This page stands in for your app. It was given a " (proof) ", sent it to "
                    code { "POST /api/identify" } ", and learned who has come:"
                }
                pre { (format!("{who:#}")) }
                p.quiet {
                    "To land in your own app, set " code { "app_url" }
                    " and start the sandbox with " code { "--apps FILE" } "."
                }
            };
            let back = format!("/?open={}/{}", text("platform"), text("shop"));
            (
                StatusCode::OK,
                frame::notice(&format!("Welcome, {}", text("shop")), content, &back),
            )
        }
        Err(error) => {
            let content = html! {
                p { "This page stands in for your app, which would now sign nobody in." }
                p { (error) }
            };
            (
                StatusCode::UNAUTHORIZED,
                frame::notice("Who are you?", content, "/"),
            )
        }
    };
    frame::page(status, "Your app", &stack.urls.platforms, content)
}

async fn identify(stack: &Stack, came: &Arrival) -> Result<Value> {
    let platform = came.shop.as_deref().and_then(Platform::of_host);
    let proof = match (&came.ticket, &came.id_token, platform) {
        (Some(ticket), ..) => json!({"ticket": ticket}),
        (_, Some(token), Some(it)) => json!({"platform": it.name, "session_token": token}),
        _ => bail!("Its address holds neither a ticket nor a session token."),
    };
    let request = request(Method::POST, "/api/identify", proof.to_string())?;
    answer(&Function::Api.call(stack, &request).await?)
}
