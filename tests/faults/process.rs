//! One invocation of a function, which can be frozen or killed wherever it waits.

use std::{
    fmt,
    pin::pin,
    sync::{Arc, Mutex, MutexGuard},
    time::Duration,
};

use fastrand::Rng;
use shoplatch_tests::{Service, template::Function};
use tokio::{
    sync::Notify,
    time::{Instant, sleep, timeout},
};

use crate::weather::Fault;

/// A function stops this far short of its time-out at the most, so that it can still answer.
const MARGIN: Duration = Duration::from_millis(2500);

tokio::task_local!(static CURRENT: Arc<Process>);

pub(crate) struct Process {
    function: &'static Function,
    number: usize,
    signal: Notify,
    state: Mutex<State>,
}

pub(crate) struct State {
    /// Its faults depend on this and on its own calls, not on what other processes do.
    pub rng: Rng,
    /// A fault that goes on for this many more calls to the service.
    pub spell: Option<(Service, Fault, u32)>,
    pub has_stalled: bool,
    /// It was killed, or used up its time.
    pub was_cut_short: bool,
    /// Its caller was told that all went well.
    pub has_succeeded: bool,
    stall: Duration,
}

impl Process {
    pub(crate) fn new(function: &'static Function, number: usize, rng: Rng) -> Arc<Self> {
        let state = Mutex::new(State {
            rng,
            spell: None,
            has_stalled: false,
            was_cut_short: false,
            has_succeeded: false,
            stall: Duration::ZERO,
        });
        Arc::new(Self {
            function,
            number,
            signal: Notify::new(),
            state,
        })
    }

    /// The one whose call is being made.
    pub(crate) fn current() -> Arc<Self> {
        CURRENT.get()
    }

    /// `None` if it is killed, by a fault or by Lambda at its time-out.
    pub(crate) async fn run<T>(self: &Arc<Self>, work: impl Future<Output = T>) -> Option<T> {
        let (started, limit) = (Instant::now(), self.function.timeout);
        let mut work = pin!(CURRENT.scope(Arc::clone(self), work));
        let life = async {
            loop {
                tokio::select! {
                    biased;
                    () = self.signal.notified() => {}
                    output = &mut work => return Some(output),
                }
                let stall = std::mem::take(&mut self.state().stall);
                if self.state().was_cut_short {
                    return None;
                }
                sleep(stall).await;
            }
        };
        let output = timeout(limit, life).await.ok().flatten();
        self.state().was_cut_short |= started.elapsed() + MARGIN >= limit;
        output
    }

    pub(crate) fn kill(&self) {
        self.state().was_cut_short = true;
        self.signal.notify_one();
    }

    /// Nothing in it runs for this long, not even its time-outs.
    pub(crate) fn stall(&self, time: Duration) {
        let mut state = self.state();
        (state.has_stalled, state.stall) = (true, time);
        self.signal.notify_one();
    }

    pub(crate) fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().expect("no holder panics")
    }
}

impl fmt::Display for Process {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}#{}", self.function.name, self.number)
    }
}
