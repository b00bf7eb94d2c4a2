//! What outlives a restart: the table, the relay's place, and either the simulated platforms' side
//! of each install or a live sandbox's secrets.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use anyhow::{Context, Result, bail, ensure};
use dynoxide::Database;
use dynoxide::storage::Storage;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use shoplatch_simulator::Simulator;

use crate::secrets::{KEYS_FILE, Secrets};
use crate::stack::Mode;

const LOCK: &str = "sandbox.lock";
const GITIGNORE: &str = ".gitignore";
const TABLE: &str = "table.sqlite";
const PLATFORMS: &str = "platforms.jsonl";
const PROGRESS: &str = "relay.json";

pub(crate) struct Data {
    folder: PathBuf,
    lock: File,
    /// The simulator's changes. A live sandbox has none.
    journal: Option<Mutex<File>>,
}

/// What a sandbox starts from.
pub(crate) struct Contents {
    pub(crate) database: Database,
    pub(crate) progress: Progress,
    pub(crate) secrets: Secrets,
}

/// How far events have come. It is one file, so that none falls between the stream and the outbox.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Progress {
    pub(crate) checkpoint: Option<String>,
    pub(crate) outbox: Vec<Box<RawValue>>,
}

impl Contents {
    /// For a sandbox that keeps nothing.
    pub(crate) fn in_memory(mode: &Mode) -> Result<Self> {
        Ok(Self {
            database: Database::memory()?,
            progress: Progress::default(),
            secrets: match mode {
                Mode::Simulated(_) => Secrets::sample(),
                Mode::Live(_) => Secrets::random()?,
            },
        })
    }
}

impl Data {
    /// Takes the folder for this sandbox alone, and gives a simulator what it knew.
    pub(crate) fn open(folder: &Path, mode: &Mode) -> Result<(Self, Contents)> {
        let name = folder.display();
        let lock = match mode {
            Mode::Simulated(_) => create(folder),
            Mode::Live(_) => create_private(folder),
        };
        let lock = lock.with_context(|| format!("{name} cannot hold the sandbox's data"))?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => bail!(
                "Another sandbox is using {name}. Give this one its own folder with --data DIR, \
                 or none with --memory."
            ),
            locked => locked.with_context(|| format!("{name} could not be locked"))?,
        }
        let unreadable =
            || format!("The data in {name} cannot be read. Delete that folder to start afresh");
        let (journal, secrets) = match mode {
            Mode::Simulated(simulator) => {
                let journal = load_platforms(folder, simulator).with_context(unreadable)?;
                (Some(Mutex::new(journal)), Secrets::sample())
            }
            Mode::Live(_) => {
                let secrets = Secrets::kept_in(folder)?;
                fs::write(folder.join(GITIGNORE), "*\n")?;
                (None, secrets)
            }
        };
        let contents = load(folder, secrets).with_context(unreadable)?;
        let data = Self {
            folder: folder.to_owned(),
            lock,
            journal,
        };
        Ok((data, contents))
    }

    pub(crate) fn save_platforms(&self, simulator: &Simulator) -> io::Result<()> {
        let Some(journal) = &self.journal else {
            return Ok(());
        };
        let mut journal = journal.lock().unwrap_or_else(PoisonError::into_inner);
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

/// Makes a simulated sandbox's folder, and gives its lock file.
fn create(folder: &Path) -> Result<File> {
    ensure!(
        !folder.join(KEYS_FILE).exists(),
        "it is a live sandbox's. Add --live, or choose another with --data DIR"
    );
    if !folder.exists() {
        fs::create_dir_all(folder)?;
        fs::write(folder.join(GITIGNORE), "*\n")?;
    }
    Ok(File::create(folder.join(LOCK))?)
}

/// The same for a live sandbox. Its folder holds nothing else, and only its owner can enter it.
fn create_private(folder: &Path) -> Result<File> {
    fs::create_dir_all(folder)?;
    if !folder.join(KEYS_FILE).exists() {
        // A first start that was cut short leaves the lock file.
        for entry in fs::read_dir(folder)? {
            ensure!(
                entry?.file_name() == LOCK,
                "it is not empty, and has no {KEYS_FILE}. A live sandbox needs a folder of its \
                 own: choose one with --data DIR"
            );
        }
    }
    #[cfg(unix)]
    fs::set_permissions(folder, std::os::unix::fs::PermissionsExt::from_mode(0o700))?;
    Ok(File::create(folder.join(LOCK))?)
}

fn load_platforms(folder: &Path, simulator: &Simulator) -> Result<File> {
    let path = folder.join(PLATFORMS);
    let saved = read(&path)?.unwrap_or_default();
    // A sandbox that was killed can leave half a line.
    let (whole_lines, _) = saved.rsplit_once('\n').unwrap_or_default();
    simulator.load(whole_lines).context(PLATFORMS)?;
    replace(&path, &simulator.save())?;
    Ok(File::options().append(true).open(path)?)
}

fn load(folder: &Path, secrets: Secrets) -> Result<Contents> {
    let database = open_table(&folder.join(TABLE)).context(TABLE)?;
    let progress = read(&folder.join(PROGRESS))?.map(|json| serde_json::from_str(&json));
    Ok(Contents {
        database,
        progress: progress.transpose().context(PROGRESS)?.unwrap_or_default(),
        secrets,
    })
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
