//! Shopify's token endpoint: codes, refreshes, token exchange and migration.

use serde_json::{Value, json};

use super::{admin, client_credentials};
use crate::context::Context;
use crate::platform::DAY;
use crate::quirks::{DeadRefresh, Replay};
use crate::store::{Migration, Pair};
use crate::wire::{Answer, Call, Reply, text};

const EXCHANGE: &str = "urn:ietf:params:oauth:grant-type:token-exchange";
const ID_TOKEN: &str = "urn:ietf:params:oauth:token-type:id_token";
const OFFLINE: &str = "urn:shopify:params:oauth:token-type:offline-access-token";
const ONLINE: &str = "urn:shopify:params:oauth:token-type:online-access-token";

pub(super) fn token(cx: &mut Context, call: &Call) -> Answer {
    let body = call.json_or_form();
    let grant_type = text(&body, "grant_type");
    if grant_type == "client_credentials" {
        return client_credentials::grant(cx, &body);
    }
    let secret = cx.client(&body).map_err(|_| match grant_type {
        "refresh_token" if !cx.quirks.wrong_secret_is_400 => dead_refresh_token(cx),
        _ => Reply::oauth_error(400, "invalid_client", "The client id or secret is wrong"),
    })?;
    match (grant_type, text(&body, "subject_token_type")) {
        ("" | "authorization_code", _) => match cx.redeem(text(&body, "code"))?.user {
            Some(user) => Ok(cx.grant_online(secret, user)),
            None => Ok(grant_offline(cx, &body, secret)),
        },
        ("refresh_token", _) => refresh(cx, text(&body, "refresh_token"), secret),
        (EXCHANGE, ID_TOKEN) => exchange(cx, &body, secret),
        (EXCHANGE, OFFLINE) => migrate(cx, &body, secret),
        _ => Err(Reply::oauth_error(
            400,
            "unsupported_grant_type",
            "No such kind of grant",
        )),
    }
}

fn grant_offline(cx: &mut Context, body: &Value, secret: &str) -> Reply {
    if wants_expiring(body) {
        let pair = cx.grant_pair(secret);
        return reply(cx, &pair);
    }
    cx.store.refresh_tokens.clear();
    Reply::json(
        200,
        json!({"access_token": cx.issue_permanent(secret), "scope": cx.scope()}),
    )
}

fn refresh(cx: &mut Context, token: &str, secret: &str) -> Answer {
    let mut spent = cx
        .refresh_token(token)
        .cloned()
        .ok_or_else(|| dead_refresh_token(cx))?;
    match (&spent.successor, cx.quirks.replay) {
        (Some(pair), Replay::SamePair) => return Ok(reply(cx, pair)),
        (Some(_), Replay::AnotherPair) => {}
        (Some(_), Replay::AnotherPairOnly) => cx.store.refresh_tokens.clear(),
        (None, _) => {
            // Its first use retires the token that it came from, and starts its own last 30 days.
            cx.store.refresh_tokens.clear();
            spent.life.expires_at = spent.life.expires_at.min(Some(cx.now() + 30 * DAY));
        }
    }
    let pair = cx.issue_pair(secret, spent.life.revoked_at);
    spent.successor = Some(pair.clone());
    cx.store.refresh_tokens.insert(token.to_owned(), spent);
    Ok(reply(cx, &pair))
}

fn exchange(cx: &mut Context, body: &Value, secret: &str) -> Answer {
    let user = admin::session_user(cx, text(body, "subject_token")).ok_or_else(bad_subject)?;
    let requested = text(body, "requested_token_type");
    if ![OFFLINE, ONLINE].contains(&requested) {
        return Err(Reply::oauth_error(
            400,
            "invalid_request",
            "No such type of token",
        ));
    }
    // Shopify itself has asked the merchant for the scopes in the app's configuration.
    if !cx.store.installed {
        cx.install(cx.app.scopes.clone());
    }
    match requested {
        ONLINE => Ok(cx.grant_online(secret, user)),
        _ => Ok(grant_offline(cx, body, secret)),
    }
}

fn migrate(cx: &mut Context, body: &Value, secret: &str) -> Answer {
    if text(body, "requested_token_type") != OFFLINE || !wants_expiring(body) {
        return Err(Reply::oauth_error(
            400,
            "invalid_request",
            "Ask for an expiring offline token",
        ));
    }
    let old = text(body, "subject_token");
    if let Some(done) = &cx.store.migration
        && done.from == old
        && cx.now() < done.at + 7 * DAY
    {
        return Ok(reply(cx, &done.to));
    }
    let permanent = cx
        .access_token(Some(old))
        .filter(|token| token.life.expires_at.is_none())
        .filter(|token| !(cx.is_past_deadline(token) && cx.quirks.ended_tokens_are_unknown));
    let revoked_at = permanent.ok_or_else(bad_subject)?.life.revoked_at;
    cx.store.access_tokens.remove(old);
    cx.store.refresh_tokens.clear();
    let pair = cx.issue_pair(secret, revoked_at);
    cx.store.migration = Some(Migration {
        from: old.to_owned(),
        at: cx.now(),
        to: pair.clone(),
    });
    Ok(reply(cx, &pair))
}

fn wants_expiring(body: &Value) -> bool {
    body["expiring"] == 1 || body["expiring"] == "1"
}

fn reply(cx: &Context, pair: &Pair) -> Reply {
    let body = json!({
        "access_token": pair.access_token,
        "scope": cx.scope(),
        "expires_in": (pair.expires_at - cx.now()).max(0),
        "refresh_token": pair.refresh_token,
        "refresh_token_expires_in": pair.refresh_token_expires_at - cx.now(),
    });
    Reply::json(200, body)
}

fn dead_refresh_token(cx: &Context) -> Reply {
    let why = "This request requires an active refresh_token";
    match cx.quirks.dead_refresh {
        DeadRefresh::InvalidRequest => Reply::oauth_error(401, "invalid_request", why),
        DeadRefresh::InvalidGrant => Reply::oauth_error(400, "invalid_grant", why),
        DeadRefresh::Html => Reply::html(401, "Oauth error invalid_request"),
    }
}

fn bad_subject() -> Reply {
    Reply::oauth_error(
        400,
        "invalid_subject_token",
        "The subject token is not valid",
    )
}
