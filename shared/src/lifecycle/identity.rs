//! A merchant has arrived at the app, with a ticket or a session token.

use super::{Connection, grant::denied, lease::Lease, upkeep::Demand};
use crate::{
    Code, Result,
    browser::Ticket,
    client::tokens::Ask,
    secret::attempt_id,
    settings::AccessMode,
    signature::Session,
    state::{Caller, Chore, Installation, Issued, Status},
    store::Record,
};

impl Connection<'_> {
    /// Spends the ticket. `account` is the app's own signed-in account, if it has one.
    pub async fn redeem_ticket(&self, ticket: &Ticket, account: Option<&str>) -> Result<Record> {
        let record = self.load().await?;
        let expected = ticket
            .reference
            .as_deref()
            .or(record.state.reference.as_deref());
        if account.is_some() && account != expected {
            return Err(Code::WrongReference.because(
                "The install did not come from a link that was made for this reference.",
            ));
        }
        let attempt = attempt_id();
        let bind = |state: &mut Installation| {
            if state.status().is_some() {
                state.reference = account.map(str::to_owned);
            }
            Ok(())
        };
        let result = match self
            .store()
            .use_once(&ticket.id, &attempt, self.now())
            .await
        {
            Ok(false) => return Err(Code::BadTicket.because("The ticket has been used.")),
            Ok(true) if account.is_some() => self.change(record, bind).await,
            Ok(true) => Ok(record),
            Err(error) => Err(error),
        };
        if result.is_err() {
            self.store().unuse(&ticket.id, &attempt).await;
        }
        result
    }

    /// Where session tokens can be exchanged, fetches whichever tokens the shop and the user lack.
    pub async fn welcome(&self, session: &Session, public_url: &str) -> Result<Record> {
        let record = self.load().await?;
        if self.app.platform.exchange().is_none() {
            return Ok(record);
        }
        // The session may come from a reinstall that followed the claim's last check.
        let claimed = record
            .state
            .grant
            .as_ref()
            .filter(|_| record.state.claim.is_some());
        let demand = claimed.map(|grant| Demand(Chore::Check, grant.token_id()));
        let record = self.tend(record, Caller::Reader, demand.as_ref()).await?;
        if record.state.status() == Some(Status::Active)
            && !self.lacks_user(&record, session).await?
        {
            return Ok(record);
        }

        let mut lease = self.wait_for_lease().await?;
        let result = self.exchange(&mut lease, session, public_url).await;
        lease.release().await;
        let record = result?;
        self.try_to_subscribe(public_url).await;
        Ok(record)
    }

    async fn exchange(
        &self,
        lease: &mut Lease<'_>,
        session: &Session,
        public_url: &str,
    ) -> Result<Record> {
        let mut record = self.load().await?;
        if record.state.status() != Some(Status::Active) {
            let issued = self
                .ask_for_exchange(lease, session, AccessMode::Offline)
                .await?;
            record = self
                .store_grant(record, &issued, None, &self.redirect_uri(public_url))
                .await?;
        }
        if self.lacks_user(&record, session).await? {
            let issued = self
                .ask_for_exchange(lease, session, AccessMode::Online)
                .await?;
            if let Some(staff) = &issued.staff {
                self.store_user(record.clone(), &issued, staff).await?;
            }
        }
        Ok(record)
    }

    async fn ask_for_exchange(
        &self,
        lease: &mut Lease<'_>,
        session: &Session,
        mode: AccessMode,
    ) -> Result<Issued> {
        let answer = self
            .ask_for_token(
                lease,
                &self.app.client_secret,
                Ask::Session {
                    token: &session.token,
                    mode,
                },
            )
            .await?;
        answer.map_err(|denial| {
            denied(
                denial,
                Code::BadSessionToken,
                "The session token could not be exchanged",
            )
        })
    }

    async fn lacks_user(&self, record: &Record, session: &Session) -> Result<bool> {
        let Some(id) = session
            .user
            .as_deref()
            .filter(|_| self.app.access_mode == AccessMode::Online)
        else {
            return Ok(false);
        };
        match self.user_access(&record.state, id).await {
            Ok(access) => Ok(access
                .expires_at
                .is_some_and(|at| at <= self.now() + crate::time::MINUTE)),
            Err(error) if error.code() == Code::TableFailed => Err(error),
            Err(_) => Ok(true),
        }
    }
}
