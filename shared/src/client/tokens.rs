//! The token endpoint: the ways to ask for a token, and what comes back.

use std::time::Duration;

use bytes::Bytes;
use http::{StatusCode, header::CONTENT_LENGTH};
use jiff::Timestamp;
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{CallFailure, Client, authorized, json_object};
use crate::{
    PrivateKey, Scopes, Shop, Token,
    platform::{Call, Meaning, OAuth, Reply},
    secret::{Fingerprint, random_id},
    settings::{AccessMode, App, fingerprint},
    state::{ClientAuth, Credentials, Source, Staff, TokenResponse},
    time,
};

const TOKEN_EXCHANGE: &str = "urn:ietf:params:oauth:grant-type:token-exchange";
const ID_TOKEN: &str = "urn:ietf:params:oauth:token-type:id_token";
const JWT_BEARER: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
/// How many seconds an assertion is good for. Shopify allows 300, and clocks differ.
const ASSERTION_LIFE: i64 = 240;
/// The pause after a refresh that came too soon, if the reply names none.
const TOO_SOON_PAUSE: Duration = Duration::from_secs(10);

/// The OAuth errors that are known. No other word of an error's reply is ever repeated.
const ERRORS: [&str; 8] = [
    "app_not_installed",
    "invalid_grant",
    "invalid_client",
    "invalid_request",
    "invalid_subject_token",
    "shop_not_permitted",
    "unauthorized_client",
    "unsupported_grant_type",
];

/// What is offered for a token.
#[derive(Clone, Copy)]
pub(crate) enum TokenRequest<'a> {
    /// The code that a callback brought.
    Code {
        code: &'a str,
        redirect_uri: &'a str,
    },
    Refresh {
        token: &'a Token,
        redirect_uri: &'a str,
    },
    /// Nothing, where a refresh takes no refresh token.
    TokenlessRefresh,
    /// An embedded app's session token (RFC 8693).
    Session { token: &'a Token, mode: AccessMode },
    /// A permanent token, to be replaced by an expiring one (RFC 8693).
    Migration { token: &'a Token },
    /// Nothing but the client secret (RFC 6749, section 4.4).
    ClientCredentials,
}

/// Why no token came.
pub(crate) enum TokenError {
    /// The request was turned down.
    Rejected(ErrorResponse),
    /// The shop is frozen, locked or closed.
    ShopUnavailable(CallFailure),
    /// The platform's own 404. The shop is closed or, for client credentials, may lack the app.
    NotFound(CallFailure),
    /// A time-out, throttling, a server's error, or a reply that makes no sense.
    NoAnswer(CallFailure),
}

/// A reply that turns a token request down (RFC 6749, section 5.2).
pub(crate) struct ErrorResponse {
    pub status: StatusCode,
    /// The OAuth error that it names.
    pub error: Option<&'static str>,
    pub is_json: bool,
    pub failure: CallFailure,
}

impl Client {
    /// Asks the shop's token endpoint, under the client secret `secret`.
    pub(crate) async fn request_token(
        &self,
        app: &App,
        shop: &Shop,
        secret: &SecretString,
        request: TokenRequest<'_>,
        now: Timestamp,
        timeout: Duration,
    ) -> Result<TokenResponse, TokenError> {
        let oauth = app.platform.oauth().ok_or_else(|| unsupported(app))?;
        let call = request.call(app, oauth, secret.expose_secret(), now);
        let call = call.ok_or_else(|| unsupported(app))?;
        let json = self.post_for_token(app, shop, oauth, call, timeout);
        let mut response = read_response(oauth, json.await?, fingerprint(secret), now);
        if matches!(request, TokenRequest::ClientCredentials) {
            response.client_auth = Some(ClientAuth::Secret);
        }
        Ok(response)
    }

    /// Asks the shop's token endpoint with an assertion that `key` signs (RFC 7523, section 2.2).
    pub(crate) async fn request_token_by_assertion(
        &self,
        app: &App,
        shop: &Shop,
        key: &PrivateKey,
        now: Timestamp,
        timeout: Duration,
    ) -> Result<TokenResponse, TokenError> {
        let oauth = app.platform.oauth().ok_or_else(|| unsupported(app))?;
        let assertion = key.sign(&json!({
            "iss": app.client_id,
            "sub": app.client_id,
            "aud": format!("https://{shop}{}", oauth.token_path),
            "iat": now.as_second(),
            "exp": now.as_second() + ASSERTION_LIFE,
            "jti": random_id(),
        }));
        // The platform would have turned such a key down, so this counts the same.
        let assertion = assertion.map_err(|why| {
            TokenError::Rejected(ErrorResponse {
                status: StatusCode::UNAUTHORIZED,
                error: Some("invalid_client"),
                is_json: true,
                failure: CallFailure::new(format!("private_key {why}.")),
            })
        })?;
        let body = json!({
            "grant_type": "client_credentials",
            "client_id": app.client_id,
            "client_assertion_type": JWT_BEARER,
            "client_assertion": assertion,
        });
        let call = Call::post(oauth.token_path, &body);
        let json = self.post_for_token(app, shop, oauth, call, timeout);
        Ok(TokenResponse {
            client_auth: Some(ClientAuth::Assertion),
            ..read_response(oauth, json.await?, key.fingerprint(), now)
        })
    }

    /// Gives the access token of a successful reply, and all of its fields, under RFC 6749's names.
    async fn post_for_token(
        &self,
        app: &App,
        shop: &Shop,
        oauth: &OAuth,
        call: Call,
        timeout: Duration,
    ) -> Result<(Token, Value), TokenError> {
        let call = authorized(call, app.token_secret_header().as_slice());

        let reply = self.send_own(shop, call, timeout).await;
        let reply = reply.map_err(TokenError::NoAnswer)?;
        if reply.status().is_success()
            && let Some(mut json) = json_object(&reply)
        {
            if let Some(envelope) = &oauth.envelope {
                json = (envelope.token)(&json);
            }
            if let Some(access_token) = token(&json["access_token"]) {
                return Ok((access_token, json));
            }
        }
        Err(read_error(shop, oauth, &reply))
    }
}

impl TokenRequest<'_> {
    /// The call with the client's credentials. `None` if the platform has no such request.
    fn call(self, app: &App, oauth: &OAuth, secret: &str, now: Timestamp) -> Option<Call> {
        let mut call = if matches!(self, Self::TokenlessRefresh) {
            Call {
                body: Bytes::new(),
                ..Call::post(oauth.refresh.as_ref()?.tokenless_path?, &Value::Null)
            }
        } else {
            let mut body = self.body(oauth)?;
            if oauth.sign_token_request.is_none() {
                body["client_id"] = app.client_id.as_str().into();
                body["client_secret"] = secret.into();
            }
            if let Some(name) = oauth.expiring_parameter
                && self.asks_for_expiring(app)
            {
                body[name] = 1.into();
            }
            Call::post(oauth.token_path, &body)
        };
        // Some servers answer 411 to a POST that does not say that it is empty.
        if call.body.is_empty() {
            call.headers.insert(CONTENT_LENGTH, 0.into());
        }
        if let Some(sign) = oauth.sign_token_request {
            let headers = sign(&app.client_id, secret, &call.body, now);
            call = authorized(call, &headers);
        }
        Some(call)
    }

    /// The body without the client's credentials. `None` if the platform has no such request.
    fn body(self, oauth: &OAuth) -> Option<Value> {
        match self {
            Self::Code { code, redirect_uri } if oauth.by_the_rfc => Some(json!({
                "grant_type": "authorization_code",
                "code": code,
                "redirect_uri": redirect_uri,
            })),
            Self::Code { code, .. } => Some(json!({"code": code})),
            Self::Refresh {
                token,
                redirect_uri,
            } => {
                let mut body = json!({"grant_type": "refresh_token", "refresh_token": token});
                if oauth.by_the_rfc {
                    body["redirect_uri"] = redirect_uri.into();
                }
                Some(body)
            }
            Self::Session { token, mode } => {
                let types = oauth.exchange.as_ref()?;
                let wanted = match mode {
                    AccessMode::Offline => types.offline_type,
                    AccessMode::Online => types.online_type,
                };
                Some(exchange_body(token, ID_TOKEN, wanted))
            }
            Self::Migration { token } => {
                let offline = oauth.exchange.as_ref()?.offline_type;
                Some(exchange_body(token, offline, offline))
            }
            Self::ClientCredentials if oauth.has_client_credentials => {
                Some(json!({"grant_type": "client_credentials"}))
            }
            Self::ClientCredentials | Self::TokenlessRefresh => None,
        }
    }

    fn asks_for_expiring(self, app: &App) -> bool {
        match self {
            // In an online round too: the merchant can turn it into an offline one, and a permanent
            // token must not then replace an expiring one.
            Self::Code { .. } => app.expiring,
            Self::Session { mode, .. } => app.expiring && mode == AccessMode::Offline,
            Self::Refresh { .. } | Self::TokenlessRefresh | Self::ClientCredentials => false,
            Self::Migration { .. } => true,
        }
    }
}

impl ErrorResponse {
    /// Only an OAuth error in JSON is surely the platform's own word.
    pub(crate) fn source(&self) -> Source {
        if self.is_json && self.error.is_some() {
            Source::Platform
        } else {
            Source::Unknown
        }
    }

    /// Whether nothing in it shows that it is from the platform: no JSON, and no OAuth error.
    pub(crate) fn is_bare_page(&self) -> bool {
        !self.is_json && self.error.is_none()
    }

    /// Whether it is a page such as a CDN blocks a request with.
    pub(crate) fn is_block_page(&self) -> bool {
        self.is_bare_page() && self.status != StatusCode::UNAUTHORIZED
    }
}

fn unsupported(app: &App) -> TokenError {
    let message = format!("{} does not issue tokens that way.", app.platform.title);
    TokenError::NoAnswer(CallFailure::new(message))
}

fn exchange_body(subject: &Token, subject_type: &str, requested_type: &str) -> Value {
    json!({
        "grant_type": TOKEN_EXCHANGE,
        "subject_token": subject,
        "subject_token_type": subject_type,
        "requested_token_type": requested_type,
    })
}

/// Reads a successful reply. Only the access token is required: a reply that is thrown away may
/// hold the only valid pair.
fn read_response(
    oauth: &OAuth,
    (access_token, json): (Token, Value),
    issued_under: Fingerprint,
    now: Timestamp,
) -> TokenResponse {
    let mut credentials = Credentials::new(access_token);
    if oauth.refresh.is_some() {
        credentials.refresh_token = token(&json["refresh_token"]);
    }
    let from_now =
        |field: &str| time::from_seconds(now.as_second().checked_add(seconds(&json[field])?)?);
    let refresh_token_expires_at = from_now("refresh_token_expires_in");
    let mut expires_at =
        from_now("expires_in").or_else(|| time::from_seconds(seconds(&json["expires_at"])?));
    // A repeated call can give the first one's pair again, with an `expires_in` that has run out.
    if expires_at.is_none() && refresh_token_expires_at.is_some() && json["expires_in"].is_number()
    {
        expires_at = Some(time::past(now));
    }
    TokenResponse {
        expires_at,
        refresh_token_expires_at,
        scopes: scopes(&json["scope"]),
        staff: staff(&json),
        issued_under: Some(issued_under),
        ..TokenResponse::new(credentials, now)
    }
}

/// The member of staff whom the token acts as, if it is an online one.
fn staff(json: &Value) -> Option<Staff> {
    let scopes = scopes(&json["associated_user_scope"]).or_else(|| scopes(&json["scope"]));
    Staff::new(json["associated_user"].clone(), scopes.unwrap_or_default())
}

fn read_error(shop: &Shop, oauth: &OAuth, reply: &Reply) -> TokenError {
    let mut failure = CallFailure::of(shop, reply);
    let title = shop.platform().title;
    let status = reply.status();
    let json = json_object(reply);
    if shop.platform().api.says_unavailable(reply) {
        if status == StatusCode::NOT_FOUND && json.is_some() {
            return TokenError::NotFound(failure);
        }
        return TokenError::ShopUnavailable(failure);
    }
    if let (Some(envelope), Some(json)) = (&oauth.envelope, &json)
        && let Some((name, meaning)) = (envelope.error)(json)
    {
        let name = name.unwrap_or("an error that is not known");
        failure.message = format!("{title} answered {status} ({name}).");
        return read_meaning(meaning, status, failure);
    }
    let error = match &json {
        Some(json) => ERRORS.into_iter().find(|error| json["error"] == *error),
        None if status.is_success() => None,
        // Shopify can name the error in a web page.
        None => {
            let page = String::from_utf8_lossy(reply.body());
            ERRORS.into_iter().find(|error| page.contains(error))
        }
    };
    if let Some(error) = error {
        failure.message = format!("{title} answered {status} ({error}).");
    } else if status.is_success() {
        failure.message = format!("{title} answered {status}, but with no token.");
    }
    if is_rejection(status) || (status.is_success() && error.is_some()) {
        return TokenError::Rejected(ErrorResponse {
            status,
            error,
            is_json: json.is_some(),
            failure,
        });
    }
    TokenError::NoAnswer(failure)
}

/// Reads an error that came in an envelope. Its status counts only if its name is not known.
fn read_meaning(meaning: Meaning, status: StatusCode, mut failure: CallFailure) -> TokenError {
    failure.is_reply_lost = false;
    let error = match meaning {
        Meaning::Like(error) => Some(error),
        // That may be the answer to a mistyped secret, even under a 500.
        Meaning::Unknown if status.is_success() || is_rejection(status) || status == 500 => None,
        Meaning::Unknown => return TokenError::NoAnswer(failure),
        Meaning::TooSoon => {
            failure.retry_after.get_or_insert(TOO_SOON_PAUSE);
            return TokenError::NoAnswer(failure);
        }
    };
    TokenError::Rejected(ErrorResponse {
        status,
        error,
        is_json: true,
        failure,
    })
}

fn is_rejection(status: StatusCode) -> bool {
    matches!(status.as_u16(), 400 | 401 | 403 | 422)
}

fn token(value: &Value) -> Option<Token> {
    value.as_str()?.to_owned().try_into().ok()
}

/// `None` if the field is absent or unreadable. An empty one means that no scope was granted.
fn scopes(value: &Value) -> Option<Scopes> {
    Scopes::deserialize(value).ok()
}

/// A positive number of seconds, also from a string. Go writes an unset number as 0.
fn seconds(value: &Value) -> Option<i64> {
    let number = match value {
        Value::String(text) => text.trim().parse().ok()?,
        _ => value.as_f64()?,
    };
    if number >= 1.0 {
        Some(number as i64)
    } else {
        None
    }
}
