//! What became of one record.

/// Every variant but `Published` holds the reason, for the log and the failure queue.
#[derive(Clone, Debug)]
pub(crate) enum Outcome {
    Published,
    /// A passing failure, such as throttling or a call that failed as a whole.
    Retry(String),
    /// EventBridge failed this entry, and its code does not tell whether the entry or an outage is
    /// to blame.
    EntryFailed(String),
    /// The event cannot be read, or EventBridge will never take it.
    Unpublishable(String),
    /// It is noted in the failure queue, and the stream moves on without it.
    Parked(String),
}

impl Outcome {
    pub(crate) fn is_published(&self) -> bool {
        matches!(self, Self::Published)
    }

    /// Whether Lambda need not bring the record back.
    pub(crate) fn is_done(&self) -> bool {
        matches!(self, Self::Published | Self::Parked(_))
    }
}

/// An error's message followed by its causes', since the AWS SDK's own says only "service error".
pub(crate) fn with_causes(error: &dyn std::error::Error) -> String {
    let chain = std::iter::successors(Some(error), |error| error.source());
    let messages: Vec<_> = chain.map(ToString::to_string).collect();
    messages.join(": ")
}
