//! A seeded simulation of the whole stack under faults. See `docs/faults.md`.
//!
//! `SEEDS=17` replays one seed with its trace, and `SEEDS=0..2000` runs a range.

mod actors;
mod calls;
mod fault;
mod found;
mod history;
mod injector;
mod ledger;
mod network;
mod process;
mod random;
mod report;
mod rules;
mod sabotage;
mod setup;
mod table;
mod world;

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::Range,
};

use self::{
    fault::Fault,
    history::simulate,
    report::{Report, Rule},
    sabotage::Sabotage,
};

const QUICK: Range<u64> = 0..40;

#[test]
fn seeds_keep_the_promise() {
    let Ok(wanted) = std::env::var("SEEDS") else {
        let counts = run_all(QUICK, false);
        let kinds = counts
            .keys()
            .filter(|what| what.starts_with("fault: "))
            .count();
        assert!(
            kinds >= Fault::KINDS - 3,
            "too few kinds of fault were met: {counts:#?}"
        );
        return;
    };
    let number = |text: &str| {
        text.parse::<u64>()
            .expect("SEEDS is a number, or a range as 0..100")
    };
    match wanted.split_once("..") {
        Some((first, end)) => run_all(number(first)..number(end), false),
        None => run_all([number(&wanted)], true),
    };
}

#[test]
fn a_seed_replays_call_for_call() {
    let first = simulate(3, None);
    let again = std::thread::spawn(|| simulate(3, None))
        .join()
        .expect("a report");
    assert!(first.trace.len() > 100);
    for (line, again) in first.trace.iter().zip(&again.trace) {
        assert_eq!(line, again);
    }
    assert_eq!(first, again);
}

#[test]
fn it_fails_without_the_lease() {
    assert_caught(Sabotage::Lease, 2, &[Rule::OneAtATime]);
}

#[test]
fn it_fails_without_the_commits_condition() {
    assert_caught(
        Sabotage::Condition,
        2,
        &[Rule::Connected, Rule::Kept, Rule::Erased],
    );
}

#[test]
fn it_fails_without_the_attempt_id() {
    assert_caught(Sabotage::AttemptId, 7, &[Rule::FirstUse]);
}

#[test]
fn it_fails_if_the_code_exchange_always_times_out() {
    assert_caught(Sabotage::CodeExchange, 0, &[Rule::Connected]);
}

/// Prints what the seeds came to, and gives their counts.
fn run_all(seeds: impl IntoIterator<Item = u64>, shows_trace: bool) -> BTreeMap<String, u64> {
    let (mut total, mut failed) = (Report::default(), Vec::new());
    for seed in seeds {
        let report = simulate(seed, None);
        if shows_trace {
            println!("{}", report.trace.join("\n"));
        }
        let mut broken_rules = BTreeSet::new();
        for (rule, how) in &report.broken {
            println!("seed {seed} breaks {rule:?}: {how}");
            broken_rules.insert(rule);
        }
        if !broken_rules.is_empty() {
            failed.push(seed);
            total.count("seeds that fail");
        }
        for rule in broken_rules {
            total.count(&format!("seeds that break {rule:?}"));
        }
        total.count("seeds");
        for (what, count) in report.counts {
            *total.counts.entry(what).or_default() += count;
        }
        for (what, value) in report.peaks {
            total.peak(what, value);
        }
    }
    for (what, count) in &total.counts {
        println!("{count:>10}  {what}");
    }
    for (what, value) in &total.peaks {
        println!("{value:>10}  most {what}");
    }
    assert!(
        failed.is_empty(),
        "these seeds failed: {failed:?}. To replay one:\n  \
         SEEDS={} cargo test --test faults seeds_keep -- --nocapture",
        failed[0]
    );
    total.counts
}

/// The search starts at a seed that is known to catch it, and goes on in case a change to the
/// functions has moved that seed's faults.
fn assert_caught(sabotage: Sabotage, known: u64, rules: &[Rule]) {
    let breaks = |seed| {
        simulate(seed, Some(sabotage))
            .broken
            .into_iter()
            .find(|(rule, _)| rules.contains(rule))
    };
    let caught = (known..known + 300).find_map(|seed| Some((seed, breaks(seed)?)));
    let (seed, (rule, how)) = caught.expect("no seed noticed");
    println!("with {sabotage:?} sabotaged, seed {seed} breaks {rule:?}: {how}");
    assert_eq!(
        simulate(seed, None).broken,
        [],
        "seed {seed} fails with the safeguard too"
    );
}
