use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::api::{Api, Route};
use crate::exit::{Exit, Result};
use crate::global::Global;
use crate::output::{self, count};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Ask about one of the two only
    what: Option<What>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum What {
    /// The key ring
    Keys,
    /// The apps' client secrets
    Secrets,
}

/// One page of the API's, or the sum of them all.
#[derive(Default, Serialize, Deserialize)]
struct Usage {
    current_key: String,
    keys: BTreeMap<String, Sealed>,
    client_secrets: BTreeMap<String, Issued>,
    #[serde(default)]
    done: bool,
}

/// What is sealed under one key.
#[derive(Default, Serialize, Deserialize)]
struct Sealed {
    shops: u64,
    users: u64,
    events: u64,
    last_expires_at: Option<Timestamp>,
}

/// One app's tokens, by the client secret that issued them.
#[derive(Default, Serialize, Deserialize)]
struct Issued {
    current: u64,
    previous: u64,
    permanent: u64,
}

/// Whether an old key or secret is still needed, with the line that says so.
enum Verdict {
    CanGo(String),
    Keep(String),
}

pub(crate) async fn run(args: Args, global: &Global) -> Result {
    let api = Api::new(&global.target).await?.in_bulk(super::JOBS.into());
    let progress = output::progress("Reading pages", None);
    let mut pages = api.pages(Route::api("rotation"));
    let mut usage = Usage::default();
    while let Some(page) = pages.next().await? {
        usage.add(page);
        progress.inc(1);
    }
    drop(progress);

    let mut verdicts = Vec::new();
    if args.what != Some(What::Secrets) {
        verdicts.extend(usage.of_keys());
    }
    if args.what != Some(What::Keys) {
        for (app, issued) in &usage.client_secrets {
            verdicts.push(issued.verdict(app));
        }
    }
    usage.done = verdicts
        .iter()
        .all(|verdict| matches!(verdict, Verdict::CanGo(_)));
    if global.json {
        output::json(&usage)?;
    } else if verdicts.is_empty() {
        output::line("No token depends on a client secret.")?;
    } else {
        for Verdict::CanGo(words) | Verdict::Keep(words) in &verdicts {
            output::line(words)?;
        }
    }
    Ok(Exit::done_if(usage.done))
}

impl Usage {
    fn add(&mut self, page: Self) {
        self.current_key = page.current_key;
        for (id, more) in page.keys {
            let sum = self.keys.entry(id).or_default();
            sum.shops += more.shops;
            sum.users += more.users;
            sum.events += more.events;
            sum.last_expires_at = sum.last_expires_at.max(more.last_expires_at);
        }
        for (app, more) in page.client_secrets {
            let sum = self.client_secrets.entry(app).or_default();
            sum.current += more.current;
            sum.previous += more.previous;
            sum.permanent += more.permanent;
        }
    }

    fn of_keys(&self) -> Vec<Verdict> {
        let current = &self.current_key;
        let old = self.keys.iter().filter(|(id, _)| *id != current);
        let needed: Vec<_> = old
            .filter_map(|(id, sealed)| sealed.needs(id).map(Verdict::Keep))
            .collect();
        if !needed.is_empty() {
            return needed;
        }
        vec![Verdict::CanGo(format!(
            "Key ring: only the current key, {current}, is in use. Any other can go."
        ))]
    }
}

impl Sealed {
    /// What still needs the key `id`, in words. `None` if nothing does.
    fn needs(&self, id: &str) -> Option<String> {
        let held = [
            (self.shops, "shop"),
            (self.users, "online token"),
            (self.events, "event"),
        ];
        let held: Vec<_> = held
            .iter()
            .filter(|(n, _)| *n > 0)
            .map(|(n, what)| count(*n, what))
            .collect();
        if held.is_empty() {
            return None;
        }
        let mut words = format!("Key ring: keep {id}. It seals {}.", held.join(", "));
        if self.shops > 0 {
            words += " Upkeep moves the shops to the current key.";
        }
        if let Some(time) = self.last_expires_at {
            words += &format!(" What expires is gone by {time:.0}.");
        }
        Some(words)
    }
}

impl Issued {
    fn verdict(&self, app: &str) -> Verdict {
        if self.previous == 0 && self.permanent == 0 {
            return Verdict::CanGo(format!(
                "{app}: no token depends on a previous client secret. It can go."
            ));
        }
        let mut words = format!("{app}: keep any previous client secret.");
        if self.previous > 0 {
            words += &format!(
                " Upkeep has {} left to refresh.",
                count(self.previous, "token")
            );
        }
        if self.permanent > 0 {
            let tokens = count(self.permanent, "permanent token");
            words +=
                &format!(" No refresh can move {tokens}: that takes a migration or a new install.");
        }
        Verdict::Keep(words)
    }
}
