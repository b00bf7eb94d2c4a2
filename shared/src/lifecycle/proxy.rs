//! The app's own request, sent to the shop with its credentials.

use std::time::Duration;

use http::StatusCode;

use super::{Access, Connection};
use crate::{
    Code, Error, Result, TransportError,
    client::{authorized, retry_after},
    platform::{Call, Reply},
    state::Installation,
};

/// Lambda's 6 MB, less what base64 adds.
const REPLY_CAP: usize = 4 << 20;
const SECOND: Duration = Duration::from_secs(1);
const MOST_WAITS: u32 = 8;

impl Connection<'_> {
    pub async fn forward(&self, call: Call, user: Option<&str>) -> Result<Reply> {
        let access = self.access(user).await?;
        let reply = self.deliver(&call, &access).await?;
        if !(self.app.platform.api.casts_doubt)(&reply) {
            return Ok(reply);
        }
        if let Some(id) = user {
            // It ends early when the user signs out. The next session token then brings another.
            let _ = self.store().erase_user(self.shop, id).await;
            return Ok(reply);
        }

        let Ok(record) = self.load().await else {
            return Ok(reply);
        };
        if record
            .state
            .grant
            .as_ref()
            .is_none_or(|grant| !grant.refreshable && grant.token_id() == access.id)
        {
            self.doubt(&access).await;
            return Ok(reply);
        }
        match self.replace(record, access.id.clone()).await {
            // A request that was refused for its token was not carried out, so even a write can go again.
            Ok(renewed) => self.deliver(&call, &renewed).await,
            Err(error) => {
                self.doubt(&access).await;
                Err(error)
            }
        }
    }

    async fn deliver(&self, call: &Call, access: &Access) -> Result<Reply> {
        let (mut waits, mut may_resend) = (0, true);
        loop {
            let timeout = self.call.time_left().saturating_sub(SECOND);
            let signed = authorized(call.clone(), &access.headers);
            match self
                .latch
                .client()
                .send(self.shop, signed, timeout, REPLY_CAP)
                .await
            {
                Ok(reply) => {
                    let wait = retry_after(&reply).unwrap_or(SECOND);
                    let can_wait = waits < MOST_WAITS && wait + SECOND * 4 < self.call.time_left();
                    if reply.status() != StatusCode::TOO_MANY_REQUESTS || !can_wait {
                        return Ok(reply);
                    }
                    waits += 1;
                    tokio::time::sleep(wait).await;
                }
                Err(error) => {
                    let is_harmless =
                        call.method.is_safe() || matches!(error, TransportError::NotSent(_));
                    let is_futile = matches!(error, TransportError::TooLarge)
                        || self.call.time_left() < SECOND * 4;
                    if !is_harmless || is_futile || !std::mem::take(&mut may_resend) {
                        return Err(failure(&error, is_harmless));
                    }
                }
            }
        }
    }

    /// Has upkeep check the token. The caller's reply does not depend on it.
    async fn doubt(&self, access: &Access) {
        let doubt = |state: &mut Installation| {
            if let Some(grant) = state.holding(&access.id) {
                grant.doubted_at.get_or_insert(self.now());
            }
            Ok(())
        };
        if let Ok(record) = self.load().await {
            let _ = self.change(record, doubt).await;
        }
    }
}

fn failure(error: &TransportError, is_harmless: bool) -> Error {
    let what = match error {
        TransportError::TooLarge => "The shop's reply is over 4 MiB.".to_owned(),
        error => format!("The call to the shop failed: {error}."),
    };
    match is_harmless {
        true => Code::PlatformFailed.because(what),
        false => Code::OutcomeUnknown.because(format!(
            "{what} It may have taken effect, so it was not sent again."
        )),
    }
}
