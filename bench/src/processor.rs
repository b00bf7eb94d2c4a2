//! A process's time on the processor: reading it, and limiting it as Lambda does.

use std::{
    fs,
    sync::mpsc::{self, RecvTimeoutError},
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use rustix::process::{Pid, Signal, kill_process};

/// What a function of 512 MB gets, since Lambda gives a whole core at 1,769 MB.
pub(crate) const SHARE_OF_A_CORE: f64 = 512.0 / 1769.0;
/// How often the account is made up.
const TICK: Duration = Duration::from_millis(5);
/// A share that goes unused for longer than this is lost.
const PERIOD: Duration = Duration::from_millis(100);

/// Of all the process's threads, in the kernel too.
pub(crate) fn time_used(process: u32) -> Result<Duration> {
    // Each of the two counts can be too low, and neither too high.
    Ok(time_of_living_threads(process)?.max(rough_time_used(process)?))
}

/// To the nanosecond, but without the threads that have ended.
fn time_of_living_threads(process: u32) -> Result<Duration> {
    let mut nanoseconds = 0;
    for task in fs::read_dir(format!("/proc/{process}/task"))? {
        let counts = fs::read_to_string(task?.path().join("schedstat")).unwrap_or_default();
        let ran = counts.split(' ').next().unwrap_or_default();
        nanoseconds += ran.parse().unwrap_or(0);
    }
    ensure!(nanoseconds > 0, "This kernel keeps no /proc/PID/schedstat.");
    Ok(Duration::from_nanos(nanoseconds))
}

/// Of all threads, but in hundredths of a second.
fn rough_time_used(process: u32) -> Result<Duration> {
    let stat = fs::read_to_string(format!("/proc/{process}/stat"))?;
    let ticks = stat.split(' ').skip(13).take(2).map(str::parse::<u64>);
    Ok(Duration::from_millis(ticks.sum::<Result<u64, _>>()? * 10))
}

/// Stops a process whenever it has had its share, until this is dropped. A control group would do
/// the same, but needs root.
pub(crate) struct Quota {
    end: mpsc::Sender<()>,
    keeper: Option<JoinHandle<Result<()>>>,
}

impl Quota {
    pub(crate) fn impose(process: u32) -> Self {
        let (end, ended) = mpsc::channel();
        let keeper = Some(thread::spawn(move || keep(process, &ended)));
        Self { end, keeper }
    }
}

impl Drop for Quota {
    fn drop(&mut self) {
        _ = self.end.send(());
        if let Some(keeper) = self.keeper.take() {
            _ = keeper.join();
        }
    }
}

fn keep(process: u32, ended: &mpsc::Receiver<()>) -> Result<()> {
    let pid = Pid::from_raw(process.try_into()?).context("The process has no id")?;
    let most_credit = PERIOD.as_secs_f64() * SHARE_OF_A_CORE;
    let (mut last_tick, mut last_used) = (Instant::now(), rough_time_used(process)?);
    let mut credit = 0.0;
    let mut is_stopped = false;
    while ended.recv_timeout(TICK) == Err(RecvTimeoutError::Timeout) {
        let (tick, used) = (Instant::now(), rough_time_used(process)?);
        credit += (tick - last_tick).as_secs_f64() * SHARE_OF_A_CORE;
        credit -= used.saturating_sub(last_used).as_secs_f64();
        credit = credit.min(most_credit);
        (last_tick, last_used) = (tick, used);

        if is_stopped != (credit < 0.0) {
            is_stopped = !is_stopped;
            let signal = if is_stopped {
                Signal::STOP
            } else {
                Signal::CONT
            };
            kill_process(pid, signal)?;
        }
    }
    Ok(kill_process(pid, Signal::CONT)?)
}
