//! Turning a permanent token into an expiring one. It kills the old token and cannot be undone.

use super::{
    Connection,
    access::{no_grant, setback_of},
    check::{Finding, Inquiry},
    lease::Lease,
    refresh::Renewal,
    upkeep::Demand,
};
use crate::{
    Code, Result,
    client::{
        Setback,
        tokens::{Ask, Denial},
    },
    state::{Caller, Chore, Failure, Grant, Installation, Kind, Proof},
    store::Record,
    time::DAY,
};

impl Connection<'_> {
    /// Gives the record once its token is an expiring one.
    pub async fn migrate(&self) -> Result<Record> {
        let now = self.now();
        let begin = |state: &mut Installation| {
            let error = no_grant(state);
            let grant = state.grant.as_mut().ok_or(error)?;
            match grant.kind {
                _ if self.app.platform.exchange().is_none() => {
                    return Err(Code::CannotMigrate.because(format!(
                        "{} has no migration of tokens.",
                        self.app.platform.title
                    )));
                }
                Kind::Password => {
                    return Err(
                        Code::CannotMigrate.because("A private app's password cannot be migrated.")
                    );
                }
                Kind::Expiring => {}
                Kind::Permanent => {
                    grant.migration_started_at.get_or_insert(now);
                    grant
                        .refusal
                        .iter_mut()
                        .for_each(|refusal| refusal.retry_at = now);
                }
            }
            Ok(())
        };
        let record = self.change(self.load().await?, begin).await?;
        let pending = record
            .state
            .grant
            .as_ref()
            .filter(|grant| grant.migration_started_at.is_some());
        let Some(demand) = pending.map(|grant| Demand(Chore::Migrate, grant.token_id())) else {
            return Ok(record);
        };

        let record = self.tend(record, Caller::Reader, Some(&demand)).await?;
        let state = &record.state;
        match &state.grant {
            None => Err(no_grant(state)),
            Some(grant) if grant.kind == Kind::Expiring => Ok(record),
            Some(grant) if grant.migration_started_at.is_some() && grant.refusal.is_none() => {
                Err(setback_of(state))
            }
            Some(_) => {
                let reason = state
                    .failure
                    .as_ref()
                    .map_or("", |failure| &failure.message);
                Err(Code::CannotMigrate.because(format!("The token was not migrated. {reason}")))
            }
        }
    }

    pub(super) async fn migrate_under(
        &self,
        lease: &mut Lease<'_>,
        record: Record,
        grant: &Grant,
    ) -> Result<Record> {
        let Some(started_at) = grant.migration_started_at else {
            return Ok(record);
        };
        let inquiry = Inquiry {
            claim: record.state.claim.as_ref().map(|claim| claim.id.clone()),
            found_dead: false,
        };
        let (credentials, secret) = (self.credentials(grant).await?, &self.app.client_secret);
        let rejection = match self
            .ask_for_token(
                lease,
                secret,
                Ask::Migration {
                    token: &credentials.access_token,
                },
            )
            .await?
        {
            Ok(issued) if issued.credentials.refresh_token.is_some() => {
                return self
                    .store_renewal(
                        record,
                        grant,
                        &Renewal {
                            issued,
                            spent: None,
                        },
                    )
                    .await;
            }
            // Asking again gives the same pair, so half of one need not be settled for.
            Ok(_) => Err(Setback::new(
                "The migration's reply had no refresh token.".into(),
            )),
            Err(Denial::Failed(setback)) => Err(setback),
            Err(Denial::Rejected { setback, .. }) => {
                Ok(format!("The migration was refused: {}", setback.message))
            }
        };
        let message = match rejection {
            Ok(message) => message,
            Err(setback) => {
                return self
                    .learn(record, grant, &inquiry, Finding::Unknown(setback))
                    .await;
            }
        };

        // If the old token is dead, an earlier try may have gone through unseen. Its pair can be had for 7 days.
        let (finding, is_over) = match self.probe(lease, &record.state, grant).await? {
            Finding::Refused(Proof::Installed, _) => {
                (Finding::Refused(Proof::Installed, message.clone()), true)
            }
            Finding::Refused(..) => {
                let proof = if self.is_known_good(secret, &record.state, grant) {
                    Proof::Gone
                } else {
                    Proof::Unsure
                };
                (
                    Finding::Refused(proof, message.clone()),
                    self.now() >= started_at + DAY * 7,
                )
            }
            Finding::Alive => (Finding::Alive, true),
            finding => (finding, false),
        };
        let settle = |state: &mut Installation| {
            self.apply(state, grant, &inquiry, &finding);
            if let Some(grant) = state.holding(&grant.token_id()).filter(|_| is_over) {
                grant.migration_started_at = None;
                state.failure = Some(Failure {
                    at: self.now(),
                    code: "cannot_migrate".into(),
                    message: message.clone(),
                });
            }
            Ok(())
        };
        self.change(record, settle)
            .await
            .inspect(|record| self.report_finding(&record.state, &finding))
    }
}
