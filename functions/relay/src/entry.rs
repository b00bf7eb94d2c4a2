//! The entries of a PutEvents call, and EventBridge's limits on them.

/// The `source` of every event.
pub(crate) const SOURCE: &str = "shoplatch";
/// The limit on a whole call, and so on one entry.
pub(crate) const MAX_BYTES: usize = 1_000_000;
const MAX_ENTRIES: usize = 10;

/// One event, as it goes to EventBridge.
pub(crate) struct Entry {
    pub detail_type: String,
    pub detail: String,
    /// The detail without its payload, which is sent instead if EventBridge does not take this one.
    pub fallback: Option<String>,
}

impl Entry {
    /// The size as EventBridge counts it, with 14 bytes for the time.
    pub(crate) fn size(&self) -> usize {
        14 + SOURCE.len() + self.detail_type.len() + self.detail.len()
    }
}

/// The entries of one call, each with the index of its record.
pub(crate) type Batch = Vec<(usize, Entry)>;

/// Whether `batch` keeps within the limits with `entry` added.
pub(crate) fn has_room(batch: &Batch, entry: &Entry) -> bool {
    let bytes: usize = batch.iter().map(|(_, entry)| entry.size()).sum();
    batch.len() < MAX_ENTRIES && bytes + entry.size() < MAX_BYTES
}
