//! Trading a refresh token for the next pair.

use std::time::Duration;

use secrecy::SecretString;

use super::{
    Connection, Outcome,
    check::{Finding, Inquiry},
    lease::Lease,
};
use crate::{
    Result, Token,
    client::{
        Setback,
        tokens::{Ask, Denial},
    },
    settings::fingerprint,
    state::{Credentials, Grant, Installation, Issued, Kind, Proof},
    store::Record,
};

pub(super) enum Answer {
    Renewed(Box<Renewal>),
    Found(Finding),
}

pub(super) struct Renewal {
    pub issued: Issued,
    /// Kept if the reply has no other.
    pub spent: Option<Token>,
}

impl Connection<'_> {
    pub(super) async fn refresh_under(
        &self,
        lease: &mut Lease<'_>,
        record: Record,
        grant: &Grant,
    ) -> Result<Record> {
        let finding = match self
            .ask_for_refresh(lease, &record.state, grant, false)
            .await?
        {
            Answer::Renewed(renewal) => return self.store_renewal(record, grant, &renewal).await,
            Answer::Found(finding) => finding,
        };
        // A refused shop's access token is still handed out, perhaps for a year, and nothing else
        // would notice that it has died too.
        let is_suspect = grant.refusal.is_some()
            && matches!(finding, Finding::Refused(..))
            && !grant.is_about_to_expire(self.now());
        let found_dead = is_suspect
            && matches!(
                self.probe(lease, &record.state, grant).await,
                Ok(Finding::Refused(..))
            );
        self.learn(
            record,
            grant,
            &Inquiry {
                claim: None,
                found_dead,
            },
            finding,
        )
        .await
    }

    /// `found_dead` is whether the platform has just refused the access token.
    pub(super) async fn ask_for_refresh(
        &self,
        lease: &mut Lease<'_>,
        state: &Installation,
        grant: &Grant,
        found_dead: bool,
    ) -> Result<Answer> {
        let credentials = self.credentials(grant).await?;
        // The previous secret keeps the shop alive if the new one is mistyped.
        let secrets = self
            .app
            .secrets()
            .take(if grant.is_under_current_secret(self.app) {
                1
            } else {
                2
            });
        let refusals = self
            .app
            .platform
            .refresh()
            .map_or(&[][..], |refresh| refresh.refusals);

        let (mut refusal, mut is_sure, mut other) = (
            None,
            false,
            Setback::new("There is no refresh token.".into()),
        );
        for secret in secrets {
            for token in credentials.refresh_tokens() {
                let ask = Ask::Refresh {
                    token,
                    redirect_uri: &grant.redirect_uri,
                };
                let (setback, error) = match self.ask_for_token(lease, secret, ask).await? {
                    Ok(issued) => {
                        let spent = Some(token.clone());
                        return Ok(Answer::Renewed(Box::new(Renewal { issued, spent })));
                    }
                    Err(Denial::Failed(setback)) => {
                        return Ok(Answer::Found(Finding::Unknown(setback)));
                    }
                    Err(Denial::Rejected { setback, error }) => (setback, error),
                };
                let by_status = setback
                    .status
                    .is_some_and(|it| refusals.contains(&it.as_u16()));
                if error == Some("invalid_grant") || (by_status && error != Some("invalid_client"))
                {
                    is_sure |= self.is_known_good(secret, state, grant);
                    refusal = Some(setback);
                } else {
                    // It is not about the token, so a spare would fare no better.
                    other = setback;
                    break;
                }
            }
        }
        // While the access token may still work, a dead refresh token does not show an uninstall.
        let is_gone = found_dead || (is_sure && grant.is_about_to_expire(self.now()));
        let refused = |setback: Setback| {
            let message = format!("The refresh token was refused: {}", setback.message);
            Finding::Refused(if is_gone { Proof::Gone } else { Proof::Unsure }, message)
        };
        Ok(Answer::Found(match refusal {
            Some(setback) => refused(setback),
            None if found_dead && state.claim.is_some() => refused(other),
            None => Finding::Misconfigured(other),
        }))
    }

    /// Lands whoever holds the lease by now: the new pair may be the only valid one.
    pub(super) async fn store_renewal(
        &self,
        record: Record,
        read: &Grant,
        Renewal { issued, spent }: &Renewal,
    ) -> Result<Record> {
        let refresh_token = issued
            .credentials
            .refresh_token
            .as_ref()
            .or(spent.as_ref())
            .cloned();
        let mut renewed = Credentials {
            refresh_token,
            ..issued.credentials.clone()
        };
        // An earlier call that timed out can still arrive, and retire this pair. Then only the spent
        // token is good.
        if let Some(spent) = spent.as_ref().filter(|_| self.grace().is_some()) {
            renewed.add_spare(spent);
        }
        let fallback = (issued.issuer != Some(fingerprint(&self.app.client_secret))).then(|| {
            Setback::new("The client secret was refused, and the previous one was taken.".into())
        });
        let renew = |state: &mut Installation| {
            if let Some(stored) = state.holding(&read.token_id()) {
                let mut renewed = renewed.clone();
                for spare in self.spares_since(read, stored).iter().rev() {
                    renewed.add_spare(spare);
                }
                let backoff = state.backoff.take();
                state.renew(self.app, issued, self.seal("shop", &renewed));
                if let Some(setback) = &fallback {
                    state.backoff = backoff;
                    self.defer(state, "misconfigured", setback);
                }
            } else if let Some(grant) = state.grant.as_mut().filter(|grant| grant.id == read.id) {
                self.keep_spare(grant, issued.credentials.refresh_token.as_ref());
            }
            Ok(())
        };
        let record = self.commit(record, renew).await?;
        self.report(
            if read.kind == Kind::Permanent {
                Outcome::Migrated
            } else {
                Outcome::Refreshed
            },
            None,
        );
        fallback.inspect(|setback| self.report(Outcome::Misconfigured, Some(&setback.message)));
        Ok(record)
    }

    /// Two calls overlapped, since one stalled past its lease. The later retired the other's
    /// refresh token, and only the platform knows which was later.
    pub(super) fn keep_spare(&self, grant: &mut Grant, spare: Option<&Token>) {
        let Some((mut credentials, spare)) = self.credentials_now(grant).zip(spare) else {
            return;
        };
        credentials.add_spare(spare);
        grant.sealed = self.seal("shop", &credentials);
        if let Some(refusal) = &mut grant.refusal {
            refusal.retry_at = self.now();
        }
    }

    /// Those that a stalled call has added to the grant since it was `read`.
    fn spares_since(&self, read: &Grant, stored: &Grant) -> Vec<Token> {
        match self.credentials_now(read).zip(self.credentials_now(stored)) {
            Some((read, stored)) => stored
                .spares
                .into_iter()
                .filter(|it| !read.holds(it))
                .collect(),
            None => Vec::new(),
        }
    }

    /// A wrong client id or secret is refused just as a dead token is. One that the platform itself
    /// has used is right.
    pub(super) fn is_known_good(
        &self,
        secret: &SecretString,
        state: &Installation,
        grant: &Grant,
    ) -> bool {
        let secret = Some(fingerprint(secret));
        let has_signed = state
            .claim
            .as_ref()
            .is_some_and(|claim| claim.signed_by == secret);
        grant.client_id == self.app.client_id && (grant.issuer == secret || has_signed)
    }

    fn grace(&self) -> Option<Duration> {
        self.app.platform.refresh()?.grace
    }

    pub(super) async fn ask_for_token(
        &self,
        lease: &mut Lease<'_>,
        secret: &SecretString,
        ask: Ask<'_>,
    ) -> Result<Result<Issued, Denial>> {
        // To give up on a refresh token that works only once is to lose the shop.
        let timeout = match ask {
            Ask::Refresh { .. } if self.grace().is_none() => lease.long_call_time().await?,
            _ => lease.call_time().await?,
        };
        Ok(self
            .latch
            .client()
            .token(self.app, self.shop, secret, ask, self.now(), timeout)
            .await)
    }
}
