//! Reading stored events, and putting them on the stream again.

use futures_util::{StreamExt, TryStreamExt, stream};
use jiff::Timestamp;

use super::connection::place;
use crate::{
    Code, Error, Result, Shop, Shoplatch, keys,
    store::{Page, StoredEvent},
};

#[doc(hidden)]
impl Shoplatch {
    /// Each event's detail, as JSON.
    pub async fn events(
        &self,
        shop: &Shop,
        cursor: Option<&str>,
        limit: usize,
    ) -> Result<Page<String>> {
        self.store().events(shop, cursor, limit, self.now()).await
    }

    pub async fn event(&self, shop: &Shop, id: &str) -> Result<StoredEvent> {
        self.store()
            .event(shop, checked(id)?, self.now())
            .await?
            .ok_or_else(unknown)
    }

    /// The webhook's body. `None` if the event has none, or is being erased.
    pub async fn payload(&self, event: &StoredEvent) -> Result<Option<String>> {
        let unreadable = || Code::UnreadableItem.because("An event's item is damaged.");
        let Some(sealed) = self.store().payload(event).await? else {
            return Ok(None);
        };
        let compressed = self
            .open(
                &place(&event.shop().ok_or_else(unreadable)?, &event.id),
                &sealed,
            )
            .await?;
        String::from_utf8(keys::decompress(&compressed)?)
            .map(Some)
            .map_err(|_| unreadable())
    }

    pub async fn replay(&self, shop: &Shop, id: &str) -> Result<()> {
        self.store()
            .touch_event(shop, checked(id)?, self.now())
            .await?
            .then_some(())
            .ok_or_else(unknown)
    }

    /// Replays the span's events in one page of the table. Gives their number and the next cursor.
    pub async fn replay_span(
        &self,
        since: Timestamp,
        until: Timestamp,
        cursor: Option<&str>,
    ) -> Result<(usize, Option<String>)> {
        let Page { items, next } = self.store().events_between(since, until, cursor).await?;
        let touches: Vec<_> = items
            .iter()
            .map(|(shop, id)| self.store().touch_event(shop, id, self.now()))
            .collect();
        let touched: Vec<_> = stream::iter(touches)
            .buffer_unordered(16)
            .try_collect()
            .await?;
        Ok((touched.into_iter().filter(|touched| *touched).count(), next))
    }
}

/// Other items share the partition.
fn checked(id: &str) -> Result<&str> {
    (id.len() == 32 && id.bytes().all(|byte| byte.is_ascii_hexdigit()))
        .then_some(id)
        .ok_or_else(unknown)
}

fn unknown() -> Error {
    Code::UnknownEvent.because("The shop has no such event. It may have expired.")
}
