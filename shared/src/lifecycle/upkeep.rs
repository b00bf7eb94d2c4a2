//! The one routine that does what is owed to a shop, for the sweep and for a reader alike.

use tokio::time::Instant;

use super::{
    Connection, Outcome,
    lease::{Lease, busy},
};
use crate::{
    Code, Result,
    state::{Caller, Chore, Cutoff, Grant, Installation, TokenId},
    store::{Job, Record},
    time::MINUTE,
};

/// A chore that is wanted now, owed or not, unless the token has moved on meanwhile.
pub(super) struct Demand(pub Chore, pub TokenId);

impl Connection<'_> {
    /// The sweep's visit. Subscriptions point to `public_url`.
    pub async fn upkeep(&self, public_url: &str) -> Result<()> {
        let mut record = self.load().await?;
        let visit = async {
            record = self.tend(record.clone(), Caller::Sweep, None).await?;
            let owes = |chore, record: &Record| {
                self.plan()
                    .owes(chore, &record.state, Caller::Sweep, self.now())
            };
            if owes(Chore::Reseal, &record) {
                record = self.reseal(record.clone()).await?;
            }
            if owes(Chore::Erase, &record) {
                record = self.erase(record.clone()).await?;
            }
            if owes(Chore::Subscribe, &record) {
                // An idle shop's token may have been left to expire.
                let is_idle = |grant: &&Grant| grant.refreshable && grant.has_expired(self.now());
                if let Some(grant) = record.state.grant.as_ref().filter(is_idle) {
                    let demand = Demand(Chore::Refresh, grant.token_id());
                    record = self
                        .tend(record.clone(), Caller::Sweep, Some(&demand))
                        .await?;
                }
                record = self.subscribe(record.clone(), public_url).await?;
            }
            Ok(())
        };
        let result: Result<()> = visit.await;
        match result {
            Ok(()) => self.reschedule(record).await,
            // These need a person. Until then the shop must not crowd out those that can be helped.
            Err(error) if matches!(error.code(), Code::UnknownKey | Code::UnreadableItem) => {
                self.latch.postpone(self.shop, record, MINUTE * 10).await?;
                Err(error)
            }
            Err(error) => Err(error),
        }
    }

    /// Brings the due time in line with the settings.
    pub(super) async fn reschedule(&self, record: Record) -> Result<()> {
        self.change(record, |_| Ok(())).await.map(drop)
    }

    /// Erases all that is stored of the shop. Returns false if upkeep has some left to do.
    pub async fn forget(&self) -> Result<bool> {
        let cutoff = Cutoff {
            until: self.now(),
            keep_requests: false,
        };
        let forget = |state: &mut Installation| {
            state.forget(cutoff);
            Ok(())
        };
        let record = self.change(self.load().await?, forget).await?;
        Ok(self.erase(record).await?.state.erasure.is_none())
    }

    /// Does what is owed to the token. How that went is in the record, not in the result.
    pub(super) async fn tend(
        &self,
        mut record: Record,
        caller: Caller,
        demand: Option<&Demand>,
    ) -> Result<Record> {
        let (earlier_failure, since) = (record.state.failure.clone(), Instant::now());
        while self
            .next_chore(&record.state, caller, demand, &[])
            .is_some()
        {
            if let Some(mut lease) = self.try_lease(Job::Token).await? {
                let result = self.tend_under(&mut lease, caller, demand).await;
                lease.release().await;
                return result;
            }
            if caller == Caller::Sweep {
                return Err(busy());
            }
            let grant = record.state.grant.as_ref();
            if demand.is_none() && grant.is_some_and(|grant| grant.is_usable(self.now())) {
                break;
            }
            self.wait_for_holder(since).await?;
            record = self.load().await?;
            // The holder's failure stands for all who waited, or each would take its turn to fail.
            if record.state.failure.is_some() && record.state.failure != earlier_failure {
                break;
            }
        }
        Ok(record)
    }

    async fn tend_under(
        &self,
        lease: &mut Lease<'_>,
        caller: Caller,
        demand: Option<&Demand>,
    ) -> Result<Record> {
        let mut record = self.load().await?;
        let (mut done, mut may_repeat) = (Vec::new(), true);
        while let Some((chore, grant)) = self
            .next_chore(&record.state, caller, demand, &done)
            .zip(record.state.grant.clone())
        {
            let earlier_failure = record.state.failure.clone();
            record = match chore {
                Chore::Migrate => self.migrate_under(lease, record, &grant).await?,
                Chore::Check => self.check_under(lease, record, &grant).await?,
                _ => self.refresh_under(lease, record, &grant).await?,
            };
            // A repeated call can give the first one's pair, which may have expired since.
            let came_expired = (record.state.grant.as_ref()).is_some_and(|new| {
                new.token_id() != grant.token_id() && new.has_expired(self.now())
            });
            if !(came_expired && std::mem::take(&mut may_repeat)) {
                done.push(chore);
            }
            if record.state.failure.is_some() && record.state.failure != earlier_failure {
                break;
            }
        }
        // Online tokens go with the shop's own. Events can be many, and are left to the sweep.
        if record
            .state
            .erasure
            .as_ref()
            .is_some_and(|erasure| erasure.events.is_none())
        {
            return Ok(self.erase(record.clone()).await.unwrap_or(record));
        }
        Ok(record)
    }

    fn next_chore(
        &self,
        state: &Installation,
        caller: Caller,
        demand: Option<&Demand>,
        done: &[Chore],
    ) -> Option<Chore> {
        let token = state.grant.as_ref()?.token_id();
        let is_demanded =
            |chore| demand.is_some_and(|demand| demand.0 == chore && demand.1 == token);
        let is_wanted =
            |chore| is_demanded(chore) || self.plan().owes(chore, state, caller, self.now());
        Chore::FOR_THE_TOKEN
            .into_iter()
            .find(|chore| !done.contains(chore) && is_wanted(*chore))
    }

    async fn reseal(&self, record: Record) -> Result<Record> {
        let Some(read) = record.state.grant.clone() else {
            return Ok(record);
        };
        let sealed = self.seal("shop", &self.credentials(&read).await?);
        let reseal = |state: &mut Installation| {
            if let Some(grant) = state
                .grant
                .as_mut()
                .filter(|grant| grant.sealed == read.sealed)
            {
                grant.sealed = sealed.clone();
            }
            Ok(())
        };
        self.change(record, reseal)
            .await
            .inspect(|_| self.report(Outcome::Resealed, None))
    }

    async fn erase(&self, record: Record) -> Result<Record> {
        let Some(erasure) = record.state.erasure.clone() else {
            return Ok(record);
        };
        self.store().erase_old_users(self.shop).await?;
        if let Some(cutoff) = erasure.events {
            let has_time = || self.call.time_left().as_secs() >= 3;
            if !self
                .store()
                .erase_events(self.shop, cutoff, has_time)
                .await?
            {
                return Ok(record);
            }
            self.report(Outcome::Erased, None);
        }
        self.change(record, |state| {
            state.finish_erasure(&erasure);
            Ok(())
        })
        .await
    }
}
