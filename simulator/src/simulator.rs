//! The platforms' shared state, and the way in for requests.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use std::{fmt, io, mem};

use axum::body::Body;
use axum::extract::DefaultBodyLimit;
use bytes::Bytes;
use jiff::Timestamp;
use tokio::net::TcpListener;

use crate::store::{Context, Store};
use crate::wire::{Call, Reply};
use crate::{App, ClosedTokenEndpoint, Fault, Platform, Quirks, Shop, consent, page};

const BODY_LIMIT: usize = 8 << 20;

/// All the platforms. Clones share one state.
#[derive(Clone)]
pub struct Simulator {
    clock: Arc<dyn Fn() -> Timestamp + Send + Sync>,
    seed: u64,
    world: Arc<Mutex<World>>,
}

type Key = (Platform, String);

struct World {
    /// In the order of [`Platform::ALL`].
    apps: [App; 5],
    quirks: Quirks,
    latency: Duration,
    stores: BTreeMap<Key, Store>,
    touched: BTreeSet<Key>,
    /// The shop that a consent page without one in its URL offers.
    signed_in: BTreeMap<Platform, String>,
    recording: bool,
    /// By order of arrival.
    calls: BTreeMap<u64, Call>,
    arrivals: u64,
    issued: Vec<String>,
}

impl Simulator {
    /// Every code, token and id follows from `seed`. Each platform starts with one app: the id
    /// `{platform}-id` and the secret `{platform}-secret`, at `https://app.test`.
    pub fn new(seed: u64, clock: impl Fn() -> Timestamp + Send + Sync + 'static) -> Self {
        let world = World {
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
            clock: Arc::new(clock),
            seed,
            world: Arc::new(Mutex::new(world)),
        }
    }

    /// Replaces the platform's app. Its installations stay, so this also rotates a secret.
    pub fn register(&self, platform: Platform, app: App) {
        self.world().apps[platform as usize] = app;
    }

    pub fn app(&self, platform: Platform) -> App {
        self.world().apps[platform as usize].clone()
    }

    pub fn set_quirks(&self, change: impl FnOnce(&mut Quirks)) {
        change(&mut self.world().quirks);
    }

    /// How long every call of an app takes, on tokio's clock.
    pub fn set_latency(&self, latency: Duration) {
        self.world().latency = latency;
    }

    /// A shop by its name (`demo`) or its whole host. Every shop exists.
    pub fn shop(&self, platform: Platform, name: &str) -> Shop {
        let suffix = if name.contains('.') {
            ""
        } else {
            platform.suffix()
        };
        Shop::new(self.clone(), platform, format!("{name}{suffix}"))
    }

    /// Answers a request for `/{host}/{path}`, or for `https://{host}/{path}` itself.
    pub async fn handle(&self, request: http::Request<Bytes>) -> http::Response<Bytes> {
        let call = Call::new(request);
        let arrival = {
            let mut world = self.world();
            world.arrivals += 1;
            let arrival = world.arrivals;
            if world.recording {
                world.calls.insert(arrival, call.clone());
            } else {
                world.issued.clear();
            }
            arrival
        };
        let reply = self.route(&call).await;
        if let Some(logged) = self.world().calls.get_mut(&arrival) {
            logged.status = Some(reply.status);
        }
        reply.into_response()
    }

    pub fn router(&self) -> axum::Router {
        let simulator = self.clone();
        let answer = move |parts: http::request::Parts, body: Bytes| async move {
            simulator
                .handle(http::Request::from_parts(parts, body))
                .await
                .map(Body::from)
        };
        axum::Router::new()
            .fallback(answer)
            .layer(DefaultBodyLimit::max(BODY_LIMIT))
    }

    /// Serves until the future is dropped.
    pub async fn serve(self, listener: TcpListener) -> io::Result<()> {
        axum::serve(listener, self.router()).await
    }

    /// The requests received, oldest first.
    pub fn calls(&self) -> Vec<Call> {
        self.world().calls.values().cloned().collect()
    }

    pub fn clear_calls(&self) {
        self.world().calls.clear();
    }

    /// Stops keeping [`Self::calls`] and the issued [`Self::secrets`], which grow without end.
    pub fn stop_recording(&self) {
        self.world().recording = false;
    }

    /// Every code, token and password issued since the start, and the apps' secrets.
    pub fn secrets(&self) -> Vec<String> {
        let world = self.world();
        let of_apps = world
            .apps
            .iter()
            .flat_map(|a| a.secrets().chain(a.token_secret.as_deref()));
        of_apps
            .map(str::to_owned)
            .chain(world.issued.iter().cloned())
            .collect()
    }

    /// The state of all shops, as a line of JSON each. Apps, quirks and faults are not part of it.
    pub fn save(&self) -> String {
        self.world().stores.iter().filter_map(line).collect()
    }

    /// The lines to append to a save to bring it up to date since the last such call.
    pub fn save_changes(&self) -> String {
        let mut world = self.world();
        let touched = mem::take(&mut world.touched);
        touched
            .iter()
            .filter_map(|key| line(world.stores.get_key_value(key)?))
            .collect()
    }

    /// Reads a save. A shop's last line counts.
    pub fn load(&self, saved: &str) -> Result<(), serde_json::Error> {
        let lines = saved.lines().map(serde_json::from_str::<(Key, Store)>);
        let stores: Vec<_> = lines.collect::<Result<_, _>>()?;
        self.world().stores.extend(stores);
        Ok(())
    }

    pub(crate) fn visit<T>(
        &self,
        platform: Platform,
        host: &str,
        act: impl FnOnce(&mut Context) -> T,
    ) -> T {
        let time = (self.clock)();
        let world = &mut *self.world();
        let key = (platform, host.to_owned());
        world.touched.insert(key.clone());
        act(&mut Context {
            platform,
            host,
            app: &world.apps[platform as usize],
            quirks: &world.quirks,
            store: world.stores.entry(key).or_default(),
            time,
            seed: self.seed,
            issued: &mut world.issued,
        })
    }

    /// Like [`Self::visit`], for a look that leaves nothing to save.
    pub(crate) fn inspect<T>(
        &self,
        platform: Platform,
        host: &str,
        look: impl FnOnce(&Context) -> T,
    ) -> T {
        let time = (self.clock)();
        let world = &mut *self.world();
        let mut blank = Store::default();
        look(&Context {
            platform,
            host,
            app: &world.apps[platform as usize],
            quirks: &world.quirks,
            store: world
                .stores
                .get_mut(&(platform, host.to_owned()))
                .unwrap_or(&mut blank),
            time,
            seed: self.seed,
            issued: &mut world.issued,
        })
    }

    pub(crate) fn sign_in(&self, platform: Platform, host: &str) {
        self.world().signed_in.insert(platform, host.to_owned());
    }

    async fn route(&self, call: &Call) -> Reply {
        let Some(platform) = Platform::serving(&call.host) else {
            return page::problem(404, "No platform has this host.");
        };
        let platform = platform.or_legacy(call, &self.world().apps[Platform::Legacy as usize]);
        let dialect = platform.dialect();
        let signed_in = self.world().signed_in.get(&platform).cloned();
        let host = dialect.shop_of(call, signed_in.as_deref());
        if !platform.has_shop(&host) {
            return page::problem(404, "There is no such shop.");
        }
        let page = self.visit(platform, &host, |cx| match dialect.ask(cx, call) {
            Some(ask) => Some(consent::respond(cx, call, ask)),
            None => dialect.page(cx, call),
        });
        match page {
            Some(page) => page,
            None if host == call.host => self.answer(platform, call).await,
            None => page::problem(404, "There is no such page."),
        }
    }

    async fn answer(&self, platform: Platform, call: &Call) -> Reply {
        let fault = self.visit(platform, &call.host, |cx| cx.next_fault(call));
        let latency = self.world().latency;
        let (before, after) = match fault {
            Some(Fault::Hang) => return std::future::pending().await,
            Some(Fault::Delay(delay)) => (latency + delay, Duration::ZERO),
            Some(Fault::SlowReply(delay)) => (latency, delay),
            _ => (latency, Duration::ZERO),
        };
        pause(before).await;
        let reply = self.visit(platform, &call.host, |cx| {
            if let Some(reply) = fault.as_ref().and_then(|fault| fault.instead(cx)) {
                return reply;
            }
            if let Some(reply) = closed_reply(cx, call) {
                return reply;
            }
            platform.dialect().answer(cx, call).unwrap_or_else(|no| no)
        });
        pause(after).await;
        match fault {
            Some(fault) => fault.spoil(reply),
            None => reply,
        }
    }

    fn world(&self) -> MutexGuard<'_, World> {
        self.world.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl fmt::Debug for Simulator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Simulator")
            .field("seed", &self.seed)
            .finish_non_exhaustive()
    }
}

/// What a closed shop answers. `None` if the call is served as usual.
fn closed_reply(cx: &Context, call: &Call) -> Option<Reply> {
    let closure = cx.store.closure?;
    let dialect = cx.platform.dialect();
    if call.path.contains("/oauth/") {
        match cx.quirks.closed_token_endpoint {
            ClosedTokenEndpoint::SameStatus => {}
            ClosedTokenEndpoint::BadRequest => return Some(dialect.error(400, "Bad Request")),
            ClosedTokenEndpoint::Works => return None,
        }
    }
    Some(dialect.error(closure.status(), closure.message()))
}

fn line(entry: (&Key, &Store)) -> Option<String> {
    serde_json::to_string(&entry).ok().map(|json| json + "\n")
}

/// Even a sleep of no length waits for the timer's next tick.
async fn pause(time: Duration) {
    if !time.is_zero() {
        tokio::time::sleep(time).await;
    }
}
