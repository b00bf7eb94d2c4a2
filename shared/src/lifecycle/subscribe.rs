//! Keeping a shop's webhook subscriptions in line with the settings.

use std::{collections::BTreeSet, time::Duration};

use http::StatusCode;
use serde_json::Value;

use super::{
    Access, Connection, Outcome,
    lease::{Lease, busy},
};
use crate::{
    Code, Error, Result,
    client::{Setback, authorized},
    error::quoted,
    platform::{Call, Rejection, Subscription, Subscriptions},
    query,
    state::{Caller, Chore, Failure, Grant, Installation, Subscribed},
    store::{Job, Record},
};

/// What a waiting merchant can be asked to spare. Upkeep does the rest.
const WHILE_WAITING: Duration = Duration::from_secs(4);
/// The smallest bucket holds 30 calls and gains 2 a second. Some are left to the app.
const BURST: usize = 20;
const PACE: Duration = Duration::from_millis(500);
const MOST_PAGES: usize = 100;

struct Subscriber<'s, 'c> {
    connection: &'c Connection<'c>,
    lease: &'s mut Lease<'c>,
    api: &'static Subscriptions,
    access: Access,
    calls: usize,
    was_heard: bool,
    was_refused: bool,
}

enum Stop {
    /// The platform turned this one call down. Others may work.
    Rejected(String),
    Failed(String),
    Ours(Error),
}

impl Connection<'_> {
    /// After an install, which it never fails or holds up for long.
    pub async fn try_to_subscribe(&self, public_url: &str) {
        let call = self.call.within(WHILE_WAITING + Duration::from_secs(2));
        let attempt = async {
            let hurried =
                Connection::new(self.latch, self.app, self.shop, &call, self.journal).await?;
            hurried.subscribe(hurried.load().await?, public_url).await
        };
        let _ = tokio::time::timeout(call.time_left().saturating_sub(PACE), attempt).await;
    }

    pub(super) async fn subscribe(&self, record: Record, public_url: &str) -> Result<Record> {
        let is_owed = |record: &Record| {
            self.plan()
                .owes(Chore::Subscribe, &record.state, Caller::Sweep, self.now())
        };
        if !is_owed(&record) {
            return Ok(record);
        }
        let mut lease = self.try_lease(Job::Subscribe).await?.ok_or_else(busy)?;
        let subscribe = async {
            let record = self.load().await?;
            match record
                .state
                .grant
                .clone()
                .filter(|grant| is_owed(&record) && !grant.has_expired(self.now()))
            {
                Some(grant) => {
                    self.subscribe_under(&mut lease, record, &grant, public_url)
                        .await
                }
                None => Ok(record),
            }
        };
        let result = subscribe.await;
        lease.release().await;
        result
    }

    async fn subscribe_under<'c>(
        &'c self,
        lease: &mut Lease<'c>,
        record: Record,
        read: &Grant,
        public_url: &str,
    ) -> Result<Record> {
        let Some(webhooks) = &self.app.platform.webhooks else {
            return Ok(record);
        };
        // Even a grant that is too small to hand out needs its uninstall notice.
        let access = self.handout(read, self.credentials(read).await?, None, None);
        let api = &webhooks.subscriptions;
        let mut subscriber = Subscriber {
            connection: self,
            lease,
            api,
            access,
            calls: 0,
            was_heard: false,
            was_refused: false,
        };
        let mut topics = read.subscribed.topics.iter().cloned().collect();
        let moved_from = read
            .subscribed
            .public_url
            .as_deref()
            .filter(|url| *url != public_url);
        let problem = match subscriber
            .restore(public_url, moved_from, &mut topics)
            .await
        {
            Ok(()) => None,
            Err(Stop::Rejected(message) | Stop::Failed(message)) => Some(message),
            Err(Stop::Ours(error)) => return Err(error),
        };

        let (
            now,
            Subscriber {
                was_heard,
                was_refused,
                ..
            },
        ) = (self.now(), subscriber);
        let note = |state: &mut Installation| {
            let Some(grant) = state.grant.as_mut().filter(|grant| grant.id == read.id) else {
                return Ok(());
            };
            grant.subscribed = Subscribed {
                topics: topics.iter().cloned().collect(),
                public_url: Some(
                    moved_from
                        .filter(|_| problem.is_some())
                        .unwrap_or(public_url)
                        .into(),
                ),
                checked_at: Some(now),
                failure: problem.clone().map(|message| Failure {
                    at: now,
                    code: Code::PlatformFailed.name().into(),
                    message,
                }),
                failures: if problem.is_some() {
                    grant.subscribed.failures.saturating_add(1)
                } else {
                    0
                },
                settings: Some(self.app.subscriptions()),
            };
            if was_heard {
                state.token_secret_worked(self.app);
            } else if was_refused {
                grant.doubted_at.get_or_insert(now);
            }
            Ok(())
        };
        let record = self.change(record, note).await?;
        self.report(
            if problem.is_some() {
                Outcome::NotSubscribed
            } else {
                Outcome::Subscribed
            },
            problem.as_deref(),
        );
        Ok(record)
    }
}

impl Subscriber<'_, '_> {
    /// `topics` comes in as those that were made before, and goes out as those that are in place.
    async fn restore(
        &mut self,
        public_url: &str,
        moved_from: Option<&str>,
        topics: &mut BTreeSet<String>,
    ) -> Result<(), Stop> {
        let (app, api) = (self.connection.app, self.api);
        let (present, wanted, earlier) = (self.list().await?, app.topics(), topics.clone());
        let find = |topic: &str, address: &str| {
            present
                .iter()
                .find(|it| it.topic == (api.spell)(topic) && it.address == address)
        };
        let mut rejections = Vec::new();
        for topic in &wanted {
            let address = self.address(public_url, topic);
            let create = (api.create)(&app.api_version, &(api.spell)(topic), &address);
            if find(topic, &address).is_some()
                || self.is_done(create, topic, &mut rejections).await?
            {
                topics.insert((*topic).to_owned());
            } else if moved_from.is_none() {
                topics.remove(*topic);
            }
        }
        // Only what was made here is removed, and only once its successor is in place: the app may have its own.
        let has_moved = rejections.is_empty();
        for topic in &earlier {
            let is_retired = !wanted.contains(&topic.as_str());
            let mut is_gone = is_retired;
            for url in moved_from
                .filter(|_| has_moved)
                .into_iter()
                .chain(is_retired.then_some(public_url))
            {
                if let Some(id) =
                    find(topic, &self.address(url, topic)).and_then(|it| it.id.as_deref())
                {
                    is_gone &= self
                        .is_done((api.remove)(&app.api_version, id), topic, &mut rejections)
                        .await?;
                }
            }
            if is_gone {
                topics.remove(topic);
            }
        }
        rejections.truncate(5);
        if rejections.is_empty() {
            Ok(())
        } else {
            Err(Stop::Rejected(rejections.join(" ")))
        }
    }

    async fn is_done(
        &mut self,
        call: Call,
        topic: &str,
        rejections: &mut Vec<String>,
    ) -> Result<bool, Stop> {
        match self.send(call).await {
            Ok(_) => Ok(true),
            Err(Stop::Rejected(message)) => {
                rejections.push(format!("{topic}: {message}"));
                Ok(false)
            }
            Err(stop) => Err(stop),
        }
    }

    async fn list(&mut self) -> Result<BTreeSet<Subscription>, Stop> {
        let (mut all, mut cursor) = (BTreeSet::new(), None::<String>);
        for _ in 0..MOST_PAGES {
            let reply = self
                .send((self.api.list)(
                    &self.connection.app.api_version,
                    cursor.as_deref(),
                ))
                .await?;
            let page = (self.api.listed)(&reply, cursor.as_deref());
            let page = page.ok_or_else(|| {
                Stop::Failed("The list of subscriptions has an unknown shape.".into())
            })?;
            self.was_heard = true;
            // A server that ignores the cursor gives the same page for ever.
            let is_repeat =
                !page.entries.is_empty() && page.entries.iter().all(|entry| all.contains(entry));
            all.extend(page.entries);
            cursor = page.next.filter(|_| !is_repeat);
            if cursor.is_none() {
                return Ok(all);
            }
        }
        Err(Stop::Failed(format!(
            "The list of subscriptions has more than {MOST_PAGES} pages."
        )))
    }

    async fn send(&mut self, call: Call) -> Result<Value, Stop> {
        let Connection {
            latch, app, shop, ..
        } = self.connection;
        let call = authorized(call, &self.access.headers);
        let mut wait = if self.calls < BURST {
            Duration::ZERO
        } else {
            PACE
        };
        self.calls += 1;
        for _ in 0..4 {
            if wait >= self.connection.call.time_left() / 2 {
                break;
            }
            if !wait.is_zero() {
                tokio::time::sleep(wait).await;
            }
            let timeout = self.lease.call_time().await.map_err(Stop::Ours)?;
            let reply = latch
                .client()
                .ask(shop, call.clone(), timeout)
                .await
                .map_err(|setback| Stop::Failed(setback.message))?;
            let json = serde_json::from_slice(reply.body()).unwrap_or_default();
            let Setback {
                message,
                retry_after,
                ..
            } = Setback::of(shop, &reply);
            self.was_refused |= (app.platform.api.casts_doubt)(&reply);
            match (reply.status(), (self.api.rejection)(&json)) {
                (StatusCode::TOO_MANY_REQUESTS, _) | (_, Some(Rejection::Throttled)) => {
                    wait = retry_after.unwrap_or(PACE * 2)
                }
                (status, None) if status.is_success() => return Ok(json),
                (status, Some(Rejection::Because(why))) if status.is_success() => {
                    return Err(Stop::Rejected(self.safe(why)));
                }
                (status, _) if status.is_client_error() && status != StatusCode::UNAUTHORIZED => {
                    return Err(Stop::Rejected(message));
                }
                _ => return Err(Stop::Failed(message)),
            }
        }
        Err(Stop::Failed(format!(
            "{}'s rate limit was reached.",
            app.platform.title
        )))
    }

    fn address(&self, public_url: &str, topic: &str) -> String {
        let Connection { app, shop, .. } = self.connection;
        let pairs = [
            self.api.address_names_shop.then_some(("shop", shop.host())),
            self.api.address_names_topic.then_some(("topic", topic)),
        ];
        let query = query::encode(pairs.into_iter().flatten());
        format!(
            "{public_url}/{}/webhook{}{query}",
            app.platform.name,
            if query.is_empty() { "" } else { "?" }
        )
    }

    /// The platform's own words help the operator, but must not echo a credential.
    fn safe(&self, words: String) -> String {
        quoted(
            &self
                .access
                .headers
                .iter()
                .fold(words, |words, (_, secret)| words.replace(secret, "…")),
        )
    }
}
