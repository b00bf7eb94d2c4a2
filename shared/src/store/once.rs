//! Marks for what works once: flows and tickets.

use jiff::Timestamp;
use serde::Serialize;

use super::table::{Condition, Key, Store, encode, text};
use crate::{Result, secret::digest, time::HOUR};

#[derive(Serialize)]
struct OnceItem<'a> {
    attempt: &'a str,
    expires: i64,
}

/// Which use of an id an attempt was.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Use {
    First,
    Repeat,
}

impl Store {
    /// Marks `id` as used by this attempt, unless another came first. The mark outlasts any flow
    /// or ticket.
    pub(crate) async fn use_once(&self, id: &str, attempt: &str, now: Timestamp) -> Result<Use> {
        let item = encode(
            Key(&partition(id), "once"),
            &OnceItem {
                attempt,
                expires: (now + HOUR).as_second(),
            },
        )?;
        let unused = Condition("attribute_not_exists(pk)", vec![]);
        let written = self.put(item, Some(unused)).await?;
        if written.is_by(attempt) {
            Ok(Use::First)
        } else {
            Ok(Use::Repeat)
        }
    }

    /// Gives the use back, after a failure that is worth another try.
    pub(crate) async fn unuse(&self, id: &str, attempt: &str) {
        let own = Condition("attempt = :attempt", vec![(":attempt", text(attempt))]);
        // If this fails too, the merchant starts again.
        let _ = self.delete(Key(&partition(id), "once"), Some(own)).await;
    }
}

fn partition(id: &str) -> String {
    format!("once#{}", hex::encode(&digest([id])[..16]))
}
