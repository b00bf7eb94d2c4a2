//! Asking a platform whether a token works, and storing what it said.

use http::StatusCode;

use super::{Connection, Outcome, lease::Lease, refresh::Answer};
use crate::{
    Result,
    client::Setback,
    platform::Health,
    secret::spread,
    state::{Failure, Grant, Installation, Proof},
    store::Record,
};

/// What was learnt of a token, when no new one came of it.
pub(super) enum Finding {
    Alive,
    Refused(Proof, String),
    Unknown(Setback),
    /// The platform's answer points to our own settings.
    Misconfigured(Setback),
}

/// How a finding came about.
#[derive(Default)]
pub(super) struct Inquiry {
    /// The claim that was open before the platform was asked. A later one needs its own answer.
    pub claim: Option<String>,
    /// Whether the access token was seen to be dead before its time.
    pub found_dead: bool,
}

impl Connection<'_> {
    pub(super) async fn check_under(
        &self,
        lease: &mut Lease<'_>,
        mut record: Record,
        grant: &Grant,
    ) -> Result<Record> {
        let mut inquiry = Inquiry {
            claim: record.state.claim.as_ref().map(|claim| claim.id.clone()),
            found_dead: false,
        };
        if !grant.refreshable {
            let finding = match grant.has_expired(self.now()) {
                true => Finding::Refused(
                    Proof::Gone,
                    "The token has expired, and came with no refresh token.".into(),
                ),
                false => self.probe(lease, &record.state, grant).await?,
            };
            return self.learn(record, grant, &inquiry, finding).await;
        }

        if !grant.is_about_to_expire(self.now()) {
            match self.probe(lease, &record.state, grant).await? {
                // Only the access token may have died, as it does with the secret that issued it.
                Finding::Refused(..) => inquiry.found_dead = true,
                finding => return self.learn(record, grant, &inquiry, finding).await,
            }
        }
        let (mut grant, mut may_be_replay) = (grant.clone(), true);
        loop {
            let asked = self.ask_for_refresh(lease, &record.state, &grant, inquiry.found_dead);
            record = match asked.await? {
                Answer::Renewed(renewal) => self.store_renewal(record, &grant, &renewal).await?,
                Answer::Found(finding) => {
                    return self.learn(record, &grant, &inquiry, finding).await;
                }
            };
            let is_claimed = |renewed: &Grant| renewed.id == grant.id && inquiry.claim.is_some();
            let Some(renewed) = record.state.grant.clone().filter(is_claimed) else {
                return Ok(record);
            };
            grant = renewed;
            let finding = self.probe(lease, &record.state, &grant).await?;
            // The first pair can be that of an earlier call whose reply was lost, and have expired.
            inquiry.found_dead = matches!(finding, Finding::Refused(..)) && may_be_replay;
            if !inquiry.found_dead {
                return self.learn(record, &grant, &inquiry, finding).await;
            }
            may_be_replay = false;
        }
    }

    pub(super) async fn probe(
        &self,
        lease: &mut Lease<'_>,
        state: &Installation,
        grant: &Grant,
    ) -> Result<Finding> {
        let credentials = self.credentials(grant).await?;
        let title = self.app.platform.title;
        Ok(
            match self
                .latch
                .client()
                .probe(self.app, self.shop, &credentials, lease.call_time().await?)
                .await
            {
                Ok(Health::Dead) if state.trusts_token_secret(self.app) => {
                    Finding::Refused(Proof::Gone, format!("{title} no longer takes the token."))
                }
                Ok(Health::Dead) => Finding::Refused(
                    Proof::Unsure,
                    format!("{title} does not take the token with this Token Secret."),
                ),
                Ok(Health::Outdated) => Finding::Refused(
                    Proof::Installed,
                    format!("{title} no longer takes permanent tokens. Migrate this one."),
                ),
                Ok(_) => Finding::Alive,
                Err(setback) => Finding::Unknown(setback),
            },
        )
    }

    /// Stores a finding, unless the token that it is about has been replaced.
    pub(super) async fn learn(
        &self,
        record: Record,
        grant: &Grant,
        inquiry: &Inquiry,
        finding: Finding,
    ) -> Result<Record> {
        let record = self.change(record, |state| {
            self.apply(state, grant, inquiry, &finding);
            Ok(())
        });
        record
            .await
            .inspect(|record| self.report_finding(&record.state, &finding))
    }

    pub(super) fn apply(
        &self,
        state: &mut Installation,
        read: &Grant,
        inquiry: &Inquiry,
        finding: &Finding,
    ) {
        let (now, claim) = (self.now(), inquiry.claim.as_deref());
        let Some(grant) = state.holding(&read.token_id()) else {
            return;
        };
        if inquiry.found_dead {
            grant.expire(now);
        }
        match finding {
            Finding::Alive => state.found_alive(self.app, claim, now),
            Finding::Refused(proof, message) => {
                state.found_refused(self.app, *proof, claim, message, now)
            }
            Finding::Unknown(setback) => {
                self.defer(state, "platform_failed", setback);
                if setback.status == Some(StatusCode::NOT_FOUND) {
                    state.found_missing(now);
                }
            }
            Finding::Misconfigured(setback) => self.defer(state, "misconfigured", setback),
        }
    }

    pub(super) fn defer(&self, state: &mut Installation, code: &str, setback: &Setback) {
        let failure = Failure {
            at: self.now(),
            code: code.into(),
            message: setback.message.clone(),
        };
        state.defer(
            self.app,
            failure,
            setback.retry_after,
            spread(self.shop.host()),
        );
    }

    pub(super) fn report_finding(&self, state: &Installation, finding: &Finding) {
        match finding {
            Finding::Alive => self.report(Outcome::Alive, None),
            // A refusal that confirms an uninstall is no cause for alarm.
            Finding::Refused(..) if state.grant.is_none() => {}
            Finding::Refused(_, message) => self.report(Outcome::Refused, Some(message)),
            Finding::Unknown(setback) => self.report(Outcome::Deferred, Some(&setback.message)),
            Finding::Misconfigured(setback) => {
                self.report(Outcome::Misconfigured, Some(&setback.message))
            }
        }
    }
}
