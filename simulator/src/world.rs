//! The state that a simulator and its shops share.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::app::App;
use crate::closure::Closure;
use crate::context::Context;
use crate::platform::Platform;
use crate::quirks::Quirks;
use crate::store::Store;
use crate::wire::Call;

/// One app's side of a shop: the platform, the host, and the app's name unless that is the
/// platform's own.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Key(
    Platform,
    String,
    #[serde(default, skip_serializing_if = "Option::is_none")] Option<String>,
);

impl Key {
    pub(crate) fn new(platform: Platform, host: &str, app: &str) -> Self {
        let is_own = app == platform.name();
        Self(platform, host.to_owned(), (!is_own).then(|| app.to_owned()))
    }
}

pub(crate) struct World {
    clock: Box<dyn Fn() -> Timestamp + Send + Sync>,
    seed: u64,
    state: Mutex<State>,
}

pub(crate) struct State {
    /// Each platform's apps by name. One is always named after the platform.
    pub(crate) apps: BTreeMap<Platform, BTreeMap<String, App>>,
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
            apps: Platform::ALL.map(with_placeholder).into(),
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
        app: &str,
        change: impl FnOnce(&mut Context) -> T,
    ) -> T {
        let time = (self.clock)();
        let state = &mut *self.lock();
        let key = Key::new(platform, host, app);
        state.touched.insert(key.clone());
        let closure = state.closure(platform, host);
        let store = state.stores.entry(key).or_default();
        store.closure = closure;
        change(&mut Context {
            platform,
            host,
            app: &state.apps[&platform][app],
            quirks: &state.quirks,
            store,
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
        app: &str,
        look: impl FnOnce(&Context) -> T,
    ) -> T {
        let time = (self.clock)();
        let state = &mut *self.lock();
        let mut blank = Store::default();
        let closure = state.closure(platform, host);
        let store = state.stores.get_mut(&Key::new(platform, host, app));
        let store = store.unwrap_or(&mut blank);
        store.closure = closure;
        look(&Context {
            platform,
            host,
            app: &state.apps[&platform][app],
            quirks: &state.quirks,
            store,
            time,
            seed: self.seed,
            issued: &mut state.issued,
        })
    }
}

impl State {
    /// A shop is closed to all apps at once. That is kept with the platform's own.
    fn closure(&self, platform: Platform, host: &str) -> Option<Closure> {
        let own = Key::new(platform, host, platform.name());
        self.stores.get(&own)?.closure
    }
}

fn with_placeholder(platform: Platform) -> (Platform, BTreeMap<String, App>) {
    let app = App::placeholder(platform);
    (platform, [(app.name.clone(), app)].into())
}

impl fmt::Debug for World {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("World")
            .field("seed", &self.seed)
            .finish_non_exhaustive()
    }
}
