//! Working every shop's due time out again, since each depends on the settings of its day.

use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt, stream};

use crate::{
    Code, Invocation, Result, Shop, Shoplatch,
    lifecycle::{Journal, ShopContext},
    secret::Fingerprint,
    settings::Apps,
    store::{Bookmark, Page, ShopFilter},
};

const SHOPS_PER_PAGE: usize = 500;
/// The least time with which another page is begun.
const TIME_FOR_A_PAGE: Duration = Duration::from_secs(2);

/// If the settings have changed, walks over all shops, as far as there is time. The next call goes
/// on from there.
pub async fn reschedule_all(latch: &Shoplatch, apps: &Apps, invocation: &Invocation) -> Result<()> {
    let store = latch.store();
    let settings = fingerprint_of_settings(latch, apps).await?;
    let mut bookmark = match store.bookmark().await? {
        Some(bookmark) if bookmark.settings == settings => bookmark,
        _ => Bookmark {
            settings,
            cursor: Some(String::new()),
        },
    };
    while let Some(cursor) = &bookmark.cursor
        && invocation.time_left() >= TIME_FOR_A_PAGE
    {
        let page = store.shops(ShopFilter::default(), Some(cursor), SHOPS_PER_PAGE);
        let Page { items, next } = page.await?;
        let writes: Vec<_> = items
            .iter()
            .map(|shop| reschedule(latch, apps, shop, invocation))
            .collect();
        stream::iter(writes)
            .buffer_unordered(64)
            .try_collect::<()>()
            .await?;
        bookmark.cursor = next;
        store.save_bookmark(&bookmark).await?;
    }
    Ok(())
}

/// A fingerprint of all that due times depend on.
async fn fingerprint_of_settings(latch: &Shoplatch, apps: &Apps) -> Result<Fingerprint> {
    let mut parts = Vec::new();
    for app in apps.iter() {
        let of_app = (
            &app.name,
            app.platform,
            app.credentials(),
            app.subscriptions(),
            app.keep_alive_only,
        );
        parts.push(format!("{of_app:?}"));
    }
    parts.push(latch.keys().await?.current().to_owned());
    parts.push(latch.configured_url()?.to_owned());
    Ok(Fingerprint::of(parts))
}

async fn reschedule(
    latch: &Shoplatch,
    apps: &Apps,
    shop: &Shop,
    invocation: &Invocation,
) -> Result<()> {
    let Ok(app) = apps.of(shop) else {
        return Ok(());
    };
    let journal = Journal::default();
    let context = ShopContext::new(latch, app, shop, invocation, &journal).await?;
    match context.load().await {
        // Every write works the due time out, so no edit is needed.
        Ok(record) => context.update(record, |_, _| {}).await.map(drop),
        // One damaged item must not end the walk.
        Err(error) if error.code() == Code::UnreadableItem => Ok(()),
        Err(error) => Err(error),
    }
}
