pub(crate) mod cold;
pub(crate) mod flood;
pub(crate) mod install;
pub(crate) mod million;
pub(crate) mod peer;
pub(crate) mod reads;
pub(crate) mod stored;
pub(crate) mod sweep;
pub(crate) mod usage;

/// How often a short measurement is made. One more comes first, to fill the page cache.
const ROUNDS: usize = 21;
