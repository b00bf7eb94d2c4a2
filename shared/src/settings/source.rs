//! A setting that is either given outright, or kept in Secrets Manager and cached.

use std::{sync::Arc, time::Duration};

use futures_util::FutureExt;
use jiff::Timestamp;
use tokio::sync::Mutex;

use super::variables::{Variables, missing};
use crate::{Code, Error, Result, time::MINUTE};

const CACHE: Duration = MINUTE.saturating_mul(3);
/// Anybody can send a cookie that names an unknown key, so forced reads are spaced out.
const PAUSE: Duration = Duration::from_secs(5);
/// With a good value in hand, a slow read must not use up a webhook's five seconds.
const PATIENCE: Duration = Duration::from_millis(1500);

pub(crate) enum Source<T> {
    /// A fault is kept for when the setting is used: the relay needs no apps.
    Given(Result<Arc<T>>),
    Secret(Secret<T>),
}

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
    forced_at: Option<Timestamp>,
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

    /// Reads the secret ahead of its time if the cached value will not do.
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
                read_again_at: now + CACHE,
                forced_at: None,
            });
            return Ok(value);
        };
        let forced = !will_do(&cached.value) && cached.forced_at.is_none_or(|at| now >= at + PAUSE);
        if forced {
            cached.forced_at = Some(now);
        }
        if forced || now >= cached.read_again_at {
            cached.read_again_at = now + CACHE;
            let read = tokio::time::timeout(PATIENCE, secret.read()).await;
            match read.unwrap_or_else(|_| Err(secret.fault("was not read in time"))) {
                Ok(value) => cached.value = value,
                Err(error) => {
                    cached.read_again_at = now + PAUSE * 6;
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
        (self.parse)(
            reply
                .secret_string()
                .ok_or_else(|| self.fault("holds no text"))?,
        )
        .map(Arc::new)
    }

    fn fault(&self, what: &str) -> Error {
        Code::BadSettings.because(format!("The secret that {} names {what}.", self.variable))
    }
}
