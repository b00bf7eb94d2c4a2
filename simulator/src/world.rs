//! The state that a simulator and its shops share.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use jiff::Timestamp;

use crate::app::App;
use crate::context::Context;
use crate::platform::Platform;
use crate::quirks::Quirks;
use crate::store::Store;
use crate::wire::Call;

/// A shop's platform and host.
pub(crate) type Key = (Platform, String);

pub(crate) struct World {
    clock: Box<dyn Fn() -> Timestamp + Send + Sync>,
    seed: u64,
    state: Mutex<State>,
}

pub(crate) struct State {
    /// In the order of [`Platform::ALL`].
    pub(crate) apps: [App; 5],
    pub(crate) quirks: Quirks,
    pub(crate) latency: Duration,
    pub(crate) stores: BTreeMap<Key, Store>,
    /// The shops that may have changed since the last save.
    pub(crate) touched: BTreeSet<Key>,
    /// The shop that a consent page without one in its URL offers.
    pub(crate) signed_in: BTreeMap<Platform, String>,
    pub(crate) recording: bool,
    /// By order of arrival.
    pub(crate) calls: BTreeMap<u64, Call>,
    pub(crate) arrivals: u64,
    /// The codes, tokens and passwords that have been given out.
    pub(crate) issued: Vec<String>,
}

impl World {
    pub(crate) fn new(seed: u64, clock: impl Fn() -> Timestamp + Send + Sync + 'static) -> Self {
        let state = State {
            apps: Platform::ALL.map(App::placeholder),
            quirks: Quirks::default(),
            latency: Duration::ZERO,
            stores: BTreeMap::new(),
            touched: BTreeSet::new(),
            signed_in: BTreeMap::new(),
            recording: true,
            calls: BTreeMap::new(),
            arrivals: 0,
            issued: Vec::new(),
        };
        Self {
            clock: Box::new(clock),
            seed,
            state: Mutex::new(state),
        }
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Lets `change` act on a shop, which is then due to be saved.
    pub(crate) fn update<T>(
        &self,
        platform: Platform,
        host: &str,
        change: impl FnOnce(&mut Context) -> T,
    ) -> T {
        let time = (self.clock)();
        let state = &mut *self.lock();
        let key = (platform, host.to_owned());
        state.touched.insert(key.clone());
        change(&mut Context {
            platform,
            host,
            app: &state.apps[platform as usize],
            quirks: &state.quirks,
            store: state.stores.entry(key).or_default(),
            time,
            seed: self.seed,
            issued: &mut state.issued,
        })
    }

    /// Shows a shop to `look`, and leaves nothing to save.
    pub(crate) fn read<T>(
        &self,
        platform: Platform,
        host: &str,
        look: impl FnOnce(&Context) -> T,
    ) -> T {
        let time = (self.clock)();
        let state = &mut *self.lock();
        let mut blank = Store::default();
        let store = state.stores.get_mut(&(platform, host.to_owned()));
        look(&Context {
            platform,
            host,
            app: &state.apps[platform as usize],
            quirks: &state.quirks,
            store: store.unwrap_or(&mut blank),
            time,
            seed: self.seed,
            issued: &mut state.issued,
        })
    }
}

impl fmt::Debug for World {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("World")
            .field("seed", &self.seed)
            .finish_non_exhaustive()
    }
}
