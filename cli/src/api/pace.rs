//! The pace of a command that makes many requests.
//!
//! All of an account's functions share one quota of concurrent executions, which can be as low as
//! 10 and which the command cannot read. So it finds the limit as TCP does, by a slow start, and
//! then keeps to half of it. The rest is for webhooks.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::{Instant, sleep, sleep_until};

use crate::exit::{Failure, Result};
use crate::output;

/// How many requests run at once to begin with.
const FIRST_LIMIT: usize = 2;
/// Less than half of the smallest quota, so the limit may always return to this.
const SAFE_LIMIT: usize = 4;
/// Lambda allows ten requests a second for each concurrent execution.
const TIME_PER_REQUEST: Duration = Duration::from_millis(100);
/// How long throttling holds the limit down. It may have been a passing burst.
const CAUTION: Duration = Duration::from_secs(5 * 60);
/// The calm that is needed, during that time, for each step up.
const CALM: Duration = Duration::from_secs(2);
/// The pauses of a request that is throttled double from the first to the longest.
const FIRST_PAUSE: Duration = Duration::from_millis(200);
const LONGEST_PAUSE: Duration = Duration::from_secs(10);
/// When its pauses add up to this, the request fails.
const PATIENCE: Duration = Duration::from_secs(2 * 60);

/// What came of sending a request once.
pub(crate) enum Attempt<T> {
    /// It got through, whatever its result.
    Done(T),
    Throttled(Failure),
}

/// Holds requests back until it is their turn, and repeats those that are throttled.
pub(crate) struct Pacer {
    pace: Mutex<Pace>,
    /// Held by the request that is next.
    queue: tokio::sync::Mutex<()>,
    ended: Notify,
}

impl Pacer {
    /// No more than `jobs` requests ever run at once.
    pub(crate) fn new(jobs: usize) -> Self {
        Self {
            pace: Mutex::new(Pace::new(jobs, Instant::now())),
            queue: tokio::sync::Mutex::default(),
            ended: Notify::new(),
        }
    }

    /// Fails only if the request is still throttled after [`PATIENCE`].
    pub(crate) async fn run<T>(&self, request: impl AsyncFn() -> Attempt<T>) -> Result<T> {
        let mut pause = FIRST_PAUSE;
        let mut waited = Duration::ZERO;
        loop {
            self.wait_for_turn().await;
            let attempt = request().await;
            self.note(&attempt);
            match attempt {
                Attempt::Done(result) => return Ok(result),
                Attempt::Throttled(failure) if waited >= PATIENCE => return Err(failure),
                Attempt::Throttled(_) => sleep(pause).await,
            }
            waited += pause;
            pause = LONGEST_PAUSE.min(pause * 2);
        }
    }

    async fn wait_for_turn(&self) {
        let _is_next = self.queue.lock().await;
        loop {
            let turn = self.pace().try_start(Instant::now());
            match turn {
                Turn::Now => return,
                Turn::At(time) => sleep_until(time).await,
                Turn::AfterAnother => self.ended.notified().await,
            }
        }
    }

    fn note<T>(&self, attempt: &Attempt<T>) {
        let mut pace = self.pace();
        match attempt {
            Attempt::Done(_) => pace.on_done(Instant::now()),
            Attempt::Throttled(failure) => {
                if pace.caution.is_none() {
                    output::note(format!("warning: slowing down: {failure}"));
                }
                pace.on_throttled(Instant::now());
            }
        }
        self.ended.notify_one();
    }

    fn pace(&self) -> MutexGuard<'_, Pace> {
        self.pace.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// How many requests may run at once, from what became of those before.
struct Pace {
    jobs: usize,
    limit: usize,
    running: usize,
    /// The earliest time for the next request.
    next_start: Instant,
    /// Present once a request has been throttled.
    caution: Option<Caution>,
}

/// What the last throttling leaves behind.
struct Caution {
    /// The limit stays at or below this, until `ends_at`.
    ceiling: usize,
    ends_at: Instant,
    next_step_at: Instant,
}

/// When a request may start.
enum Turn {
    Now,
    At(Instant),
    /// When one that is running has ended.
    AfterAnother,
}

impl Pace {
    fn new(jobs: usize, now: Instant) -> Self {
        Self {
            jobs,
            limit: FIRST_LIMIT.min(jobs),
            running: 0,
            next_start: now,
            caution: None,
        }
    }

    fn try_start(&mut self, now: Instant) -> Turn {
        if self.running >= self.limit {
            return Turn::AfterAnother;
        }
        if now < self.next_start {
            return Turn::At(self.next_start);
        }
        self.running += 1;
        self.next_start = now + TIME_PER_REQUEST / self.limit as u32;
        Turn::Now
    }

    fn on_done(&mut self, now: Instant) {
        self.running -= 1;
        if let Some(caution) = &mut self.caution
            && now < caution.ends_at
        {
            if self.limit >= caution.ceiling || now < caution.next_step_at {
                return;
            }
            caution.next_step_at = now + CALM;
        }
        self.limit = self.jobs.min(self.limit + 1);
    }

    /// A refusal comes back at once, so the requests that are still running are what there was
    /// room for.
    fn on_throttled(&mut self, now: Instant) {
        self.running -= 1;
        self.limit = (self.running / 2).clamp(1, self.limit);
        self.caution = Some(Caution {
            ceiling: self.limit.max(SAFE_LIMIT),
            ends_at: now + CAUTION,
            next_step_at: now + CALM,
        });
    }
}

#[cfg(test)]
mod tests {
    use std::cell::{Cell, RefCell};

    use futures_util::{StreamExt, stream};

    use super::*;
    use crate::exit::Exit;

    const SECOND: Duration = Duration::from_secs(1);

    /// An account's quota: so many executions at once, and ten times as many in a second.
    #[derive(Default)]
    struct Lambda {
        quota: Cell<usize>,
        running: Cell<usize>,
        peak: Cell<usize>,
        starts: RefCell<Vec<Instant>>,
    }

    impl Lambda {
        fn with_quota(quota: usize) -> Self {
            Self {
                quota: quota.into(),
                ..Self::default()
            }
        }

        async fn invoke(&self, takes: Duration) -> Attempt<()> {
            self.starts.borrow_mut().retain(|at| at.elapsed() < SECOND);
            let quota = self.quota.get();
            if self.running.get() >= quota || self.starts.borrow().len() >= 10 * quota {
                return Attempt::Throttled(Exit::TryAgain.because("503"));
            }
            self.starts.borrow_mut().push(Instant::now());
            self.running.set(self.running.get() + 1);
            self.peak.set(self.peak.get().max(self.running.get()));
            sleep(takes).await;
            self.running.set(self.running.get() - 1);
            Attempt::Done(())
        }

        /// Runs a command of `count` requests, and gives how many got through.
        async fn serve(&self, pacer: &Pacer, count: usize, takes: Duration) -> usize {
            let results = stream::iter(0..count)
                .map(|_| pacer.run(async || self.invoke(takes).await))
                .buffer_unordered(256);
            let results: Vec<_> = results.collect().await;
            results.iter().flatten().count()
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_command_finishes_and_leaves_room_for_webhooks() {
        for (quota, jobs, count, milliseconds) in [
            (10, 16, 1000, 500),
            (10, 256, 1000, 2000),
            (10, 16, 5000, 10),
            (50, 256, 5000, 500),
        ] {
            let (lambda, pacer) = (Lambda::with_quota(quota), Pacer::new(jobs));
            let (sent, refused) = (Cell::new(0), Cell::new(0));
            let webhooks = async {
                loop {
                    sleep(SECOND / 7).await;
                    sent.set(sent.get() + 1);
                    if let Attempt::Throttled(_) = lambda.invoke(SECOND / 50).await {
                        refused.set(refused.get() + 1);
                    }
                }
            };
            let done = tokio::select! {
                done = lambda.serve(&pacer, count, Duration::from_millis(milliseconds)) => done,
                done = webhooks => done,
            };
            let (sent, refused) = (sent.get(), refused.get());
            assert!(
                done == count && refused * 100 <= sent,
                "at {quota} and {milliseconds} ms: {done} done, {refused} of {sent} webhooks refused"
            );
        }
    }

    #[tokio::test(start_paused = true)]
    async fn it_starts_gently_and_goes_up_to_its_jobs() {
        let (lambda, pacer) = (Lambda::with_quota(1000), Pacer::new(16));
        let early = async {
            sleep(SECOND * 9 / 10).await;
            lambda.peak.get()
        };
        let (_, early) = tokio::join!(lambda.serve(&pacer, 200, SECOND), early);
        assert_eq!((early, lambda.peak.get()), (2, 16));
    }

    #[tokio::test(start_paused = true)]
    async fn an_outage_is_waited_out_and_then_forgotten() {
        let (lambda, pacer) = (Lambda::with_quota(0), Pacer::new(16));
        let outage = async {
            sleep(SECOND * 100).await;
            lambda.quota.set(1000);
            sleep(SECOND * 200).await;
            lambda.peak.get()
        };
        let (done, soon_after) = tokio::join!(lambda.serve(&pacer, 2000, SECOND), outage);
        assert_eq!((done, soon_after, lambda.peak.get()), (2000, 4, 16));
    }

    #[tokio::test(start_paused = true)]
    async fn a_request_that_never_gets_through_fails() {
        let (lambda, started) = (Lambda::with_quota(0), Instant::now());
        assert_eq!(lambda.serve(&Pacer::new(16), 1, SECOND).await, 0);
        assert_eq!(started.elapsed().as_secs() / 60, 2);
    }
}
