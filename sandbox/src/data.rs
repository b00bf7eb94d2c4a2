//! What outlives a restart: the table, the platforms' side of each install, and the relay's place.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use anyhow::{Context, Result, bail};
use dynoxide::Database;
use dynoxide::storage::Storage;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use shoplatch_simulator::Simulator;

const TABLE: &str = "table.sqlite";
const PLATFORMS: &str = "platforms.jsonl";
const PROGRESS: &str = "relay.json";

pub(crate) struct Data {
    folder: PathBuf,
    lock: File,
    journal: Mutex<File>,
}

/// How far events have come. It is one file, so that none falls between the stream and the outbox.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Progress {
    pub(crate) checkpoint: Option<String>,
    pub(crate) outbox: Vec<Box<RawValue>>,
}

impl Data {
    /// Takes the folder for this sandbox alone, and gives `simulator` what it knew.
    pub(crate) fn open(folder: &Path, simulator: &Simulator) -> Result<(Self, Database, Progress)> {
        let name = folder.display();
        let lock =
            create(folder).with_context(|| format!("{name} cannot hold the sandbox's data"))?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => bail!(
                "Another sandbox is using {name}. Give this one its own folder with --data DIR, \
                 or none with --memory."
            ),
            locked => locked.with_context(|| format!("{name} could not be locked"))?,
        }
        let (journal, database, progress) = load(folder, simulator).with_context(|| {
            format!("The data in {name} cannot be read. Delete that folder to start afresh")
        })?;
        let data = Self {
            folder: folder.to_owned(),
            lock,
            journal: Mutex::new(journal),
        };
        Ok((data, database, progress))
    }

    pub(crate) fn save_platforms(&self, simulator: &Simulator) -> io::Result<()> {
        let mut journal = self.journal.lock().unwrap_or_else(PoisonError::into_inner);
        journal.write_all(simulator.save_changes().as_bytes())
    }

    pub(crate) fn save_progress(&self, progress: &Progress) -> io::Result<()> {
        replace(
            &self.folder.join(PROGRESS),
            &serde_json::to_string(progress)?,
        )
    }

    pub(crate) fn release(&self) -> io::Result<()> {
        self.lock.unlock()
    }
}

fn create(folder: &Path) -> io::Result<File> {
    if !folder.exists() {
        fs::create_dir_all(folder)?;
        fs::write(folder.join(".gitignore"), "*\n")?;
    }
    File::create(folder.join("sandbox.lock"))
}

fn load(folder: &Path, simulator: &Simulator) -> Result<(File, Database, Progress)> {
    let path = folder.join(PLATFORMS);
    let saved = read(&path)?.unwrap_or_default();
    // A sandbox that was killed can leave half a line.
    let (whole_lines, _) = saved.rsplit_once('\n').unwrap_or_default();
    simulator.load(whole_lines).context(PLATFORMS)?;
    replace(&path, &simulator.save())?;
    let journal = File::options().append(true).open(path)?;

    let database = open_table(&folder.join(TABLE)).context(TABLE)?;
    let progress = read(&folder.join(PROGRESS))?.map(|json| serde_json::from_str(&json));
    Ok((
        journal,
        database,
        progress.transpose().context(PROGRESS)?.unwrap_or_default(),
    ))
}

fn open_table(path: &Path) -> Result<Database> {
    let path = path.to_str().context("its path is not UTF-8")?;
    // dynoxide keeps every stream record, and without this scans them all on each write and poll.
    // The schema is its own and may change, so a failure costs only speed.
    _ = Storage::new(path)?.conn().execute_batch(
        "CREATE INDEX IF NOT EXISTS stream_order
         ON _stream_records (table_name, CAST(sequence_number AS INTEGER))",
    );
    Ok(Database::new(path)?)
}

fn read(path: &Path) -> io::Result<Option<String>> {
    match fs::read(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        bytes => Ok(Some(String::from_utf8_lossy(&bytes?).into_owned())),
    }
}

fn replace(path: &Path, text: &str) -> io::Result<()> {
    let draft = path.with_added_extension("new");
    fs::write(&draft, text)?;
    fs::rename(draft, path)
}
