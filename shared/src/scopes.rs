//! Sets of scopes, compared by what they allow: platforms leave implied scopes out of replies.

use std::{collections::BTreeSet, fmt};

use serde::{Deserialize, Serialize};

use crate::error::quoted;

/// A set of OAuth scopes, in which `write_x` allows `read_x` too.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Written")]
pub struct Scopes(BTreeSet<String>);

/// Scopes as JSON may give them.
#[derive(Deserialize)]
#[serde(untagged, expecting = "scopes are a list of strings, or one string")]
enum Written {
    Text(String),
    List(Vec<String>),
}

impl Scopes {
    const MAX_COUNT: usize = 300;

    /// Reads scopes that are separated by commas, spaces or both.
    pub fn parse(text: &str) -> Result<Self, String> {
        let names = text
            .split(|c: char| c == ',' || c.is_whitespace())
            .filter(|name| !name.is_empty());
        let scopes: BTreeSet<_> = names.map(str::to_owned).collect();
        let allowed = |c: char| c.is_ascii_alphanumeric() || "_-.:/".contains(c);
        if let Some(bad) = scopes
            .iter()
            .find(|name| name.len() > 100 || !name.chars().all(allowed))
        {
            return Err(format!("{} is not a scope's name", quoted(bad)));
        }
        if scopes.len() > Self::MAX_COUNT {
            return Err(format!("there are more than {} scopes", Self::MAX_COUNT));
        }
        Ok(Self(scopes))
    }

    pub fn iter(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(String::as_str)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn join(&self, separator: &str) -> String {
        self.iter().collect::<Vec<_>>().join(separator)
    }

    /// Those of `wanted` that this set does not allow.
    pub fn lacking(&self, wanted: &Self) -> Self {
        let allowed = self.with_implied();
        Self(wanted.0.difference(&allowed).cloned().collect())
    }

    /// Those of `wanted` that this set allows.
    pub(crate) fn allowing(&self, wanted: &Self) -> Self {
        Self(&wanted.0 & &self.with_implied())
    }

    /// Whether this set allows all of `wanted`.
    pub fn covers(&self, wanted: &Self) -> bool {
        self.lacking(wanted).is_empty()
    }

    pub fn union(&self, other: &Self) -> Self {
        Self(&self.0 | &other.0)
    }

    pub(crate) fn allows_the_same(&self, other: &Self) -> bool {
        self.with_implied() == other.with_implied()
    }

    /// As much of this set as `other` allows too.
    pub(crate) fn allowed_by(&self, other: &Self) -> Self {
        Self(&self.with_implied() & &other.with_implied())
    }

    /// This set, with the read scope of each write scope in it.
    fn with_implied(&self) -> BTreeSet<String> {
        let mut all = self.0.clone();
        for name in self.iter() {
            if let Some((audience, resource)) = name.split_once("write_")
                && matches!(audience, "" | "unauthenticated_" | "customer_")
            {
                all.insert(format!("{audience}read_{resource}"));
            }
        }
        all
    }
}

impl TryFrom<Written> for Scopes {
    type Error = String;

    fn try_from(written: Written) -> Result<Self, String> {
        match written {
            Written::Text(text) => Self::parse(&text),
            Written::List(list) => Self::parse(&list.join(",")),
        }
    }
}

impl fmt::Display for Scopes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.join(", "))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn scopes(text: &str) -> Scopes {
        Scopes::parse(text).unwrap()
    }

    #[test]
    fn a_write_scope_allows_its_own_read_scope_and_no_other() {
        for (granted, wanted, lacking) in [
            ("write_a", "read_a write_a", ""),
            ("read_a", "write_a", "write_a"),
            ("write_a", "read_b", "read_b"),
            (
                "unauthenticated_write_a",
                "unauthenticated_read_a read_a",
                "read_a",
            ),
            ("overwrite_a", "overread_a", "overread_a"),
            ("", "read_a", "read_a"),
        ] {
            assert_eq!(scopes(granted).lacking(&scopes(wanted)), scopes(lacking));
        }
    }

    #[test]
    fn names_are_split_sorted_and_checked() {
        assert_eq!(scopes(" b,a , b\nc").join("|"), "a|b|c");
        let many: Vec<_> = (0..=Scopes::MAX_COUNT).map(|n| n.to_string()).collect();
        for bad in ["a&b".to_owned(), "a".repeat(101), many.join(",")] {
            assert!(Scopes::parse(&bad).is_err(), "{bad}");
        }
    }
}
