//! `keygen`: a private key for assertions, and its public half for the dashboard.

use std::fs::OpenOptions;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use serde_json::json;
use shoplatch_core::PrivateKey;

use crate::exit::{Exit, Result};
use crate::global::Global;
use crate::{output, text};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The key's id, its `kid` [default: the date and time]
    #[arg(long, value_name = "ID", value_parser = key_id)]
    id: Option<String>,
    /// The file to make for the private key [default: shoplatch-key-ID.pem]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

/// The private key goes only into its file, so that the command is safe in a job's log.
pub(crate) fn run(args: Args, global: &Global) -> Result {
    let id = match args.id {
        Some(id) => id,
        None => Timestamp::now().strftime("%F-%H%M%S-%3f").to_string(),
    };
    let path = match args.out {
        Some(path) if path == Path::new("-") => {
            return Err(Exit::Usage.because("--out takes a file: the private key is never printed"));
        }
        Some(path) => path,
        None => format!("shoplatch-key-{id}.pem").into(),
    };
    let file = text::name(&path);
    let pem = PrivateKey::generate_pem();
    let key = PrivateKey::parse(&id, &pem).map_err(|why| Exit::Failed.because(why))?;
    write_new(&path, &pem)
        .map_err(|error| Exit::Failed.because(format!("cannot make {file}: {error}")))?;

    let jwk = key.public_jwk();
    if global.json {
        output::json(&json!({"private_key_id": id, "private_key_file": file, "jwk": jwk}))?;
        return Ok(Exit::Done);
    }
    output::line(jwk.to_string())?;
    output::note("Register that JWK in the Dev Dashboard: Settings, Credentials, Public keys.");
    output::note(format!(
        "Then set \"private_key_id\" to \"{id}\", and \"private_key\" to the text of {file}."
    ));
    Ok(Exit::Done)
}

/// Writes a file that only its owner can read. It never replaces one, which may hold a live key.
fn write_new(path: &Path, text: &str) -> io::Result<()> {
    let mut options = OpenOptions::new();
    options.write(true).create_new(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.open(path)?.write_all(text.as_bytes())
}

/// An id goes into a file's name.
fn key_id(text: &str) -> std::result::Result<String, &'static str> {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
    if (1..=64).contains(&text.len()) && text.bytes().all(is_allowed) {
        Ok(text.to_owned())
    } else {
        Err("an id is up to 64 letters, digits, - _ and .")
    }
}
