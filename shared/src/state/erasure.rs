//! A note in the shop's item of other items that are still to be deleted.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

/// Deleting that is still to be done: always old online tokens, and perhaps events.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct PendingDeletion {
    pub at: Timestamp,
    pub events: Option<Cutoff>,
}

/// Which of a shop's events are to be deleted.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Cutoff {
    /// Those that were stored up to this time.
    pub until: Timestamp,
    /// Whether the platform's own requests to erase stay. They may need publishing again.
    pub keep_requests: bool,
}
