//! A setting that is either given outright, or kept in Secrets Manager and cached.

use std::{sync::Arc, time::Duration};

use futures_util::FutureExt;
use jiff::Timestamp;
use tokio::sync::Mutex;

use super::variables::{Variables, missing};
use crate::{Code, Error, Result, time::MINUTE};

/// How long a value is used before its secret is read again.
const CACHE_LIFE: Duration = MINUTE.saturating_mul(3);
/// The least time between early reads. Anybody can cause one, with a cookie that names an unknown key.
const EARLY_READ_INTERVAL: Duration = Duration::from_secs(5);
/// How long the cached value is used after a read has failed.
const RETRY_INTERVAL: Duration = Duration::from_secs(30);
/// The wait for a read while a cached value is in hand. It must not use up a webhook's five seconds.
const REREAD_TIMEOUT: Duration = Duration::from_millis(1500);

/// Where a setting comes from.
pub(crate) enum Source<T> {
    /// From a variable. An error is kept for when the setting is used: the relay needs no apps.
    Given(Result<Arc<T>>),
    Secret(Secret<T>),
}

/// A secret in Secrets Manager, and its last good value.
pub(crate) struct Secret<T> {
    variable: String,
    id: String,
    parse: fn(&str) -> Result<T>,
    manager: aws_sdk_secretsmanager::Client,
    cache: Mutex<Option<Cached<T>>>,
}

struct Cached<T> {
    value: Arc<T>,
    read_again_at: Timestamp,
    next_early_read_at: Timestamp,
}

impl<T> Source<T> {
    /// From the variable `name`, or the secret that `{name}_SECRET` names.
    pub(crate) fn new(
        variables: &Variables,
        name: &str,
        parse: fn(&str) -> Result<T>,
        manager: impl FnOnce() -> aws_sdk_secretsmanager::Client,
    ) -> Self {
        let variable = format!("{name}_SECRET");
        match (variables.get(name), variables.get(&variable)) {
            (Some(json), None) => Self::Given(parse(json).map(Arc::new)),
            (None, Some(id)) => Self::Secret(Secret {
                variable,
                id: id.to_owned(),
                parse,
                manager: manager(),
                cache: Mutex::default(),
            }),
            (None, None) => Self::Given(Err(missing(&format!("{name} or {variable}")))),
            (Some(_), Some(_)) => Self::Given(Err(
                Code::BadSettings.because(format!("Set {name} or {variable}, not both."))
            )),
        }
    }

    pub(crate) async fn get(&self, now: Timestamp) -> Result<Arc<T>> {
        self.get_with(now, |_| true).await
    }

    /// As `get`, but reads the secret early if the cached value will not do.
    pub(crate) async fn get_with(
        &self,
        now: Timestamp,
        will_do: impl Fn(&T) -> bool,
    ) -> Result<Arc<T>> {
        let secret = match self {
            Self::Given(value) => return value.clone(),
            Self::Secret(secret) => secret,
        };
        let mut cache = secret.cache.lock().await;
        let Some(cached) = cache.as_mut() else {
            let value = secret.read().await?;
            *cache = Some(Cached {
                value: Arc::clone(&value),
                read_again_at: now + CACHE_LIFE,
                next_early_read_at: Timestamp::MIN,
            });
            return Ok(value);
        };
        let read_early = !will_do(&cached.value) && now >= cached.next_early_read_at;
        if read_early {
            cached.next_early_read_at = now + EARLY_READ_INTERVAL;
        }
        if read_early || now >= cached.read_again_at {
            cached.read_again_at = now + CACHE_LIFE;
            let read = tokio::time::timeout(REREAD_TIMEOUT, secret.read()).await;
            match read.unwrap_or_else(|_| Err(secret.fault("was not read in time"))) {
                Ok(value) => cached.value = value,
                Err(error) => {
                    cached.read_again_at = now + RETRY_INTERVAL;
                    tracing::warn!(target: "shoplatch", outcome = "settings_stale", error = ?error, SettingsStale = 1);
                }
            }
        }
        Ok(Arc::clone(&cached.value))
    }
}

impl<T> Secret<T> {
    async fn read(&self) -> Result<Arc<T>> {
        let reply = self
            .manager
            .get_secret_value()
            .secret_id(&self.id)
            .send()
            .boxed()
            .await;
        let reply = reply.map_err(|error| self.fault("could not be read").caused_by(&error))?;
        let Some(text) = reply.secret_string() else {
            return Err(self.fault("holds no text"));
        };
        (self.parse)(text).map(Arc::new)
    }

    fn fault(&self, what: &str) -> Error {
        Code::BadSettings.because(format!("The secret that {} names {what}.", self.variable))
    }
}
