//! All shops together: the list, those that are due, and the walk that follows a change of settings.

use std::time::Duration;

use futures_util::{Stream, StreamExt, TryStreamExt, stream};

use super::{Connection, Journal, Line};
use crate::{
    Code, Invocation, Platform, Result, Shop, Shoplatch,
    secret::{Fingerprint, attempt_id},
    settings::Apps,
    state::{Installation, Status},
    store::{Draft, Due, Page, Record, Survey},
    time::DAY,
};

impl Shoplatch {
    /// Marks the shop's access token as expired, to see a refresh without waiting for one.
    pub async fn expire_token(&self, shop: &Shop) -> Result<()> {
        let (apps, call) = (
            self.apps().await?,
            Invocation::new("expire", Duration::from_secs(10)),
        );
        let journal = Journal::default();
        let connection =
            Connection::new(self, apps.get(shop.platform().name)?, shop, &call, &journal).await?;
        let expire = |state: &mut Installation| {
            state
                .grant
                .iter_mut()
                .for_each(|grant| grant.expire(self.now()));
            Ok(())
        };
        connection
            .change(connection.load().await?, expire)
            .await
            .map(drop)
    }
}

#[doc(hidden)]
impl Shoplatch {
    pub async fn shops(
        &self,
        platform: Option<&Platform>,
        status: Option<Status>,
        cursor: Option<&str>,
        limit: usize,
    ) -> Result<Page<(Shop, Record)>> {
        let Page { items, next } = self.store().shops(platform, status, cursor, limit).await?;
        let loads = stream::iter(items)
            .map(|shop| async { self.store().load(&shop).await.map(|record| (shop, record)) });
        let mut items: Vec<_> = loads.buffered(25).try_collect().await?;
        items.retain(|(_, record)| {
            record
                .state
                .status()
                .is_some_and(|actual| status.is_none_or(|wanted| wanted == actual))
        });
        Ok(Page { items, next })
    }

    pub fn due(&self, shard: u8) -> impl Stream<Item = Result<Due>> + use<> {
        self.store().due(shard, self.now())
    }

    /// Does all that is owed to the shop, and tells what happened, also before a failure.
    pub async fn visit(
        &self,
        apps: &Apps,
        shop: &Shop,
        call: &Invocation,
    ) -> (Journal, Result<()>) {
        let (journal, started) = (Journal::default(), tokio::time::Instant::now());
        let visit = async {
            let Ok(app) = apps.get(shop.platform().name) else {
                // Nothing can be done, or is erased. The survey wakes the shop if its platform returns.
                return self
                    .postpone(shop, self.store().load(shop).await?, DAY)
                    .await;
            };
            Connection::new(self, app, shop, call, &journal)
                .await?
                .upkeep(self.configured_url()?)
                .await
        };
        let result = visit.await;
        let error = result.as_ref().err();
        journal.log(&Line {
            call,
            platform: Some(shop.platform().name),
            shop: Some(shop.host()),
            outcome: error.map_or("visited", |error| error.code().name()),
            status: None,
            took: started.elapsed(),
            error,
        });
        (journal, result)
    }

    /// Due times were worked out under the settings of their day. After a change of those, this
    /// works each out again, over as many runs as it takes. Returns whether it is complete.
    pub async fn survey(&self, apps: &Apps, call: &Invocation) -> Result<bool> {
        let of_apps = apps.iter().map(|app| {
            format!(
                "{:?}",
                (
                    app.platform,
                    app.credentials(),
                    app.subscriptions(),
                    app.keep_alive_only
                )
            )
        });
        let settings = Fingerprint::of(
            of_apps
                .chain([self.keys().await?.current(), self.configured_url()?].map(str::to_owned)),
        );
        let under_way = self
            .store()
            .survey()
            .await?
            .filter(|survey| survey.settings == settings);
        let mut survey = under_way.unwrap_or(Survey {
            settings,
            cursor: Some(String::new()),
        });
        while let Some(cursor) = survey
            .cursor
            .as_deref()
            .filter(|_| call.time_left().as_secs() >= 2)
        {
            let Page { items, next } = self.store().shops(None, None, Some(cursor), 500).await?;
            let visits: Vec<_> = items
                .iter()
                .map(|shop| self.reschedule(apps, shop, call))
                .collect();
            stream::iter(visits)
                .buffer_unordered(64)
                .try_collect::<()>()
                .await?;
            survey.cursor = next;
            self.store().save_survey(&survey).await?;
        }
        Ok(survey.cursor.is_none())
    }

    async fn reschedule(&self, apps: &Apps, shop: &Shop, call: &Invocation) -> Result<()> {
        let Ok(app) = apps.get(shop.platform().name) else {
            return Ok(());
        };
        let journal = Journal::default();
        let connection = Connection::new(self, app, shop, call, &journal).await?;
        match connection.load().await {
            // One damaged item must not end the walk.
            Err(error) if error.code() == Code::UnreadableItem => Ok(()),
            record => connection.reschedule(record?).await,
        }
    }

    /// A write that comes first sets its own due time, which then stands.
    pub(super) async fn postpone(&self, shop: &Shop, record: Record, wait: Duration) -> Result<()> {
        let (now, attempt) = (self.now(), attempt_id());
        let draft = Draft {
            state: record.state.clone(),
            due_at: Some(now + wait),
            events: Vec::new(),
            attempt: &attempt,
            now,
        };
        self.store().save(shop, &record, draft).await.map(drop)
    }
}
