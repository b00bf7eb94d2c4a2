//! What every format is read into: the text of the fields that matter.

use crate::text;

/// The longest row of any format. It keeps memory bounded when a quote or a brace never closes.
pub(super) const MAX_ROW: usize = 64 << 10;

/// A row of the file: the line that it begins on, and its fields or why it has none.
pub(super) type Row = (u64, Result<Record, String>);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Field {
    Shop,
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
}

impl Field {
    /// The field that a column or key stands for, whatever its case and punctuation. The names
    /// that begin with `shopify` are those of Shopify's Rails engine.
    pub(super) fn named(name: &str) -> Option<Self> {
        let letters = name.chars().filter(|c| c.is_alphanumeric());
        Some(
            match letters.collect::<String>().to_ascii_lowercase().as_str() {
                "shop" | "shopdomain" | "shopifydomain" | "myshopifydomain" => Self::Shop,
                "platform" => Self::Platform,
                "accesstoken" | "token" | "shopifytoken" => Self::AccessToken,
                "scope" | "scopes" | "accessscopes" => Self::Scopes,
                "isonline" => Self::Online,
                "userid" | "shopifyuserid" | "onlineaccessinfo" => Self::User,
                "expires" | "expiresat" => Self::Expires,
                "refreshtoken" => Self::RefreshToken,
                "refreshtokenexpires" | "refreshtokenexpiresat" => Self::RefreshExpires,
                "apikey" => Self::ApiKey,
                "password" => Self::Password,
                _ => return None,
            },
        )
    }

    pub(super) fn title(self) -> &'static str {
        match self {
            Self::Shop => "the shop",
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
        }
    }
}

/// It holds tokens, so it has no `Debug`.
#[derive(Default)]
pub(super) struct Record(Vec<(Field, String)>);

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
            None => self.0.push((field, value.to_owned())),
            Some(earlier) if earlier == value || field == Field::User => {}
            Some(_) => return Err(format!("{} is given twice, with two values", field.title())),
        }
        Ok(())
    }

    pub(super) fn get(&self, field: Field) -> Option<&str> {
        self.0
            .iter()
            .find(|(held, _)| *held == field)
            .map(|(_, value)| value.as_str())
    }
}
