//! Chooses the fault that a call meets.

use fastrand::Rng;
use shoplatch_tests::{Call, Service};

use crate::{
    calls::reads_due_index,
    fault::Fault,
    process::{Outage, State},
    random::{one_in, pick},
};

/// Each seed leaves out some kinds of fault, so that those which end a function early do not always
/// hide those which need it to go on.
pub(crate) struct Injector {
    /// A bit for each kind, in the order of [`Fault::all`].
    kinds: u32,
    /// The chance that a call meets a fault.
    rate: f64,
    /// The further chance that a call to a platform gets a false 4xx, once a notice has been sent.
    false_4xx_rate: f64,
}

/// What is at stake in a call. The more there is, the more often it fails.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stakes {
    Ordinary,
    /// It asks for a token, or stores one.
    Token,
    /// Its answer may confirm an uninstall notice.
    Erasure,
}

impl Injector {
    pub(crate) fn new(rng: &mut Rng) -> Self {
        Self {
            kinds: rng.u32(..) | rng.u32(..),
            rate: pick(rng, &[0.02, 0.05, 0.1]),
            false_4xx_rate: pick(rng, &[0.0, 0.1, 0.25]),
        }
    }

    pub(crate) fn choose(&self, process: &mut State, call: &Call, stakes: Stakes) -> Option<Fault> {
        if let Some(outage) = &mut process.outage
            && outage.calls_left > 0
            && outage.service == call.service
            && outage.fault.applies_to(call)
        {
            outage.calls_left -= 1;
            return Some(outage.fault);
        }

        // Few calls go to the bus or the index, and each has a fault of its own to meet.
        let is_rare = call.service == Service::Bus || reads_due_index(call);
        let weight = if stakes != Stakes::Ordinary || is_rare {
            4.0
        } else {
            1.0
        };
        let rng = &mut process.rng;
        if stakes == Stakes::Erasure && rng.f64() < self.false_4xx_rate {
            return Some(Fault::false_4xx(rng));
        }
        if rng.f64() >= self.rate * weight {
            return None;
        }
        let mut possible = Vec::new();
        for (kind, fault) in Fault::all(rng).into_iter().enumerate() {
            if self.kinds >> kind & 1 == 1 && fault.applies_to(call) {
                possible.push(fault);
            }
        }
        let fault = rng.choice(possible)?;
        if fault.can_last() && one_in(rng, 3) {
            process.outage = Some(Outage {
                service: call.service,
                fault,
                calls_left: rng.u32(1..10),
            });
        }
        Some(fault)
    }
}
