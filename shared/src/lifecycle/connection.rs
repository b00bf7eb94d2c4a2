//! One shop, for one invocation, and the one way in which its item is written.

use std::{sync::Arc, time::Duration};

use jiff::Timestamp;
use serde::{Serialize, de::DeserializeOwned};
use serde_json::{Value, json};

use super::{Journal, Outcome};
use crate::{
    Code, Error, Invocation, Result, Shop, Shoplatch,
    keys::{KeyRing, Purpose, Sealed},
    secret::{attempt_id, random_id},
    settings::App,
    state::{Change, Credentials, Grant, Installation, Plan},
    store::{Draft, NewEvent, Record, Saved, Store},
};

pub struct Connection<'a> {
    pub(super) latch: &'a Shoplatch,
    pub app: &'a App,
    pub shop: &'a Shop,
    pub(super) call: &'a Invocation,
    pub(super) ring: Arc<KeyRing>,
    pub(super) journal: &'a Journal,
}

impl<'a> Connection<'a> {
    pub(crate) async fn new(
        latch: &'a Shoplatch,
        app: &'a App,
        shop: &'a Shop,
        call: &'a Invocation,
        journal: &'a Journal,
    ) -> Result<Self> {
        Ok(Self {
            latch,
            app,
            shop,
            call,
            ring: latch.keys().await?,
            journal,
        })
    }

    pub async fn load(&self) -> Result<Record> {
        self.store().load(self.shop).await
    }

    /// Applies `edit` to the stored state, running it again whenever another write comes first.
    /// The events that the difference calls for, and the next due time, go in the same write.
    pub(super) async fn change(
        &self,
        record: Record,
        edit: impl Fn(&mut Installation) -> Result<()>,
    ) -> Result<Record> {
        self.write(record, &attempt_id(), &edit).await
    }

    /// As `change`, for a token that exists nowhere else: it tries for as long as there is time.
    pub(super) async fn commit(
        &self,
        record: Record,
        edit: impl Fn(&mut Installation) -> Result<()>,
    ) -> Result<Record> {
        let attempt = attempt_id();
        let mut pause = Duration::from_millis(50);
        loop {
            match self.write(record.clone(), &attempt, &edit).await {
                Err(error)
                    if error.code() == Code::TableFailed && self.call.time_left() > pause * 2 =>
                {
                    tokio::time::sleep(pause).await;
                    pause = (pause * 2).min(Duration::from_millis(500));
                }
                result => return result,
            }
        }
    }

    async fn write(
        &self,
        mut record: Record,
        attempt: &str,
        edit: &impl Fn(&mut Installation) -> Result<()>,
    ) -> Result<Record> {
        while !self.call.time_left().is_zero() {
            let mut state = record.state.clone();
            edit(&mut state)?;
            let now = self.now();
            // Never in the past, so that the index tells how long a shop has really waited.
            let due_at = self.plan().due_at(&state).map(|at| at.max(now));
            if state == record.state && due_at == record.due_at.map(|at| at.max(now)) {
                return Ok(record);
            }
            let changes = Change::between(&record.state, &state);
            let events = changes
                .iter()
                .map(|change| self.announcement(*change, &state, attempt))
                .collect();
            match self
                .store()
                .save(
                    self.shop,
                    &record,
                    Draft {
                        state,
                        due_at,
                        events,
                        attempt,
                        now,
                    },
                )
                .await?
            {
                Saved::Done(saved) => {
                    changes
                        .into_iter()
                        .for_each(|change| self.report(change.into(), None));
                    return Ok(saved);
                }
                Saved::Overtaken(current) => record = current,
            }
        }
        Err(out_of_time())
    }

    fn announcement<'e>(
        &'e self,
        change: Change,
        state: &Installation,
        attempt: &'e str,
    ) -> NewEvent<'e> {
        let mut event = self.event(random_id(), change.detail_type(), attempt);
        let grant = state.grant.as_ref();
        let installed = grant.filter(|_| change == Change::Installed);
        for (field, value) in [
            ("reference", json!(state.reference)),
            ("scopes", json!(grant.map(|grant| &grant.scopes))),
            (
                "first",
                json!(installed.map(|grant| grant.tenure == grant.id)),
            ),
            (
                "imported",
                json!(installed.and_then(|grant| grant.issuer.is_none().then_some(true))),
            ),
        ] {
            if value != Value::Null {
                event.detail[field] = value;
            }
        }
        event
    }

    pub(super) fn event<'e>(
        &'e self,
        id: String,
        detail_type: &'static str,
        attempt: &'e str,
    ) -> NewEvent<'e> {
        let (at, retention) = (self.now(), self.latch.variables().retention);
        let (platform, shop) = (self.app.platform.name, self.shop.host());
        let detail = json!({"id": id, "type": detail_type, "platform": platform, "shop": shop, "occurred_at": at});
        NewEvent {
            shop: self.shop,
            id,
            detail_type,
            detail,
            payload: None,
            is_erasure_request: false,
            at,
            retention,
            attempt,
        }
    }

    pub(super) fn report(&self, outcome: Outcome, reason: Option<&str>) {
        self.journal.note(outcome, reason);
    }

    pub(super) async fn credentials(&self, grant: &Grant) -> Result<Credentials> {
        self.open("shop", &grant.sealed).await
    }

    /// `item` is the sort key of the item that will hold it.
    pub(super) fn seal(&self, item: &str, secret: &impl Serialize) -> Sealed {
        let json = serde_json::to_vec(secret).expect("credentials are plain data");
        self.ring
            .seal(Purpose::Table, &place(self.shop, item), json)
    }

    pub(super) async fn open<T: DeserializeOwned>(&self, item: &str, sealed: &Sealed) -> Result<T> {
        parse(&self.latch.open(&place(self.shop, item), sealed).await?)
    }

    /// For an edit, which cannot wait for the ring to be read again.
    pub(super) fn credentials_now(&self, grant: &Grant) -> Option<Credentials> {
        parse(
            &self
                .ring
                .open(Purpose::Table, &place(self.shop, "shop"), &grant.sealed)
                .ok()?,
        )
        .ok()
    }

    pub(super) fn plan(&self) -> Plan<'_> {
        Plan {
            app: self.app,
            shop: self.shop,
            key: self.ring.current(),
            public_url: self.latch.configured_url().ok(),
        }
    }

    pub(super) fn store(&self) -> &'a Store {
        self.latch.store()
    }

    pub(super) fn now(&self) -> Timestamp {
        self.latch.now()
    }
}

/// The associated data that binds a sealed value to its item.
pub(super) fn place(shop: &Shop, item: &str) -> String {
    format!("{} {item}", shop.key())
}

pub(super) fn out_of_time() -> Error {
    Code::OutOfTime.because("There was no time left to go on safely. Nothing was lost: try again.")
}

fn parse<T: DeserializeOwned>(json: &[u8]) -> Result<T> {
    serde_json::from_slice(json)
        .map_err(|_| Code::UnreadableItem.because("A sealed value is not what was expected."))
}
