//! The life of codes and tokens, as far as the platforms agree on it.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::store::Context;
use crate::wire::{Reply, text};
use crate::{Platform, sign};

pub(crate) const HOUR: i64 = 3600;
pub(crate) const DAY: i64 = 24 * HOUR;

/// An expiring access token and its refresh token. Times are Unix seconds.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Pair {
    pub access_token: String,
    pub expires_at: i64,
    pub refresh_token: String,
    pub refresh_token_expires_at: i64,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Code {
    pub(crate) scopes: Vec<String>,
    /// Set for online access.
    pub(crate) user: Option<u64>,
    /// A seeded code has none, and takes any on loopback.
    pub(crate) redirect_uri: Option<String>,
    pub(crate) expires_at: Option<i64>,
}

/// What ends a token.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Life {
    pub(crate) expires_at: Option<i64>,
    pub(crate) revoked_at: Option<i64>,
    /// The fingerprint of the client secret that issued it.
    issuer: String,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct AccessToken {
    pub(crate) life: Life,
    pub(crate) user: Option<u64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct RefreshToken {
    pub(crate) life: Life,
    /// What its last use gave.
    pub(crate) successor: Option<Pair>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Migration {
    pub(crate) from: String,
    pub(crate) at: i64,
    pub(crate) to: Pair,
}

impl Context<'_> {
    /// The client secret in a token request, if it and the client id are the app's.
    pub(crate) fn client<'b>(&self, body: &'b Value) -> Result<&'b str, Reply> {
        let secret = text(body, "client_secret");
        let known = self.app.secrets().any(|each| each == secret);
        if known && text(body, "client_id") == self.app.client_id {
            return Ok(secret);
        }
        Err(Reply::oauth_error(
            401,
            "invalid_client",
            "The client id or secret is wrong",
        ))
    }

    /// Spends a code, which installs the app with the code's scopes.
    pub(crate) fn redeem(&mut self, code: &str) -> Result<Code, Reply> {
        let code = self.store.codes.remove(code);
        let code = code
            .filter(|code| code.expires_at.is_none_or(|end| self.now() < end))
            .ok_or_else(|| Reply::html(400, "The authorization code was not found or was used"))?;
        self.install(code.scopes.clone());
        Ok(code)
    }

    pub(crate) fn install(&mut self, scopes: Vec<String>) {
        if !self.store.installed {
            self.store.subscriptions.clear();
        }
        self.store.installed = true;
        self.store.scopes = scopes;
    }

    pub(crate) fn uninstall(&mut self, lag: i64) {
        let end = self.now().saturating_add(lag);
        let store = &mut *self.store;
        let access = store
            .access_tokens
            .values_mut()
            .map(|token| &mut token.life);
        for life in access.chain(
            store
                .refresh_tokens
                .values_mut()
                .map(|token| &mut token.life),
        ) {
            life.revoked_at = Some(life.revoked_at.map_or(end, |earlier| earlier.min(end)));
        }
        store.installed = false;
        store.uninstalls += 1;
        store.migration = None;
        store.codes.clear();
        store.subscriptions.clear();
    }

    pub(crate) fn issue_permanent(&mut self, secret: &str) -> String {
        self.issue(Life::new(secret, None), None)
    }

    /// A new grant of expiring tokens, which retires all earlier refresh tokens.
    pub(crate) fn grant_pair(&mut self, secret: &str) -> Pair {
        self.store.refresh_tokens.clear();
        self.issue_pair(secret, None)
    }

    /// A pair that is made while a revocation lags dies with the rest, at `revoked_at`.
    pub(crate) fn issue_pair(&mut self, secret: &str, revoked_at: Option<i64>) -> Pair {
        let (access, refresh) = self.platform.facts().lifetimes;
        let (expires_at, refresh_token_expires_at) = (self.now() + access, self.now() + refresh);
        let life = |end| Life {
            revoked_at,
            ..Life::new(secret, Some(end))
        };
        let access_token = self.issue(life(expires_at), None);
        let refresh_token = self.new_secret("simrt_");
        let entry = RefreshToken {
            life: life(refresh_token_expires_at),
            successor: None,
        };
        self.store
            .refresh_tokens
            .insert(refresh_token.clone(), entry);
        Pair {
            access_token,
            expires_at,
            refresh_token,
            refresh_token_expires_at,
        }
    }

    /// The reply that grants an online token, the same on Shopify and ShopBase.
    pub(crate) fn grant_online(&mut self, secret: &str, user: u64) -> Reply {
        let life = Life::new(secret, Some(self.now() + DAY - 1));
        let body = json!({
            "access_token": self.issue(life, Some(user)),
            "scope": self.scope(),
            "expires_in": DAY - 1,
            "associated_user_scope": self.scope(),
            "associated_user": {
                "id": user,
                "first_name": "Staff",
                "last_name": format!("Member {user}"),
                "email": format!("staff-{user}@example.com"),
                "email_verified": true,
                "account_owner": self.store.user.is_none(),
                "locale": "en",
                "collaborator": false,
            },
        });
        Reply::json(200, body)
    }

    pub(crate) fn access_token(&self, token: Option<&str>) -> Option<&AccessToken> {
        self.store
            .access_tokens
            .get(token?)
            .filter(|token| self.lives(&token.life))
    }

    pub(crate) fn refresh_token(&self, token: &str) -> Option<&RefreshToken> {
        self.store
            .refresh_tokens
            .get(token)
            .filter(|token| self.lives(&token.life))
    }

    /// Whether the platform has stopped serving this kind of token.
    pub(crate) fn is_outlawed(&self, token: &AccessToken) -> bool {
        self.platform == Platform::Shopify
            && self.quirks.permanent_tokens_ended
            && token.life.expires_at.is_none()
    }

    /// The granted scopes as a token reply has them, without those that another implies.
    pub(crate) fn scope(&self) -> String {
        let granted = &self.store.scopes;
        let implied = |scope: &str| {
            scope.contains("read_") && granted.contains(&scope.replacen("read_", "write_", 1))
        };
        let named: Vec<_> = granted
            .iter()
            .map(String::as_str)
            .filter(|s| !implied(s))
            .collect();
        named.join(if self.quirks.spaces_in_scopes {
            ", "
        } else {
            ","
        })
    }

    /// Shoplazza writes its scopes in the singular, so `scope` is, and either is taken.
    pub(crate) fn may(&self, scope: &str) -> bool {
        let stronger = scope.replacen("read_", "write_", 1);
        let mut granted = self
            .store
            .scopes
            .iter()
            .map(|each| each.trim_end_matches('s'));
        granted.any(|each| each == scope || each == stronger)
    }

    pub(crate) fn admit(&mut self, token: String, life: Life, user: Option<u64>) {
        let now = self.now();
        self.store
            .access_tokens
            .retain(|_, token| !token.life.is_over(now));
        self.store
            .access_tokens
            .insert(token, AccessToken { life, user });
    }

    fn issue(&mut self, life: Life, user: Option<u64>) -> String {
        let token = self.new_secret("simat_");
        self.admit(token.clone(), life, user);
        token
    }

    fn lives(&self, life: &Life) -> bool {
        let issuer_stands = self.platform != Platform::Shopify
            || self
                .app
                .secrets()
                .any(|secret| fingerprint(secret) == life.issuer);
        issuer_stands && !life.is_over(self.now())
    }
}

impl Life {
    pub(crate) fn new(secret: &str, expires_at: Option<i64>) -> Self {
        Self {
            expires_at,
            revoked_at: None,
            issuer: fingerprint(secret),
        }
    }

    fn is_over(&self, now: i64) -> bool {
        [self.expires_at, self.revoked_at]
            .into_iter()
            .flatten()
            .any(|end| end <= now)
    }
}

/// Saved state must not hold a client secret: it may be a developer's real one.
fn fingerprint(secret: &str) -> String {
    hex::encode(&sign::mac(secret, b"issuer")[..8])
}
