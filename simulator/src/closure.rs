//! Shops that the platform has closed.

use serde::{Deserialize, Serialize};

/// Why a shop answers no call of an app. Its tokens stay good for when it opens again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Closure {
    /// 402: the merchant has not paid.
    Frozen,
    /// 423: the platform has locked the shop.
    Locked,
    /// 403 "Unavailable Shop".
    Unavailable,
    /// 404: the shop was closed for good.
    Gone,
}

impl Closure {
    pub const ALL: [Self; 4] = [Self::Frozen, Self::Locked, Self::Unavailable, Self::Gone];

    /// The status of the shop's answers.
    pub fn status(self) -> u16 {
        match self {
            Self::Frozen => 402,
            Self::Locked => 423,
            Self::Unavailable => 403,
            Self::Gone => 404,
        }
    }

    pub(crate) fn message(self) -> &'static str {
        match self {
            Self::Frozen => "Payment Required",
            Self::Locked => "Locked",
            Self::Unavailable => "Unavailable Shop",
            Self::Gone => "Not Found",
        }
    }
}
