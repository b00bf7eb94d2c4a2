//! Measures the functions' release binaries, each a process behind a Lambda Runtime API, with AWS
//! and the platforms simulated behind TLS on loopback. `bench/run.sh` builds and starts it.
//!
//! A scenario fails if a result is wrong. A target that is missed is only reported, since that
//! depends on the machine.

mod apps;
mod cloud;
mod due;
mod events;
mod lambda;
mod processor;
mod report;
mod scenario;
mod table;
mod tls;

use std::{fs, path::Path, process::Command};

use anyhow::{Context, Result, bail};

const SCENARIOS: [&str; 9] = [
    "peer", "cold", "install", "reads", "stored", "sweep", "million", "flood", "usage",
];

#[tokio::main]
async fn main() -> Result<()> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let (stage, chosen) = arguments
        .split_first()
        .context("Start this with bench/run.sh.")?;
    if let Some(name) = chosen
        .iter()
        .find(|name| !SCENARIOS.contains(&name.as_str()))
    {
        bail!(
            "There is no scenario {name:?}. The scenarios are: {}.",
            SCENARIOS.join(", ")
        );
    }
    let stage = Path::new(stage);
    println!("{}", machine(stage)?);
    for name in SCENARIOS {
        if !chosen.is_empty() && !chosen.iter().any(|chosen| chosen == name) {
            continue;
        }
        let load = fs::read_to_string("/proc/loadavg")?;
        println!(
            "\n## {name} (load before: {})",
            load.split(' ').next().unwrap_or_default()
        );
        let result = match name {
            "peer" => scenario::peer::run(stage).await,
            "cold" => scenario::cold::run(stage).await,
            "install" => scenario::install::run(stage).await,
            "reads" => scenario::reads::run(stage).await,
            "million" => scenario::million::run(stage).await,
            "stored" => scenario::stored::run(stage).await,
            "sweep" => scenario::sweep::run(stage).await,
            "flood" => scenario::flood::run(stage).await,
            _ => scenario::usage::run(stage).await,
        };
        result.with_context(|| format!("The scenario {name} failed"))?;
    }
    Ok(())
}

fn machine(stage: &Path) -> Result<String> {
    let processors = fs::read_to_string("/proc/cpuinfo")?;
    let model = processors
        .lines()
        .find_map(|line| line.strip_prefix("model name\t: "));
    let node = Command::new(stage.join("node"))
        .arg("--version")
        .output()?
        .stdout;
    Ok(format!(
        "{} cores of {}, Linux {}, Node {}",
        std::thread::available_parallelism()?,
        model.unwrap_or(std::env::consts::ARCH),
        fs::read_to_string("/proc/sys/kernel/osrelease")?.trim(),
        String::from_utf8(node)?.trim(),
    ))
}
