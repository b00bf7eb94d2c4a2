//! The token endpoint: the four ways to ask for a token, and what comes back.

use std::time::Duration;

use jiff::Timestamp;
use secrecy::{ExposeSecret, SecretString};
use serde_json::{Value, json};

use super::{Client, Setback, authorized};
use crate::{
    Scopes, Shop, Token,
    platform::{Call, OAuth, Reply, id_text},
    settings::{AccessMode, App, fingerprint},
    state::{Credentials, Issued, Staff},
    time,
};

#[derive(Clone, Copy)]
pub(crate) enum Ask<'a> {
    Code {
        code: &'a str,
        redirect_uri: &'a str,
    },
    Refresh {
        token: &'a Token,
        redirect_uri: &'a str,
    },
    Session {
        token: &'a Token,
        mode: AccessMode,
    },
    Migration {
        token: &'a Token,
    },
}

pub(crate) enum Denial {
    /// The platform understood, and said no.
    Rejected {
        setback: Setback,
        error: Option<&'static str>,
    },
    Failed(Setback),
}

/// The only words of an error's reply that are ever repeated.
const ERRORS: [&str; 6] = [
    "invalid_grant",
    "invalid_client",
    "invalid_request",
    "invalid_subject_token",
    "unauthorized_client",
    "unsupported_grant_type",
];

impl Client {
    pub(crate) async fn token(
        &self,
        app: &App,
        shop: &Shop,
        secret: &SecretString,
        ask: Ask<'_>,
        now: Timestamp,
        timeout: Duration,
    ) -> Result<Issued, Denial> {
        let title = app.platform.title;
        let failed = |what: &str| Denial::Failed(Setback::new(format!("{title} {what}.")));
        let oauth = app
            .platform
            .oauth()
            .ok_or_else(|| failed("issues no tokens"))?;
        let mut body = ask
            .body(app, oauth)
            .ok_or_else(|| failed("does not exchange tokens"))?;
        body["client_id"] = app.client_id.as_str().into();
        body["client_secret"] = secret.expose_secret().into();
        let call = authorized(
            Call::post(oauth.token_path, &body),
            app.token_secret_header().as_slice(),
        );

        let reply = self
            .ask(shop, call, timeout)
            .await
            .map_err(Denial::Failed)?;
        let json: Value = serde_json::from_slice(reply.body()).unwrap_or_default();
        match token(&json["access_token"]).filter(|_| reply.status().is_success()) {
            Some(access_token) => Ok(issued(oauth, &json, access_token, secret, now)),
            None => Err(denial(shop, &reply, &json)),
        }
    }
}

impl Ask<'_> {
    fn body(self, app: &App, oauth: &OAuth) -> Option<Value> {
        let exchange = |subject: &Token, subject_type: Option<&str>, mode| {
            let types = oauth.exchange.as_ref()?;
            Some(json!({
                "grant_type": "urn:ietf:params:oauth:grant-type:token-exchange",
                "subject_token": subject,
                "subject_token_type": subject_type.unwrap_or(types.offline_type),
                "requested_token_type": if mode == AccessMode::Online { types.online_type } else { types.offline_type },
            }))
        };
        let (mut body, redirect_uri, expiring) = match self {
            Self::Code { code, redirect_uri } => {
                let mut body = json!({"code": code});
                if oauth.by_the_rfc {
                    body["grant_type"] = "authorization_code".into();
                }
                // Expiring in an online round too: the merchant can turn it into an offline one, and a
                // permanent token must not then replace an expiring one.
                (body, Some(redirect_uri), app.expiring)
            }
            Self::Refresh {
                token,
                redirect_uri,
            } => (
                json!({"grant_type": "refresh_token", "refresh_token": token}),
                Some(redirect_uri),
                false,
            ),
            Self::Session { token, mode } => {
                let body = exchange(
                    token,
                    Some("urn:ietf:params:oauth:token-type:id_token"),
                    mode,
                )?;
                (body, None, app.expiring && mode == AccessMode::Offline)
            }
            Self::Migration { token } => (exchange(token, None, AccessMode::Offline)?, None, true),
        };
        if let Some(redirect_uri) = redirect_uri.filter(|_| oauth.by_the_rfc) {
            body["redirect_uri"] = redirect_uri.into();
        }
        if let Some(name) = oauth.expiring_parameter.filter(|_| expiring) {
            body[name] = 1.into();
        }
        Some(body)
    }
}

/// Only the access token is required: a reply that is thrown away may hold the only valid pair.
fn issued(
    oauth: &OAuth,
    json: &Value,
    access_token: Token,
    secret: &SecretString,
    now: Timestamp,
) -> Issued {
    let after =
        |field: &str| time::from_seconds(now.as_second().checked_add(seconds(&json[field])?)?);
    let scopes = |field: &str| {
        serde::Deserialize::deserialize(&json[field])
            .ok()
            .filter(|scopes: &Scopes| !scopes.is_empty())
    };
    let refresh_token = token(&json["refresh_token"]).filter(|_| oauth.refresh.is_some());
    // Go writes a user who is not there as one with the id 0.
    let staff = id_text(&json["associated_user"]["id"])
        .filter(|id| id != "0")
        .map(|id| {
            let mut details = json["associated_user"].clone();
            if details["email_verified"] != true {
                details
                    .as_object_mut()
                    .map(|details| details.remove("email"));
            }
            Staff {
                id,
                details,
                scopes: scopes("associated_user_scope")
                    .or_else(|| scopes("scope"))
                    .unwrap_or_default(),
            }
        });
    // A repeated call can give the first one's pair again, whose access token has run out since.
    let spent = after("refresh_token_expires_in").and(json["expires_in"].as_f64());
    Issued {
        expires_at: after("expires_in")
            .or_else(|| time::from_seconds(seconds(&json["expires_at"])?))
            .or(spent.map(|_| time::past(now))),
        refresh_token_expires_at: after("refresh_token_expires_in"),
        credentials: Credentials {
            refresh_token,
            ..Credentials::new(access_token)
        },
        scopes: scopes("scope"),
        staff,
        issuer: Some(fingerprint(secret)),
        at: now,
    }
}

fn denial(shop: &Shop, reply: &Reply, json: &Value) -> Denial {
    let error = ERRORS.into_iter().find(|error| json["error"] == *error);
    let mut setback = Setback::of(shop, reply);
    let (title, status) = (shop.platform().title, reply.status());
    if matches!(status.as_u16(), 400 | 401 | 403 | 422) || (status.is_success() && error.is_some())
    {
        if let Some(error) = error {
            setback.message = format!("{title} answered {status} ({error}).");
        }
        return Denial::Rejected { setback, error };
    }
    if status.is_success() {
        setback.message = format!("{title} answered {status}, but with no token.");
    }
    Denial::Failed(setback)
}

fn token(value: &Value) -> Option<Token> {
    value.as_str()?.to_owned().try_into().ok()
}

/// Go writes an unset number as 0.
fn seconds(value: &Value) -> Option<i64> {
    let number = value
        .as_f64()
        .or_else(|| value.as_str()?.trim().parse().ok())?;
    (number >= 1.0).then_some(number as i64)
}
