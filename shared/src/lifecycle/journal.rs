//! What happened to a shop during one request or one visit, and its one line in the log.

use std::{
    sync::{Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use crate::{Error, Invocation, state::Change};

/// Each outcome, with the reason if it is a bad one.
#[derive(Debug, Default)]
pub struct Journal(Mutex<Vec<(Outcome, Option<String>)>>);

pub(crate) struct Line<'a> {
    pub call: &'a Invocation,
    pub platform: Option<&'a str>,
    pub shop: Option<&'a str>,
    pub outcome: &'a str,
    pub status: Option<u16>,
    pub took: Duration,
    pub error: Option<&'a Error>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Installed,
    ScopesChanged,
    NeedsAuthorization,
    Recovered,
    Uninstalled,
    Refreshed,
    Migrated,
    Alive,
    Deferred,
    Refused,
    Misconfigured,
    Subscribed,
    NotSubscribed,
    Resealed,
    Erased,
}

impl Outcome {
    fn name(self) -> &'static str {
        match self {
            Self::Installed => "installed",
            Self::ScopesChanged => "scopes_changed",
            Self::NeedsAuthorization => "needs_authorization",
            Self::Recovered => "recovered",
            Self::Uninstalled => "uninstalled",
            Self::Refreshed => "refreshed",
            Self::Migrated => "migrated",
            Self::Alive => "alive",
            Self::Deferred => "deferred",
            Self::Refused => "refused",
            Self::Misconfigured => "misconfigured",
            Self::Subscribed => "subscribed",
            Self::NotSubscribed => "not_subscribed",
            Self::Resealed => "resealed",
            Self::Erased => "erased",
        }
    }
}

impl Journal {
    pub fn has_any(&self, wanted: &[Outcome]) -> bool {
        self.entries()
            .iter()
            .any(|(outcome, _)| wanted.contains(outcome))
    }

    pub(super) fn note(&self, outcome: Outcome, reason: Option<&str>) {
        self.entries().push((outcome, reason.map(str::to_owned)));
    }

    pub(crate) fn log(&self, line: &Line) {
        let entries = self.entries().clone();
        let changes: Vec<_> = entries.iter().map(|(outcome, _)| outcome.name()).collect();
        let reason = entries.iter().rev().find_map(|(_, reason)| reason.clone());
        let count = |outcome| self.has_any(&[outcome]).then_some(1);
        let is_failure = line
            .error
            .map(|error| error.code().status().is_server_error());
        tracing::info!(
            target: "shoplatch",
            request_id = line.call.request_id(),
            platform = line.platform,
            shop = line.shop,
            outcome = line.outcome,
            status = line.status,
            ms = line.took.as_millis() as u64,
            changes = (!changes.is_empty()).then(|| changes.join(" ")),
            reason = line.error.map(Error::to_string).or(reason),
            cause = line.error.and_then(Error::cause),
            Refusals = (is_failure == Some(false)).then_some(1),
            Failures = (is_failure == Some(true)).then_some(1),
            Webhooks = (line.outcome == "stored").then_some(1),
            Installs = count(Outcome::Installed),
            Uninstalls = count(Outcome::Uninstalled),
            Refreshed = count(Outcome::Refreshed),
            RefreshDeferred = count(Outcome::Deferred),
            RefreshRefused = count(Outcome::Refused),
            RefreshMisconfigured = count(Outcome::Misconfigured),
            NotSubscribed = count(Outcome::NotSubscribed),
        );
    }

    fn entries(&self) -> MutexGuard<'_, Vec<(Outcome, Option<String>)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl From<Change> for Outcome {
    fn from(change: Change) -> Self {
        match change {
            Change::Installed => Self::Installed,
            Change::ScopesChanged => Self::ScopesChanged,
            Change::NeedsAuthorization => Self::NeedsAuthorization,
            Change::Recovered => Self::Recovered,
            Change::Uninstalled => Self::Uninstalled,
        }
    }
}
