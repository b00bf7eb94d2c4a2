//! Sets of scopes, compared by what they allow: platforms leave implied scopes out of replies.

use std::{collections::BTreeSet, fmt};

use serde::{Deserialize, Serialize};

use crate::error::quoted;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Written")]
pub struct Scopes(BTreeSet<String>);

#[derive(Deserialize)]
#[serde(untagged, expecting = "scopes are a list of strings, or one string")]
enum Written {
    Text(String),
    List(Vec<String>),
}

impl Scopes {
    const MOST: usize = 300;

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
        if scopes.len() > Self::MOST {
            return Err(format!("there are more than {} scopes", Self::MOST));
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

    fn with_implied(&self) -> BTreeSet<String> {
        let implied = self.iter().filter_map(|name| {
            let (audience, rest) = name.split_once("write_")?;
            matches!(audience, "" | "unauthenticated_" | "customer_")
                .then(|| format!("{audience}read_{rest}"))
        });
        implied.chain(self.0.iter().cloned()).collect()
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
