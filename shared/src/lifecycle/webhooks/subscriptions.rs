//! Checking a shop's subscriptions when that is due, and noting the result in its item.

use std::time::Duration;

use super::{
    reconcile::{Target, reconcile},
    subscription_api::{ApiError, Hint, SubscriptionApi},
};
use crate::{
    Code, Result,
    lifecycle::{
        Outcome, ShopContext,
        lease::{Lease, busy},
    },
    state::{Caller, Failure, Installation, Subscribed, Task},
    store::{LeaseKind, Record},
};

/// The most that a waiting merchant is held up, with the time to store the result.
const AFTER_INSTALL: Duration = Duration::from_secs(6);
/// Kept back from that, so that the request can still be answered.
const TIME_TO_REPLY: Duration = Duration::from_millis(500);

/// Subscribes a shop that has just installed the app. It never fails the install, or holds it up
/// for long: the sweep does the rest.
pub async fn subscribe_after_install(context: &ShopContext<'_>, public_url: &str) {
    let ShopContext {
        latch,
        app,
        shop,
        journal,
        ..
    } = context;
    let invocation = context.invocation.within(AFTER_INSTALL);
    let attempt = async {
        let hurried = ShopContext::new(latch, app, shop, &invocation, journal).await?;
        subscribe_if_due(&hurried, hurried.load().await?, public_url).await
    };
    let timeout = invocation.time_left().saturating_sub(TIME_TO_REPLY);
    let _ = tokio::time::timeout(timeout, attempt).await;
}

/// What the platform said is in the record that comes back.
pub(in crate::lifecycle) async fn subscribe_if_due(
    context: &ShopContext<'_>,
    record: Record,
    public_url: &str,
) -> Result<Record> {
    if !is_due(context, &record.state) {
        return Ok(record);
    }
    let Some(mut lease) = Lease::try_take(context, LeaseKind::Subscribe).await? else {
        return Err(busy());
    };
    let result = subscribe(context, &mut lease, public_url).await;
    lease.release().await;
    result
}

async fn subscribe<'c>(
    context: &'c ShopContext<'c>,
    lease: &mut Lease<'c>,
    public_url: &str,
) -> Result<Record> {
    let ShopContext { app, shop, .. } = context;
    let record = context.load().await?;
    let (Some(read), Some(webhooks)) = (record.state.grant.clone(), &app.platform.webhooks) else {
        return Ok(record);
    };
    if !is_due(context, &record.state) || read.has_expired(context.now()) {
        return Ok(record);
    }

    let wire = &webhooks.subscriptions;
    let earlier_url = read.subscribed.public_url.as_deref();
    let target = Target {
        app,
        shop,
        wire,
        public_url,
        moved_from: earlier_url.filter(|url| *url != public_url),
    };
    // Even a grant that is too small to hand out needs its uninstall notice.
    let headers = context.credentials(&read).await?.headers(app);
    let mut api = SubscriptionApi::new(context, lease, wire, headers);
    let mut topics = read.subscribed.topics.iter().cloned().collect();
    let problem = match reconcile(&mut api, &target, &mut topics).await {
        Ok(()) => None,
        Err(ApiError::Rejected(message) | ApiError::Failed(message)) => Some(message),
        Err(ApiError::Interrupted(error)) => return Err(error),
    };

    let hint = api.hint;
    let note_result = |state: &mut Installation, now| {
        let grant = match &mut state.grant {
            Some(grant) if grant.id == read.id => grant,
            _ => return,
        };
        let mut subscribed = Subscribed {
            topics: topics.iter().cloned().collect(),
            checked_at: Some(now),
            failure: None,
            failures: 0,
            public_url: Some(public_url.into()),
            settings: Some(app.subscriptions()),
        };
        if let Some(message) = &problem {
            subscribed.failure = Some(Failure {
                at: now,
                code: Code::PlatformFailed.name().into(),
                message: message.clone(),
            });
            subscribed.failures = grant.subscribed.failures.saturating_add(1);
            subscribed.public_url = Some(target.moved_from.unwrap_or(public_url).into());
        }
        grant.subscribed = subscribed;
        match hint {
            Hint::Nothing => {}
            Hint::TokenWorks => state.on_token_accepted(app, now),
            Hint::TokenRefused => state.doubt_token(&read.token_id(), now),
            Hint::ShopUnavailable => state.doubt_availability(now),
        }
    };
    let record = context.update(record, note_result).await?;

    // A closed shop is no cause for alarm. If the check finds it open, the next failure is.
    let may_be_closed = hint == Hint::ShopUnavailable && read.subscribed.failures == 0;
    let outcome = match problem {
        None => Outcome::Subscribed,
        Some(_) if may_be_closed => Outcome::ShopClosed,
        Some(_) => Outcome::NotSubscribed,
    };
    context.report(outcome, problem.as_deref());
    Ok(record)
}

fn is_due(context: &ShopContext<'_>, state: &Installation) -> bool {
    let schedule = context.schedule();
    schedule.is_due(Task::Subscribe, state, Caller::Sweep, context.now())
}
