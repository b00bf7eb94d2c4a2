//! Exit codes, and the error that carries one.

use std::process::ExitCode;
use std::{fmt, io, iter};

use http::StatusCode;
use serde::Serialize;
use shoplatch_core::Code;

pub(crate) const HELP: &str = "\
Exit codes:
  0  done
  1  failed, or done in part
  2  the command line or a file cannot be used
  3  no such shop or event
  4  the merchant must authorize the app again
  5  unreachable or unavailable: try again
  6  AWS credentials are missing or refused";

/// What the caller should do next, as a script sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Exit {
    Done = 0,
    Failed = 1,
    Usage = 2,
    NotFound = 3,
    NeedsMerchant = 4,
    TryAgain = 5,
    Denied = 6,
    /// What a shell reports for SIGPIPE, which Rust programs ignore.
    PipeClosed = 141,
}

impl Exit {
    pub(crate) fn done_if(all_well: bool) -> Self {
        if all_well { Self::Done } else { Self::Failed }
    }

    pub(crate) fn because(self, message: impl fmt::Display) -> Failure {
        Failure {
            exit: self,
            message: message.to_string(),
            code: None,
            authorize_url: None,
        }
    }

    /// For a refusal with one of Shoplatch's own codes.
    pub(crate) fn of_refusal(code: &str, status: StatusCode) -> Self {
        match Code::ALL.iter().find(|known| known.name() == code) {
            Some(Code::UnknownShop | Code::UnknownEvent) => Self::NotFound,
            Some(Code::NeedsAuthorization | Code::Uninstalled) => Self::NeedsMerchant,
            Some(Code::IamRequired) => Self::Denied,
            Some(Code::BadParameter | Code::BadShop | Code::BadBody | Code::BadPath) => Self::Usage,
            Some(Code::UnknownPlatform | Code::TooLarge) => Self::Usage,
            // Waiting mends none of these, and after the first a repeat could do the work twice.
            Some(
                Code::OutcomeUnknown | Code::BadSettings | Code::UnknownKey | Code::UnreadableItem,
            ) => Self::Failed,
            _ if status.is_server_error() => Self::TryAgain,
            _ => Self::Failed,
        }
    }
}

impl From<Exit> for ExitCode {
    fn from(exit: Exit) -> Self {
        Self::from(exit as u8)
    }
}

pub(crate) type Result<T = Exit> = std::result::Result<T, Failure>;

#[derive(Debug, Serialize)]
pub(crate) struct Failure {
    #[serde(skip)]
    pub(crate) exit: Exit,
    /// The API's error code, when the refusal is Shoplatch's own.
    pub(crate) code: Option<String>,
    pub(crate) message: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) authorize_url: Option<String>,
}

impl Failure {
    pub(crate) fn is(&self, code: Code) -> bool {
        self.code.as_deref() == Some(code.name())
    }

    /// Whether the next shop would fare no better, so that work on many should stop.
    pub(crate) fn concerns_all(&self) -> bool {
        let of_the_stack = [
            Code::IamRequired,
            Code::BadSettings,
            Code::TableFailed,
            Code::UnknownRoute,
        ];
        self.code.is_none() || of_the_stack.into_iter().any(|code| self.is(code))
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.code {
            Some(code) => write!(f, "{} ({code})", self.message),
            None => f.write_str(&self.message),
        }
    }
}

/// For output only: an error on input names its file.
impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Exit::PipeClosed.because(error),
            _ => Exit::Failed.because(format!("cannot write the output: {error}")),
        }
    }
}

/// An error with all that led to it.
pub(crate) fn causes(error: &dyn std::error::Error) -> String {
    let chain = iter::successors(Some(error), |error| error.source());
    chain
        .map(ToString::to_string)
        .collect::<Vec<_>>()
        .join(": ")
}
