//! A setting that is either given outright, or kept in Secrets Manager and cached.

use std::{sync::Arc, time::Duration};

use futures_util::FutureExt;
use jiff::Timestamp;
use tokio::sync::Mutex;

use super::variables::{Variables, missing};
use crate::{Code, Error, Result, keys::KeyRing, time::MINUTE};

/// How long a value is used before its secret is read again.
const CACHE_LIFE: Duration = MINUTE.saturating_mul(3);
/// The least time between early reads. Anybody can cause one, with a cookie that names an unknown key.
const EARLY_READ_INTERVAL: Duration = Duration::from_secs(5);
/// How long the cached value is used after a read has failed, wholly or in part.
const RETRY_INTERVAL: Duration = Duration::from_secs(30);
/// The wait for a read while a cached value is in hand. It must not use up a webhook's five seconds.
const REREAD_TIMEOUT: Duration = Duration::from_millis(1500);

/// A setting that is written as text.
pub(crate) trait Setting: Sized {
    /// Reads it. `last` is the value before, whose parts can stand in for broken ones.
    fn read(text: &str, last: Option<&Self>) -> Result<Self>;

    /// What is wrong with the parts that could not be read, if any.
    fn fault(&self) -> Option<Error> {
        None
    }
}

impl Setting for KeyRing {
    fn read(text: &str, _: Option<&Self>) -> Result<Self> {
        Self::parse(text)
    }
}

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
    manager: aws_sdk_secretsmanager::Client,
    cache: Mutex<Option<Cached<T>>>,
}

struct Cached<T> {
    value: Arc<T>,
    read_again_at: Timestamp,
    next_early_read_at: Timestamp,
}

impl<T: Setting> Source<T> {
    /// From the variable `name`, or the secret that `{name}_SECRET` names.
    pub(crate) fn new(
        variables: &Variables,
        name: &str,
        manager: impl FnOnce() -> aws_sdk_secretsmanager::Client,
    ) -> Self {
        let variable = format!("{name}_SECRET");
        match (variables.get(name), variables.get(&variable)) {
            (Some(json), None) => Self::Given(read_and_report(json, None)),
            (None, Some(id)) => Self::Secret(Secret {
                variable,
                id: id.to_owned(),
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
            let value = secret.read(None).await?;
            *cache = Some(Cached {
                value: Arc::clone(&value),
                read_again_at: now + life_of(&*value),
                next_early_read_at: Timestamp::MIN,
            });
            return Ok(value);
        };
        let read_early = !will_do(&cached.value) && now >= cached.next_early_read_at;
        if read_early {
            cached.next_early_read_at = now + EARLY_READ_INTERVAL;
        }
        if read_early || now >= cached.read_again_at {
            cached.read_again_at = now + RETRY_INTERVAL;
            let read = secret.read(Some(&cached.value));
            let read = tokio::time::timeout(REREAD_TIMEOUT, read).await;
            match read.unwrap_or_else(|_| Err(secret.fault("was not read in time"))) {
                Ok(value) => {
                    cached.read_again_at = now + life_of(&*value);
                    cached.value = value;
                }
                Err(error) => report_stale(&error),
            }
        }
        Ok(Arc::clone(&cached.value))
    }
}

impl<T: Setting> Secret<T> {
    async fn read(&self, last: Option<&T>) -> Result<Arc<T>> {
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
        read_and_report(text, last)
    }

    fn fault(&self, what: &str) -> Error {
        Code::BadSettings.because(format!("The secret that {} names {what}.", self.variable))
    }
}

fn read_and_report<T: Setting>(text: &str, last: Option<&T>) -> Result<Arc<T>> {
    let value = T::read(text, last)?;
    if let Some(error) = value.fault() {
        report_stale(&error);
    }
    Ok(Arc::new(value))
}

/// A value with a broken part is read again soon, which also keeps the alarm going.
fn life_of(value: &impl Setting) -> Duration {
    match value.fault() {
        Some(_) => RETRY_INTERVAL,
        None => CACHE_LIFE,
    }
}

fn report_stale(error: &Error) {
    tracing::warn!(target: "shoplatch", outcome = "settings_stale", error = ?error, SettingsStale = 1);
}
