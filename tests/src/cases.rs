//! Tables of cases, each of which runs on a stack of its own.

use std::{fmt::Debug, panic::AssertUnwindSafe};

use futures_util::FutureExt;
use shoplatch_simulator::{DeadRefresh, Envelope, Replay};

use crate::Stack;

/// Runs `check` on every case, and then fails with the names of all that failed.
pub async fn check_each<C: Debug>(
    cases: impl IntoIterator<Item = C>,
    check: impl AsyncFn(&Stack, C),
) {
    let mut count = 0;
    let mut failed = Vec::new();
    for case in cases {
        count += 1;
        let name = format!("{case:?}");
        let stack = Stack::start().await;
        let run = AssertUnwindSafe(Box::pin(check(&stack, case)));
        if run.catch_unwind().await.is_err() {
            eprintln!("in the case {name}");
            failed.push(name);
        }
    }
    assert!(count > 0, "the table has no cases");
    assert!(
        failed.is_empty(),
        "{} of {count} cases failed:\n{}",
        failed.len(),
        failed.join("\n")
    );
}

/// Every one of `left` with every one of `right`.
pub fn pairs<L: Clone, R: Clone>(
    left: impl IntoIterator<Item = L>,
    right: impl IntoIterator<Item = R>,
) -> Vec<(L, R)> {
    let right: Vec<R> = right.into_iter().collect();
    let mut pairs = Vec::new();
    for one in left {
        for other in &right {
            pairs.push((one.clone(), other.clone()));
        }
    }
    pairs
}

/// Settings of the simulator that, between them, give each quirk about tokens all of its values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum QuirkSet {
    Default,
    Opposite,
    /// Shopify refuses a dead refresh token with a web page, as a CDN might refuse a good one.
    HtmlRefusals,
}

impl QuirkSet {
    pub const ALL: [Self; 3] = [Self::Default, Self::Opposite, Self::HtmlRefusals];

    pub fn apply(self, stack: &Stack) {
        stack.platforms.set_quirks(|quirks| match self {
            Self::Default => {}
            Self::Opposite => {
                quirks.dead_refresh = DeadRefresh::InvalidGrant;
                quirks.replay = Replay::AnotherPairOnly;
                quirks.wrong_secret_is_400 = true;
                quirks.old_refresh_token_survives = true;
                quirks.other_dead_token_status = true;
                quirks.expires_in_and_scope = true;
                quirks.spaces_in_scopes = true;
                quirks.token_secret_on_exchange = true;
                quirks.uninstall_names_no_shop = true;
                quirks.envelope = Envelope::Under500;
                quirks.old_access_token_survives = true;
                quirks.useless_refresh_token = true;
            }
            Self::HtmlRefusals => {
                quirks.dead_refresh = DeadRefresh::Html;
                quirks.replay = Replay::AnotherPair;
                quirks.envelope = Envelope::NameAsCode;
            }
        });
    }
}
