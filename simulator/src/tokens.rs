//! The life of codes and tokens, as far as the platforms agree on it.

use serde_json::{Value, json};

use crate::context::Context;
use crate::platform::{DAY, Platform};
use crate::store::{AccessToken, Code, Lifetime, Pair, RefreshToken};
use crate::wire::{Reply, text};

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
        let refusal = || Reply::html(400, "The authorization code was not found or was used");
        let code = self.store.codes.remove(code).ok_or_else(refusal)?;
        if matches!(code.expires_at, Some(end) if end <= self.now()) {
            return Err(refusal());
        }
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
        for token in store.access_tokens.values_mut() {
            token.life.revoke(end);
        }
        for token in store.refresh_tokens.values_mut() {
            token.life.revoke(end);
        }
        store.installed = false;
        store.uninstalls += 1;
        store.migration = None;
        store.codes.clear();
        store.subscriptions.clear();
    }

    pub(crate) fn issue_permanent(&mut self, secret: &str) -> String {
        self.issue(Lifetime::new(secret, None), None)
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
        let life = |end| Lifetime {
            revoked_at,
            ..Lifetime::new(secret, Some(end))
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
        let life = Lifetime::new(secret, Some(self.now() + DAY - 1));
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

    /// `None` unless the token is known and alive.
    pub(crate) fn access_token(&self, token: Option<&str>) -> Option<&AccessToken> {
        self.store
            .access_tokens
            .get(token?)
            .filter(|token| self.is_alive(&token.life))
    }

    pub(crate) fn refresh_token(&self, token: &str) -> Option<&RefreshToken> {
        self.store
            .refresh_tokens
            .get(token)
            .filter(|token| self.is_alive(&token.life))
    }

    /// Whether it is a permanent token, and Shopify's deadline for those has passed.
    pub(crate) fn is_past_deadline(&self, token: &AccessToken) -> bool {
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
    pub(crate) fn has_scope(&self, scope: &str) -> bool {
        let stronger = scope.replacen("read_", "write_", 1);
        let mut granted = self
            .store
            .scopes
            .iter()
            .map(|each| each.trim_end_matches('s'));
        granted.any(|each| each == scope || each == stronger)
    }

    pub(crate) fn add_access_token(&mut self, token: String, life: Lifetime, user: Option<u64>) {
        let now = self.now();
        self.store
            .access_tokens
            .retain(|_, token| !token.life.is_over(now));
        self.store
            .access_tokens
            .insert(token, AccessToken { life, user });
    }

    fn issue(&mut self, life: Lifetime, user: Option<u64>) -> String {
        let token = self.new_secret("simat_");
        self.add_access_token(token.clone(), life, user);
        token
    }

    fn is_alive(&self, life: &Lifetime) -> bool {
        // On Shopify, a token dies with the client secret or the key that issued it.
        let mut keys = self.app.public_keys.iter();
        let has_issuer = self.app.secrets().any(|secret| life.was_issued_by(secret))
            || keys.any(|key| life.was_issued_by(&key.to_string()));
        if self.platform == Platform::Shopify && !has_issuer && !life.outlives_issuer {
            return false;
        }
        !life.is_over(self.now())
    }
}
