//! Events are read off the difference between two states, so that no write can forget one.

use super::{Installation, Status};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Change {
    Installed,
    ScopesChanged,
    NeedsAuthorization,
    Recovered,
    Uninstalled,
}

impl Change {
    pub(crate) fn between(before: &Installation, after: &Installation) -> Vec<Self> {
        let (was, is) = (before.status(), after.status());
        let became = |status| is == Some(status) && was != is;
        let grants = before.grant.as_ref().zip(after.grant.as_ref());
        let is_new_grant = grants.is_none_or(|(old, new)| old.id != new.id);
        [
            (Self::Installed, is_new_grant && is == Some(Status::Active)),
            (
                Self::ScopesChanged,
                grants.is_some_and(|(old, new)| !old.scopes.allows_the_same(&new.scopes)),
            ),
            (Self::NeedsAuthorization, became(Status::NeedsAuthorization)),
            (
                Self::Recovered,
                became(Status::Active) && was == Some(Status::NeedsAuthorization),
            ),
            (Self::Uninstalled, became(Status::Uninstalled)),
        ]
        .into_iter()
        .filter_map(|(change, happened)| happened.then_some(change))
        .collect()
    }

    pub(crate) fn detail_type(self) -> &'static str {
        match self {
            Self::Installed => "shop.installed",
            Self::ScopesChanged => "shop.scopes_changed",
            Self::NeedsAuthorization => "shop.needs_authorization",
            Self::Recovered => "shop.recovered",
            Self::Uninstalled => "shop.uninstalled",
        }
    }
}
