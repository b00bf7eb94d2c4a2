//! What a platform can say about a shop's tokens, in terms that are the same for every platform.

/// The answers to one round of asking: at most one probe, one renewal and one rescue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Answers {
    pub probe: Probe,
    pub renewal: Renewal,
    pub rescue: Rescue,
}

/// The answer to a probe: the cheapest API call that needs the access token.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Probe {
    NotAsked,
    /// Not asked, because the token has expired and has no refresh token.
    Expired,
    Accepted,
    Refused(Source),
    /// The app is still installed, but the platform no longer takes this kind of token.
    KindRetired,
    /// The shop is frozen, locked or closed.
    ShopUnavailable,
    /// A time-out, throttling, a server's error, or a page that the platform did not write.
    NoAnswer,
}

/// The token endpoint's answer to the shop's usual way to its next token: a refresh, a migration
/// or client credentials.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Renewal {
    NotAsked,
    /// It gave a new token.
    Renewed,
    /// It refused the token that was offered.
    Refused(Source, SecretTrust),
    /// It turned the request down for another reason than the token, such as `invalid_client`.
    BadRequest(SecretTrust),
    ShopUnavailable,
    NoAnswer,
}

/// The token endpoint's answer to an assertion that was sent because the usual way had failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Rescue {
    NotAsked,
    /// It gave a new token.
    Granted,
    /// The platform said no. It says so to a bad key too, so this proves nothing about the shop.
    Denied,
    NoAnswer,
}

/// Who wrote a refusal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Source {
    /// It has the form of the platform's own errors.
    Platform,
    /// It could also come from something in front of the platform, such as a CDN.
    Unknown,
}

/// What is known of the client id and the secret or key that a request was made with.
///
/// A platform may refuse a mistyped secret in the same words as a dead token.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SecretTrust {
    /// The platform issued the shop's token under it, or signed the uninstall notice with it.
    KnownGood,
    Unproven,
}

impl Answers {
    /// Whether they are a sign of life: something that only an installed app is told.
    pub(crate) fn show_life(self) -> bool {
        matches!(self.probe, Probe::Accepted | Probe::KindRetired) || self.have_new_token()
    }

    /// Whether a token was issued.
    pub(crate) fn have_new_token(self) -> bool {
        self.renewal == Renewal::Renewed || self.rescue == Rescue::Granted
    }

    /// Whether the probe found that the access token is of no more use.
    pub(crate) fn show_dead_access_token(self) -> bool {
        matches!(
            self.probe,
            Probe::Refused(_) | Probe::Expired | Probe::KindRetired
        )
    }

    /// Whether they say what an `earlier` round did. A rescue follows only the last round.
    pub(crate) fn repeat(self, earlier: Self) -> bool {
        self.probe == earlier.probe && self.renewal == earlier.renewal
    }
}
