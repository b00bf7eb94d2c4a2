//! Creating, updating and removing subscriptions, until they are what the settings ask for.

use std::collections::BTreeSet;

use super::subscription_api::{ApiError, SubscriptionApi};
use crate::{
    Shop,
    platform::{Subscription, Subscriptions},
    query,
    settings::App,
};

/// How many of the platform's rejections a failure's message quotes.
const MOST_QUOTED: usize = 5;

/// Where a shop's subscriptions are to lead.
pub(super) struct Target<'a> {
    pub app: &'a App,
    pub shop: &'a Shop,
    pub wire: &'static Subscriptions,
    pub public_url: &'a str,
    /// The public URL that they led to until now, if that was another.
    pub moved_from: Option<&'a str>,
}

/// `topics` comes in as those that Shoplatch subscribed before. It goes out as those that are in
/// place, also after an error.
pub(super) async fn reconcile(
    api: &mut SubscriptionApi<'_, '_>,
    target: &Target<'_>,
    topics: &mut BTreeSet<String>,
) -> Result<(), ApiError> {
    let present = api.list().await?;
    let wanted = target.app.topics();
    let earlier = topics.clone();
    let mut rejections = Vec::new();

    for &topic in &wanted {
        let options = target.app.webhook_options.get(topic);
        let options = options.cloned().unwrap_or_default();
        let found = target.find(&present, topic, target.public_url);
        let result = match found {
            Some(subscription) => api.update(subscription, &options).await,
            None => {
                let address = target.address(topic, target.public_url);
                api.create(topic, &address, &options).await
            }
        };
        match result {
            Ok(()) => {
                topics.insert(topic.to_owned());
            }
            Err(ApiError::Rejected(why)) => {
                rejections.push(format!("{topic}: {why}"));
                if found.is_some() {
                    // It is there with its old options, and has to be removed one day.
                    topics.insert(topic.to_owned());
                } else if target.moved_from.is_none() {
                    // During a move, the one at the old address would still be there.
                    topics.remove(topic);
                }
            }
            Err(error) => return Err(error),
        }
    }

    // Only what was made here is removed, since the app may have subscriptions of its own. One at
    // the old address goes only once all of their successors are in place.
    let has_moved = rejections.is_empty();
    for topic in &earlier {
        let is_retired = !wanted.contains(&topic.as_str());
        let mut stale_urls = Vec::new();
        if has_moved {
            stale_urls.extend(target.moved_from);
        }
        if is_retired {
            stale_urls.push(target.public_url);
        }

        let rejected_before = rejections.len();
        for url in stale_urls {
            let Some(Subscription { id: Some(id), .. }) = target.find(&present, topic, url) else {
                continue;
            };
            match api.remove(id).await {
                Ok(()) => {}
                Err(ApiError::Rejected(why)) => rejections.push(format!("{topic}: {why}")),
                Err(error) => return Err(error),
            }
        }
        if is_retired && rejections.len() == rejected_before {
            topics.remove(topic);
        }
    }

    if rejections.is_empty() {
        return Ok(());
    }
    rejections.truncate(MOST_QUOTED);
    Err(ApiError::Rejected(rejections.join(" ")))
}

impl Target<'_> {
    /// The subscription of `topic` that leads to the stack at `public_url`.
    fn find<'p>(
        &self,
        present: &'p BTreeSet<Subscription>,
        topic: &str,
        public_url: &str,
    ) -> Option<&'p Subscription> {
        let address = self.address(topic, public_url);
        let topic = (self.wire.spell)(topic);
        present
            .iter()
            .find(|it| it.topic == topic && it.address == address)
    }

    fn address(&self, topic: &str, public_url: &str) -> String {
        let mut pairs = Vec::new();
        if self.wire.address_names_shop {
            pairs.push(("shop", self.shop.host()));
        }
        if self.wire.address_names_topic {
            pairs.push(("topic", topic));
        }
        let url = format!("{public_url}/{}/webhook", self.app.name);
        if pairs.is_empty() {
            return url;
        }
        format!("{url}?{}", query::encode(pairs))
    }
}
