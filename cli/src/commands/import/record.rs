//! What every format is read into: the text of the fields that matter.

use crate::text;

/// The longest row of any format. It keeps memory bounded when a quote or a brace never closes.
pub(super) const MAX_ROW: usize = 64 << 10;

/// Why such a row fails.
pub(super) const TOO_LONG: &str = "the row is longer than 64 KiB";

/// A row of the file: the line that it begins on, and its fields or why it has none.
pub(super) type Row = (u64, Result<Record, String>);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Field {
    Shop,
    App,
    Platform,
    AccessToken,
    Scopes,
    Online,
    User,
    Expires,
    RefreshToken,
    RefreshExpires,
    ApiKey,
    Password,
    /// When Laravel's package saw the uninstall.
    Deleted,
}

/// Each field's name in the manual and in `--column`, and its other names. Those that begin with
/// `shopify` come from Shopify's Rails engine and from Laravel's package.
const NAMES: [(Field, &str, &[&str]); 12] = [
    (
        Field::Shop,
        "shop",
        &["shopdomain", "shopifydomain", "myshopifydomain"],
    ),
    (Field::App, "app", &[]),
    (Field::Platform, "platform", &[]),
    (
        Field::AccessToken,
        "accessToken",
        &["token", "shopifytoken"],
    ),
    (Field::Scopes, "scope", &["scopes", "accessscopes"]),
    (Field::Online, "isOnline", &[]),
    (
        Field::User,
        "userId",
        &["shopifyuserid", "onlineaccessinfo"],
    ),
    (
        Field::Expires,
        "expires",
        &["expiresat", "shopifyofflineaccesstokenexpiresat"],
    ),
    (
        Field::RefreshToken,
        "refreshToken",
        &["shopifyofflinerefreshtoken"],
    ),
    (
        Field::RefreshExpires,
        "refreshTokenExpires",
        &[
            "refreshtokenexpiresat",
            "shopifyofflinerefreshtokenexpiresat",
        ],
    ),
    (Field::ApiKey, "apiKey", &[]),
    (Field::Password, "password", &[]),
];

impl Field {
    /// The field that a column or key stands for.
    pub(super) fn named(name: &str) -> Option<Self> {
        let key = Self::key(name);
        let entry = NAMES.iter().find(|(_, name, others)| {
            name.eq_ignore_ascii_case(&key) || others.contains(&key.as_str())
        });
        entry.map(|(field, ..)| *field)
    }

    /// A name without its case and punctuation, which do not count.
    pub(super) fn key(name: &str) -> String {
        let letters = name.chars().filter(|c| c.is_alphanumeric());
        letters.flat_map(char::to_lowercase).collect()
    }

    /// What `--column` takes.
    pub(super) fn names() -> Vec<&'static str> {
        NAMES.iter().map(|(_, name, _)| *name).collect()
    }

    /// As `--column` takes it.
    pub(super) fn name(self) -> &'static str {
        let entry = NAMES.iter().find(|(field, ..)| *field == self);
        entry.map_or("", |(_, name, _)| name)
    }

    pub(super) fn title(self) -> &'static str {
        match self {
            Self::Shop => "the shop",
            Self::App => "the app",
            Self::Platform => "the platform",
            Self::AccessToken => "the access token",
            Self::Scopes => "the scope",
            Self::Online => "the online flag",
            Self::User => "the user",
            Self::Expires => "the expiry",
            Self::RefreshToken => "the refresh token",
            Self::RefreshExpires => "the refresh token's expiry",
            Self::ApiKey => "the API key",
            Self::Password => "the password",
            Self::Deleted => "the time of deletion",
        }
    }
}

/// It holds tokens, so it has no `Debug`.
#[derive(Default)]
pub(super) struct Record {
    values: Vec<(Field, String)>,
    /// What may be wrong with the way that its columns were read.
    pub(super) warnings: Vec<String>,
}

impl Record {
    /// Keeps a value, unless it is one of the ways in which exports say "nothing".
    pub(super) fn set(&mut self, field: Field, value: &str) -> Result<(), String> {
        const NOTHING: [&str; 12] = [
            "",
            "-",
            "null",
            "\\N",
            "(null)",
            "nil",
            "none",
            "undefined",
            "nan",
            "na",
            "n/a",
            "#n/a",
        ];
        let value = text::trim(value);
        if NOTHING
            .iter()
            .any(|nothing| value.eq_ignore_ascii_case(nothing))
        {
            return Ok(());
        }
        match self.get(field) {
            None => self.values.push((field, value.to_owned())),
            Some(earlier) if earlier == value || field == Field::User => {}
            Some(_) => return Err(format!("{} is given twice, with two values", field.title())),
        }
        Ok(())
    }

    pub(super) fn get(&self, field: Field) -> Option<&str> {
        self.values
            .iter()
            .find(|(held, _)| *held == field)
            .map(|(_, value)| value.as_str())
    }
}
