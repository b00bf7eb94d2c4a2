//! The name by which the ledger and the rules know one app on one shop.

use std::fmt;

use shoplatch_tests::Shop;

/// One app on one shop. It is shown as in the API's paths: `{app}/{host}`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct InstallationId {
    pub app: String,
    pub host: String,
}

impl InstallationId {
    pub(crate) fn new(app: &str, host: &str) -> Self {
        Self {
            app: app.to_owned(),
            host: host.to_owned(),
        }
    }

    pub(crate) fn of(shop: &Shop) -> Self {
        Self::new(shop.app(), shop.host())
    }
}

impl fmt::Display for InstallationId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.app, self.host)
    }
}
