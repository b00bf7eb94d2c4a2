//! New grants: from a callback, and from an import.

use jiff::Timestamp;
use secrecy::ExposeSecret;
use serde::Deserialize;

use super::{Connection, lease::Lease};
use crate::{
    Code, Error, Result, Scopes, Token,
    browser::Flow,
    client::{
        Setback,
        tokens::{Ask, Denial},
    },
    platform::Health,
    secret::{attempt_id, random_id},
    settings::fingerprint,
    signature::legacy_password,
    state::{Claim, Credentials, Installation, Issued, Request, Status},
    store::Record,
    time::{is_plausible, past},
};

/// A round of consent whose result is stored.
#[derive(Debug)]
pub struct Finished<'f> {
    pub flow: &'f Flow,
    /// What the flow asked for and did not get.
    pub missing: Scopes,
    /// Present if the token was an online one.
    pub user: Option<String>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Import {
    access_token: Option<Token>,
    refresh_token: Option<Token>,
    expires_at: Option<Timestamp>,
    refresh_token_expires_at: Option<Timestamp>,
    scopes: Option<Scopes>,
    api_key: Option<Token>,
    password: Option<Token>,
}

/// Which shops an import may replace.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Overwrite {
    None,
    Inactive,
    Any,
}

impl Connection<'_> {
    /// Spends the first unused one of `flows`, and trades `code` for a token.
    pub async fn finish<'f>(
        &self,
        flows: &'f [Flow],
        code: &str,
        public_url: &str,
    ) -> Result<Finished<'f>> {
        let attempt = attempt_id();
        let mut lease = self.wait_for_lease().await?;
        let finish = async {
            for flow in flows {
                let result = match self
                    .store()
                    .use_once(&flow.nonce, &attempt, self.now())
                    .await
                {
                    Ok(false) => continue,
                    Ok(true) => self.redeem(&mut lease, flow, code, public_url).await,
                    Err(error) => Err(error),
                };
                // The code may be unspent, so a reload deserves to work.
                if result
                    .as_ref()
                    .is_err_and(|error| error.code().status().is_server_error())
                {
                    self.store().unuse(&flow.nonce, &attempt).await;
                }
                return result;
            }
            Err(Code::FlowUsed
                .because("This approval has been used. If the app does not open, start again."))
        };
        let result = finish.await;
        lease.release().await;
        result
    }

    pub async fn import(
        &self,
        import: Import,
        overwrite: Overwrite,
        public_url: &str,
    ) -> Result<Record> {
        let issued = self.imported(import)?;
        let (id, redirect_uri, sealed) = (
            random_id(),
            self.redirect_uri(public_url),
            self.seal("shop", &issued.credentials),
        );
        let install = |state: &mut Installation| match (state.status(), overwrite) {
            (Some(Status::Active), Overwrite::None | Overwrite::Inactive) => {
                Err(Code::AlreadyInstalled
                    .because("The shop has a live token. Add ?replace=true to overwrite it."))
            }
            (Some(_), Overwrite::None) => {
                Err(Code::AlreadyKnown.because("The shop is known, though not active."))
            }
            _ => {
                state.install(
                    self.app,
                    &Request {
                        id: &id,
                        scopes: None,
                        redirect_uri: &redirect_uri,
                    },
                    &issued,
                    sealed.clone(),
                );
                Ok(())
            }
        };
        self.change(self.load().await?, install).await
    }

    async fn redeem<'f>(
        &self,
        lease: &mut Lease<'_>,
        flow: &'f Flow,
        code: &str,
        public_url: &str,
    ) -> Result<Finished<'f>> {
        let record = self.load().await?;
        let redirect_uri = self.redirect_uri(public_url);
        let answer = match self.app.platform.oauth() {
            Some(_) => {
                self.ask_for_token(
                    lease,
                    &self.app.client_secret,
                    Ask::Code {
                        code,
                        redirect_uri: &redirect_uri,
                    },
                )
                .await?
            }
            None => self.try_password(lease, code).await?,
        };
        let issued = answer.map_err(|denial| {
            denied(
                denial,
                Code::CodeRejected,
                "The approval is spent or has expired",
            )
        })?;
        let missing = issued
            .scopes
            .as_ref()
            .map(|granted| granted.lacking(&flow.scopes))
            .unwrap_or_default();
        // The merchant can edit the access mode in the URL, so the reply decides what this is.
        let user = match &issued.staff {
            Some(staff) if self.store_user(record.clone(), &issued, staff).await? => {
                Some(staff.id.clone())
            }
            Some(_) => {
                return Err(Code::WrongAccessMode.because(
                    "Access was given for one user, and the store's own must come first.",
                ));
            }
            None => self
                .store_grant(record, &issued, Some(&flow.scopes), &redirect_uri)
                .await
                .map(|_| None)?,
        };
        Ok(Finished {
            flow,
            missing,
            user,
        })
    }

    /// The return can be unsigned, so the password has to prove itself.
    async fn try_password(&self, lease: &mut Lease<'_>, t: &str) -> Result<Result<Issued, Denial>> {
        for secret in self.app.secrets() {
            let password = legacy_password(secret.expose_secret(), t).try_into();
            let Some((password, api_key)) = password
                .ok()
                .zip(self.app.client_id.clone().try_into().ok())
            else {
                continue;
            };
            let (credentials, now) = (
                Credentials {
                    api_key: Some(api_key),
                    ..Credentials::new(password)
                },
                self.now(),
            );
            match self
                .latch
                .client()
                .probe(self.app, self.shop, &credentials, lease.call_time().await?)
                .await
            {
                Ok(Health::Alive) => {
                    return Ok(Ok(Issued {
                        issuer: Some(fingerprint(secret)),
                        ..Issued::new(credentials, now)
                    }));
                }
                Ok(_) => {}
                Err(setback) => return Ok(Err(Denial::Failed(setback))),
            }
        }
        Ok(Err(Denial::Rejected {
            setback: Setback::new("The store refused the password.".into()),
            error: None,
        }))
    }

    /// `read` is from before the platform was asked.
    pub(super) async fn store_grant(
        &self,
        read: Record,
        issued: &Issued,
        scopes: Option<&Scopes>,
        redirect_uri: &str,
    ) -> Result<Record> {
        let (id, sealed, before) = (
            random_id(),
            self.seal("shop", &issued.credentials),
            read.state.clone(),
        );
        let install = |state: &mut Installation| {
            let now = self.now();
            // What happened while the platform was being asked may be newer than this grant.
            let was_uninstalled =
                state.uninstalled_at.is_some() && state.uninstalled_at != before.uninstalled_at;
            let claim = state
                .claim
                .clone()
                .filter(|claim| before.claim.as_ref().is_none_or(|seen| seen.id != claim.id));
            let claim = claim
                .or_else(|| was_uninstalled.then(|| Claim::new(attempt_id(), None, false, now)));
            let rival = state
                .grant
                .clone()
                .filter(|grant| before.grant.as_ref().is_none_or(|seen| seen.id != grant.id));

            let mut losers = issued.credentials.refresh_token.clone();
            if rival
                .as_ref()
                .is_none_or(|rival| rival.granted_at <= issued.at)
            {
                state.install(
                    self.app,
                    &Request {
                        id: &id,
                        scopes,
                        redirect_uri,
                    },
                    issued,
                    sealed.clone(),
                );
                state.claim = claim;
                losers = rival
                    .as_ref()
                    .and_then(|rival| self.credentials_now(rival)?.refresh_token);
            }
            if let Some(winner) = state.grant.as_mut().filter(|_| rival.is_some()) {
                self.keep_spare(winner, losers.as_ref());
                winner.doubted_at = Some(now);
            }
            Ok(())
        };
        self.commit(read, install).await
    }

    fn imported(&self, import: Import) -> Result<Issued> {
        let (platform, now) = (self.app.platform, self.now());
        let bad = |message: &str| Err(Code::BadBody.because(message));
        let Import {
            refresh_token,
            mut expires_at,
            refresh_token_expires_at,
            scopes,
            ..
        } = import;
        let (access_token, api_key) = match (import.access_token, import.api_key, import.password) {
            (Some(token), None, None) if platform.oauth().is_some() => (token, None),
            (Some(password), None, None) => (password, self.app.client_id.clone().try_into().ok()),
            (None, Some(key), Some(password)) if !key.expose().contains(':') => {
                (password, Some(key))
            }
            _ => {
                return bad(
                    "Give either \"access_token\", or \"api_key\" (with no colon) and \"password\".",
                );
            }
        };
        if refresh_token.is_some() && (platform.refresh().is_none() || api_key.is_some()) {
            return bad("This kind of token has no \"refresh_token\".");
        }
        if ![expires_at, refresh_token_expires_at]
            .into_iter()
            .flatten()
            .all(is_plausible)
        {
            return bad("A time must be between the years 1970 and 3000.");
        }
        if refresh_token.is_some() {
            // Its age is unknown, so it is refreshed before it is first handed out.
            expires_at.get_or_insert(past(now));
        }
        let credentials = Credentials {
            refresh_token,
            api_key,
            ..Credentials::new(access_token)
        };
        Ok(Issued {
            expires_at,
            refresh_token_expires_at,
            scopes,
            ..Issued::new(credentials, now)
        })
    }
}

pub(super) fn denied(denial: Denial, code: Code, meaning: &str) -> Error {
    match denial {
        Denial::Rejected { setback, .. } => code.because(format!("{meaning}: {}", setback.message)),
        Denial::Failed(setback) => {
            Code::PlatformFailed.because(format!("{} Try again.", setback.message))
        }
    }
}
