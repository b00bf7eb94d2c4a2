//! Handing out a token that works.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{Connection, upkeep::Demand};
use crate::{
    Code, Error, Result, Scopes, Token,
    state::{Caller, Chore, Credentials, Grant, Installation, Issued, Staff, TokenId},
    store::{Record, UserItem},
    time::{self, DAY},
};

#[derive(Debug)]
pub struct Access {
    pub token: Token,
    pub headers: Vec<(&'static str, String)>,
    pub expires_at: Option<Timestamp>,
    pub scopes: Scopes,
    pub staff: Option<Staff>,
    pub(super) id: TokenId,
}

/// What is sealed of an online token.
#[derive(Serialize, Deserialize)]
struct Online {
    access_token: Token,
    staff: Staff,
}

impl Connection<'_> {
    /// The shop's own token, or that of a member of its staff.
    pub async fn access(&self, user: Option<&str>) -> Result<Access> {
        let read = self.load().await?;
        let record = match self.tend(read.clone(), Caller::Reader, None).await {
            Ok(record) => record,
            Err(_)
                if read
                    .state
                    .grant
                    .as_ref()
                    .is_some_and(|grant| grant.is_usable(self.now())) =>
            {
                read
            }
            Err(error) => return Err(error),
        };
        match user {
            Some(id) => self.user_access(&record.state, id).await,
            None => self.access_in(&record.state).await,
        }
    }

    /// A token that cannot be refreshed is handed out as it is.
    pub async fn refresh(&self) -> Result<Access> {
        let record = self.load().await?;
        match record
            .state
            .grant
            .as_ref()
            .filter(|grant| grant.refreshable)
            .map(Grant::token_id)
        {
            Some(token) => self.replace(record, token).await,
            None => self.access(None).await,
        }
    }

    /// Gives the token that follows `token`, which another request may have fetched already.
    pub(super) async fn replace(&self, record: Record, token: TokenId) -> Result<Access> {
        let demand = Demand(Chore::Refresh, token);
        let Record { state, .. } = self.tend(record, Caller::Reader, Some(&demand)).await?;
        match &state.grant {
            Some(grant) if grant.token_id() == demand.1 => Err(unusable(&state, grant)),
            _ => self.access_in(&state).await,
        }
    }

    async fn access_in(&self, state: &Installation) -> Result<Access> {
        let grant = state.grant.as_ref().ok_or_else(|| no_grant(state))?;
        if !grant.is_usable(self.now()) {
            return Err(unusable(state, grant));
        }
        let credentials = self.credentials(grant).await?;
        Ok(self.handout(grant, credentials, grant.expires_at, None))
    }

    pub(super) async fn user_access(&self, state: &Installation, id: &str) -> Result<Access> {
        let grant = state.grant.as_ref().ok_or_else(|| no_grant(state))?;
        if id.len() > 256 {
            return Err(Code::BadParameter.because("A user's id is at most 256 bytes."));
        }
        if grant.needs.is_some() {
            return Err(unusable(state, grant));
        }
        let is_good =
            |user: &UserItem| user.tenure == grant.tenure && user.expires > self.now().as_second();
        let user = self.store().user(self.shop, id).await?.filter(is_good);
        let user = user.ok_or_else(|| {
            Code::NeedsAuthorization.because("This user has no online token, or it has expired.")
        })?;
        let Online {
            access_token,
            staff,
        } = self.open(&format!("user#{id}"), &user.sealed).await?;
        Ok(self.handout(
            grant,
            Credentials::new(access_token),
            time::from_seconds(user.expires),
            Some(staff),
        ))
    }

    /// Returns false if the shop has no token of its own to go beside.
    pub(super) async fn store_user(
        &self,
        mut record: Record,
        issued: &Issued,
        staff: &Staff,
    ) -> Result<bool> {
        let online = Online {
            access_token: issued.credentials.access_token.clone(),
            staff: staff.clone(),
        };
        let sealed = self.seal(&format!("user#{}", staff.id), &online);
        let expires = issued.expires_at.unwrap_or(issued.at + DAY).as_second();
        let Some(tenure) = record
            .state
            .grant
            .as_ref()
            .map(|grant| grant.tenure.clone())
        else {
            return Ok(false);
        };
        let user = UserItem {
            tenure,
            sealed,
            expires,
        };
        while record
            .state
            .grant
            .as_ref()
            .is_some_and(|grant| grant.tenure == user.tenure)
        {
            if self
                .store()
                .save_user(self.shop, &record, &staff.id, &user)
                .await?
            {
                return Ok(true);
            }
            record = self.load().await?;
        }
        Ok(false)
    }

    pub(super) fn handout(
        &self,
        grant: &Grant,
        credentials: Credentials,
        expires_at: Option<Timestamp>,
        staff: Option<Staff>,
    ) -> Access {
        let scopes = staff
            .as_ref()
            .map_or(&grant.scopes, |staff| &staff.scopes)
            .clone();
        Access {
            headers: credentials.headers(self.app),
            token: credentials.access_token,
            expires_at,
            scopes,
            staff,
            id: grant.token_id(),
        }
    }
}

pub(super) fn no_grant(state: &Installation) -> Error {
    match state.uninstalled_at {
        Some(_) => Code::Uninstalled.because("The app was uninstalled from this shop."),
        None => Code::UnknownShop.because("This shop has not installed the app."),
    }
}

pub(super) fn setback_of(state: &Installation) -> Error {
    let reason = state
        .failure
        .as_ref()
        .map_or("No new token has come yet.", |failure| &failure.message);
    Code::PlatformFailed.because(format!("{reason} Nothing was lost: try again."))
}

fn unusable(state: &Installation, grant: &Grant) -> Error {
    let reason = match (&grant.needs, &state.failure) {
        (Some(needs), _) => {
            format!(
                "These scopes were not granted: {}.",
                grant.scopes.lacking(needs)
            )
        }
        (None, Some(failure)) if grant.refusal.is_some() => failure.message.clone(),
        _ => return setback_of(state),
    };
    Code::NeedsAuthorization.because(format!(
        "The merchant has to approve the app again. {reason}"
    ))
}
