//! A launch's own parameters, such as an admin link's `id`, on their way to the app.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::signature::VerifiedQuery;

/// What the platforms put in every launch, or every framed one, beside what their `Queries` name.
/// Some are credentials.
const IN_EVERY_LAUNCH: [&str; 9] = [
    "embedded",
    "host",
    "host_url",
    "id_token",
    "install_from",
    "session",
    "signature",
    "store_id",
    "timestamp",
];

/// The most that the parameters may take as JSON. They travel in cookies and URLs.
const MAX_BYTES: usize = 1024;

/// The signed parameters of a launch, beyond those that every launch has.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LaunchParams {
    /// There was no launch, or it had none.
    #[default]
    None,
    Kept(BTreeMap<String, Param>),
    /// They were too large. All are left out, since part of a list would pass for the whole.
    Omitted,
}

/// One parameter's value. It is a list if its name ends in `[]`, or comes more than once.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Param {
    Text(String),
    List(Vec<String>),
}

impl LaunchParams {
    /// Picks them from a launch's query.
    pub fn of(launch: &VerifiedQuery<'_>) -> Self {
        let queries = &launch.shop.platform().queries;
        let mut params = BTreeMap::new();
        for (key, value) in launch.signed_pairs() {
            let name = key.strip_suffix("[]").unwrap_or(key);
            if IN_EVERY_LAUNCH.contains(&name) || queries.is_routine(name) {
                continue;
            }
            let value = value.to_owned();
            let param = match params.remove(name) {
                None if name == key => Param::Text(value),
                None => Param::List(vec![value]),
                Some(Param::Text(first)) => Param::List(vec![first, value]),
                Some(Param::List(mut list)) => {
                    list.push(value);
                    Param::List(list)
                }
            };
            params.insert(name.to_owned(), param);
        }

        let json = serde_json::to_vec(&params).expect("parameters are plain data");
        if params.is_empty() {
            Self::None
        } else if json.len() > MAX_BYTES {
            Self::Omitted
        } else {
            Self::Kept(params)
        }
    }

    pub fn is_none(&self) -> bool {
        *self == Self::None
    }
}
