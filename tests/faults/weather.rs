//! The faults, and which of them a call meets.

use std::{ops::Range, time::Duration};

use fastrand::Rng;
use shoplatch_tests::{Call, Service};

use crate::process::State;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fault {
    /// The function dies, and the request never leaves.
    DiesBefore,
    /// The function dies, and the request takes effect.
    DiesAfter,
    /// The function freezes, and the request leaves when it thaws.
    StallsBefore(Duration),
    /// The function freezes with the reply unread.
    StallsAfter(Duration),
    NotSent,
    /// The request takes effect this much later, perhaps after its own retry.
    LateRequest(Duration),
    SlowReply(Duration),
    LostReply,
    Throttled,
    ServerError,
    /// A write meets a transaction.
    Conflict,
    /// The index answers as it did some time ago.
    StaleIndex,
    /// A web page with this status, in place of the platform.
    Html(u16),
    /// The platform acts, and a gateway answers 504.
    GatewayTimeout,
    Oversized,
    Lacks(&'static str),
    /// Under a 200, EventBridge fails the entries whose bits are set.
    PartlyFailed(u16),
}

/// Each seed leaves out some kinds of fault, so that those which end a function early do not always
/// hide those which need it to go on.
pub(crate) struct Weather {
    kinds: u32,
    rate: f64,
}

const FIELDS: [&str; 6] = [
    "access_token",
    "expires_at",
    "expires_in",
    "refresh_token",
    "refresh_token_expires_in",
    "scope",
];

impl Weather {
    pub(crate) fn new(rng: &mut Rng) -> Self {
        Self {
            kinds: rng.u32(..) | rng.u32(..),
            rate: pick(rng, &[0.02, 0.05, 0.1]),
        }
    }

    /// A call that is `delicate` carries a token, and fails more often.
    pub(crate) fn fault(&self, process: &mut State, call: &Call, delicate: bool) -> Option<Fault> {
        if let Some((service, fault, left @ 1..)) = &mut process.spell
            && *service == call.service
            && fault.suits(call)
        {
            *left -= 1;
            return Some(*fault);
        }
        let rng = &mut process.rng;
        // Few calls go to the bus or the index, and each has a fault of its own to meet.
        let is_rare = call.service == Service::Bus || Fault::StaleIndex.suits(call);
        if rng.f64() >= self.rate * if delicate || is_rare { 4.0 } else { 1.0 } {
            return None;
        }
        let in_season = Fault::all(rng)
            .into_iter()
            .enumerate()
            .filter_map(|(kind, fault)| {
                (self.kinds >> kind & 1 == 1 && fault.suits(call)).then_some(fault)
            });
        let fault = rng.choice(in_season.collect::<Vec<_>>())?;
        if fault.can_last() && rng.u8(..3) == 0 {
            process.spell = Some((call.service, fault, rng.u32(1..10)));
        }
        Some(fault)
    }
}

impl Fault {
    pub(crate) const KINDS: usize = 17;

    fn all(rng: &mut Rng) -> [Self; Self::KINDS] {
        // Most leases last 15 seconds. A platform is usually given 8, and the table 3.
        let (stall, delay) = (millis(rng, 14_000..26_000), millis(rng, 500..20_000));
        [
            Self::DiesBefore,
            Self::DiesAfter,
            Self::StallsBefore(stall),
            Self::StallsAfter(stall),
            Self::NotSent,
            Self::LateRequest(delay),
            Self::SlowReply(delay),
            Self::LostReply,
            Self::Throttled,
            Self::ServerError,
            Self::Conflict,
            Self::StaleIndex,
            Self::Html(pick(rng, &[200, 502, 503])),
            Self::GatewayTimeout,
            Self::Oversized,
            Self::Lacks(pick(rng, &FIELDS)),
            Self::PartlyFailed(rng.u16(..)),
        ]
    }

    pub(crate) fn name(self) -> String {
        format!("{self:?}")
            .split('(')
            .next()
            .unwrap_or_default()
            .to_owned()
    }

    fn suits(self, call: &Call) -> bool {
        match self {
            Self::Conflict => is_write(call),
            Self::StaleIndex => call.action == "Query" && call.json()["IndexName"] == "due",
            Self::Html(_) | Self::GatewayTimeout | Self::Oversized => {
                call.service == Service::Platform
            }
            Self::Lacks(_) => asks_for_token(call),
            Self::PartlyFailed(_) => call.service == Service::Bus,
            _ => true,
        }
    }

    /// Whether it can be an outage, which outlasts a client's retries.
    fn can_last(self) -> bool {
        !matches!(self, Self::StallsBefore(_) | Self::StallsAfter(_))
    }
}

pub(crate) fn is_write(call: &Call) -> bool {
    matches!(
        &*call.action,
        "PutItem" | "UpdateItem" | "DeleteItem" | "TransactWriteItems"
    )
}

pub(crate) fn asks_for_token(call: &Call) -> bool {
    call.service == Service::Platform && call.action.contains("/oauth/")
}

pub(crate) fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

pub(crate) fn millis(rng: &mut Rng, range: Range<u64>) -> Duration {
    Duration::from_millis(rng.u64(range))
}
