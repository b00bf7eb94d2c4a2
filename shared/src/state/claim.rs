//! An uninstall notice, from its arrival until it is confirmed or dropped.
//!
//! A notice is only a claim, since it can arrive after the merchant has installed the app again.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{
    secret::Fingerprint,
    time::{AT_ONCE, DAY, HOUR, MINUTE},
};

/// The pauses between checks that find the token alive. Revocation can lag behind the notice, so
/// the claim is dropped only after the last.
const PAUSES: [Duration; 4] = [
    MINUTE.saturating_mul(2),
    MINUTE.saturating_mul(10),
    HOUR,
    HOUR.saturating_mul(4),
];
/// How long a claim can go without a sign of life before it counts as confirmed.
const LONGEST_SILENCE: Duration = DAY.saturating_mul(7);
/// How long after a notice a grant from before it may still reach the table. No function runs so long.
const LONGEST_INSTALL: Duration = MINUTE.saturating_mul(5);

/// A notice that the app was uninstalled, which the platform has yet to confirm.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct UninstallClaim {
    pub id: String,
    /// When the notice came.
    pub at: Timestamp,
    /// How many checks have found the token alive.
    pub checks: usize,
    pub check_at: Timestamp,
    /// The client secret that the notice was signed with.
    pub signed_by: Option<Fingerprint>,
    /// Whether all of the shop's data is to go once it is confirmed.
    pub redact: bool,
    /// The last sign of life, or the time of an earlier notice that is still open. Else `at` counts.
    pub silent_since: Option<Timestamp>,
}

impl UninstallClaim {
    pub(crate) fn new(
        id: String,
        signed_by: Option<Fingerprint>,
        redact: bool,
        now: Timestamp,
    ) -> Self {
        Self {
            id,
            at: now,
            checks: 0,
            check_at: AT_ONCE,
            signed_by,
            redact,
            silent_since: None,
        }
    }

    /// When the claim counts as confirmed, unless a sign of life comes first.
    pub(super) fn deadline(&self) -> Timestamp {
        self.silent_since.unwrap_or(self.at) + LONGEST_SILENCE
    }

    /// Whether it may be about a grant that is still on its way to the table.
    pub(super) fn may_precede_a_grant(&self, now: Timestamp) -> bool {
        now < self.at + LONGEST_INSTALL
    }

    /// Takes the place of an open claim. A repeated notice neither cancels a request to redact nor
    /// moves the deadline. One that the app passes on has no signature, and leaves the open one's.
    pub(super) fn following(mut self, open: &Self) -> Self {
        self.redact |= open.redact;
        self.signed_by = self.signed_by.or_else(|| open.signed_by.clone());
        self.silent_since = Some(open.silent_since.unwrap_or(open.at));
        self
    }

    /// The claim after a check that found the token alive, or `None` if that was the last check.
    pub(super) fn after_live_check(mut self, now: Timestamp) -> Option<Self> {
        if now < self.check_at {
            return Some(self);
        }
        self.check_at = now + *PAUSES.get(self.checks)?;
        self.checks += 1;
        Some(self)
    }
}
