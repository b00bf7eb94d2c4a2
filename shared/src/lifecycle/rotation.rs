//! Counts what still depends on each key and client secret, so the operator knows when one can go.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::Serialize;

use crate::{
    Result, Shoplatch,
    state::Kind,
    store::{Page, Sealing},
    time,
};

#[derive(Debug, Default, Serialize)]
pub struct Rotation {
    current_key: String,
    keys: BTreeMap<String, KeyUse>,
    client_secrets: BTreeMap<&'static str, SecretUse>,
    pub next: Option<String>,
}

#[derive(Debug, Default, Serialize)]
struct KeyUse {
    shops: u64,
    users: u64,
    events: u64,
    /// Online tokens and events are not sealed again: they expire.
    last_expires_at: Option<Timestamp>,
}

#[derive(Debug, Default, Serialize)]
struct SecretUse {
    current: u64,
    /// Not yet refreshed under the current secret.
    previous: u64,
    /// Not known to be under the current secret, and with no refresh to move them.
    permanent: u64,
}

#[doc(hidden)]
impl Shoplatch {
    /// Adds one page of the table, from `count.next`, to the count.
    pub async fn count_rotation(&self, count: &mut Rotation) -> Result<()> {
        let (apps, now) = (self.apps().await?, self.now().as_second());
        count.current_key = self.keys().await?.current().to_owned();
        let Page { items, next } = self.store().sealings(count.next.as_deref()).await?;
        count.next = next;
        for sealing in items {
            match sealing {
                Sealing::Shop(shop, grant) => {
                    count
                        .keys
                        .entry(grant.sealed.key.clone())
                        .or_default()
                        .shops += 1;
                    let Ok(app) = apps.get(shop.platform().name) else {
                        continue;
                    };
                    let uses = count.client_secrets.entry(app.platform.name).or_default();
                    match grant.kind {
                        _ if grant.is_under_current_secret(app) => uses.current += 1,
                        // A private app's password owes nothing to this app's secret.
                        Kind::Password if grant.issuer.is_none() => {}
                        // An import's secret is unknown, which matters only while there are two.
                        _ if grant.issuer.is_none() && app.previous_client_secret.is_none() => {
                            uses.current += 1
                        }
                        _ if grant.refreshable => uses.previous += 1,
                        _ => uses.permanent += 1,
                    }
                }
                Sealing::User { key, expires } if expires > now => {
                    count.expiring(key, expires).users += 1
                }
                Sealing::Event { key, expires } if expires > now => {
                    count.expiring(key, expires).events += 1
                }
                _ => {}
            }
        }
        Ok(())
    }
}

impl Rotation {
    fn expiring(&mut self, key: String, expires: i64) -> &mut KeyUse {
        let uses = self.keys.entry(key).or_default();
        uses.last_expires_at = uses.last_expires_at.max(time::from_seconds(expires));
        uses
    }
}
